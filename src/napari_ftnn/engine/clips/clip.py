"""One clip of the input, a frame at a time, and the small pictures that the model works on."""

import dataclasses
import functools
from collections.abc import Sequence

import cv2
import numpy as np

from napari_ftnn._types import Array, Floats, Region
from napari_ftnn.compiler.kernels import kernel
from napari_ftnn.engine.inputs import Source
from napari_ftnn.engine.survey import Scaling

_MOST_PAST_A_KEY = 40  # frames that are decoded to reach one for a sample, where frames are large


@dataclasses.dataclass(frozen=True)
class Lens:
    """From a frame of (rows, columns, channels) to (3, rows, columns) from 0 to 1, and back."""

    scaling: Scaling
    reduction: int
    shape: tuple[int, int]
    channels: int  # without an opaque alpha channel

    @property
    def is_exact(self) -> bool:
        """Whether the small picture holds all of the frame."""
        return self.reduction == 1 and self.channels in (1, 3)

    @functools.cached_property
    def _groups(self) -> Floats:
        """Which channels each of the model's three is the mean of."""
        groups = np.zeros((3, self.channels), np.float32)
        for row, own in enumerate(np.array_split(np.arange(self.channels), 3)):
            groups[row, own if len(own) else slice(None)] = 1
        return groups

    @functools.cached_property
    def _levels(self) -> Floats:
        return self.to_unit(np.arange(256))

    def to_unit(self, values: Array) -> Floats:
        low, span = self.scaling.low, self.scaling.high - self.scaling.low
        unit = np.subtract(values, low, dtype=np.float64) / span
        return np.asarray(np.clip(unit, -1, 2), np.float32)

    def small(self, frame: Array) -> Floats:
        frame = frame[..., : self.channels]
        quick = frame.dtype == np.uint8 and self.channels in (1, 3)
        if not quick:
            frame = self.to_unit(frame)
            if self.channels not in (1, 3):
                frame = frame @ (self._groups.T / self._groups.sum(axis=1))
        frame = np.ascontiguousarray(frame)
        if self.reduction > 1:
            size = [max(side // self.reduction, 1) for side in self.shape[::-1]]
            frame = cv2.resize(frame, size, interpolation=cv2.INTER_AREA)
        frame = np.atleast_3d(frame)
        if quick:
            return _looked_up(np.require(frame, requirements=["C", "W"]), self._levels)
        return np.broadcast_to(np.moveaxis(frame, -1, 0), (3, *frame.shape[:2])).copy()

    def large(self, picture: Floats) -> Floats:
        """A small picture as (rows, columns, channels) of full size, still from 0 to 1."""
        frame = self.enlarged(cv2.merge(list(picture)))
        return frame if self.channels == 3 else frame @ (self._groups / self._groups.sum(axis=0))

    def enlarged(self, small: Array) -> Array:
        return small if self.reduction == 1 else cv2.resize(small, self.shape[::-1])


@kernel
def _looked_up(frame: Array, levels: Floats) -> Floats:
    out, values = np.empty((3, *frame.shape[:2]), np.float32), frame.reshape(-1)
    red, green, blue = out[0].reshape(-1), out[1].reshape(-1), out[2].reshape(-1)
    step, apart = np.uint64(frame.shape[2]), np.uint64(frame.shape[2] // 3)
    for i in range(np.uint64(len(red))):
        at = step * i
        red[i], green[i] = levels[values[at]], levels[values[at + apart]]
        blue[i] = levels[values[at + apart + apart]]
    return out


class Footage:
    """The frames of one stack. Missing values are NaN."""

    def __init__(self, source: Source, stack: Region) -> None:
        self._source, self._stack, self.layout = source, stack, source.layout
        self.count, *sides = self.layout.stack_shape
        self.shape = (sides[0], sides[1])

    def region(self, span: range) -> Region:
        """Where these frames lie in the input."""
        box = (slice(span.start, span.stop), *(slice(0, side) for side in self.shape))
        return self.layout.place(self._stack, box)

    def read(self, span: range) -> Array:
        """(frames, rows, columns, channels), which may be a view of the input."""
        values, missing = self._source.read(self.region(span))
        if values.dtype.kind == "f" and np.isinf(values).any():
            raise ValueError("The data holds infinite values. Set them to NaN.")
        if self._source.may_have_gaps and missing.any():
            values = np.where(missing, np.nan, values)
        return np.moveaxis(self.layout.to_stack(values), 0, -1)

    def frame(self, index: int) -> Array:
        return self.read(range(index, index + 1))[0]

    def as_input(self, block: Array) -> Array:
        """The inverse of `read`'s ordering. Without channels, their axis has length 1."""
        return self.layout.from_stack(
            np.moveaxis(block, -1, 0) if block.ndim == 4 else block, self.layout.channel_axis
        )

    def spread(self, span: range, count: int, *, hurry: int | None = _MOST_PAST_A_KEY) -> list[int]:
        """About `count` evenly spread frames; in a hurry, those of a video that decode quickly."""
        picks = np.linspace(span.start, span.stop - 1, min(count, len(span))).round().astype(int)
        keys: Sequence[int] = getattr(self._source.data, "key_frames", ())
        if hurry and len(keys) > 1 and self.layout.stack_axes[0] == 0:
            starts = np.take(keys, np.searchsorted(keys, picks, "right") - 1)
            near = starts + (picks - starts) % hurry
            picks = np.where(near < span.start, picks, near)
        return sorted(set(picks.tolist()))
