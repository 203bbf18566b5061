"""A Zarr group that results stream into, and from which an interrupted job resumes.

The group's attribute "napari-ftnn" is a record of the job. While it runs, the folder "progress"
has a JSON note for each finished part. At the end the notes move into the record's "summaries".
"""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from napari_ftnn._engine.job import Job
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._utils.types import Shape
from napari_ftnn._version import VERSION

KEY = "napari-ftnn"
_KNOWN_VERSIONS = (1, 2, 3, 4)  # the tile driver writes 1, and background subtraction the others
_DATA_KEYS = ("shape", "pieces", "checksum")  # of a record; the rest describe the settings


def stored_record(path: Path) -> dict[str, Any] | None:
    """Return the record of the job in `path`, or None if the path is free.

    Raises a ValueError if the path holds anything else.
    """
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return None
    try:
        record = json.loads((path / "zarr.json").read_bytes())["attributes"][KEY]
        version = record["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path} already exists and is not a napari-ftnn result. Choose another folder."
        ) from None
    if version not in _KNOWN_VERSIONS:
        raise ValueError(f"{path} was written by a newer napari-ftnn. Upgrade to resume it.")
    return dict(record)


def holds_results(path: Path) -> bool:
    """Return whether any part of the job in `path` is finished."""
    return "summaries" in (stored_record(path) or {}) or (path / "progress" / "0.json").exists()


def job_record(job: Job, checksum: int) -> dict[str, Any]:
    """Return what identifies a job in a store. `checksum` stands for its input."""
    return {
        "task": job.task.name,
        "main": job.task.estimate,
        "settings": job.settings,
        "shape": list(job.layout.shape),
        "checksum": checksum,
    }


def check_record(path: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Raise a ValueError if the store's record differs from `wanted` in any of its keys."""
    for key, value in wanted.items():
        if stored.get(key) != value:
            raise other_run_error(path, "other data" if key in _DATA_KEYS else "other settings")


def other_run_error(path: Path, cause: str) -> ValueError:
    """Return the error for a store that belongs to another run."""
    return ValueError(
        f"{path} holds a run with {cause}. Choose another folder, or delete that one."
    )


class Store:
    """An open store: its result arrays, and the notes of its finished parts."""

    def __init__(
        self, path: Path, job: Job, record: dict[str, Any], chunk: Shape, **unchecked: Any
    ) -> None:
        """Open the store if it holds `record`, or create it, with `unchecked` in its record too."""
        import zarr  # slow to import

        if (stored := stored_record(path)) is not None:
            check_record(path, stored, record)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(path) as scratch:
                attributes: Any = {KEY: record | unchecked | {"version": VERSION}}
                group = zarr.create_group(scratch, attributes=attributes)
                for name, (shape, dtype) in job.results.items():
                    sides = chunk if len(shape) == len(chunk) else job.layout.without_channel(chunk)
                    group.create_array(name, shape=shape, dtype=dtype, chunks=sides)
        self._group = zarr.open_group(path, mode="r+")
        self.arrays: dict[str, Any] = {name: self._group[name] for name in job.results}
        self.progress = path / "progress"
        self.summaries = (stored or {}).get("summaries")  # None until the job is finished
        self.notes = {x.stem: json.loads(x.read_bytes()) for x in self.progress.glob("*.json")}

    def add_note(self, name: str, note: dict[str, Any]) -> None:
        """Record that one part of the job is finished."""
        self.progress.mkdir(exist_ok=True)
        with atomic_path(self.progress / f"{name}.json") as file:
            file.write_text(json.dumps(note))
        self.notes[name] = note

    def finish(self, summaries: Any) -> None:
        """Mark the job as finished, and keep `summaries` in its record."""
        record: Any = self._group.attrs[KEY]
        self._group.attrs[KEY] = record | {"summaries": summaries}
        self.summaries = summaries
        shutil.rmtree(self.progress)
