"""Small operations on float32 images of shape (channels, rows, columns)."""

import cv2
import numpy as np

from napari_ftnn._utils.types import Array, Floats, Mask

MAD_TO_SIGMA = 1.4826  # a normal distribution's deviation over its median absolute deviation
DARK = np.float32(0.04)  # of the scene's range: added before a ratio, to avoid dividing by zero
SQUARE = np.ones((3, 3), np.uint8)
_STEP = np.array([[-0.5, 0, 0.5]], np.float32)


def luminance(image: Floats) -> Floats:
    """Return the mean over the channels. For one channel this is a view."""
    if len(image) == 1:
        return image[0]
    total = image[0] + image[1]
    for plane in image[2:]:
        total += plane
    total *= 1 / len(image)
    return total


def positive(plane: Floats) -> Floats:
    """Return a plane with 0 for its negative values and NaNs. `np.maximum` is slower."""
    return cv2.threshold(plane, 0, 0, cv2.THRESH_TOZERO)[1]


def middle(values: Array) -> float:
    """Return the upper median of a vector, without the overhead of `np.median`."""
    ordered = values.copy()
    ordered.partition(len(values) // 2)
    return float(ordered[len(values) // 2])


def without_nans(values: Floats, fill: float = 0.0) -> Floats:
    """Replace the NaNs of a contiguous array in place, and return it."""
    cv2.patchNaNs(values.reshape(-1, values.shape[-1]), fill)
    return values


def gaussian(image: Floats, sigma: float) -> Floats:
    """Blur each channel."""
    return np.stack([cv2.GaussianBlur(plane, (0, 0), sigma) for plane in image])


def gradient_magnitude(plane: Floats) -> Floats:
    """Return the length of the central-difference gradient, per pixel of distance."""
    return cv2.magnitude(cv2.filter2D(plane, -1, _STEP), cv2.filter2D(plane, -1, _STEP.T))


def rms_difference(first: Floats, second: Floats) -> Floats:
    """Return the root mean square of the difference over the channels."""
    return np.sqrt(luminance(np.square(first - second)))


def dilated(mask: Mask, radius: int) -> Mask:
    """Grow a mask by `radius` pixels each way."""
    return cv2.dilate(mask.view(np.uint8), SQUARE, iterations=radius).view(bool)


def nan_median(values: Array) -> Array:
    """Return the lower median along the first axis. It is far quicker than `np.nanmedian`."""
    ordered = np.sort(values, axis=0)
    counts = np.count_nonzero(~np.isnan(ordered), axis=0, keepdims=True)
    return np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=0)[0]


def robust_sigma(values: Array) -> float:
    """Estimate the deviation of values around zero from their median size, skipping NaNs."""
    sizes = np.abs(values[~np.isnan(values)])
    return MAD_TO_SIGMA * middle(sizes) if sizes.size else 0.0


def subsampled(image: Array, pixels: int) -> Array:
    """Return a view of about `pixels` evenly spread pixels of (..., rows, columns)."""
    step = max(1, int(np.sqrt(image.shape[-2] * image.shape[-1] / pixels)))
    return image[..., step // 2 :: step, step // 2 :: step]


def typical_side(areas: Array, fraction: float = 0.5) -> float:
    """Return √area of the region at the area-weighted quantile `fraction`; 0 without regions."""
    if not len(areas):
        return 0.0
    ordered = np.sort(areas)
    total = np.cumsum(ordered)
    return float(np.sqrt(ordered[np.searchsorted(total, fraction * total[-1])]))
