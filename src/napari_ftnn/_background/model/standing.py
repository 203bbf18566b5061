"""Taking out of the plate whoever stands still for most of a sample.

Where a few frames agree with each other and not with the plate, one of the two shows a thing and
the other what lies behind it. The thing is in the one with the stronger edge along the region's
outline.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_ftnn._background.model.filters import distance, slope
from napari_ftnn._background.model.plate import noise_around
from napari_ftnn._background.model.sample import Sample
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

_SQUARE = np.ones((3, 3), np.uint8)
_DIFFERENT = 0.05  # beyond the noise
_RELIGHTING_ERROR = 0.03  # and this more, for a frame from another light
_NOISE_CAP = 0.04  # someone who sways where they stand is not noise
_SMALLEST = 1e-3  # of the frame
_CLEAR_EDGE = 0.01  # the least by which an outline's slope must be steeper
_WITNESSES = 0.05  # the share of the sample that must agree with a view of what lies behind
_AGREEMENT = 0.35  # of its difference from the plate
_MOSTLY = 0.7  # a region with this share on the move is no view of what lies behind
_STRONGER = 1.15  # the least ratio of the two outlines
_JUST_AS_IT_WAS = 0.025
_SAME_PATTERN = 0.95  # a correlation; haze weakens an outline, but leaves this
_ROUNDS = 3


@dataclass(frozen=True)
class _Regions:
    """Where one frame differs from the plate."""

    labels: Array
    outline: Array  # flat indices
    owners: Array  # their labels
    lengths: Array

    @classmethod
    def of(cls, frame: Floats, plate: Floats, limit: Floats) -> "_Regions":
        differs = (cv2.blur(distance(frame, plate), (3, 3)) > limit).view(np.uint8)
        differs = cv2.morphologyEx(differs, cv2.MORPH_OPEN, _SQUARE)
        differs = cv2.morphologyEx(differs, cv2.MORPH_CLOSE, _SQUARE, iterations=2)
        count, labels = cv2.connectedComponents(differs)
        outline = np.flatnonzero(differs > cv2.erode(differs, _SQUARE, iterations=2))
        owners = labels.take(outline)
        return cls(labels, outline, owners, np.bincount(owners, minlength=count))

    def along(self, values: Floats) -> Array:
        """The mean along each outline; 0 for a region that is too small to tell."""
        sums = np.bincount(self.owners, values.take(self.outline), len(self.lengths))
        large = self.lengths > 4 * np.sqrt(_SMALLEST * self.labels.size)
        return np.asarray(large * sums / np.maximum(self.lengths, 1))


class _Search:
    def __init__(self, plate: Floats, noise: Floats, sample: Sample) -> None:
        self._plate, self._sample, self._moving = plate, sample.pictures, sample.moving
        self._numbers = sample.numbers
        self._errors = np.float32(_RELIGHTING_ERROR) * (np.arange(len(self._sample)) >= sample.own)
        self._limit = (_DIFFERENT + 2 * np.minimum(noise, _NOISE_CAP)).astype(np.float32)
        self._plate_edges = _edges(plate)
        self._edges: dict[int, Floats] = {}
        self.cleared = np.zeros(noise.shape, bool)

    def round(self, workers: Workers) -> bool:
        """Put into the plate all that the frames uncover, and say whether they did any."""
        # Most frames uncover nothing, which threads can find out side by side.
        found, changed = workers.map(self._uncovered, range(len(self._sample))), False
        for index, region in enumerate(found):
            region = self._uncovered(index) if changed and region is not None else region
            if region is not None:
                np.copyto(self._plate, self._sample[index], where=region)
                self.cleared |= region
                self._plate_edges, changed = _edges(self._plate), True
        return changed

    def _uncovered(self, index: int) -> Mask | None:
        regions = _Regions.of(self._sample[index], self._plate, self._limit + self._errors[index])
        theirs = regions.along(self._plate_edges)
        if not np.any(theirs > _CLEAR_EDGE):
            return None
        if index not in self._edges:
            self._edges[index] = _edges(self._sample[index])
        ours = regions.along(self._edges[index])
        suspects = np.flatnonzero((theirs > _STRONGER * ours) & (theirs - ours > _CLEAR_EDGE))
        masks = (regions.labels == label for label in suspects)
        witnessed = (mask for mask in masks if self._is_witnessed(index, mask))
        return _union([mask for mask in witnessed if not self._is_only_fainter(index, mask)])

    def _is_only_fainter(self, index: int, region: Mask) -> bool:
        """Whether a frame shows in and round a region what the plate does, as in a thicker fog."""
        around = cv2.dilate(region.view(np.uint8), _SQUARE, iterations=2) > 0
        ours, theirs = (picture[:, around] for picture in (self._sample[index], self._plate))
        ours, theirs = (values - values.mean(axis=1, keepdims=True) for values in (ours, theirs))
        sizes = np.linalg.norm(ours) * np.linalg.norm(theirs)
        return bool(np.vdot(ours, theirs) > _SAME_PATTERN * sizes)

    def _is_witnessed(self, index: int, region: Mask) -> bool:
        """Whether a frame is at rest in a region, and enough others show the same there."""
        if self._moving[index][region].mean() > _MOSTLY:
            return False
        inside, count = np.flatnonzero(region), len(self._sample)
        inside = inside[:: 1 + len(inside) // 200]
        values = self._sample.reshape(count, 3, -1)[..., inside]
        apart = np.abs(values - values[index]).mean(axis=(1, 2))
        from_plate = np.abs(self._plate.reshape(3, -1)[:, inside] - values).mean(axis=(1, 2))
        if np.count_nonzero(apart < _AGREEMENT * from_plate[index]) < max(2, _WITNESSES * count):
            return False
        # Nothing that goes away comes back just as it was. So what does is the scene.
        near = np.minimum(_JUST_AS_IT_WAS + self._errors, _AGREEMENT * from_plate[index])
        as_plate = self._numbers[from_plate < near]
        before, after = as_plate < self._numbers[index], as_plate > self._numbers[index]
        return not (len(as_plate) > count / 2 and min(before.sum(), after.sum()) > 1)


def clear_away(plate: Floats, noise: Floats, sample: Sample, workers: Workers) -> Mask:
    """Mend the plate and its noise, and return where."""
    search = _Search(plate, noise, sample)
    for _ in range(_ROUNDS):
        if not search.round(workers):
            break
    if search.cleared.any():  # its swaying was no noise
        np.minimum(noise, noise_around(noise), out=noise, where=search.cleared)
    _clear_the_rest(plate, sample.pictures, search.cleared)
    return search.cleared


def _union(masks: list[Mask]) -> Mask | None:
    if not masks:
        return None
    return np.asarray(cv2.dilate(np.any(masks, axis=0).view(np.uint8), _SQUARE, iterations=2) > 0)


def _edges(picture: Floats) -> Floats:
    return slope(np.stack([cv2.GaussianBlur(plane, (3, 3), 0.8) for plane in picture]))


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
