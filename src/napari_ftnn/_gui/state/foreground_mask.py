"""The data of a foreground mask layer: a thresholded score, plus the user's corrections."""

import copy
from typing import Any

import numpy as np

from napari_ftnn._gui.state.review import Review
from napari_ftnn._utils.arrays import LazyFrames, prefetching
from napari_ftnn._utils.types import Array, Sliceable


class CorrectedMask(LazyFrames):
    """A lazy array of `score > threshold` that napari can paint on.

    Painted pixels are stored apart, and keep their values when the threshold changes.
    """

    def __init__(self, score: Sliceable, threshold: float, review: Review) -> None:
        super().__init__(tuple(score.shape), np.uint8)
        self.score, self.threshold, self.review = score, threshold, review
        self._edits = 0
        self._corrections: dict[int, tuple[Array, Array]] = {}  # flat indices, and their labels

    @property
    def state(self) -> tuple[float, int]:
        """Return a value that changes whenever the mask does."""
        return self.threshold, self._edits

    def _computed(self, index: int) -> Array:
        return (np.asarray(self.score[index]) > self.threshold).view(np.uint8)

    def frame(self, index: int) -> Array:
        frame = np.ascontiguousarray(self._computed(index))
        if index in self._corrections:
            frame.put(*self._corrections[index])
        return frame

    def __setitem__(self, key: Any, value: Any) -> None:
        """Record painted pixels as corrections to the thresholded score."""
        self._edits += 1
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first is Ellipsis:
            first, rest = slice(None), [..., *rest]
        chosen = np.arange(len(self))[first]
        frames, places = np.unique(chosen, return_inverse=True)
        before = self[frames]
        after = before.copy()
        every = (
            slice(None, None, -1 if (first.step or 1) < 0 else 1)
            if isinstance(first, slice)
            else None
        )
        after[(every or places.reshape(chosen.shape), *rest)] = value
        for index, old, new in zip(frames.tolist(), before, after, strict=True):
            corrected = np.zeros(new.shape, bool)
            corrected.put(self._corrections.get(index, ([], []))[0], True)
            # Undoing a stroke hands its pixels back to the threshold.
            corrected = np.where(new != old, new != self._computed(index), corrected)
            self._corrections[index] = np.flatnonzero(corrected), new[corrected]

    def take_corrections(self, earlier: "CorrectedMask") -> None:
        """Copy the corrections of an earlier mask, if it has the same shape."""
        if earlier.shape == self.shape:
            self._corrections, self._edits = dict(earlier._corrections), earlier._edits

    def prefetching(self) -> "CorrectedMask":
        """Switch this mask to reading ahead, for sequential access, and return it."""
        self.score = prefetching(self.score)
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "CorrectedMask":
        """Return a copy that shares the scores, which never change."""
        duplicate = copy.copy(self)
        duplicate._corrections = dict(self._corrections)
        return duplicate
