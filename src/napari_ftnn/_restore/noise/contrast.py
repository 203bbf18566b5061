"""Giving small lesions and activations back the contrast that the patch filter took.

They have no patches like their own, so part of them is taken for noise. That part is still in
what was removed, where it is smoother than noise is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from napari_ftnn._utils.types import Array, Floats


class _Scale(NamedTuple):
    """One size of spot. Widths are those of Gaussians, in voxels."""

    width: float  # under which it stands out most
    suspected: float  # the chance that noise alone makes a spot which starts to be put back
    certain: float  # and one which is put back whole
    blur: float  # of what is put back
    # The filter leaves most of such smooth noise in, so what it removes of it must be measured.
    is_broad: bool = False


_FOR_IMAGES = (_Scale(1.1, 0.005, 0.0002, 0.6),)  # 10 to 50 voxels
# Activations are faint and may be broad, and a series loses little by a false spot.
_FOR_SERIES = (_Scale(1.1, 0.05, 0.005, 0.4), _Scale(2.2, 1e-3, 1e-6, 0.9, is_broad=True))
_LEAST_REMOVED = 0.05  # of the noise's variance at a broad scale
_FEWEST_VOLUMES = 5  # members; up to four may be the channels of a picture
_BLOB_WIDTHS = (0.7, 2.0)  # voxels; their difference of Gaussians finds the estimate's own blobs
_CLEAR_BLOB = 0.5  # variances of the noise, at which a blob gets half of its residual back


def restore_contrast(
    estimate: Floats, noisy: Floats, variance: Floats, lags: Sequence[Array]
) -> None:
    """Correct `estimate` in place. Arrays are (members, slices, rows, columns).

    `lags` are the noise's correlations along each axis.
    """
    is_series = len(noisy) >= _FEWEST_VOLUMES
    for scale in _FOR_SERIES if is_series else _FOR_IMAGES:
        _restore_spots(estimate, noisy, variance, lags, scale)
    if not is_series:  # there the filter keeps a blob, since all volumes have it
        _restore_blobs(estimate, noisy, variance)


def _restore_spots(
    estimate: Floats,
    noisy: Floats,
    variance: Floats,
    lags: Sequence[Array],
    scale: _Scale,
) -> None:
    """Put back, in place, the spots of what was removed that noise cannot explain.

    The test is a χ² over all members, so that it finds an activation of any time course.
    """
    gain = math.prod(
        _noise_gain(along, size, scale.width)
        for along, size in zip(lags, noisy.shape[1:], strict=True)
    )
    chi_square = np.zeros(noisy.shape[1:], np.float32)
    for own, given, spread in zip(estimate, noisy, variance, strict=True):
        spots = np.square(_blurred(given - own, scale.width, "constant"))
        chi_square += np.divide(spots, gain * spread, out=np.zeros_like(spots), where=spread > 0)
    if scale.is_broad and chi_square.any():
        usual = np.median(chi_square[chi_square > 0]) / special.chdtri(len(noisy), 0.5)
        chi_square /= np.clip(usual, _LEAST_REMOVED, 1)
    low, high = special.chdtri(len(noisy), (scale.suspected, scale.certain)).tolist()
    weight = ndimage.maximum_filter(np.clip((chi_square - low) / (high - low), 0, 1), 3)
    for own, given in zip(estimate, noisy, strict=True):
        own += weight * _blurred(given - own, scale.blur, "constant")


def _restore_blobs(estimate: Floats, noisy: Floats, variance: Floats) -> None:
    """Add, in place, the local mean of what was removed wherever the estimate shows a small blob.

    This is Tukey's twicing, kept to the places where the filter's bias is large.
    """
    for own, given, spread in zip(estimate, noisy, variance, strict=True):
        weight = _blurred(own, _BLOB_WIDTHS[0])
        weight -= _blurred(own, _BLOB_WIDTHS[1])
        np.square(weight, out=weight)
        weight /= weight + _CLEAR_BLOB * spread + np.float32(1e-30)
        own += weight * _blurred(given - own, 1.0, "constant")


def _blurred(stack: Floats, width: float, mode: str = "reflect") -> Floats:
    """Blur a stack. Noise needs the mode "constant": a reflection doubles it at the border."""
    widths = [width if size > 1 else 0 for size in stack.shape]
    return np.asarray(ndimage.gaussian_filter(stack, widths, mode=mode, truncate=3.0))


def _noise_gain(lags: Array, size: int, width: float) -> float:
    """Return the fraction of the noise's variance that passes a blur along one axis."""
    if size == 1:
        return 1.0
    taps = ndimage.gaussian_filter1d(np.eye(21)[10], width)
    overlaps = np.correlate(taps, taps, "full")[len(taps) - 1 :][: len(lags)]
    return float(2 * overlaps @ lags - overlaps[0])
