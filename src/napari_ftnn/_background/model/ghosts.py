"""Ghost removal: taking whoever stands still for most of a sample out of the background image.

Where a few frames agree with each other and not with the background image, one of the two shows an
object and the other what lies behind it. The object is in the one with the stronger edges along
the region's outline (the edge-energy test of Connell et al., 2004).
"""

import cv2
import numpy as np

from napari_ftnn._background.images import (
    SQUARE,
    dilated,
    gradient_magnitude,
    luminance,
    rms_difference,
)
from napari_ftnn._background.model.initial import surrounding_noise
from napari_ftnn._background.model.sample import Sample
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Floats, Mask

# Intensities are fractions of the scene's range.
DIFFERENT = 0.05  # beyond twice the noise
_RELIGHTING_ERROR = 0.03  # more for a frame from another light
_MAX_NOISE = 0.04  # more is someone who sways where they stand
_MIN_AREA = 1e-3  # of the image
_STRONGER_BY, _STRONGER_TIMES = 0.01, 1.15  # the least difference and ratio of the two edges
_MIN_VOTES = 0.05  # the fraction of the sample that must show the same behind an object
_AGREEMENT = 0.35  # frames agree within this fraction of their difference from the background
_MAX_MOVING = 0.7  # of a region that shows what lies behind
_SAME_PATTERN = 0.95  # a correlation; haze weakens an outline, but leaves this
_SAME_IF_RELIT = 0.8  # rare colours come out wrong in another light
_ROUNDS = 3


def remove_ghosts(background: Floats, sigma: Floats, sample: Sample, workers: Workers) -> Mask:
    """Correct `background` and its noise `sigma` in place, and return the mask of changes."""
    limit = DIFFERENT + 2 * np.minimum(sigma, _MAX_NOISE)
    edges, corrected = _edges(background), np.zeros(sigma.shape, bool)

    def uncovered(k: int) -> Mask | None:
        return _uncovered(sample, k, background, edges, limit)

    candidates = list(range(len(sample.images)))
    for _ in range(_ROUNDS):
        # Most frames uncover nothing, so screen them in parallel first.
        found = workers.map(uncovered, candidates)
        useful = [k for k, region in zip(candidates, found, strict=True) if region is not None]
        if not useful:
            break
        for k in useful:
            if (region := uncovered(k)) is not None:
                np.copyto(background, sample.images[k], where=region)
                corrected |= region
                edges[:] = _edges(background)
    np.minimum(sigma, surrounding_noise(sigma), out=sigma, where=corrected)
    _extend_corrections(background, sample.images, corrected)
    return corrected


def _edges(image: Floats) -> Floats:
    slopes = [gradient_magnitude(cv2.GaussianBlur(plane, (3, 3), 0.8)) for plane in image]
    return np.sqrt(np.mean(np.square(slopes), axis=0))


def _uncovered(
    sample: Sample, k: int, background: Floats, edges: Floats, limit: Floats
) -> Mask | None:
    """Return where image `k` shows what lies behind an object in `background`, or None."""
    image, error = sample.images[k], _RELIGHTING_ERROR * (k >= sample.own)
    differs = (cv2.blur(rms_difference(image, background), (3, 3)) > limit + error).view(np.uint8)
    differs = cv2.morphologyEx(differs, cv2.MORPH_OPEN, SQUARE)
    differs = cv2.morphologyEx(differs, cv2.MORPH_CLOSE, SQUARE, iterations=2)
    count, labels = cv2.connectedComponents(differs)
    outline = np.flatnonzero(differs > cv2.erode(differs, SQUARE, iterations=2))
    owners = labels.take(outline)
    lengths = np.maximum(np.bincount(owners, minlength=count), 1)
    is_large = lengths > 4 * np.sqrt(_MIN_AREA * labels.size)
    if not is_large.any():
        return None
    theirs, ours = (
        np.bincount(owners, slopes.take(outline), count) / lengths
        for slopes in (edges, _edges(image))
    )
    suspects = is_large & (theirs > _STRONGER_TIMES * ours) & (theirs > ours + _STRONGER_BY)
    same = _SAME_PATTERN if k < sample.own else _SAME_IF_RELIT
    regions = [
        region
        for region in (labels == label for label in np.flatnonzero(suspects))
        if _is_confirmed(sample, k, background, region)
        and _likeness(image, background, region) < same
    ]
    return dilated(np.any(regions, axis=0), 2) if regions else None


def _likeness(image: Floats, background: Floats, region: Mask) -> float:
    """Return the correlation of the two images' brightness in and around a region."""
    ours, theirs = (luminance(own)[dilated(region, 2)] for own in (image, background))
    ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    return float(ours @ theirs / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-9))


def _values_in(images: Floats, region: Mask) -> Floats:
    """Return a few hundred of a region's pixels, as (..., channels, pixels)."""
    inside = np.flatnonzero(region)
    return images.reshape(*images.shape[:-2], -1)[..., inside[:: 1 + len(inside) // 300]]


def _is_confirmed(sample: Sample, k: int, background: Floats, region: Mask) -> bool:
    """Return whether image `k` is at rest in a region, and enough others show the same there."""
    if sample.moving[k][region].mean() > _MAX_MOVING:
        return False
    values, count = _values_in(sample.images, region), len(sample.images)
    from_image = np.abs(values - values[k]).mean(axis=(1, 2))
    from_background = np.abs(values - _values_in(background, region)).mean(axis=(1, 2))
    agreement = _AGREEMENT * from_background[k]
    if np.count_nonzero(from_image < agreement) < max(2, _MIN_VOTES * count):
        return False
    # Keep a region as background if it matches the background both before and after this frame.
    tolerance = DIFFERENT / 2 + _RELIGHTING_ERROR * (np.arange(count) >= sample.own)
    matching = sample.numbers[from_background < np.minimum(tolerance, agreement)]
    before, after = np.sum(matching < sample.numbers[k]), np.sum(matching > sample.numbers[k])
    return not (len(matching) > count / 2 and min(before, after) > 1)


def _extend_corrections(background: Floats, images: Floats, corrected: Mask) -> None:
    """Around each object that was taken out, use the frames in which it was away.

    Its other parts may have no outline of their own, such as legs seen under a desk.
    """
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(corrected.view(np.uint8))
    for label, (left, top, width, height, area) in enumerate(boxes[1:], 1):
        if area < 10 * _MIN_AREA * corrected.size:
            continue
        region = labels == label
        apart = np.abs(_values_in(images, region) - _values_in(background, region)).mean(axis=1)
        away = np.flatnonzero(np.mean(apart > 2 * DIFFERENT, axis=1) < 0.1)
        if len(away) > 2:
            box = np.s_[:, max(top - height // 2, 0) : top + 2 * height, left : left + width]
            views = images[:, *box][away[:: 1 + len(away) // 16]]
            median = np.median(views, axis=0)
            agreed = np.mean(np.abs(views - median).mean(axis=1) < DIFFERENT, axis=0) > 0.6
            np.copyto(background[box], median, where=agreed)
