"""One clip of the input, read a frame at a time."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_ftnn._background.reduction import reduced_shape
from napari_ftnn._engine.inputs import Source
from napari_ftnn._utils.types import Array, Region

_MAX_PAST_KEY = 12  # the most frames to decode past a key frame, when sampling a large video
_MIN_DISTINCT = 0.7  # the fraction of sampled frames that must stay distinct under that limit
_MAX_BATCH = 300  # frames


class Clip:
    """The frames of one stack. Missing values are NaN."""

    def __init__(self, source: Source, stack: Region, original: Any) -> None:
        """Wrap one stack of `source`, which may hold a copy of the caller's data, `original`."""
        self._source, self._stack, self.layout = source, stack, source.layout
        self.count, *sides = self.layout.stack_shape
        self.shape = (sides[0], sides[1])
        self._smaller: Any = None  # the video, scaled by its decoder
        in_time = self.layout.stack_axes[0] == 0
        self._damaged = getattr(original, "damaged_frames", ()) if in_time else ()
        self._keys: Sequence[int] = getattr(source.data, "key_frames", ()) if in_time else ()

    def decode_smaller(self, factor: int) -> None:
        """Have a video's decoder give the frames for analysis `factor` times smaller."""
        video: Any = self._source.data
        if factor > 1 and hasattr(video, "reduced") and self.layout.is_in_order:
            self._smaller = video.reduced(reduced_shape(self.shape, factor))

    def region(self, span: range) -> Region:
        """Return where these frames lie in the input."""
        box = (slice(span.start, span.stop), *(slice(0, side) for side in self.shape))
        return self.layout.place(self._stack, box)

    def read(self, span: range) -> Array:
        """Return (frames, rows, columns, channels), which may be a view of the input."""
        data = self._source.data
        if self.layout.is_in_order and not self._source.may_have_gaps:
            return np.asarray(data[span.start : span.stop]).reshape(len(span), *self.shape, -1)
        values, missing = self._source.read(self.region(span))
        if values.dtype.kind == "f" and np.isinf(values).any():
            raise ValueError("The data holds infinite values. Set them to NaN.")
        if self._source.may_have_gaps and missing.any():
            values = np.where(missing, np.nan, values)
        return np.moveaxis(self.layout.to_stack(values), 0, -1)

    def frame(self, index: int) -> Array:
        return self.read(range(index, index + 1))[0]

    def for_analysis(self, index: int) -> Array:
        """Return a frame, which may be reduced already."""
        return self.frame(index) if self._smaller is None else np.atleast_3d(self._smaller[index])

    def is_damaged(self, index: int) -> bool:
        """Return whether a frame that has been read was decoded from damaged data."""
        return index in self._damaged

    def if_intact(self, index: int) -> Array | None:
        """Return a frame for analysis, or None if it is damaged."""
        frame = self.for_analysis(index)
        return None if self.is_damaged(index) else frame

    def as_input(self, block: Array) -> Array:
        """Reorder a block from the axes of `read` to those of the input.

        A block without channels gets a channel axis of length 1, if the input has one.
        """
        stack = np.moveaxis(block, -1, 0) if block.ndim == 4 else block
        return self.layout.from_stack(stack, self.layout.channel_axis)

    def spread(self, span: range, count: int, past_key: int = _MAX_PAST_KEY) -> list[int]:
        """Choose about `count` evenly spread frames; in a large video, ones that decode quickly."""
        picks = np.linspace(span.start, span.stop - 1, min(count, len(span))).round().astype(int)
        if self._smaller is not None and len(keys := self._keys) > 1:
            starts = np.take(keys, np.searchsorted(keys, picks, "right") - 1)
            lengths = np.take(np.diff([*keys, self.count]), np.searchsorted(keys, starts))
            near = starts + (picks - starts) * np.minimum(past_key, lengths) // lengths
            near = np.where(near < span.start, picks, near)
            if len(set(near)) > _MIN_DISTINCT * len(picks):
                picks = near
            elif past_key < _MAX_PAST_KEY:
                return self.spread(span, count)
        return sorted(set(picks.tolist()))

    def starts(self, size: int) -> list[int]:
        """Return the starts of batches of `size` frames; in a video, on its key frames."""
        starts = [0]
        while (start := starts[-1] + size) < self.count:
            if self._keys:
                later = bisect.bisect_left(self._keys, start)
                key = self._keys[later] if later < len(self._keys) else self.count
                start = key if key <= starts[-1] + _MAX_BATCH else starts[-1] + _MAX_BATCH
            starts.append(start)
        return starts
