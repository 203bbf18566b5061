"""Undecimated B-spline framelets: tight frames, so that WᵀW = I at any length."""

import functools
import math

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from napari_ftnn._utils.options import Option
from napari_ftnn._utils.types import Array, Shape

FRAMELET_TAPS = {"haar": 2, "linear": 3, "cubic": 5}
FRAMELET = Option(
    str,
    "Framelet",
    "The filters applied across slices. Cubic is the most accurate, Haar the fastest.",
    "cubic",
    choices=tuple(FRAMELET_TAPS),
)
LEVELS = Option(
    int,
    "Levels",
    "Each level doubles how many neighbouring slices inform a slice.",
    4,
    low=1,
    high=5,
)


def spline_filters(taps: int) -> Array:
    """Return the filter bank of `taps` filters with `taps` taps each, low-pass first.

    Filter k of order m = taps - 1 is √C(m, k) (1 + z)^(m-k) (1 - z)^k / 2^m.
    """
    order = taps - 1
    return np.array(
        [
            math.sqrt(math.comb(order, k))
            * np.convolve(polynomial.polypow([1, 1], order - k), polynomial.polypow([1, -1], k))
            / 2**order
            for k in range(taps)
        ]
    )


def band_count(framelet: str, levels: int) -> int:
    """Return the number of bands, which is the transform's redundancy (the paper's w)."""
    return (FRAMELET_TAPS[framelet] - 1) * levels + 1


def framelet_bands(length: int, framelet: str, levels: int) -> sparse.csr_array:
    """Return W, of shape (bands · length, length): finest level first, low-pass band last."""
    low_pass, *high_passes = spline_filters(FRAMELET_TAPS[framelet])
    smoothed = sparse.csr_array(sparse.identity(length))
    bands = []
    for level in range(levels):
        bands += [_convolution(taps, 2**level, length) @ smoothed for taps in high_passes]
        smoothed = _convolution(low_pass, 2**level, length) @ smoothed
    return sparse.csr_array(sparse.vstack([*bands, smoothed]))


def band_norms(framelet: str, levels: int) -> Array:
    """Return, for each band of W, the product of the norms of the filters that made it."""
    low, *highs = np.linalg.norm(spline_filters(FRAMELET_TAPS[framelet]), axis=1)
    return np.array(
        [high * low**level for level in range(levels) for high in highs] + [low**levels]
    )


def band_periods(framelet: str, levels: int, longest: int) -> list[int]:
    """Return how far each band of W can be decimated, up to `longest`, and stay tight."""
    periods = [min(2 ** (level + 1), longest) for level in range(levels)]
    return [period for period in periods for _ in range(FRAMELET_TAPS[framelet] - 1)] + periods[-1:]


def patch_bands(patch: Shape) -> Array:
    """Return a one-level framelet along every axis, as a matrix that acts on flat patches.

    Rows have unit norm. The low-pass band is left out, so constants map to zero.
    """
    bands = functools.reduce(np.kron, [spline_filters(taps) for taps in patch])[1:]
    return np.asarray(bands / np.linalg.norm(bands, axis=1, keepdims=True))


def _convolution(taps: Array, dilation: int, length: int) -> sparse.csr_array:
    """Return the matrix that convolves a signal of `length` with a dilated filter."""
    rows = np.repeat(np.arange(length), len(taps))
    columns = rows + np.tile(np.arange(len(taps)) - (len(taps) - 1) // 2, length) * dilation
    if len(taps) % 2:
        columns %= 2 * length
        columns = np.minimum(columns, 2 * length - 1 - columns)
    else:  # Haar is not tight with mirrored ends, but is with periodic ones
        columns %= length
    return sparse.csr_array((np.tile(taps, length), (rows, columns)), shape=(length, length))
