"""The memory that a job may use, and the speed of this machine."""

import functools
import math
import numbers
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from napari_ftnn._utils.threads import available_threads, open_workers

_FRACTION_OF_FREE = 0.5  # of the free memory; the rest is left to napari and other programs
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_THREAD_SCALING = 0.85  # the measured exponent of the speed-up with the number of threads


def memory_budget(max_memory: Any) -> int:
    """Return `max_memory` in bytes. None gives half of the memory that is free."""
    if max_memory is None:
        return int(_FRACTION_OF_FREE * _free_memory())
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
    limit = min(_cgroup_limits(), default=None)
    if limit is None:
        return free
    return min(free, max(limit - int(psutil.Process().memory_info().rss), limit // 10))


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits in bytes of this process's control group and of those above it.

    A container or a Slurm job may be held to less than its host has.
    """
    groups: dict[str, str] = {}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    # Version 2 names no controller; version 1 has a tree for each.
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups.get(controller, "").lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((_CGROUP_ROOT / controller / folder / name).read_text())


def seconds_for_flops(flops: float) -> float:
    """Estimate the seconds that so many operations take on all of this machine's cores."""
    return float(flops / (matrix_product_rate() * available_threads() ** _THREAD_SCALING))


@functools.cache
def matrix_product_rate() -> float:
    """Measure one core's float32 operations per second in a matrix product."""
    matrix, times = np.ones((256, 256), np.float32), []
    other = matrix.copy()
    with open_workers(1):
        for _ in range(8):
            start = time.perf_counter()
            matrix @ other
            times.append(time.perf_counter() - start)
    return 2 * 256**3 / min(times)
