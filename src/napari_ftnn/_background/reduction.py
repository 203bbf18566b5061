"""Between a frame as it is given and the small picture that the model works on."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping

import cv2
import numpy as np

from napari_ftnn._engine.statistics import Scaling
from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats


def reduced_shape(shape: tuple[int, ...], factor: int) -> tuple[int, int]:
    return max(shape[0] // factor, 1), max(shape[1] // factor, 1)


@dataclasses.dataclass(frozen=True)
class Reduction:
    """From a frame of (rows, columns, channels) to (3, rows, columns) from 0 to 1, and back."""

    scaling: Scaling
    factor: int
    shape: tuple[int, int]
    channels: int  # without an opaque alpha channel

    @property
    def small_shape(self) -> tuple[int, int]:
        return reduced_shape(self.shape, self.factor)

    @property
    def is_exact(self) -> bool:
        """Whether the small picture holds all of the frame."""
        return self.factor == 1 and self.channels in (1, 3)

    @functools.cached_property
    def _groups(self) -> Floats:
        """Which channels each of the model's three is the mean of."""
        groups = np.zeros((3, self.channels), np.float32)
        for row, own in enumerate(np.array_split(np.arange(self.channels), 3)):
            groups[row, own if len(own) else slice(None)] = 1
        return groups

    def to_unit(self, values: Array) -> Floats:
        low, span = self.scaling.low, self.scaling.high - self.scaling.low
        unit = np.subtract(values, low, dtype=np.float64) / span
        return np.asarray(np.clip(unit, -1, 2), np.float32)

    def small(self, frame: Array) -> Floats:
        """Of a frame of full size, or one that its decoder has already reduced."""
        return self.unpacked(self.packed(frame))

    def packed(self, frame: Array) -> Array:
        """The small picture, still as bytes of (rows, columns, channels) if the frame is."""
        frame = frame[..., : self.channels]
        quick = frame.dtype == np.uint8 and self.channels in (1, 3)
        if not quick:
            frame = self.to_unit(frame)
            if self.channels not in (1, 3):
                frame = frame @ (self._groups.T / self._groups.sum(axis=1))
        frame = np.ascontiguousarray(frame)
        if frame.shape[:2] != self.small_shape:
            frame = cv2.resize(frame, self.small_shape[::-1], interpolation=cv2.INTER_AREA)
        frame = np.atleast_3d(frame)
        if quick:
            return frame
        return np.broadcast_to(np.moveaxis(frame, -1, 0), (3, *frame.shape[:2])).copy()

    def unpacked(self, packed: Array) -> Floats:
        if packed.dtype != np.uint8:
            return packed
        low = np.float32(self.scaling.low)
        scale = np.float32(1 / (self.scaling.high - self.scaling.low))
        return _planes(np.require(packed, requirements=["C", "W"]), low, scale)

    def large(self, picture: Floats) -> Floats:
        """A small picture as (rows, columns, channels) of full size, still from 0 to 1."""
        frame = self.enlarged(cv2.merge(list(picture)))
        return frame if self.channels == 3 else frame @ (self._groups / self._groups.sum(axis=0))

    def enlarged(self, small: Array) -> Array:
        return small if self.factor == 1 else cv2.resize(small, self.shape[::-1])


@dataclasses.dataclass(frozen=True)
class PackedPictures(Mapping[int, Floats]):
    """Small pictures by frame, in a quarter of the room until one is asked for."""

    reduction: Reduction
    packed: dict[int, Array]

    def __getitem__(self, index: int) -> Floats:
        return self.reduction.unpacked(self.packed[index])

    def __iter__(self) -> Iterator[int]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)


@kernel
def _planes(frame: Array, low: np.float32, scale: np.float32) -> Floats:
    """Bytes of (rows, columns, 1 or 3) as (3, rows, columns) on the scale of 0 to 1."""
    out, values = np.empty((3, *frame.shape[:2]), np.float32), frame.reshape(-1)
    red, green, blue = out[0].reshape(-1), out[1].reshape(-1), out[2].reshape(-1)
    if frame.shape[2] == 3:
        for i in range(len(red)):
            red[i] = (np.float32(values[3 * i]) - low) * scale
            green[i] = (np.float32(values[3 * i + 1]) - low) * scale
            blue[i] = (np.float32(values[3 * i + 2]) - low) * scale
    else:
        for i in range(len(red)):
            red[i] = green[i] = blue[i] = (np.float32(values[i]) - low) * scale
    return out
