"""Changes of light in a clip: a gain for each frame, and F-TNN RPCA for the local rest."""

import collections
import math

import numpy as np
from scipy import ndimage

from napari_ftnn._types import Array, Floats
from napari_ftnn._workers import Workers
from napari_ftnn.solvers.admm import admm
from napari_ftnn.solvers.base import Problem
from napari_ftnn.solvers.nuclear import NuclearOptions
from napari_ftnn.tensor import _framelets
from napari_ftnn.tensor._penalties import TubePenalty

_CELLS = 16  # light is smooth, so it is solved on about this many cells a side
_LEVELS = 3
_LAM = 1.0
_STOPPING = NuclearOptions(tol=1e-4, max_iter=10)


def exposure_gains(frames: Floats, workers: Workers) -> Floats:
    """For each channel and frame, the median ratio to the median frame."""
    stride = max(1, min(frames.shape[2:]) // 40)
    sample = frames[:, :, ::stride, ::stride] + np.float32(0.05)
    usual = np.median(sample, axis=1, keepdims=True)
    workers.check()
    return np.asarray(np.clip(np.median(sample / usual, axis=(2, 3), keepdims=True), 0.2, 5))


def light_changes(residual: Floats, clear: Floats, workers: Workers) -> Floats:
    """The low-rank part of `residual`, with the foreground treated as missing."""
    count, height, width = clear.shape
    (shrink_rows, grow_rows), (shrink_columns, grow_columns) = map(_resampling, (height, width))
    seen = shrink_rows @ clear @ shrink_columns.T
    missing = seen < 0.5
    bands = _framelets.framelet_bands(count, "linear", _LEVELS)
    weights = _framelets.band_norms("linear", _LEVELS)
    weights[-1] = 0  # slow change is free
    light = np.empty_like(residual)
    for channel, out in zip(residual, light, strict=True):
        cells = shrink_rows @ (channel * clear) @ shrink_columns.T / np.maximum(seen, 0.5)
        cells[missing] = 0
        # The cells are too small to share out: threads would only wait for each other.
        alone = workers.alone()
        penalty = TubePenalty(cells.shape, bands, np.repeat(weights, count), alone)
        lam = _LAM / math.sqrt(max(cells.shape[1:]))
        problem = Problem(cells, missing, alone)
        steps = admm(problem, _fill(cells, missing), penalty, _STOPPING, beta=20.0, lam=lam)
        low_rank = collections.deque(steps, maxlen=1)[0].estimate
        np.matmul(grow_rows @ low_rank, grow_columns.T, out=out)
    return light


def _fill(cells: Floats, missing: Array) -> Floats:
    """A smooth start that leans to no change where nothing is seen."""
    weights = (~missing).astype(np.float32)
    total, share = (ndimage.gaussian_filter(a, (2, 1.5, 1.5)) for a in (cells, weights))
    return np.asarray(total / (share + np.float32(0.02)))


def _resampling(size: int) -> tuple[Floats, Floats]:
    """Matrices that average pixels into cells, and interpolate linearly back."""
    cells = min(_CELLS, size)
    positions = np.linspace(0, cells - 1, size)
    grow = np.maximum(1 - np.abs(positions[:, None] - np.arange(cells)), 0).astype(np.float32)
    return np.ascontiguousarray((grow / grow.sum(axis=0)).T), grow
