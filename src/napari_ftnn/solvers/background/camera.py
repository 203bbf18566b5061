"""Telling the stretches in which the camera stands still from cuts, pans and zooms."""

import bisect
import functools
from collections.abc import Callable, Sequence

import cv2
import numpy as np

from napari_ftnn._types import Array, Floats
from napari_ftnn._workers import Workers
from napari_ftnn.imaging.landmarks import Landmarks, displacement, texture, warped

_FEWEST_SAMPLES = 3  # a shorter stretch is too little to learn a scene from
_PATIENCE = 2  # something may pass before the lens for this many samples
_LARGEST_SHIFT, _LARGEST_ZOOM = 0.05, 0.01  # of the diagonal: less is steadied as shake
_MOST_PIXELS = 100_000
_CHANGED = 0.12
_SURELY = 0.8
_GRID, _CELL = 8, 20
_IN_PLACE = 0.1  # the share of the cells that shows a still camera; a caption fills fewer


class View:
    """What is needed of a frame to tell whether another shows the same."""

    def __init__(self, frame: Floats) -> None:
        frame = np.nan_to_num(frame)
        if frame[0].size > _MOST_PIXELS:
            frame = np.stack([cv2.pyrDown(plane) for plane in frame])
        self.texture = texture(frame)
        grey = frame.mean(axis=0)
        self._grey = grey[::4, ::4] / (np.median(grey[::4, ::4]) + 0.05)
        self._coarse = cv2.resize(grey, (16, 12), interpolation=cv2.INTER_AREA).ravel()

    @functools.cached_property
    def _landmarks(self) -> Landmarks:
        return Landmarks.of(self.texture)

    @functools.cached_property
    def _cells(self) -> Floats:
        return _cells(self.texture)

    def compare(self, other: "View") -> bool | None:
        """True if both show one view; False if the camera has moved; None if they are unrelated."""
        in_place = np.sum(self._cells * _cells(other.texture), axis=1)
        if in_place.mean() > _SURELY:
            return True
        if (motion := self._landmarks.motion(other.texture)) is not None:
            # Corners alone would follow a large object; the camera moves all the cells.
            moved = np.sum(self._cells * _cells(warped(other.texture[None], motion)[0]), axis=1)
            if np.mean(moved > in_place + 0.1) > np.mean(in_place > moved + 0.1) + 0.25:
                diagonal = np.hypot(*self.texture.shape)
                shift, zoom = np.divide(displacement(motion, self.texture.shape), diagonal)
                return bool(shift < _LARGEST_SHIFT and zoom < _LARGEST_ZOOM)
        calm = np.mean(np.abs(self._grey - other._grey) > _CHANGED) < 0.15
        alike = _likeness(self._coarse, other._coarse) > 0.9  # as on water, which has no corners
        blank = not self._landmarks.usable
        return bool(calm or alike or blank or np.mean(in_place > 0.5) > _IN_PLACE) or None

    def is_in_place(self, other: "View") -> bool:
        return bool(np.mean(np.sum(self._cells * other._cells, axis=1) > 0.5) > 2 * _IN_PLACE)

    def shows(self, other: "View") -> bool:
        return bool(self.compare(other))


def _cells(fine: Array) -> Floats:
    """The texture of each cell of a grid, with a length of 1 unless it is blank."""
    cells = cv2.resize(cv2.GaussianBlur(fine, (3, 3), 0), (_GRID * _CELL,) * 2).astype(np.float32)
    cells = cells.reshape(_GRID, _CELL, _GRID, _CELL).swapaxes(1, 2).reshape(_GRID**2, -1)
    cells -= cells.mean(axis=1, keepdims=True)
    return np.asarray(cells / (np.linalg.norm(cells, axis=1, keepdims=True) + 0.1 * _CELL))


def _likeness(first: Array, second: Array) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-9))


def still_stretches(
    span: range,
    indices: Sequence[int],
    views: Sequence[View],
    view_at: Callable[[int], View],
    workers: Workers,
) -> list[range]:
    """The parts of `span` with a still camera, from a sample of it; ends are found by bisection."""
    if len(views) < 2 * _FEWEST_SAMPLES:
        return [span]
    stretches: list[range] = []
    for first, last in _runs(views, workers):

        def differs(index: int, own: tuple[View, View] = (views[first], views[last])) -> bool:
            view = view_at(index)
            answers = (known.compare(view) for known in own)
            return not next((answer for answer in answers if answer is not None), False)

        earliest = max(
            indices[first - 1] + 1 if first else span.start, *(s.stop for s in stretches), 0
        )
        before = range(earliest, indices[first])
        after = range(indices[last] + 1, indices[last + 1] if last + 1 < len(views) else span.stop)
        start = bisect.bisect(before, False, key=lambda i: not differs(i)) if first else 0
        stop = bisect.bisect(after, False, key=differs) if last + 1 < len(views) else len(after)
        stretches.append(range(before.start + start, after.start + stop))
    return stretches


def _runs(views: Sequence[View], workers: Workers) -> list[tuple[int, int]]:
    """The first and last of each long enough run of samples that show one view."""
    runs, first = [], 0
    while first < len(views):
        last, at = first, first + 1
        while at < len(views) and at - last <= _PATIENCE + 1:
            workers.check()
            # The first may have someone in the way, so its successors are asked too.
            answers = (view.compare(views[at]) for view in views[first : min(first + 3, last + 1)])
            if next((answer for answer in answers if answer is not None), False):
                last = at
            at += 1
        # In a slow pan, a few samples at a time lie within the reach of a shake.
        brief = last - first < 2 * _FEWEST_SAMPLES and not views[first].is_in_place(views[last])
        if last - first + 1 >= _FEWEST_SAMPLES and not (brief and len(views) > last - first + 1):
            runs.append((first, last))
            first = last
        first += 1
    if runs:  # what is odd at the very ends is left to the check of each frame
        runs[0] = (0 if runs[0][0] <= _PATIENCE else runs[0][0]), runs[0][1]
        near_the_end = len(views) - 1 - runs[-1][1] <= _PATIENCE
        runs[-1] = runs[-1][0], (len(views) - 1 if near_the_end else runs[-1][1])
    return runs
