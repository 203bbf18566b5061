"""Conversion between a frame as it is given and the small image that a model works on."""

import dataclasses
from collections.abc import Iterable
from typing import Self

import cv2
import numpy as np

from napari_ftnn._background.images import subsampled
from napari_ftnn._utils.types import Array, Floats

_PROBES = 4000  # pixels of each frame that set the intensity range
_LAMP = 1.6  # times the range up to the 90th percentile: brighter pixels are light sources
_MAX_WIDENING = 0.7  # of a typical frame's range, by darker objects or frames
_MIN_STEPS = 40  # of quantised values in the range, so that one or two are never a change


def reduced_shape(shape: tuple[int, ...], factor: int) -> tuple[int, int]:
    """Return the rows and columns of a frame that is `factor` times smaller."""
    return max(shape[0] // factor, 1), max(shape[1] // factor, 1)


@dataclasses.dataclass(frozen=True)
class Reduction:
    """The size and the intensity scale at which frames are analysed."""

    factor: int
    shape: tuple[int, int]  # of a full frame
    channels: int  # without an opaque alpha channel
    black: float = 0.0  # the value that becomes 0
    span: float = 1.0  # the difference of values that becomes 1
    blurs: bool = False  # whether noise is averaged over 3 × 3 pixels

    @property
    def small_shape(self) -> tuple[int, int]:
        return reduced_shape(self.shape, self.factor)

    def shrink(self, frame: Array) -> Array:
        """Return a frame of (rows, columns, channels) at the small size, in the data's units."""
        frame = frame[..., : self.channels]
        if frame.shape[:2] == self.small_shape:
            return frame
        if frame.dtype not in (np.uint8, np.uint16, np.float32):
            frame = frame.astype(np.float64)
        size = self.small_shape[::-1]
        if self.channels in (1, 3):
            return np.atleast_3d(cv2.resize(frame, size, interpolation=cv2.INTER_AREA))
        planes = frame.transpose(2, 0, 1)
        return np.dstack([cv2.resize(own, size, interpolation=cv2.INTER_AREA) for own in planes])

    def scale(self, frame: Array) -> Floats:
        """Return a frame of any size as an image: channels first, with the scene from 0 to 1."""
        if frame.dtype == np.uint8:
            image = np.array(cv2.split(frame), np.float32)
            image -= self.black
        else:
            image = np.subtract(frame.transpose(2, 0, 1), self.black, dtype=float, order="C")
        image *= 1 / self.span
        return image.astype(np.float32, copy=False)

    def to_image(self, frame: Array) -> Floats:
        """Shrink and scale a frame, and blur it if it is noisy."""
        image = self.scale(self.shrink(frame))
        if self.blurs:
            return np.array([cv2.GaussianBlur(plane, (3, 3), 0) for plane in image])
        return image

    @property
    def loses_detail(self) -> bool:
        return self.factor > 1 or self.blurs

    def enlarge(self, plane: Array) -> Array:
        """Interpolate a small plane to the size of a frame."""
        return plane if self.factor == 1 else cv2.resize(plane, self.shape[::-1])

    def scaled_to(self, frames: Iterable[Array], percentile: float = 50) -> Self:
        """Return a copy whose `black` and `span` fit these reduced frames.

        Each frame's range comes from percentiles of its pixels, so lamps and hot pixels do not
        change it. `percentile` (0 to 100) then chooses among the frames, from dark to bright.
        """
        probes = np.array([subsampled(frame.transpose(2, 0, 1), _PROBES) for frame in frames])
        probes = probes.astype(float).reshape(len(probes), -1)
        known = [own[np.isfinite(own)] for own in probes if np.isfinite(own).any()]
        if not known:
            return self
        levels = np.array([np.percentile(own, (0.05, 90, 99.5)) for own in known])
        darkest, bright, white = np.percentile(levels, percentile, axis=0).tolist()
        values = np.unique(np.concatenate(known[:: 1 + len(known) // 8]))
        span = min(white - darkest, _LAMP * (bright - darkest))
        # Light scales a picture about its true black, which the darkest frame shows best.
        black = max(float(levels[:, 0].min()), darkest - _MAX_WIDENING * span)
        if span <= 0:  # a flat scene without noise
            black, span = float(values[0]), float(np.ptp(values)) or 1.0
        else:
            span = min(white - black, _LAMP * (bright - black))
        if len(values) > 5:
            span = max(span, _MIN_STEPS * float(np.diff(values).min()))
        return dataclasses.replace(self, black=black, span=span)
