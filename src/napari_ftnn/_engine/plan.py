"""Cutting a job into pieces that fit the budget."""

import dataclasses
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_ftnn._engine.budget import NEIGHBOUR_VOLUMES, context_bytes, largest_tile, tile_bytes
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.pieces import Piece
from napari_ftnn._engine.statistics import InputStatistics
from napari_ftnn._engine.tiles import Tile, damage_boxes, enclosing, split_box
from napari_ftnn._utils.arrays import pad_region, region_shape
from napari_ftnn._utils.types import Region, Shape

_MOST_TOGETHER = 24  # more volumes add little to a regression
# A natural fill looks this many voxels around a tile, or as far as it can afford.
_SEARCH_MARGINS = (512, 256, 128, 64, 32)
_MOST_SEARCHED = 1 << 26


def plan(
    job: Job, found: InputStatistics, budget: int, out: Path | None
) -> tuple[Job, list[Piece]]:
    """The pieces, and the job with the tile shape that repeats them."""
    layout = job.layout
    boxes = [layout.along_stack(found.extent)]
    if job.task.only_fills and (
        job.method.local or job.filling.fill == "tissue" or not found.damage.any()
    ):
        boxes = damage_boxes(found.damage, region_shape(boxes[0]))
    if not boxes:
        return job, []
    if job.filling.fill == "tissue":  # all of a mask's holes say together which tissue it is
        boxes = [enclosing(boxes)]
    widest = tuple(map(max, zip(*map(region_shape, boxes), strict=True)))
    record = _stored(out)
    together = record.get("together", 1) if record else 1
    if not record and _gains_together(job, found):
        together = _together(job, widest, budget, out is None)
    job, limit = dataclasses.replace(job, together=together), job.tile_shape
    if limit is None and record:  # resume with the tiles that the run began with
        limit = tuple(record["settings"].get("tile_shape", widest))
        if tile_bytes(job, tuple(map(min, limit, widest))) > 2 * budget:
            limit = None
    limit = limit or largest_tile(job, widest, budget, in_memory=out is None)
    tiles = [tile for box in boxes for tile in split_box(box, limit, job.method.reach)]
    if len(tiles) > len(boxes):
        job = dataclasses.replace(job, tile_shape=limit)
    spare = budget - job.result_bytes * (out is None)
    stacks = layout.stacks(found.extent, layout.member_axis, together)
    return job, [
        _piece(job, stack, tile, found.extent, spare) for stack in stacks for tile in tiles
    ]


def _stored(out: Path | None) -> dict[str, Any] | None:
    if out is None:
        return None
    from napari_ftnn._engine.store import stored_record  # Zarr is slow to import

    return stored_record(out)


def _gains_together(job: Job, found: InputStatistics) -> bool:
    """If not, each stack is a piece of its own: smaller, and easier to share out and resume."""
    borrows = job.method.borrows and found.uneven
    return job.task.only_fills and (borrows or found.lost or job.filling.fill == "natural")


def _together(job: Job, widest: Shape, budget: int, in_memory: bool) -> int:
    """As many stacks as there is room to fill together."""
    axis = job.layout.member_axis
    count = min(job.layout.shape[axis], _MOST_TOGETHER) if axis is not None else 1
    shape = tuple(map(min, job.tile_shape or widest, widest))
    while count > 1:
        with suppress(ValueError):
            trial = dataclasses.replace(job, together=count)
            tile = largest_tile(trial, shape, budget, in_memory=in_memory)
            if job.tile_shape is None or tile == shape:
                return count
        count //= 2
    return 1


def _piece(job: Job, stack: Region, tile: Tile, extent: Region, spare: int) -> Piece:
    layout, ends = job.layout, tuple(part.stop for part in extent)
    region = layout.place(stack, tile.box)
    beside = NEIGHBOUR_VOLUMES * (job.together > 1)
    team = pad_region(region, [beside * (a == layout.member_axis) for a in range(len(ends))], ends)
    for margin in _SEARCH_MARGINS if job.filling.fill == "natural" else ():
        context = pad_region(
            team, [margin * (a in layout.stack_axes) for a in range(len(ends))], ends
        )
        shape = layout.along_stack(region_shape(context))
        needed = context_bytes(job, shape) + tile_bytes(job, region_shape(tile.box))
        if needed <= spare and math.prod(shape) <= _MOST_SEARCHED:
            return Piece(region, tile, team, context)
    return Piece(region, tile, team, team)
