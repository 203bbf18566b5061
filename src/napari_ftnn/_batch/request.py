"""What one call of a task's command asks for, apart from its inputs."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_ftnn._batch.inputs import ReadOptions
from napari_ftnn._engine.reporter import Reporter
from napari_ftnn._engine.task import Task
from napari_ftnn._io import formats
from napari_ftnn._run_config import RunConfig


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The checked flags. Those with no comment are as the command's help describes them."""

    task: Task[Any]
    config: RunConfig
    reading: ReadOptions
    reporter: Reporter
    resources: Mapping[str, Any]  # max_memory, threads and client, for the task's function
    output: Path
    results: Sequence[str]
    format: str | None
    settings_file: Path | None
    source_type: bool
    save_settings: bool
    overwrite: bool
    skip_existing: bool
    quiet: bool

    @property
    def writes_folder(self) -> bool:
        """Return whether the output is a folder, and not one file with others beside it."""
        return not formats.split_name(self.output)[1]

    def deciding_settings(self) -> dict[str, Any]:
        """Return the settings that affect the outputs, by name, for the manifest.

        Defaults are left out, so that a later version's new options do not outdate a result.
        """
        reading = dataclasses.asdict(self.reading)
        defaults = dataclasses.asdict(ReadOptions())
        chosen = {name: value for name, value in reading.items() if value != defaults[name]}
        task, settings = self.task, dict(self.config.settings)
        method = settings.get("method", task.default_method)
        method = task.former_method_names.get(method, method)
        declared = task.shared.declared() | task.methods[method].options.declared()
        defaults = {name: option.default for name, option in declared.items()}
        defaults |= {"method": task.default_method, "source_type": False}
        settings |= {"missing_value": self.config.missing_value, "source_type": self.source_type}
        own = {name: value for name, value in settings.items() if value != defaults.get(name)}
        return own | chosen
