"""What a job costs in memory and time, and the largest tile that fits the budget."""

import functools
import math
import numbers
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from napari_ftnn._engine.job import Job
from napari_ftnn._inpaint.options import NATURAL_COST
from napari_ftnn._utils.arrays import format_bytes
from napari_ftnn._utils.threads import available_threads, open_workers
from napari_ftnn._utils.types import Shape

_SHARE_OF_FREE = 0.5
_COPIES_FOR_READING = 4  # a tile's values, its mask, and the last tile's result
NEIGHBOUR_VOLUMES = 2  # volumes that are read before and after those filled together
_COPIES_PER_MEMBER, _COPIES_PER_GUIDE, _COPIES_FOR_SEARCH = 8, 6, 6
_COPIES_FOR_TISSUE = 30
_SCRATCH_BYTES = 2_000_000
_SHORTEST_WINDOW = 5  # in overlaps


def memory_budget(max_memory: Any) -> int:
    """`max_memory` in bytes; by default a share of what is free."""
    if max_memory is None:
        return int(_SHARE_OF_FREE * _free_memory())
    size = max_memory
    if isinstance(size, str):
        from dask.utils import parse_bytes

        try:
            size = parse_bytes(size) if any(c.isdigit() for c in size) else None
        except ValueError:
            size = None
    if (
        isinstance(size, bool)
        or not isinstance(size, numbers.Real)
        or not 1 <= float(size) < math.inf
    ):
        raise ValueError(
            f'max_memory must be a number of bytes, or a size such as "2 GB", not {max_memory!r}.'
        )
    return int(float(size))


def _free_memory() -> int:
    free = int(psutil.virtual_memory().available)
    try:  # a container may be held to less than its host has
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, max(limit - int(psutil.Process().memory_info().rss), limit // 10))


def tile_bytes(job: Job, shape: Shape) -> int:
    """The peak memory of solving one tile."""
    copies = job.method.cost(shape, job.options).copies + _COPIES_FOR_READING
    if job.filling.fill == "tissue":
        copies = max(copies, _COPIES_FOR_TISSUE)
    copies += _COPIES_PER_MEMBER * (_members(job) * (1 + job.filling.uncertainty) - 1)
    copies += _COPIES_PER_GUIDE * job.guides
    return int(4 * copies * math.prod(shape)) + _SCRATCH_BYTES


def context_bytes(job: Job, shape: Shape) -> int:
    """The memory that a natural fill needs for the region that it searches."""
    return 4 * (_COPIES_FOR_SEARCH + _COPIES_PER_MEMBER * _members(job)) * math.prod(shape)


def _members(job: Job) -> int:
    axis = job.layout.member_axis
    if axis is None or job.together == 1:
        return 1
    return min(job.together + 2 * NEIGHBOUR_VOLUMES, job.layout.shape[axis])


def largest_tile(job: Job, shape: Shape, budget: int, *, in_memory: bool) -> Shape:
    """`shape`, cut down until a tile fits; a ValueError with the figures if none does."""
    results = job.result_bytes if in_memory else 0
    counts, overlap = [1, 1, 1], job.method.reach

    def length(axis: int, count: int) -> int:
        return overlap[axis] + math.ceil((shape[axis] - overlap[axis]) / count)

    while True:
        tile = tuple(length(axis, count) for axis, count in enumerate(counts))
        needed = tile_bytes(job, tile)
        if results + needed <= budget:
            return tile
        cuttable = [a for a in range(3) if length(a, counts[a] + 1) >= 2 * overlap[a]]
        if not cuttable:
            raise ValueError(_refusal(results, needed, budget))
        # Methods that rank whole slices keep them whole for as long as they can.
        in_time = not job.method.local and tile[0] > _SHORTEST_WINDOW * overlap[0]
        counts[0 if in_time else max(cuttable, key=lambda a: tile[a] / overlap[a])] += 1


def _refusal(results: int, tile: int, budget: int) -> str:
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


def forecast(job: Job, max_memory: Any, *, in_memory: bool) -> tuple[int, float, bool]:
    """Peak bytes, seconds, and whether tiles are needed, if the damage is everywhere."""
    shape = job.layout.stack_shape
    tile = largest_tile(job, shape, memory_budget(max_memory), in_memory=in_memory)
    redundancy = math.prod(
        1 if t == n else t / (t - o) for t, n, o in zip(tile, shape, job.method.reach, strict=True)
    )
    tiles = redundancy * math.prod(job.layout.shape) / math.prod(tile)
    seconds = seconds_for_flops(tiles * job.method.cost(tile, job.options).flops)
    if job.filling.fill != "tissue":
        seconds *= 1 + NATURAL_COST * (job.filling.fill == "natural") + 2 * job.filling.uncertainty
    return tile_bytes(job, tile) + job.result_bytes * in_memory, seconds, tile != shape


def seconds_for_flops(flops: float) -> float:
    return float(flops / (matrix_product_rate() * available_threads() ** 0.85))


@functools.cache
def matrix_product_rate() -> float:
    """One core's float32 operations a second."""
    matrix, times = np.ones((256, 256), np.float32), []
    other = matrix.copy()
    with open_workers(1):
        for _ in range(8):
            start = time.perf_counter()
            matrix @ other
            times.append(time.perf_counter() - start)
    return 2 * 256**3 / min(times)
