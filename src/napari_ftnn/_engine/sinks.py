"""Where results go: arrays in memory, with solved pieces blended into them."""

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.pieces import Piece, Solved, Summary
from napari_ftnn._engine.statistics import InputStatistics
from napari_ftnn._utils.arrays import chunk_regions
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Sliceable


class Sink:
    """The result arrays of a run."""

    def __init__(self, job: Job, arrays: dict[str, Sliceable], chunk_voxels: int) -> None:
        self.job, self.arrays = job, arrays
        self.summaries: list[Summary] = []  # of the pieces pasted so far
        self._chunk_voxels = chunk_voxels

    @classmethod
    def in_memory(cls, job: Job, chunk_voxels: int) -> "Sink":
        arrays = {name: np.zeros(shape, dtype) for name, (shape, dtype) in job.results.items()}
        return cls(job, arrays, chunk_voxels)

    def start(self, source: Source, survey: InputStatistics, workers: Workers) -> None:
        """Copy the input into the estimate, which is the result wherever no piece lands."""
        estimate = self.arrays[self.job.task.estimate]
        gap = np.array(survey.scaling.low, self.job.dtype)
        channel = self.job.layout.channel_axis
        for region in chunk_regions(estimate, self._chunk_voxels):
            self._pause(workers)
            values, missing = source.read(region)
            block = np.where(missing, gap, values)
            if survey.alpha is not None and channel is not None and region[channel].stop == 4:
                np.moveaxis(block, channel, 0)[-1] = survey.alpha
            estimate[region] = block

    def paste(self, piece: Piece, solved: Solved) -> None:
        """Blend a piece in. Pieces must come in the plan's order."""
        self._write(piece, self._blended(piece, solved))
        self.summaries.append(solved.summary)

    def paste_unfinished(self, piece: Piece, solved: Solved) -> None:
        """Show a piece in the part that no earlier piece shares, where `paste` will replace it."""
        layout, name = self.job.layout, self.job.task.estimate
        inner = tuple(slice(skip, None) for skip in piece.tile.leading)
        core = layout.place((slice(None),) * len(layout.shape), inner)
        self.arrays[name][piece.region][core] = solved.arrays[name][core]

    def finish(self, source: Source, workers: Workers) -> None:
        """Work out the results that follow from the estimate."""
        task = self.job.task
        if task.remainder:
            estimate = self.arrays[task.estimate]
            for region in chunk_regions(estimate, self._chunk_voxels):
                self._pause(workers)
                values, missing = source.read(region)
                block = estimate[region]
                self.arrays[task.remainder][region] = np.where(missing, block, values) - block

    def _pause(self, workers: Workers) -> None:
        """A point at which a slow pass may be stopped. Passes in memory run to their end."""

    def _blended(self, piece: Piece, solved: Solved) -> dict[str, Array]:
        share = piece.tile.share()
        if share is None:
            return solved.arrays
        share, blocks = self.job.layout.from_stack(share), {}
        for name, block in solved.arrays.items():
            earlier = self.arrays[name][piece.region]
            blocks[name] = earlier + share * (block - earlier)
        return blocks

    def _write(self, piece: Piece, blocks: dict[str, Array]) -> None:
        for name, block in blocks.items():
            self.arrays[name][piece.region] = block
