"""The initial background image: each pixel's commonest colour."""

import cv2
import numpy as np
from scipy import ndimage

from napari_ftnn._background.images import SQUARE, dilated, gaussian, luminance
from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Floats, Mask

_MODE_FRACTION = 0.35  # of a pixel's values: the scene must show at least this often
_NORMAL_PEAK = 0.4  # the density of a standard normal distribution at its mode
_OBJECT_SIDE = 0.2  # of the image's longer side: the widest that an object usually is
_CROWDED = 0.012  # of the range: the noise of a place that is never empty, over its surroundings'
_NEAR = 0.1  # of the range


def temporal_mode(images: Floats, excluded: Mask, workers: Workers) -> tuple[Floats, Floats]:
    """Return each pixel's commonest colour, and the deviation of its brightness around that.

    The colour is the mean of the shortest interval that holds 35% of the values, as in the shorth
    estimator (Andrews et al., 1972). Unlike a median, it holds where objects are there for over
    half of the time. NaNs and `excluded` values are left out.
    """
    mode, widths = np.empty_like(images[0]), np.empty(images.shape[2:], np.float32)

    def measure(rows: slice) -> None:
        part = images[:, :, rows].reshape(*images.shape[:2], -1)
        grey = np.where(excluded[:, rows].reshape(len(part), -1), np.nan, part.mean(axis=1))
        ordered = np.sort(np.ascontiguousarray(grey.T))
        counts = np.count_nonzero(~np.isnan(grey), axis=0)
        spans = np.minimum(np.maximum(np.rint(_MODE_FRACTION * counts), 2), counts - 1).astype(int)
        low, high = np.full((2, len(ordered)), np.nan, np.float32)
        for span in np.unique(spans[spans >= 0]):
            chosen = np.flatnonzero(spans == span)
            own = ordered[chosen]
            lengths = np.fmin(own[:, span:] - own[:, : len(part) - span], np.inf)
            start = lengths.argmin(axis=1)
            low[chosen], high[chosen] = ordered[chosen, start], ordered[chosen, start + span]
        inside = (grey >= low) & (grey <= high)
        sums = np.einsum("tcp,tp->cp", np.fmax(part, -np.finfo(np.float32).max), inside)
        mode[:, rows] = (sums / np.maximum(inside.sum(axis=0), 1)).reshape(mode[:, rows].shape)
        widths[rows] = (high - low).reshape(widths[rows].shape)

    workers.map(measure, split_range(len(widths), 24))
    if (unseen := np.isnan(widths)).any():
        nearest = ndimage.distance_transform_edt(unseen, return_indices=True)[1]
        mode, widths = mode[:, *nearest], np.nan_to_num(widths[*nearest])
    sigma = cv2.GaussianBlur(widths, (0, 0), 2) * np.float32(_NORMAL_PEAK / _MODE_FRACTION)
    return np.ascontiguousarray(mode), sigma


def surrounding_noise(sigma: Floats) -> Floats:
    """Return a noise map without those peaks that are no wider than an object."""
    side = round(_OBJECT_SIDE * max(sigma.shape)) | 1
    lowest = cv2.morphologyEx(sigma, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
    return np.float32(1.5) * lowest  # an opening follows the lowest values, not the usual ones


def fill_under_traffic(background: Floats, sigma: Floats, images: Floats, traffic: Mask) -> Mask:
    """Correct `background` and `sigma` in place where objects hardly ever leave, and return where.

    Such a place seems far noisier than its surroundings. It takes their noise, and the values that
    come nearest to their colour. Water flows one way too, but is as noisy all over.
    """
    around = surrounding_noise(sigma)
    crowded = ((sigma > around + _CROWDED) & traffic).view(np.uint8)
    crowded = cv2.morphologyEx(crowded, cv2.MORPH_OPEN, SQUARE)
    crowded = cv2.morphologyEx(crowded, cv2.MORPH_CLOSE, SQUARE, iterations=4).view(bool)
    if not crowded.any():
        return crowded
    inside = ndimage.binary_fill_holes(dilated(crowded, 2))
    reach, weights = _OBJECT_SIDE * max(sigma.shape) / 10, np.where(inside, 1e-6, 1).astype("f4")
    guess = (gaussian(background * weights, reach) / gaussian(weights[None], reach))[:, inside]
    values = images[:, :, inside]
    apart = luminance(np.abs(values - guess).swapaxes(0, 1))
    nearest = (apart <= np.quantile(apart, _MODE_FRACTION / 2, 0)) & (
        apart < _NEAR + around[inside]
    )
    sums = (values * nearest[:, None]).sum(axis=0)
    background[:, inside] = (sums + 0.1 * guess) / (nearest.sum(axis=0) + 0.1)
    np.minimum(sigma, around, out=sigma, where=inside)
    return inside
