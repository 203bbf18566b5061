"""One clip of the input, a frame at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._utils.types import Array, Region

_MOST_PAST_A_KEY = 12  # frames that are decoded to reach one for a sample, where frames are large
_MOSTLY = 0.7  # of the sample must be left then


class Clip:
    """The frames of one stack. Missing values are NaN."""

    def __init__(self, source: Source, stack: Region, decoded_as: tuple[int, int] | None) -> None:
        """With `decoded_as`, a video's decoder makes the frames for analysis in that shape."""
        self._source, self._stack, self.layout = source, stack, source.layout
        self.count, *sides = self.layout.stack_shape
        self.shape = (sides[0], sides[1])
        video: Any = source.data
        reduces = decoded_as and hasattr(video, "reduced") and self.layout.is_in_order
        self._reduced = video.reduced(decoded_as) if reduces else None

    @property
    def key_frames(self) -> Sequence[int]:
        """Where a video's decoding can start."""
        in_time = self.layout.stack_axes[0] == 0
        return getattr(self._source.data, "key_frames", ()) if in_time else ()

    def region(self, span: range) -> Region:
        """Where these frames lie in the input."""
        box = (slice(span.start, span.stop), *(slice(0, side) for side in self.shape))
        return self.layout.place(self._stack, box)

    def read(self, span: range) -> Array:
        """(frames, rows, columns, channels), which may be a view of the input."""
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
        """A frame, which may be reduced already."""
        return self.frame(index) if self._reduced is None else np.atleast_3d(self._reduced[index])

    def as_input(self, block: Array) -> Array:
        """The inverse of `read`'s ordering. Without channels, their axis has length 1."""
        return self.layout.from_stack(
            np.moveaxis(block, -1, 0) if block.ndim == 4 else block, self.layout.channel_axis
        )

    def spread(self, span: range, count: int, *, hurry: int | None = _MOST_PAST_A_KEY) -> list[int]:
        """About `count` evenly spread frames; in a hurry, those of a video that decode quickly."""
        picks = np.linspace(span.start, span.stop - 1, min(count, len(span))).round().astype(int)
        if hurry and len(keys := self.key_frames) > 1:
            starts = np.take(keys, np.searchsorted(keys, picks, "right") - 1)
            lengths = np.take(np.diff([*keys, self.count]), np.searchsorted(keys, starts))
            near = starts + (picks - starts) * np.minimum(hurry, lengths) // lengths
            near = np.where(near < span.start, picks, near)
            picks = near if len(set(near)) > _MOSTLY * len(picks) else picks
        return sorted(set(picks.tolist()))
