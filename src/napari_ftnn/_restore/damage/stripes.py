"""Stripes from a spike in k-space: finding them, and taking them out in the Fourier plane."""

import itertools

import cv2
import numpy as np
from scipy import fft, ndimage

from napari_ftnn._restore.damage.plane import Plane
from napari_ftnn._utils.types import Array, Floats

_SMALLEST = 24  # pixels along each side; a smaller spectrum has no room for a peak's surroundings
_LOWEST = 2.5  # cycles across the picture; slower waves are anatomy or light
_REACH = 6  # frequencies on each side of a peak that are its surroundings
_PROMINENCE = 50.0  # a peak's power over theirs; noise reaches about 20 somewhere in a stack
_NOVELTY = 10.0  # its power over the change between neighbouring slices, as at a moving fence
_LEAST_AMPLITUDE = 0.002  # of the span; fainter stripes cannot be seen
_CANDIDATES = 4  # peaks that are tested
_TRUST = 0.5  # a fill's error as a fraction of the error of the neighbours' plain mean


def has_stripes(plane: Plane) -> bool:
    """Return whether the plane has a wave across it that its neighbours lack."""
    if plane.expected is None or min(plane.values.shape) < _SMALLEST:
        return False
    power = _power(plane.values - plane.expected)
    floor = (_LEAST_AMPLITUDE * plane.span * power.size / 2) ** 2
    prominence = power / np.exp(cv2.blur(np.log(power + 1e-6 * floor), (9, 9)))
    cycles = np.hypot(*np.ix_(*(fft.fftshift(fft.fftfreq(n, 1 / n)) for n in power.shape)))
    prominence[(cycles < _LOWEST) | (power < floor)] = 0
    for index in np.argpartition(prominence, -_CANDIDATES, axis=None)[-_CANDIDATES:]:
        row, column = map(int, np.unravel_index(index, power.shape))
        if prominence[row, column] > _PROMINENCE and _is_spike(plane, power, row, column):
            return True
    return False


def _is_spike(plane: Plane, power: Array, row: int, column: int) -> bool:
    """Return whether a peak is a point and no ridge, and the neighbours are calm there."""
    offsets = np.arange(-_REACH, _REACH + 1)
    rows, columns = (row + offsets) % power.shape[0], (column + offsets) % power.shape[1]
    beside = max(np.median(power[rows, column]), np.median(power[row, columns]))
    if power[row, column] < _PROMINENCE / 2 * beside:
        return False
    near = np.ix_(rows[_REACH - 1 : _REACH + 2], columns[_REACH - 1 : _REACH + 2])
    pairs = itertools.combinations(plane.neighbours, 2)
    changes = [_power(first - second)[near].max() for first, second in pairs]
    # The lower quartile, since a neighbour may have the same spike.
    own = [_power(plane.values - other)[row, column] for other in plane.neighbours]
    return bool(np.median(own) > _NOVELTY * np.quantile(changes, 0.25))


def _power(picture: Floats) -> Array:
    """Return the power spectrum, with zero frequency in the middle."""
    return np.asarray(fft.fftshift(np.abs(fft.fft2(picture - picture.mean())) ** 2))


def with_own_detail(fill: Floats, damaged: Floats, usual_errors: list[Floats]) -> Floats:
    """Return a slice's fill, plus what is still sound in the striped or dimmed slice itself.

    The slice is scaled to the fill. Their difference then passes a Wiener filter, which keeps the
    frequencies at which it is no larger than in `usual_errors`: sound slices minus the mean of
    their neighbours.
    """
    fill_blurred, blurred = (ndimage.gaussian_filter(picture, 2.0) for picture in (fill, damaged))
    gain = np.vdot(blurred, fill_blurred) / max(np.vdot(fill_blurred, fill_blurred), 1e-30)
    if gain <= 0:
        return fill
    difference = fft.fft2(damaged / gain - fill)
    power = ndimage.uniform_filter(np.abs(difference) ** 2, 3, mode="wrap")
    usual = np.mean([np.abs(fft.fft2(error)) ** 2 for error in usual_errors], axis=0)
    usual = _TRUST * ndimage.uniform_filter(usual, 3, mode="wrap")
    kept = np.clip(usual / np.maximum(power, 1e-30), 0, 1)
    return np.asarray(fill + fft.ifft2(kept * difference).real, np.float32)
