"""Cutting a job into pieces that fit the memory budget."""

import dataclasses
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from napari_ftnn._engine.job import Job
from napari_ftnn._engine.pieces import Piece
from napari_ftnn._engine.statistics import InputStatistics
from napari_ftnn._engine.tiles import Tile, split_box
from napari_ftnn._utils.arrays import format_bytes, pad_region, region_shape
from napari_ftnn._utils.types import Region, Shape

_COPIES_FOR_READING = 4  # float32 copies of a tile: its values, its mask, and the last result
_SCRATCH_BYTES = 2_000_000  # what a solver needs however small its tile is
_SHORTEST_WINDOW = 5  # overlaps; a shorter window of slices would be mostly overlap


class Tiling:
    """Plans the pieces of a job. By default it covers each stack, and solves each alone.

    A task overrides the methods above `pieces` to solve less, or more at once.
    """

    most_together = 24  # channels or volumes in one piece; more add little to a regression
    neighbours = 0  # volumes that are read before and after those that are solved together

    def copies(self, job: Job, shape: Shape) -> float:
        """Return the peak memory for a tile of `shape`, in float32 copies of one stack of it."""
        return job.method.cost(shape, job.options).copies + _COPIES_FOR_READING

    def flops(self, job: Job, shape: Shape) -> float:
        """Return the operations that one stack of a tile of `shape` takes."""
        return job.method.cost(shape, job.options).flops

    def boxes(self, job: Job, found: InputStatistics) -> list[Region]:
        """Return the disjoint boxes of (slices, rows, columns) that need solving."""
        return [job.layout.along_stack(found.extent)]

    def solves_together(self, job: Job, found: InputStatistics) -> bool:
        """Return whether channels or volumes gain from being solved in one piece."""
        return False

    def context(self, job: Job, piece: Piece, ends: Shape, spare_bytes: int) -> Region:
        """Return the region to read for `piece`, within an array of shape `ends`."""
        return piece.group

    def pieces(
        self,
        job: Job,
        found: InputStatistics,
        budget: int,
        *,
        in_memory: bool,
        resumed: Mapping[str, Any] | None,
    ) -> tuple[Job, list[Piece]]:
        """Return the job with its tile shape fixed, and its pieces in order.

        `resumed` is the record of a store that the job continues, whose tiles it then keeps.
        """
        if not (boxes := self.boxes(job, found)):
            return job, []
        widest = tuple(map(max, zip(*map(region_shape, boxes), strict=True)))
        together = 1
        if resumed:
            together = resumed.get("together", 1)
        elif self.solves_together(job, found):
            together = self._most_that_fit(job, widest, budget, in_memory)
        job, limit = dataclasses.replace(job, together=together), job.tile_shape
        if limit is None and resumed:
            limit = tuple(resumed["settings"].get("tile_shape", widest))
            if self.tile_bytes(job, tuple(map(min, limit, widest))) > 2 * budget:
                limit = None
        limit = limit or self.largest_tile(job, widest, budget, in_memory=in_memory)
        tiles = [tile for box in boxes for tile in split_box(box, limit, job.method.reach)]
        if len(tiles) > len(boxes):
            job = dataclasses.replace(job, tile_shape=limit)
        spare = budget - job.result_bytes if in_memory else budget
        stacks = job.layout.stacks(found.extent, job.layout.member_axis, together)
        ends = region_shape(found.extent)
        return job, [self._piece(job, own, tile, ends, spare) for own in stacks for tile in tiles]

    def members(self, job: Job) -> int:
        """Return the most channels or volumes that one piece holds, its neighbours included."""
        axis = job.layout.member_axis
        if axis is None or job.together == 1:
            return 1
        return min(job.together + 2 * self.neighbours, job.layout.shape[axis])

    def tile_bytes(self, job: Job, shape: Shape) -> int:
        """Return the peak memory of solving one tile of `shape`."""
        return int(4 * self.copies(job, shape) * math.prod(shape)) + _SCRATCH_BYTES

    def largest_tile(self, job: Job, shape: Shape, budget: int, *, in_memory: bool) -> Shape:
        """Cut `shape` down until a tile fits `budget` bytes, or raise a ValueError if none does."""
        results = job.result_bytes if in_memory else 0
        counts, overlap = [1, 1, 1], job.method.reach

        def length(axis: int, count: int) -> int:
            return overlap[axis] + math.ceil((shape[axis] - overlap[axis]) / count)

        while True:
            tile = tuple(length(axis, count) for axis, count in enumerate(counts))
            needed = self.tile_bytes(job, tile)
            if results + needed <= budget:
                return tile
            cuttable = [a for a in range(3) if length(a, counts[a] + 1) >= 2 * overlap[a]]
            if not cuttable:
                raise ValueError(_refusal(results, needed, budget))
            # Methods that take the rank of whole slices keep them whole for as long as they can.
            if not job.method.local and tile[0] > _SHORTEST_WINDOW * overlap[0]:
                counts[0] += 1
            else:
                counts[max(cuttable, key=lambda a: tile[a] / overlap[a])] += 1

    def _most_that_fit(self, job: Job, widest: Shape, budget: int, in_memory: bool) -> int:
        """Return how many channels or volumes there is room to solve together."""
        axis = job.layout.member_axis
        count = 1 if axis is None else min(job.layout.shape[axis], self.most_together)
        shape = tuple(map(min, job.tile_shape or widest, widest))
        while count > 1:
            with suppress(ValueError):
                trial = dataclasses.replace(job, together=count)
                tile = self.largest_tile(trial, shape, budget, in_memory=in_memory)
                if job.tile_shape is None or tile == shape:
                    return count
            count //= 2
        return 1

    def _piece(self, job: Job, stacks: Region, tile: Tile, ends: Shape, spare: int) -> Piece:
        region, margins = job.layout.place(stacks, tile.box), [0] * len(ends)
        if job.together > 1 and job.layout.member_axis is not None:
            margins[job.layout.member_axis] = self.neighbours
        group = pad_region(region, margins, ends)
        piece = Piece(tile, region, group, group)
        return dataclasses.replace(piece, context=self.context(job, piece, ends, spare))


def _refusal(results: int, tile: int, budget: int) -> str:
    """Return the error message for a job that cannot fit. All sizes are in bytes."""
    if tile > budget:
        return (
            f"The memory budget is {format_bytes(budget)}, but even the smallest tile needs "
            f"{format_bytes(tile)}. Raise max_memory to "
            f"{format_bytes(1.1 * (results + tile))} or more."
        )
    return (
        f"The memory budget is {format_bytes(budget)}, but the results take "
        f"{format_bytes(results)} and the smallest tile {format_bytes(tile)}. Raise max_memory, "
        "crop the data, or stream the results into a Zarr folder (out= in Python, a .zarr "
        "output on the command line)."
    )
