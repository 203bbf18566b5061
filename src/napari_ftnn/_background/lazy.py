"""A clip's result as an array whose frames are computed when they are read."""

from collections.abc import Callable
from typing import Any

from napari_ftnn._utils.arrays import LazyFrames
from napari_ftnn._utils.types import Array

_STREAK = 2  # frames read in order, after which more are expected


class LazyResult(LazyFrames):
    """A lazy array of the frames that `compute` gives. With `ahead`, it reads ahead."""

    def __init__(
        self,
        compute: Callable[[range], list[Array]],
        shape: tuple[int, ...],
        dtype: Any,
        *,
        ahead: bool,
    ) -> None:
        super().__init__(shape, dtype)
        self._compute, self._ahead = compute, ahead
        self._streak = (-2, 0)  # the last frame that was read, and how many led up to it
        self._ready: dict[int, Array] = {}

    def prefetching(self) -> "LazyResult":
        """Return a copy of this lazy array that reads ahead, for sequential access."""
        return LazyResult(self._compute, self.shape, self.dtype, ahead=True)

    def __deepcopy__(self, memo: dict[int, Any]) -> "LazyResult":
        return self  # it never changes

    def frame(self, index: int) -> Array:
        last, length = self._streak
        self._streak = index, length + 1 if index == last + 1 else 0
        ready = self._ready
        if index not in ready and self._ahead and self._streak[1] >= _STREAK:
            span = range(index, min(index + batch_size(self.shape), len(self)))
            ready = self._ready = dict(zip(span, self._compute(span), strict=True))
        found = ready[index] if index in ready else self._compute(range(index, index + 1))[0]
        return found.reshape(self.shape[1:])


def batch_size(shape: tuple[int, ...]) -> int:
    """Return how many frames of a clip of `shape` are worked on together."""
    return min(max((1 << 23) // (shape[1] * shape[2]), 4), 32)
