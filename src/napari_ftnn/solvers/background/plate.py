"""The first picture of the empty scene. Samples are (frames, 3, rows, columns)."""

import cv2
import numpy as np
from scipy import ndimage

from napari_ftnn._types import Array, Floats
from napari_ftnn._workers import Workers, split_range
from napari_ftnn.compiler.kernels import kernel
from napari_ftnn.imaging.filters import slope

_SQUARE = np.ones((3, 3), np.uint8)
_DIFFERENT = 0.05  # beyond the noise
_NOISE_CAP = 0.04  # someone who sways where they stand is not noise
_SMALLEST = 1e-3  # of the frame
_CLEAR_EDGE = 0.08  # in Sobel's units: a step of about 0.04
_SURROUNDINGS = 0.2  # of the picture's side
_NOISIER, _CROWDED = 1.5, 0.012
_MOSTLY = 0.7
_WITNESSES = 0.05  # the share of the sample that must agree with a view of what lies behind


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


def see_through_traffic(plate: Floats, noise: Floats, sample: Floats, traffic: Array) -> Array:
    """Mend the plate and its noise where objects hardly ever leave, and return where that is.

    Such a place seems far noisier than its surroundings. It takes their noise, and the values that
    come nearest to their colour. Water goes one way too, but is as noisy all over.
    """
    side = round(_SURROUNDINGS * max(noise.shape)) | 1
    around = cv2.morphologyEx(noise, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
    crowded = ((noise > _NOISIER * around + _CROWDED) & traffic).view(np.uint8)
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
    nearest = apart <= np.sort(apart, axis=0)[len(apart) // 6]
    nearest &= apart < 2 * _DIFFERENT + 2 * around[inside]
    plate[:, inside] = ((values * nearest[:, None]).sum(0) + 0.1 * guess) / (nearest.sum(0) + 0.1)
    noise[inside] = np.minimum(noise, 1.5 * around)[inside]
    return np.asarray(inside)


def clear_away(
    plate: Floats, noise: Floats, sample: Floats, moving: Array, margin: float, workers: Workers
) -> None:
    """Take out of the plate whatever stands still for long, by the outline test.

    Where a frame differs from the plate, the thing is in whichever of them has the stronger
    edge along the region's outline. If that is the plate, the frame shows what lies behind.
    """
    limit = (_DIFFERENT + 2 * np.minimum(noise, _NOISE_CAP)).astype(np.float32)
    edges = workers.map(_edges, list(sample))
    usual = float(np.median(noise[::4, ::4]))
    candidates, cleared = list(range(len(sample))), np.zeros(noise.shape, bool)
    for _ in range(3):
        plate_edges, changed = _edges(plate), False

        def behind(index: int, plate_edges: Floats = plate_edges) -> Array | None:
            return _uncovered(
                sample, index, moving[index], plate, limit, edges[index], plate_edges, margin
            )

        # Most frames uncover nothing, which threads can find out side by side.
        found = workers.map(behind, candidates)
        for index in [i for i, region in zip(candidates, found, strict=True) if region is not None]:
            if (region := behind(index, plate_edges)) is not None:
                np.copyto(plate, sample[index], where=region)
                cleared |= region
                noise[region], plate_edges, changed = usual, _edges(plate), True
        if not changed:
            break
    _clear_the_rest(plate, sample, cleared)


def _clear_the_rest(plate: Floats, sample: Floats, cleared: Array) -> None:
    """Around a thing that was taken out, use the frames in which it was away.

    Its other parts may have no outline of their own, such as legs seen under a desk.
    """
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(cleared.view(np.uint8))
    for label, (left, top, width, height, area) in enumerate(boxes[1:], 1):
        if area < 10 * _SMALLEST * cleared.size:
            continue
        inside = np.flatnonzero(labels == label)[:: 1 + area // 500]
        apart = np.abs(
            sample.reshape(len(sample), 3, -1)[..., inside] - plate.reshape(3, -1)[:, inside]
        )
        away = np.flatnonzero(np.mean(apart.mean(axis=1) > 2 * _DIFFERENT, axis=1) < 0.1)
        box = np.s_[:, max(top - height // 2, 0) : top + 2 * height, left : left + width]
        if len(away) > 2:
            views = sample[:, *box][away[:: 1 + len(away) // 16]]
            middle = np.median(views, axis=0)
            agreed = np.mean(np.abs(views - middle).mean(axis=1) < _DIFFERENT, axis=0) > 0.6
            np.copyto(plate[box], middle, where=agreed)


def _uncovered(
    sample: Floats,
    index: int,
    moving: Array,
    plate: Floats,
    limit: Floats,
    edges: Floats,
    plate_edges: Floats,
    margin: float,
) -> Array | None:
    frame = sample[index]
    differs = (cv2.blur(distance(frame, plate), (3, 3)) > limit).view(np.uint8)
    differs = cv2.morphologyEx(differs, cv2.MORPH_OPEN, _SQUARE)
    differs = cv2.morphologyEx(differs, cv2.MORPH_CLOSE, _SQUARE, iterations=2)
    count, labels = cv2.connectedComponents(differs)
    outline = np.flatnonzero(differs > cv2.erode(differs, _SQUARE, iterations=2))
    owners = labels.take(outline)
    ours, theirs = (np.bincount(owners, e.take(outline), count) for e in (edges, plate_edges))
    lengths = np.bincount(owners, minlength=count)
    taken = (theirs > margin * ours) & (theirs - ours > _CLEAR_EDGE * lengths)
    taken &= lengths > 4 * np.sqrt(_SMALLEST * differs.size)
    for label in np.flatnonzero(taken):
        inside = np.flatnonzero(labels == label)
        values = sample.reshape(len(sample), 3, -1)[..., inside[:: 1 + len(inside) // 200]]
        before = plate.reshape(3, -1)[:, inside[:: 1 + len(inside) // 200]]
        apart = np.abs(values - values[index]).mean(axis=(1, 2))
        agreeing = np.count_nonzero(apart < 0.35 * np.abs(before - values[index]).mean())
        at_rest = moving.take(inside).mean() < _MOSTLY
        taken[label] = at_rest and agreeing >= max(2, _WITNESSES * len(sample))
    if not taken.any():
        return None
    return np.asarray(cv2.dilate(taken[labels].view(np.uint8), _SQUARE, iterations=2) > 0)


def _edges(picture: Floats) -> Floats:
    smooth = np.stack([cv2.GaussianBlur(plane, (3, 3), 0.8) for plane in picture])
    return np.float32(8) * slope(smooth)


@kernel
def distance(first: Floats, second: Floats) -> Floats:
    """The root mean square of the difference, over the three channels."""
    out = np.empty(first.shape[1:], np.float32)
    a, b, flat = first.reshape(3, -1), second.reshape(3, -1), out.reshape(-1)
    for i in range(len(flat)):
        red, green, blue = a[0, i] - b[0, i], a[1, i] - b[1, i], a[2, i] - b[2, i]
        flat[i] = np.sqrt((red * red + green * green + blue * blue) * np.float32(1 / 3))
    return out
