"""Where results go: arrays in memory or in a store, with solved pieces blended into them."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.pieces import Piece, Solved, Summary
from napari_ftnn._engine.statistics import InputStatistics
from napari_ftnn._engine.store import Store, job_record
from napari_ftnn._utils.arrays import chunk_regions
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Shape, Sliceable

_STORE_FORMAT = 1
_LARGEST_CHUNK = (16, 256, 256)  # slices, rows and columns: 4 MB of float32
_CHUNKS_IN_FLIGHT = 6  # Zarr holds several at once, which the budget must cover


class Sink:
    """The result arrays of a run, in memory."""

    def __init__(self, job: Job, arrays: dict[str, Sliceable], chunk_voxels: int) -> None:
        self.job, self.arrays = job, arrays
        self.summaries: list[Summary] = []  # of the pieces pasted so far
        self._chunk_voxels = chunk_voxels

    @classmethod
    def in_memory(cls, job: Job, chunk_voxels: int) -> "Sink":
        arrays = {name: np.zeros(shape, dtype) for name, (shape, dtype) in job.results.items()}
        return cls(job, arrays, chunk_voxels)

    def start(self, source: Source, found: InputStatistics, workers: Workers) -> None:
        """Copy the input into the estimate, which is the result wherever no piece is solved."""
        estimate = self.arrays[self.job.task.estimate]
        gap = np.array(found.scaling.low, self.job.dtype)
        channel = self.job.layout.channel_axis
        for region in chunk_regions(estimate, self._chunk_voxels):
            self._check_stop(workers)
            values, missing = source.read(region)
            block = np.where(missing, gap, values)
            if found.alpha is not None and channel is not None and region[channel].stop == 4:
                np.moveaxis(block, channel, 0)[-1] = found.alpha
            estimate[region] = block

    def paste(self, piece: Piece, solved: Solved) -> None:
        """Blend a solved piece into the arrays. Pieces must come in their planned order."""
        self._write(piece, self._blended(piece, solved))
        self.summaries.append(solved.summary)

    def paste_unfinished(self, piece: Piece, solved: Solved) -> None:
        """Preview a piece where no earlier piece overlaps it, so that `paste` can replace it."""
        name, core = self.job.task.estimate, piece.core(self.job.layout)
        self.arrays[name][piece.region][core] = solved.arrays[name][core]

    def finish(self, source: Source, workers: Workers) -> None:
        """Compute the residual, if the task has one, from the finished estimate."""
        task = self.job.task
        if task.residual:
            estimate = self.arrays[task.estimate]
            for region in chunk_regions(estimate, self._chunk_voxels):
                self._check_stop(workers)
                self.arrays[task.residual][region] = source.residual(region, estimate[region])

    def _check_stop(self, workers: Workers) -> None:
        """Let a slow pass be stopped here. Passes in memory always run to their end."""

    def _blended(self, piece: Piece, solved: Solved) -> dict[str, Array]:
        weight = piece.tile.weight()
        if weight is None:
            return solved.arrays
        weight, blocks = self.job.layout.from_stack(weight), {}
        for name, block in solved.arrays.items():
            earlier = self.arrays[name][piece.region]
            is_mask = block.dtype == bool
            blocks[name] = earlier | block if is_mask else earlier + weight * (block - earlier)
        return blocks

    def _write(self, piece: Piece, blocks: dict[str, Array]) -> None:
        for name, block in blocks.items():
            self.arrays[name][piece.region] = block


class StoreSink(Sink):
    """A sink in a Zarr store, which resumes from the pieces that the store holds.

    A piece's blended blocks go to a journal before they go to the arrays, so that pasting it
    again after a crash cannot blend it twice.
    """

    def __init__(
        self, path: Path, job: Job, pieces: list[Piece], checksum: int, chunk_voxels: int
    ) -> None:
        record = {"format_version": _STORE_FORMAT} | job_record(job, checksum)
        chunk = _chunk_shape(job, chunk_voxels // _CHUNKS_IN_FLIGHT)
        record["pieces"] = len(pieces)
        self._store, self._pieces = Store(path, job, record, chunk, together=job.together), pieces
        super().__init__(job, self._store.arrays, chunk_voxels)
        self.summaries = [_summary_from(note) for note in self._store.summaries or ()]

    def start(self, source: Source, found: InputStatistics, workers: Workers) -> None:
        if self._store.summaries is not None:
            return
        if not self._store.progress.exists():
            super().start(source, found, workers)
            self._store.progress.mkdir()
        while (note := self._store.notes.get(str(len(self.summaries)))) is not None:
            if self._journal.exists():
                with np.load(self._journal) as blocks:
                    self._write(self._pieces[len(self.summaries)], dict(blocks))
                self._journal.unlink()
            self.summaries.append(_summary_from(note))

    @property
    def _journal(self) -> Path:
        """Return the path of the next piece's journal."""
        return self._store.progress / f"{len(self.summaries)}.npz"

    def paste(self, piece: Piece, solved: Solved) -> None:
        blocks = self._blended(piece, solved)
        np.savez(self._journal, allow_pickle=False, **blocks)
        self._store.add_note(str(len(self.summaries)), _note_from(solved.summary))
        self._write(piece, blocks)
        self._journal.unlink()
        self.summaries.append(solved.summary)

    def paste_unfinished(self, piece: Piece, solved: Solved) -> None:
        """Store nothing, so that a resumed job gives the same result as an unbroken one."""

    def finish(self, source: Source, workers: Workers) -> None:
        if self._store.summaries is None and len(self.summaries) == len(self._pieces):
            super().finish(source, workers)
            self._store.finish([_note_from(summary) for summary in self.summaries])

    def _check_stop(self, workers: Workers) -> None:
        workers.check()


def _note_from(summary: Summary) -> dict[str, Any]:
    """Return a summary as the store's format has it, where warnings are called "remarks"."""
    note = dataclasses.asdict(summary)
    note["remarks"] = note.pop("warnings")
    return note


def _summary_from(note: dict[str, Any]) -> Summary:
    warnings = note.get("remarks", ())
    return Summary(note["converged"], note["expected_error"], note["filled"], warnings)


def _chunk_shape(job: Job, most_voxels: int) -> Shape:
    """Return the shape of the store's chunks, each of which holds all channels."""
    layout, sides = job.layout, list(_LARGEST_CHUNK)
    while math.prod(sides) > most_voxels:
        sides[sides.index(max(sides))] //= 2
    steps = dict(zip(layout.stack_axes, sides, strict=True))
    return tuple(
        size if axis == layout.channel_axis else min(size, steps.get(axis, 1))
        for axis, size in enumerate(layout.shape)
    )
