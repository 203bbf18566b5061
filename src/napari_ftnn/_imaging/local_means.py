"""Gaussian-weighted means of chosen voxels (normalised convolution)."""

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.types import Array, Floats

_SIGMAS_A_CELL = 0.7  # cells this small, in widths of the Gaussian, change a blur by little


def local_mean(
    values: Array, weights: Array, sigma: Array, prior: Array | float = 0.0, strength: float = 1e-6
) -> Floats:
    """(G * wv + strength · prior) / (G * w + strength), with `sigma` in voxels along each axis."""
    weights = weights.astype(np.float32, copy=False)
    total, share = blurred(weights * values, sigma), blurred(weights, sigma)
    return np.asarray((total + np.float32(strength) * prior) / (share + strength), np.float32)


def blurred(values: Array, sigma: Array) -> Floats:
    """A Gaussian blur. A wide one is worked out on a coarser grid."""
    steps = np.clip((_SIGMAS_A_CELL * sigma).astype(int), 1, values.shape).tolist()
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
            cells = _enlarged(cells, axis, step, values.shape[axis])
    return np.ascontiguousarray(cells)


def _enlarged(cells: Floats, axis: int, step: int, length: int) -> Floats:
    places = np.clip((np.arange(length) + 0.5) / step - 0.5, 0, cells.shape[axis] - 1)
    before = places.astype(int)
    share = (places - before).astype(np.float32).reshape(-1, *(1,) * (cells.ndim - 1 - axis))
    out = cells.take(before, axis)
    out += share * (cells.take(np.minimum(before + 1, cells.shape[axis] - 1), axis) - out)
    return out
