"""Input statistics: the kind of footage and the size of its objects, from a few frames."""

import math

import cv2
import numpy as np

from napari_ftnn._background.camera.features import texture
from napari_ftnn._background.camera.likeness import is_fixed
from napari_ftnn._background.images import (
    DARK,
    SQUARE,
    luminance,
    nan_median,
    robust_sigma,
    subsampled,
    typical_side,
    without_nans,
)
from napari_ftnn._utils.types import Array, Floats

_MAX_SIDE = 192  # pixels of the central crop in which noise is measured
_WHITE = 0.35  # the correlation of neighbouring pixels' noise; a codec's or a demosaic's is higher
_TRIMMED_VARIANCE = 0.623  # of a standard normal distribution without its largest tenth
_SHOT_NOISE = 1.2  # the variance in the brightest quarter over that in the darkest
_DARK_FIELD = 0.12  # the median's place in the range of the background
_PLAIN = 8  # sigmas: the range of a background with no detail
_UPSET = 1.5  # times the usual difference of two frames: more is not noise
_MIN_OBJECT_SIDE = 8  # analysed pixels: the outlines of smaller objects suffer
_SPECK_AREA = 9  # pixels
_MIN_PIXELS = 160 * 120  # of a reduced frame
_MIN_FRAMES = 3  # with objects in them
_LIGHT_FRACTION = 0.1  # of the frame: a larger region is more likely a change of light
_DIFFERENT = 0.1  # of the range


def _differences(images: Floats) -> tuple[Floats, Floats]:
    """Return the median of some images, and their differences from it at equal brightness."""
    levels = nan_median(subsampled(images, 1000).reshape(len(images), -1).T)
    levels = np.maximum(np.nan_to_num(levels), 0) + DARK
    even = (images + DARK) * (np.median(levels) / levels)[:, None, None, None] - DARK
    median = nan_median(even)
    return median, even - median


def central_crop(frame: Array) -> Array:
    """Return the part of a frame of (rows, columns, channels) that `choose_preset` needs."""
    top, left = (max(side - _MAX_SIDE, 0) // 2 for side in frame.shape[:2])
    return frame[top : top + _MAX_SIDE, left : left + _MAX_SIDE]


def choose_preset(images: Floats, dtype: np.dtype[np.generic]) -> str:
    """Return "microscopy" or "surveillance" for images that are crops of unreduced frames.

    A microscope's camera gives raw values, whose noise is independent from pixel to pixel. So does
    a thermal camera, or any at night. It is microscopy if the background is also a dark field with
    a few bright things, or has no colour and either photon noise or no detail. A
    background without detail also needs over 8 bits, or spots that glow.
    """
    median, differences = _differences(images)
    smooth = cv2.blur(without_nans(luminance(median).copy()), (3, 3))
    change = np.diff(differences.mean(axis=1), axis=0)
    is_deep = dtype.kind in "iu" and dtype.itemsize > 1
    if is_deep and len(change):
        # A flash over much of the field would pass for noise that neighbours share.
        sizes = np.array([robust_sigma(own) for own in change])
        change[sizes > _UPSET * (np.median(sizes) or np.inf)] = np.nan
    # Steps between neighbours hold the noise, but hardly any change of light.
    steps = np.diff(change, axis=2) / 2
    sigma, step = robust_sigma(change) / math.sqrt(2), robust_sigma(steps)
    if not (sigma and step):  # most pixels count no photons, or there is no noise
        sigma, step = _trimmed_rms(change) / math.sqrt(2), _trimmed_rms(steps)
    if not sigma or 1 - (step / sigma) ** 2 > _WHITE:
        return "surveillance"
    darkest, dim, middle, bright, most, brightest = np.percentile(smooth, (1, 25, 50, 75, 90, 99))
    is_plain = brightest - darkest < _PLAIN * sigma
    if not is_plain and middle - darkest < _DARK_FIELD * (brightest - darkest):
        return "microscopy"
    if len(median) == 3:
        return "surveillance"
    blurred = _blurred(differences)
    has_object = np.abs(blurred[:, :, 1:]) > sigma
    steps[has_object[1:] | has_object[:-1]] = np.nan
    steps[:, smooth[:, 1:] < 2 * sigma] = np.nan  # clipping at black lowers the noise too
    in_dark, in_light = (
        _trimmed_rms(steps[:, part[:, 1:]]) ** 2 for part in (smooth <= dim, smooth >= bright)
    )
    has_shot_noise = 0 < _SHOT_NOISE * in_dark < in_light
    # Still or slow cells are in the median too, but are not its background.
    is_mostly_plain = most - darkest < _PLAIN * sigma
    if has_shot_noise or (is_deep and is_mostly_plain):
        return "microscopy"
    if is_plain and _has_glowing_spots(blurred, sigma):
        return "microscopy"
    return "surveillance"


def _trimmed_rms(values: Array) -> float:
    """Estimate the deviation of noise, without the objects. Unlike a median, it suits integers."""
    squares = np.sort(np.square(values[np.isfinite(values)]))
    kept = squares[: round(0.9 * len(squares))]
    return math.sqrt(kept.mean() / _TRIMMED_VARIANCE) if kept.size else 0.0


def _blurred(differences: Floats) -> Floats:
    return np.array([cv2.blur(without_nans(luminance(own).copy()), (3, 3)) for own in differences])


def _has_glowing_spots(smooth: Floats, sigma: float) -> bool:
    """Return whether the objects are bright and fade outwards, as an optical blur makes them."""
    signal = smooth[np.abs(smooth) > 2 * sigma]
    if signal.size < _SPECK_AREA * len(smooth) or np.mean(signal > 0) < 0.9:
        return False
    return bool(np.median(signal) < 0.4 * np.percentile(signal, 99))


def further_reduction(images: Floats) -> int:
    """Return 2 if the objects in some images are large enough to be analysed at half the size.

    Only frames with objects in them can show that; without any, it is 1. `images` are grey, and of
    half the size already.
    """
    if images[0].size < _MIN_PIXELS:
        return 1
    sides = []
    for difference in _differences(images)[1][:, 0]:
        size = np.abs(cv2.blur(without_nans(difference), (2, 2)))
        differs = (size > max(_DIFFERENT, 5 * robust_sigma(size[::4, ::4]))).view(np.uint8)
        differs = cv2.morphologyEx(differs, cv2.MORPH_CLOSE, SQUARE)
        areas = cv2.connectedComponentsWithStats(differs)[2][1:, cv2.CC_STAT_AREA]
        if areas.size and _SPECK_AREA <= areas.max() < _LIGHT_FRACTION * size.size:
            sides.append(typical_side(areas))
    are_large = len(sides) >= _MIN_FRAMES and np.percentile(sides, 30) >= _MIN_OBJECT_SIDE
    # To a moving camera everything looks like a large object.
    return 2 if are_large and is_fixed([texture(image) for image in images]) else 1
