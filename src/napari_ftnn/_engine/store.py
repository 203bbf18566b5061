"""Results that stream into a Zarr group, from which an interrupted job resumes.

The group's attribute "napari-ftnn" records the job. Its folder "progress" has a file for
each finished piece. A piece's blended blocks go to a journal before they go to the arrays,
so that pasting it again after a crash cannot blend it twice.
"""

import dataclasses
import json
import math
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.pieces import Piece, Solved, Summary
from napari_ftnn._engine.sinks import Sink
from napari_ftnn._engine.statistics import InputStatistics
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Shape
from napari_ftnn._version import VERSION

FORMAT_VERSION = 1
_KNOWN_VERSIONS = (1, 2, 3)  # clips/store.py has written the later ones
KEY = "napari-ftnn"
_CHUNK = (16, 256, 256)
_CHUNKS_IN_FLIGHT = 6  # Zarr holds several at once, which the budget must cover


def stored_record(path: Path) -> dict[str, Any] | None:
    """The job that `path` holds, None if it is free, or a ValueError if it holds anything else."""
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
    """Whether any piece of the job in `path` is finished."""
    return "summaries" in (stored_record(path) or {}) or (path / "progress" / "0.json").exists()


class StoreSink(Sink):
    """A sink on disk."""

    def __init__(
        self, path: Path, job: Job, pieces: list[Piece], checksum: int, chunk_voxels: int
    ) -> None:
        record = {
            "format_version": FORMAT_VERSION,
            "task": job.task.name,
            "main": job.task.estimate,
            "settings": job.settings,
            "shape": list(job.layout.shape),
            "pieces": len(pieces),
            "checksum": checksum,
        }
        stored = stored_record(path)
        if stored is None:
            create(
                path,
                job,
                record | {"together": job.together},
                _chunk(job, chunk_voxels // _CHUNKS_IN_FLIGHT),
            )
        elif differing := [key for key, value in record.items() if stored.get(key) != value]:
            data = differing[0] in ("shape", "pieces", "checksum")
            raise other_run(path, "other data" if data else "other settings")
        self._group = zarr.open_group(path, mode="r+")
        super().__init__(job, {name: self._group[name] for name in job.results}, chunk_voxels)
        self._progress, self._pieces = path / "progress", pieces
        self._finished = stored is not None and "summaries" in stored
        if stored is not None and self._finished:
            self.summaries = [Summary(**summary) for summary in stored["summaries"]]

    def start(self, source: Source, survey: InputStatistics, workers: Workers) -> None:
        if self._finished:
            return
        if not self._progress.exists():
            super().start(source, survey, workers)
            self._progress.mkdir()
        while (note := self._progress / f"{len(self.summaries)}.json").exists():
            if (journal := note.with_suffix(".npz")).exists():
                with np.load(journal) as blocks:
                    self._write(self._pieces[len(self.summaries)], dict(blocks))
                journal.unlink()
            self.summaries.append(Summary(**json.loads(note.read_bytes())))

    def paste(self, piece: Piece, solved: Solved) -> None:
        blocks = self._blended(piece, solved)
        journal = self._progress / f"{len(self.summaries)}.npz"
        np.savez(journal, allow_pickle=False, **blocks)
        with atomic_path(journal.with_suffix(".json")) as note:
            note.write_text(json.dumps(dataclasses.asdict(solved.summary)))
        self._write(piece, blocks)
        journal.unlink()
        self.summaries.append(solved.summary)

    def paste_unfinished(self, piece: Piece, solved: Solved) -> None:
        """Only finished pieces are stored, so that a resumed job gives the same result."""

    def finish(self, source: Source, workers: Workers) -> None:
        if self._finished or len(self.summaries) < len(self._pieces):
            return
        super().finish(source, workers)
        record: Any = self._group.attrs[KEY]
        self._group.attrs[KEY] = record | {"summaries": [*map(dataclasses.asdict, self.summaries)]}
        shutil.rmtree(self._progress)

    def _pause(self, workers: Workers) -> None:
        workers.check()


def other_run(path: Path, cause: str) -> ValueError:
    return ValueError(
        f"{path} holds a run with {cause}. Choose another folder, or delete that one."
    )


def _chunk(job: Job, most_voxels: int) -> Shape:
    layout, sides = job.layout, list(_CHUNK)
    while math.prod(sides) > most_voxels:
        sides[sides.index(max(sides))] //= 2
    steps = dict(zip(layout.stack_axes, sides, strict=True))
    return tuple(
        size if axis == layout.channel_axis else min(size, steps.get(axis, 1))
        for axis, size in enumerate(layout.shape)
    )


def create(path: Path, job: Job, record: dict[str, Any], chunk: Shape) -> None:
    """An empty store, whole or not at all."""
    layout = job.layout
    os.makedirs(path.parent, exist_ok=True)
    with atomic_path(path) as scratch:
        group = zarr.create_group(scratch, attributes={KEY: record | {"version": VERSION}})
        for name, (shape, dtype) in job.results.items():
            chunks = chunk if shape == layout.shape else layout.without_channel(chunk)
            group.create_array(name, shape=shape, dtype=dtype, chunks=chunks)
