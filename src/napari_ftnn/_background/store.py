"""A clip's results in a Zarr group, written a batch of frames at a time.

Format 4. The folder "progress" has a note for each finished batch, with the checksum of its
frames; at the end the notes move into the group's attributes. The record's "settings" are those
that were asked for, and "chosen" has them with each "auto" decided. Formats 1 to 3 hold the results
of earlier models: they are read, but never added to.
"""

import json
import shutil
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_ftnn._background.lazy import batch_size
from napari_ftnn._background.messages import warn_of_unjudged
from napari_ftnn._background.recording import Levels, Recording, remainder
from napari_ftnn._background.run import Batch, ClipRun
from napari_ftnn._engine.statistics import measure_input
from napari_ftnn._engine.store import (
    Store,
    check_record,
    job_record,
    other_run_error,
    stored_record,
)
from napari_ftnn._utils.arrays import CHUNK_VOXELS
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.threads import Workers

FORMAT_VERSION = 4


def _checksum(*arrays: Any) -> int:
    total = 0
    for array in arrays:
        total = total if array is None else zlib.crc32(np.ascontiguousarray(array).data, total)
    return total


class ClipStore:
    """The store of one run. It opens a finished one, or resumes an unfinished one."""

    def __init__(self, path: Path, run: ClipRun, workers: Workers) -> None:
        """Inspect `path`, and raise a ValueError if it holds another run.

        An unfinished run in an earlier format is deleted, with a warning.
        """
        self._path, self._run, self._workers = path, run, workers
        self._record = job_record(run.job, _checksum(run.watched, run.empty))
        self._store: Store | None = None
        self._names: dict[Batch, str] = {}
        self._results: dict[str, Any] = {}
        self.is_finished = False
        if (stored := stored_record(path)) is None:
            return
        self._check(stored)
        self.is_finished = "summaries" in stored
        if self.is_finished:
            self._open_finished(stored)
        elif stored["format_version"] < FORMAT_VERSION:
            if stored["format_version"] > 1 and (first := path / "progress" / "0.json").exists():
                note = json.loads(first.read_bytes())
                self._check_frames(note, run.clips[0].read(range(len(note["activity"]))))
            warn(f"{path} holds an unfinished run of an earlier model, so it is started again.")
            shutil.rmtree(path)

    def results(self) -> dict[str, Any]:
        """Return the attributes of the result that the store gives; none before it is opened."""
        if self._store is None:
            return self._results
        unjudged = self._run.unjudged
        for (_, span), name in self._names.items():
            unjudged[span.start : span.stop] |= name not in self._store.notes
        return self._store.arrays | {"unjudged": unjudged}

    def _check(self, stored: dict[str, Any]) -> None:
        """Raise a ValueError unless the record is of these settings. Earlier formats had fewer."""
        path, run, version = self._path, self._run, stored["format_version"]
        check_record(path, stored, {key: self._record[key] for key in ("task", "shape")})
        asked, known = run.job.settings, stored["settings"] | stored.get("chosen", {})
        if version == 1:
            known = {"shadows": "ignore", "reduction": 1} | known
        else:
            check_record(path, stored, {"checksum": self._record["checksum"]})
        for name, value in asked.items():
            is_automatic = value is None or value == "auto"
            was_chosen = name == "reduction" or version == 1 or name not in known
            if version < FORMAT_VERSION and is_automatic and was_chosen:
                continue
            if value not in (known.get(name), stored["settings"].get(name, known.get(name))):
                raise other_run_error(path, "other settings")
        if version == 1:
            if run.watched is not None or run.empty is not None:
                raise other_run_error(path, "other settings")
            found = measure_input(run.source, self._workers, CHUNK_VOXELS, checksum=True)
            check_record(path, stored, {"checksum": found.checksum})

    def _open_finished(self, stored: dict[str, Any]) -> None:
        run, done = self._run, 0
        unjudged = np.zeros(run.job.layout.stack_shape[0], bool)
        notes = stored["summaries"] if stored["format_version"] > 1 else {}
        for name in sorted(notes, key=int):
            (number, start), length = divmod(done, len(unjudged)), len(notes[name]["activity"])
            self._check_frames(notes[name], run.clips[number].read(range(start, start + length)))
            unjudged[notes[name]["lost"]] = True
            done += length
        if unjudged.any():
            warn_of_unjudged(unjudged, run.times)
        group = zarr.open_group(self._path, mode="r")
        self._results = {name: group[name] for name in run.job.results}
        self._results |= {
            "settings": stored.get("chosen", stored["settings"]),
            "unjudged": unjudged,
        }

    def _check_frames(self, note: dict[str, Any], frames: Any) -> None:
        self._workers.check()
        if note["checksum"] != _checksum(frames):
            raise other_run_error(self._path, "other data")

    def unfinished(self) -> list[Batch]:
        """Open the store for a run that has been fitted, and return the batches that it lacks."""
        run, layout = self._run, self._run.job.layout
        whole, size = (*layout.stack_axes[1:], layout.channel_axis), batch_size(layout.stack_shape)
        chunk = tuple(
            side if axis in whole else size if axis == layout.stack_axes[0] else 1
            for axis, side in enumerate(layout.shape)
        )
        record = {key: value for key, value in self._record.items() if key != "settings"}
        record["chosen"] = run.settings
        unchecked = {"settings": run.job.settings, "format_version": FORMAT_VERSION}
        store = self._store = Store(self._path, run.job, record, chunk, **unchecked)
        every = range(layout.stack_shape[0])
        batches = [
            (own, span) for own in run.recordings for span in own.batches(every, every[::size])
        ]
        self._names = {batch: str(number) for number, batch in enumerate(batches)}
        for (recording, span), name in self._names.items():
            if (note := store.notes.get(name)) is not None:
                self._check_frames(note, recording.clip.read(span))
                recording.unjudged[note["lost"]] = True
        return [batch for batch, name in self._names.items() if name not in store.notes]

    def write(self, recording: Recording, span: range, levels: list[Levels]) -> None:
        """Write all the results of one batch, and then its note."""
        assert self._store is not None
        run, clip, frames = self._run, recording.clip, recording.clip.read(span)

        def results(k: int) -> tuple[Any, ...]:
            background = recording.background(span[k], frames[k])
            mask = recording.mask(span[k], levels[k], run.threshold)
            score = recording.score(span[k], levels[k])
            return background, remainder(frames[k], background), mask, score

        found = zip(*self._workers.map(results, range(len(span))), strict=True)
        blocks = dict(zip(run.job.results, map(np.array, found), strict=True))
        region, layout = clip.region(span), run.job.layout
        for name, block in blocks.items():
            array = self._store.arrays[name]
            part = region if array.shape == layout.shape else layout.without_channel(region)
            array[part] = clip.as_input(block).reshape([s.stop - s.start for s in part])
        note = {
            "activity": blocks["mask"].mean(axis=(1, 2)).tolist(),
            "lost": [index for index in span if recording.unjudged[index]],
            "checksum": _checksum(frames),
        }
        self._store.add_note(self._names[recording, span], note)

    def finish(self) -> None:
        """Mark the store as finished."""
        assert self._store is not None
        self._store.finish(self._store.notes)
