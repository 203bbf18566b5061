"""A Gaussian pyramid of a stack with missing voxels, and trilinear sampling."""

import functools
import math

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats, Mask

_MIN_OBSERVED = 0.7  # of a coarse cell


class Pyramid:
    """A stack at several scales. Level n has every 2ⁿ-th voxel, and is NaN where mostly missing."""

    def __init__(self, stack: Floats, missing: Mask, free_axes: Mask) -> None:
        self.shape, self._free = stack.shape, free_axes
        self._levels = [np.where(missing, np.float32(np.nan), stack)]

    def steps(self, level: int) -> Array:
        """Return the size of a cell of `level` along each axis, in voxels."""
        return np.where(self._free, 2**level, 1)

    def level(self, level: int) -> Floats:
        """Return one level, computing it on first use."""
        while len(self._levels) <= level:
            finer = self._levels[-1]
            known = np.isfinite(finer)
            total, weight = map(self._halved, (np.where(known, finer, 0), known.astype(np.float32)))
            self._levels.append(total / np.where(weight > _MIN_OBSERVED, weight, np.nan))
        return self._levels[level]

    def _halved(self, stack: Floats) -> Floats:
        def along(values: Floats, axis: int) -> Floats:
            length = values.shape[axis]
            at = (np.clip(np.arange(0, length, 2) + tap, 0, length - 1) for tap in (-1, 0, 1))
            before, here, after = (values.take(index, axis) for index in at)
            return np.asarray((before + after + 2 * here) / 4)

        return functools.reduce(along, np.flatnonzero(self._free).tolist(), stack)

    def at(self, points: Array, level: int) -> Floats:
        """Sample a level at points of shape (..., 3), given in full-resolution voxels."""
        cells = np.ascontiguousarray(points.reshape(-1, 3) / self.steps(level), np.float64)
        return trilinear(self.level(level), cells).reshape(points.shape[:-1])

    def level_of(self, cells: int) -> int:
        """Return the finest level that has at most this many cells."""
        level = 0
        while self._free.any() and np.prod(self.shape / self.steps(level)) > cells:
            level += 1
        return level


def masked_blur(values: Floats, known: Mask, sigma: float | Array) -> Floats:
    """Return a Gaussian blur of only the `known` voxels."""
    weights = ndimage.gaussian_filter(known.astype(np.float32), sigma)
    return ndimage.gaussian_filter(np.where(known, values, 0), sigma) / np.maximum(weights, 1e-6)


@kernel
def trilinear(stack: Floats, points: Array) -> Floats:
    """Interpolate `stack` at points of shape (count, 3). Points outside it give NaN."""
    out = np.full(len(points), np.nan, np.float32)
    depth, height, width = stack.shape
    for i in range(len(points)):
        z, y, x = points[i, 0], points[i, 1], points[i, 2]
        if -0.5 <= z <= depth - 0.5 and -0.5 <= y <= height - 0.5 and -0.5 <= x <= width - 0.5:
            z0, z1, dz = _cell(z, depth)
            y0, y1, dy = _cell(y, height)
            x0, x1, dx = _cell(x, width)
            total = 0.0
            for a, along_z in ((z0, 1 - dz), (z1, dz)):
                for b, along_y in ((y0, 1 - dy), (y1, dy)):
                    total += along_z * along_y * ((1 - dx) * stack[a, b, x0] + dx * stack[a, b, x1])
            out[i] = total
    return out


@kernel
def _cell(position: float, length: int) -> tuple[int, int, float]:
    inside = min(max(position, 0.0), length - 1.0)
    return math.floor(inside), math.ceil(inside), inside - math.floor(inside)
