"""A clip's results in a Zarr group, written a range of frames at a time.

Format 2. The folder "progress" has a file for each finished range, with the checksum of its
frames. Format 1 held another model's results: they are read, but never added to.
"""

import json
import shutil
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_ftnn._arrays import CHUNK_VOXELS
from napari_ftnn._files import atomic_path
from napari_ftnn._types import Array, Region, Shape
from napari_ftnn._workers import Workers
from napari_ftnn.engine.inputs import Source
from napari_ftnn.engine.job import Job
from napari_ftnn.engine.store import KEY, create, other_run, stored_record
from napari_ftnn.engine.survey import survey

FORMAT_VERSION = 2


def checksum(*arrays: Array | None) -> int:
    total = 0
    for array in arrays:
        total = total if array is None else zlib.crc32(np.ascontiguousarray(array).data, total)
    return total


def released_results(
    path: Path, job: Job, source: Source, plain: bool, workers: Workers
) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """The arrays and settings of a store of format 1, if `path` is one."""
    record = stored_record(path)
    if record is None or record["format_version"] != 1 or record["task"] != job.task.name:
        return None
    if "summaries" not in record:
        raise ValueError(
            f"{path} holds an unfinished run of an earlier model, which this one cannot "
            "complete. Choose another folder, or delete that one."
        )
    asked, stored = job.settings, record["settings"]
    names = ("sensitivity", "axis", "channel_axis", *["smoothing"] * bool(asked["smoothing"]))
    if not plain or asked["shadows"] != "ignore" or any(asked[n] != stored[n] for n in names):
        raise other_run(path, "other settings")
    if survey(source, workers, CHUNK_VOXELS, checksum=True).checksum != record["checksum"]:
        raise other_run(path, "other data")
    group = zarr.open_group(path, mode="r")
    return {name: group[name] for name in job.task.result_names}, stored


class ClipStore:
    def __init__(self, path: Path, job: Job, batch: int, inputs: int) -> None:
        record = {
            "format_version": FORMAT_VERSION,
            "task": job.task.name,
            "main": job.task.estimate,
            "settings": job.settings,
            "shape": list(job.layout.shape),
            "checksum": inputs,
        }
        stored, layout = stored_record(path), job.layout
        if stored is None:
            whole = (*layout.stack_axes[1:], layout.channel_axis)
            chunk: Shape = tuple(
                size if axis in whole else batch if axis == layout.stack_axes[0] else 1
                for axis, size in enumerate(layout.shape)
            )
            create(path, job, record, chunk)
        elif differing := [key for key, value in record.items() if stored.get(key) != value]:
            raise other_run(
                path, "other data" if differing[0] in ("shape", "checksum") else "other settings"
            )
        self._path, self._layout, self._group = path, layout, zarr.open_group(path, mode="r+")
        self.arrays: dict[str, Any] = {name: self._group[name] for name in job.results}
        self._notes: dict[str, Any] = (stored or {}).get("summaries") or {
            file.stem: json.loads(file.read_bytes()) for file in (path / "progress").glob("*.json")
        }
        self.finished = "summaries" in (stored or {})

    def done(self, number: int, frames: Array) -> dict[str, Any] | None:
        """What was noted of a range, if it is finished."""
        note = self._notes.get(str(number))
        if note is not None and note["checksum"] != checksum(frames):
            raise other_run(self._path, "other data")
        return note

    def write(
        self, number: int, frames: Array, region: Region, blocks: dict[str, Array], note: Any
    ) -> None:
        for name, block in blocks.items():
            array = self.arrays[name]
            part = (
                region
                if array.shape == self._layout.shape
                else self._layout.without_channel(region)
            )
            array[part] = block.reshape([s.stop - s.start for s in part])
        self._notes[str(number)] = note = note | {"checksum": checksum(frames)}
        (self._path / "progress").mkdir(exist_ok=True)
        with atomic_path(self._path / "progress" / f"{number}.json") as file:
            file.write_text(json.dumps(note))

    def finish(self) -> None:
        if not self.finished:
            record: Any = self._group.attrs[KEY]
            self._group.attrs[KEY] = record | {"summaries": self._notes}
            shutil.rmtree(self._path / "progress")
