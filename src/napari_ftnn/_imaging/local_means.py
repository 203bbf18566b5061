"""Gaussian-weighted means of chosen voxels (normalised convolution)."""

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.types import Array, Floats

_CELL_SIZE = 0.7  # in sigmas: a grid this fine hardly changes the blur


def local_mean(
    values: Array, weights: Array, sigma: Array, prior: Array | float = 0.0, strength: float = 1e-6
) -> Floats:
    """Return the Gaussian-weighted mean of `values` around each voxel.

    That is (G * wv + strength · prior) / (G * w + strength), where G has the width `sigma` in
    voxels along each axis. It tends to `prior` far from any voxel with a weight.
    """
    weights = weights.astype(np.float32, copy=False)
    total, weight = blurred(weights * values, sigma), blurred(weights, sigma)
    return np.asarray((total + np.float32(strength) * prior) / (weight + strength), np.float32)


def blurred(values: Array, sigma: Array) -> Floats:
    """Return a Gaussian blur, `sigma` voxels wide. A wide one is computed on a coarser grid."""
    steps = np.clip((_CELL_SIZE * sigma).astype(int), 1, values.shape).tolist()
    cells = values.astype(np.float32, copy=False)
    for axis, step in enumerate(steps):
        if step > 1:
            lines = np.moveaxis(cells, axis, 0)
            starts = np.arange(0, len(lines), step)
            taken = (lines[np.minimum(starts + n, len(lines) - 1)] for n in range(step))
            cells = np.moveaxis(sum(taken, np.zeros((), np.float32)) / step, 0, axis)
    cells = ndimage.gaussian_filter(cells, sigma / steps, truncate=3)
    for axis, step in reversed(list(enumerate(steps))):
        if step > 1:
            cells = _upsample(cells, axis, step, values.shape[axis])
    return np.ascontiguousarray(cells)


def _upsample(cells: Floats, axis: int, step: int, length: int) -> Floats:
    """Upsample `cells` linearly by `step` along `axis`, to `length` voxels."""
    places = np.clip((np.arange(length) + 0.5) / step - 0.5, 0, cells.shape[axis] - 1)
    before = places.astype(int)
    weight = (places - before).astype(np.float32).reshape(-1, *(1,) * (cells.ndim - 1 - axis))
    out = cells.take(before, axis)
    out += weight * (cells.take(np.minimum(before + 1, cells.shape[axis] - 1), axis) - out)
    return out
