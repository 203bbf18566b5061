"""Prediction of a stack from other stacks of the same subject, by regression on observed voxels."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.biharmonic_energy import dilate_once
from napari_ftnn._imaging.interpolation import interpolate_roughly
from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats, Mask

_MAX_SAMPLES = 40_000
_SHELL = 8  # voxels: contrasts are learnt this near a hole, where coil and tissue are the same
_BLURS = (1.0, 2.5)  # voxels: guides are noisy, and never perfectly aligned
_HINGES = 200
_SAMPLES_PER_HINGE = 30  # at least, against overfitting
_BATCH = 1 << 11


def without_gaps(guide: Floats, workers: Workers) -> Floats:
    """Return a copy of a guide with its NaNs roughly interpolated."""
    gaps = ~np.isfinite(guide)
    filled = np.where(gaps, np.float32(0), guide)
    if not gaps.all():
        interpolate_roughly(filled, gaps, workers)
    return filled


def on_values(stack: Floats, sources: list[Floats], seed: int, hidden: Mask) -> Floats:
    """Return the linear mix of `sources` that best fits the stack outside `hidden`."""
    at = _sample(~hidden, seed)
    weights = _ridge(np.array([source.take(at) for source in sources]).T, stack.take(at))
    return _mix(stack, sources, weights, at)


def on_laplacians(stack: Floats, sources: list[Floats], seed: int, hidden: Mask) -> Floats:
    """Return the linear mix of `sources` that best fits the stack's Laplacian.

    That is the part of the stack that interpolation across the gaps cannot recover.
    """
    at = _sample(~dilate_once(hidden), seed)
    if len(at) < 2 * len(sources):
        return on_values(stack, sources, seed, hidden)
    faces = [np.count_nonzero(np.diff(hidden, axis=axis)) for axis in range(3)]
    place, around = np.array(np.unravel_index(at, stack.shape)), []
    for step, weight in zip(np.eye(3, dtype=int)[..., None], faces, strict=True):
        for moved in (place - step, place + step):
            around.append((np.ravel_multi_index(tuple(moved), stack.shape, "clip"), weight))

    def laplacians(values: Floats) -> Array:
        return np.asarray(sum(weight * (values.take(i) - values.take(at)) for i, weight in around))

    return _mix(
        stack, sources, _ridge(np.array([*map(laplacians, sources)]).T, laplacians(stack)), at
    )


def on_contrasts(stack: Floats, guides: list[Floats], seed: int, hidden: Mask) -> Floats:
    """Return a nonlinear fit to the guides, on random hinge features, learnt near the holes."""
    near = ndimage.maximum_filter(hidden, 2 * _SHELL + 1)
    at = _sample(near & ~hidden, seed)
    views = [*guides, *(ndimage.gaussian_filter(g, blur) for g in guides for blur in _BLURS)]
    samples = np.array([view.take(at) for view in views]).T
    middle, spread = samples.mean(axis=0), samples.std(axis=0) + np.float32(1e-30)
    lowest, highest = samples.min(axis=0), samples.max(axis=0)
    rng, count = np.random.default_rng(seed), min(_HINGES, len(at) // _SAMPLES_PER_HINGE)
    normals = rng.standard_normal((len(views), count), np.float32)
    offsets = np.einsum("hv,vh->h", (rng.choice(samples, count) - middle) / spread, normals)

    def features(rows: Array) -> Array:
        scaled = (np.clip(rows, lowest, highest) - middle) / spread
        return np.hstack([scaled, np.maximum(scaled @ normals - offsets, 0)])

    weights = _ridge(samples, stack.take(at), features, 1e-4).astype(np.float32)
    predicted = np.empty(stack.size, np.float32)
    for part in split_range(stack.size, _BATCH):
        predicted[part] = features(np.array([v.reshape(-1)[part] for v in views]).T) @ weights
    return _mix(stack, [predicted.reshape(stack.shape)], np.ones(1), at)


def _sample(usable: Mask, seed: int) -> Array:
    at = np.flatnonzero(usable)
    return at if len(at) <= _MAX_SAMPLES else np.random.default_rng(seed).choice(at, _MAX_SAMPLES)


def _ridge(
    samples: Array,
    target: Array,
    features: Callable[[Array], Array] = np.asarray,
    penalty: float = 1e-7,
) -> Array:
    """Return the ridge regression weights of `features(samples)`, computed in batches."""
    parts = split_range(len(samples), _BATCH)
    middle = sum(features(samples[p]).sum(axis=0, dtype=np.float64) for p in parts) / len(samples)
    gram, moments = np.diag(np.full(np.size(middle), 1e-30)), np.zeros(np.size(middle))
    for part in parts:
        centred = features(samples[part]) - middle
        gram += centred.T @ centred
        moments += centred.T @ target[part]
    return np.asarray(np.linalg.solve(gram + np.diag(penalty * gram.diagonal()), moments))


def _mix(stack: Floats, sources: list[Floats], weights: Array, at: Array) -> Floats:
    """Return the weighted sum of `sources`, shifted to the stack's mean at the indices `at`."""
    mixed = np.zeros_like(stack)
    for source, weight in zip(sources, weights.astype(np.float32), strict=True):
        mixed += weight * source
    mixed += np.mean(stack.take(at) - mixed.take(at))
    return mixed
