"""Finding the tissue that a lesion lies in, in any contrast, and that tissue's shading.

Only flat voxels vote, which leaves out the mixtures at each border between tissues. With the bias
field divided out, their values gather in a peak for each tissue. The lesion's is the peak that
holds most of its border.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.local_means import local_mean
from napari_ftnn._inpaint.tissue.lesion import Lesion
from napari_ftnn._utils.types import Array, Floats, Mask

_MIN_VOXELS = 30
_FLAT_FRACTION = 0.3  # of the border: the slope under which this much lies is a tissue's own
_PAIRS, _PAIR_REACH, _BIAS_ROUNDS = 30_000, 10, 15
_BIAS_LENGTH = 64.0  # the length over which a coil's sensitivity changes markedly
_BLACK = 0.02  # added before a logarithm is taken
_BINS = 256
_PEAK_WIDTH = 0.04  # of the values' range: white and grey matter lie further apart
_MIN_SPREAD = 2e-3
_MIN_VARIATION = 0.03  # of its value: no living tissue is more even
_WIDE, _NEAR = 6.0, 3.0  # the scales of shading: a coil's, and that of tracts
_PRIOR = 0.02  # where less of the surroundings than this is tissue, the coarser shading stands
TISSUE_SIGMAS = 2.5  # values this far from the shading are still the tissue's


@dataclass(frozen=True)
class Tissue:
    """The tissue that a lesion lies in: its healthy voxels, its shading and its variation."""

    healthy: Mask  # its voxels that the lesion has not touched
    shading: Floats  # its mean value, at every voxel
    spread: float  # of its denoised values about that


def find_tissue(lesion: Lesion, given: Mask | None, rng: np.random.Generator) -> Tissue | None:
    """Segment the tissue around a lesion, or return None if too few voxels are usable.

    `given` is the user's own mask of the tissue.
    """
    usable = lesion.clear if given is None else given & lesion.clear
    border = usable if given is not None else lesion.border
    if np.count_nonzero(border) < _MIN_VOXELS:
        return None
    values = lesion.denoised
    flat = _flatness(lesion, border) * usable
    shading = _bias_field(lesion, flat, rng)
    shading /= np.median(shading[border])
    shading *= _dominant_peak(values[border] / shading[border], flat[border])
    for scale in (_WIDE, _WIDE, _NEAR):
        least = _MIN_VARIATION * float(np.median(shading[border]))
        spread = max(_spread((values - shading)[border], flat[border]), least)
        alike = np.exp(-0.5 * np.square((values - shading) / np.float32(1.5 * spread)))
        shading = local_mean(values, flat * alike, lesion.sigma(scale), shading, _PRIOR)
    healthy = (
        usable
        if given is not None
        else usable & (np.abs(values - shading) < TISSUE_SIGMAS * spread)
    )
    return Tissue(healthy, shading, spread)


def _flatness(lesion: Lesion, border: Mask) -> Floats:
    """Return a weight that falls with the gradient, from 1 inside a tissue to 0 at its edge."""
    squares = np.zeros_like(lesion.values)
    for axis, size in enumerate(lesion.spacing):
        if lesion.values.shape[axis] > 1:
            squares += np.square(np.gradient(lesion.denoised, size, axis=axis))
    usual = np.quantile(squares[border], _FLAT_FRACTION) + np.float32(_MIN_SPREAD**2)
    return np.asarray(1 / np.square(1 + squares / usual), np.float32)


def _bias_field(lesion: Lesion, flat: Floats, rng: np.random.Generator) -> Floats:
    """Estimate the bias field as the exponential of a quadratic, from ratios of nearby voxels.

    Most such pairs lie in one tissue, so their ratio is the field's. A robust fit ignores the rest.
    """
    shape, logs = flat.shape, np.log(np.maximum(lesion.denoised, 0) + np.float32(_BLACK))
    bright = lesion.denoised > np.median(lesion.denoised[lesion.clear]) / 3  # air is only noise
    candidates = np.flatnonzero((flat > 0.05) & bright)
    if len(candidates) < _MIN_VOXELS:
        return np.ones_like(flat)
    first = np.array(np.unravel_index(rng.choice(candidates, _PAIRS), shape))
    reach = np.ceil(lesion.sigma(_PAIR_REACH)).astype(int)[:, None]
    second = np.clip(
        first + rng.integers(-reach, reach + 1, first.shape), 0, np.c_[list(shape)] - 1
    )
    weights = np.sqrt(flat[*first] * flat[*second]) * bright[*second]
    steps = logs[*first] - logs[*second]
    axes = [
        (np.arange(n) - n / 2) * s / _BIAS_LENGTH
        for n, s in zip(shape, lesion.spacing, strict=True)
    ]

    def terms(places: list[Array]) -> list[Array]:
        pairs = itertools.combinations_with_replacement(places, 2)
        return [*places, *(a * b for a, b in pairs)]

    ends = [
        np.array(terms([axis[at] for axis, at in zip(axes, end, strict=True)]))
        for end in (first, second)
    ]
    rows, found = (ends[0] - ends[1]).T, np.zeros(len(ends[0]))
    scale = np.quantile(np.abs(steps), 0.5, weights=weights + 1e-9, method="inverted_cdf") + 1e-4
    for _ in range(_BIAS_ROUNDS):
        trust = weights / np.square(1 + np.square((steps - rows @ found) / scale))
        found = np.linalg.solve(
            (rows.T * trust) @ rows + np.eye(len(found)), (rows.T * trust) @ steps
        )
    grid = [axis.astype(np.float32) for axis in np.ix_(*axes)]
    field = sum(np.float32(weight) * term for weight, term in zip(found, terms(grid), strict=True))
    return np.asarray(np.exp(np.clip(field, -2, 2)), np.float32)


def _dominant_peak(values: Array, flat: Array) -> np.float32:
    """Return the peak of the flat voxels' histogram that most voxels, flat or not, lie near."""
    top = max(float(np.quantile(values, 0.99)), _MIN_SPREAD)
    edges = np.linspace(0, 1.2 * top, _BINS + 1)
    width = _PEAK_WIDTH * _BINS / 1.2
    peaks, everything = (
        ndimage.gaussian_filter1d(np.histogram(values, edges, weights=w)[0] * 1.0, width)
        for w in (flat, None)
    )
    tops = np.flatnonzero(peaks >= ndimage.maximum_filter1d(peaks, 3))
    best = tops[np.argmax((peaks * everything)[tops])]
    return np.float32(edges[best : best + 2].mean())


def _spread(offsets: Array, flat: Array) -> float:
    """Return the peak's standard deviation, from its narrower side: the other may meet a tissue."""
    sides = [
        np.quantile(np.abs(offsets[side]), 0.5, weights=flat[side] + 1e-9, method="inverted_cdf")
        for side in (offsets >= 0, offsets <= 0)
        if side.any()
    ]
    return max(1.48 * float(min(sides)), _MIN_SPREAD)
