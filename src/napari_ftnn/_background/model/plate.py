"""The first picture of the empty scene. Samples are (frames, 3, rows, columns)."""

import cv2
import numpy as np
from scipy import ndimage

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats

_SQUARE = np.ones((3, 3), np.uint8)
_SURROUNDINGS = 0.2  # of the picture's side
_OVER_THE_FLOOR = 1.5  # an opening follows the lowest values, not the usual ones
_CROWDED = 0.012  # the noise that such a place has beyond that of its surroundings
_NEAREST_SHARE = 6  # its plate is from the nearest sixth of its values
_NEAR_ENOUGH = 0.1


def commonest(
    sample: Floats, moving: Array, share: float, workers: Workers
) -> tuple[Floats, Floats]:
    """Each pixel's commonest colour, which traffic does not shift as a median, and its noise.

    It is the mean of the tightest `share` of the pixel's values that are neither NaN nor `moving`.
    """
    plate, noise = np.empty_like(sample[0]), np.empty(sample.shape[2:], np.float32)

    def measure(rows: slice) -> None:
        part = np.ascontiguousarray(sample[:, :, rows]).reshape(len(sample), 3, -1)
        grey = part[:, 0] + part[:, 1] + part[:, 2]
        grey[moving[:, rows].reshape(grey.shape)] = np.nan
        colours, ranges = _tightest(part, grey, np.sort(np.ascontiguousarray(grey.T)), share)
        plate[:, rows] = colours.reshape(3, -1, plate.shape[2])
        # A normal's density at its middle is 0.4.
        noise[rows] = ranges.reshape(-1, plate.shape[2]) / 3 / (2.5 * share)

    workers.map(measure, split_range(len(noise), 8))
    if (unseen := np.isnan(noise)).any():
        nearest = ndimage.distance_transform_edt(unseen, return_indices=True)[1]
        plate, noise = np.nan_to_num(plate[:, *nearest]), np.nan_to_num(noise[*nearest])
    return np.ascontiguousarray(plate), cv2.GaussianBlur(noise, (0, 0), 2)


@kernel
def _tightest(sample: Floats, grey: Floats, ordered: Floats, share: float) -> tuple[Floats, Floats]:
    low, high = np.empty(len(ordered), np.float32), np.empty(len(ordered), np.float32)
    for i, values in enumerate(ordered):
        count = len(values)
        while count > 1 and np.isnan(values[count - 1]):
            count -= 1
        span, best = min(max(round(count * share), 2), count - 1), 0
        for start in range(1, count - span):
            if values[start + span] - values[start] < values[best + span] - values[best]:
                best = start
        low[i], high[i] = values[best], values[best + span]
    sums, counts = np.zeros(sample.shape[1:], np.float32), np.zeros(len(low), np.float32)
    for t in range(len(sample)):
        for i in range(len(low)):
            chosen = (grey[t, i] >= low[i]) & (grey[t, i] <= high[i])
            counts[i] += np.float32(chosen)
            for channel in range(3):
                sums[channel, i] += sample[t, channel, i] if chosen else np.float32(0)
    return sums / counts, high - low


def noise_around(noise: Floats) -> Floats:
    """The noise without its peaks that are no wider than an object."""
    side = round(_SURROUNDINGS * max(noise.shape)) | 1
    floor = cv2.morphologyEx(noise, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
    return np.asarray(_OVER_THE_FLOOR * floor, np.float32)


def see_through_traffic(plate: Floats, noise: Floats, sample: Floats, traffic: Array) -> Array:
    """Mend the plate and its noise where objects hardly ever leave, and return where that is.

    Such a place seems far noisier than its surroundings. It takes their noise, and the values that
    come nearest to their colour. Water goes one way too, but is as noisy all over.
    """
    side = round(_SURROUNDINGS * max(noise.shape)) | 1
    around = noise_around(noise)
    crowded = ((noise > around + _CROWDED) & traffic).view(np.uint8)
    crowded = cv2.morphologyEx(crowded, cv2.MORPH_OPEN, _SQUARE)
    if not crowded.any():
        return crowded.view(bool)
    crowded = cv2.morphologyEx(crowded, cv2.MORPH_CLOSE, _SQUARE, iterations=4)
    inside = ndimage.binary_fill_holes(cv2.dilate(crowded, _SQUARE, iterations=2))
    share = cv2.GaussianBlur((~inside).astype(np.float32), (0, 0), side / 10)
    sums = np.array([cv2.GaussianBlur(plane * ~inside, (0, 0), side / 10) for plane in plate])
    guess = (sums[:, inside] + 1e-6 * plate[:, inside]) / (share[inside] + 1e-6)
    values = sample[:, :, inside]
    apart = np.abs(values - guess).mean(axis=1)
    nearest = apart <= np.sort(apart, axis=0)[len(apart) // _NEAREST_SHARE]
    nearest &= apart < _NEAR_ENOUGH + around[inside]
    plate[:, inside] = ((values * nearest[:, None]).sum(0) + 0.1 * guess) / (nearest.sum(0) + 0.1)
    noise[inside] = np.minimum(noise, around)[inside]
    return np.asarray(inside)
