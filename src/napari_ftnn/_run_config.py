"""The configuration of a run, as a JSON settings file and each result layer hold it."""

import codecs
import dataclasses
import json
from pathlib import Path
from typing import Any

from napari_ftnn._engine.job import check_settings
from napari_ftnn._io.errors import FileError, file_errors
from napari_ftnn._tasks import TASKS
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._utils.options import Option, unknown_name_message
from napari_ftnn._version import VERSION

FORMAT_VERSION = 1
MISSING_VALUE = Option(float, "Value", "Voxels with exactly this value are filled in.")

_LARGEST_FILE = 1 << 20
_KEYS = ["format_version", "version", "task", "settings", "missing_value"]


@dataclasses.dataclass(frozen=True)
class RunConfig:
    """A task's name and its settings."""

    task: str
    settings: dict[str, Any]
    missing_value: float | None = None  # a value that marks missing voxels

    def record(self) -> dict[str, Any]:
        """Return the configuration as it is stored, with the versions."""
        record = {"format_version": FORMAT_VERSION, "version": VERSION, **dataclasses.asdict(self)}
        return {key: value for key, value in record.items() if value is not None}

    def save(self, path: Path) -> None:
        with file_errors(path, "write"), atomic_path(path) as scratch:
            scratch.write_text(json.dumps(self.record(), indent=2) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: Path, tasks: tuple[str, ...]) -> "RunConfig":
        """Read and check a settings file, which must be for one of `tasks`."""
        with file_errors(path, "read"), path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
        try:
            return cls._checked(_parse(raw), tasks)
        except ValueError as error:
            raise FileError(f"Cannot use the settings in {path}. {error}") from error

    @classmethod
    def _checked(cls, record: Any, tasks: tuple[str, ...]) -> "RunConfig":
        if not isinstance(record, dict):
            raise ValueError("The file must hold one JSON object, in curly brackets.")
        version = record.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(f"Its format, version {version}, needs a newer napari-ftnn. Upgrade.")
        for key in record:
            if key not in _KEYS:
                raise ValueError(unknown_name_message("It has the unknown key", key, _KEYS))
        if version != FORMAT_VERSION:
            raise ValueError(f'It must have "format_version": {FORMAT_VERSION}.')
        task, settings = record.get("task"), record.get("settings", {})
        if task not in tasks:
            raise ValueError(
                f"Its task is {task!r}, but {' or '.join(map(repr, tasks))} is needed here."
            )
        if not isinstance(settings, dict):
            raise ValueError('"settings" must be a JSON object, in curly brackets.')
        check_settings(TASKS[task], settings)
        return cls(
            task, settings, MISSING_VALUE.checked("missing_value", record.get("missing_value"))
        )

    def as_python(self, data: str, arrays: dict[str, str]) -> str:
        """Return a script that repeats the run, given expressions for the data and other arrays."""
        if self.missing_value is not None:
            arrays = arrays | {"missing": f"data == {self.missing_value!r}"}
        arguments = ["data", *(f"{name}={expression}" for name, expression in arrays.items())]
        arguments += [f"{name}={value!r}" for name, value in self.settings.items()]
        lines = "".join(f"    {argument},\n" for argument in arguments)
        return f"import napari_ftnn as ft\n\ndata = {data}\nresult = ft.{self.task}(\n{lines})\n"


def _parse(raw: bytes) -> Any:
    if len(raw) > _LARGEST_FILE:
        raise ValueError("It is larger than 1 MB, so it is no settings file.")
    try:
        # The encoding is UTF-8, -16 or -32, with or without a byte-order mark. Editors
        # sometimes add a second mark, or an end-of-file character.
        text = raw.decode(json.detect_encoding(raw)).strip(codecs.BOM_UTF8.decode() + "\x1a")
        return json.loads(text, object_pairs_hook=_without_repeats, parse_float=_number)
    except UnicodeDecodeError:
        raise ValueError("It is not text in UTF-8 or UTF-16. Save it again as UTF-8.") from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"It is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except RecursionError:
        raise ValueError("It is nested too deeply to be a settings file.") from None


def _number(text: str) -> float:
    """Parse a JSON number with a decimal point, and take 30.0 for the integer 30."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    unique: dict[str, Any] = {}
    for key, value in pairs:
        if key in unique:
            raise ValueError(f"The key {key!r} appears twice. Keep one.")
        unique[key] = value
    return unique
