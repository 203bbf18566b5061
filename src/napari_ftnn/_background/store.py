"""A clip's results in a Zarr group, written a batch of frames at a time.

Format 3. The folder "progress" has a note for each finished batch, with the checksum of its
frames; at the end the notes move into the group's attributes. Formats 1 and 2 hold the results of
earlier models: they are read, but never added to.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_ftnn._background.driver import ClipRun
from napari_ftnn._background.lazy import batch_size
from napari_ftnn._background.recording import Levels, Recording, remainder
from napari_ftnn._background.sweep import Batch
from napari_ftnn._engine.statistics import measure_input
from napari_ftnn._engine.store import (
    Store,
    check_record,
    job_record,
    other_run_error,
    stored_record,
)
from napari_ftnn._utils.arrays import CHUNK_VOXELS
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Shape

FORMAT_VERSION = 3


@dataclass(frozen=True)
class Stored:
    """A finished run."""

    arrays: dict[str, Any]
    settings: dict[str, Any]
    unjudged: Array


def _checksum(*arrays: Any) -> int:
    total = 0
    for array in arrays:
        total = total if array is None else zlib.crc32(np.ascontiguousarray(array).data, total)
    return total


def _record(run: ClipRun) -> dict[str, Any]:
    return job_record(run.job, _checksum(run.region, run.empty))


def finished_results(path: Path, run: ClipRun, workers: Workers) -> Stored | None:
    """What `path` holds, if that is this run, finished by this release or an earlier one."""
    record = stored_record(path)
    if record is None or record["task"] != run.job.task.name:
        return None
    if "summaries" not in record:
        if record["format_version"] == FORMAT_VERSION:
            return None
        raise ValueError(
            f"{path} holds an unfinished run of an earlier model, which this one cannot "
            "complete. Choose another folder, or delete that one."
        )
    count = run.job.layout.stack_shape[0]
    unjudged = np.zeros(count, bool)
    if record["format_version"] == 1:
        _check_format_1(path, record, run, workers)
    else:
        check_record(path, record, _record(run))
        done = 0
        for _, note in sorted(record["summaries"].items(), key=lambda entry: int(entry[0])):
            workers.check()
            (number, start), length = divmod(done, count), len(note["activity"])
            if note["checksum"] != _checksum(run.clips[number].read(range(start, start + length))):
                raise other_run_error(path, "other data")
            unjudged[note["lost"]] = True
            done += length
    group = zarr.open_group(path, mode="r")
    settings = record["settings"] if record["format_version"] == 1 else run.settings
    return Stored({name: group[name] for name in run.job.results}, settings, unjudged)


def _check_format_1(path: Path, record: dict[str, Any], run: ClipRun, workers: Workers) -> None:
    asked, stored = run.job.settings, record["settings"]
    names = ["sensitivity", "axis", "channel_axis", *(["smoothing"] if asked["smoothing"] else [])]
    is_plain = run.region is None and run.empty is None and asked["shadows"] == "ignore"
    if not is_plain or any(asked[name] != stored[name] for name in names):
        raise other_run_error(path, "other settings")
    if (
        measure_input(run.source, workers, CHUNK_VOXELS, checksum=True).checksum
        != record["checksum"]
    ):
        raise other_run_error(path, "other data")


class ClipStore:
    """For a run that has been fitted. It takes up where an earlier one stopped."""

    def __init__(self, path: Path, run: ClipRun, workers: Workers) -> None:
        layout = run.job.layout
        whole, size = (*layout.stack_axes[1:], layout.channel_axis), batch_size(layout.stack_shape)
        chunk: Shape = tuple(
            side if axis in whole else size if axis == layout.stack_axes[0] else 1
            for axis, side in enumerate(layout.shape)
        )
        self._store = Store(path, run.job, _record(run), chunk, format_version=FORMAT_VERSION)
        self._path, self._run, self._workers = path, run, workers
        self.arrays, self._notes = self._store.arrays, self._store.notes
        self._names = {batch: str(number) for number, batch in enumerate(run.batches())}

    def unfinished(self) -> list[Batch]:
        """The batches that are left, once the others are known to be of these frames."""
        for (recording, span), name in self._names.items():
            self._workers.check()
            if (note := self._notes.get(name)) is not None:
                if note["checksum"] != _checksum(recording.clip.read(span)):
                    raise other_run_error(self._path, "other data")
                recording.unjudged[note["lost"]] = True
        return [batch for batch, name in self._names.items() if name not in self._notes]

    def write(self, recording: Recording, span: range, levels: list[Levels]) -> None:
        run, clip, frames = self._run, recording.clip, recording.clip.read(span)

        def results(k: int) -> tuple[Array, ...]:
            background = recording.background(span[k], frames[k])
            mask = recording.mask(span[k], levels[k], run.threshold)
            score = recording.score(span[k], levels[k])
            return background, remainder(frames[k], background), mask, score

        found = zip(*self._workers.map(results, range(len(span))), strict=True)
        blocks = dict(zip(run.job.results, map(np.array, found), strict=True))
        region, layout = clip.region(span), run.job.layout
        for name, block in blocks.items():
            array = self.arrays[name]
            part = region if array.shape == layout.shape else layout.without_channel(region)
            array[part] = clip.as_input(block).reshape([s.stop - s.start for s in part])
        note = {
            "activity": blocks["mask"].mean(axis=(1, 2)).tolist(),
            "lost": [index for index in span if recording.unjudged[index]],
            "checksum": _checksum(frames),
        }
        self._store.add_note(self._names[recording, span], note)

    def finish(self) -> None:
        self._store.finish(self._notes)
