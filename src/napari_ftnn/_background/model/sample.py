"""The frames that a model is fitted to, registered to its plane."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._background.camera.features import Features, resizing, texture, to_plane
from napari_ftnn._background.model import flow
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Shape


class SampleFrame(NamedTuple):
    """One frame of a sample, before it is warped to the model's plane."""

    image: Floats
    motion: Array | None  # from the plane to the frame
    following: Floats | None  # the next frame, if its flow is wanted


@dataclass
class Sample:
    """Images on one plane. Fitting a model overwrites them."""

    images: Floats  # (frames, channels, rows, columns), NaN where a frame shows nothing
    numbers: Array  # of the frames in their clip; -1 for the user's picture of the empty scene
    moving: Mask  # (frames, rows, columns): what is in motion, and so is not the scene
    traffic: Mask  # (rows, columns): where objects pass most of the time
    own: int  # the number of leading images from this segment; the rest are from other lighting
    frame_area: int  # pixels
    is_warped: bool  # whether the frames were interpolated
    zero: float  # the value that the data's 0 has in the images

    @property
    def starts_with_empty(self) -> bool:
        return bool(self.numbers[0] < 0)

    @classmethod
    def of(
        cls,
        frame: Callable[[int], SampleFrame],
        numbers: list[int],
        own: int,
        shape: Shape,
        zero: float,
        workers: Workers,
    ) -> "Sample":
        """Warp `frame(0)`, `frame(1)` and so on to a plane of `shape`, and find what moves."""
        first = frame(0)
        channels, *frame_shape = first.image.shape
        images = np.empty((len(numbers), channels, *shape), np.float32)
        small = flow.flow_shape(tuple(frame_shape), shape)

        def lay(k: int) -> Floats:
            image, motion, following = frame(k)
            images[k] = to_plane(image, motion, shape, np.nan)
            if following is None:
                return np.full((flow.PLANES, *small), np.nan, np.float32)
            if motion is None:
                return flow.measure(image, following)
            if match := Features.of(texture(image)).match(texture(following), levels=3):
                following = to_plane(following, match.motion, image.shape[1:], None)
            planes = flow.measure(image, following)
            between = resizing(image.shape[1:], planes.shape[1:]) @ motion @ resizing(small, shape)
            return to_plane(planes, between, small, np.nan)

        def enlarged(flags: Mask) -> Mask:
            large = cv2.resize(flags.view(np.uint8), shape[::-1], interpolation=cv2.INTER_NEAREST)
            return large.view(bool)

        measures = np.array(workers.map(lay, range(len(numbers))))
        moving = np.array([enlarged(flags) for flags in flow.find_moving(measures)])
        traffic = enlarged(flow.find_traffic(measures))
        area, is_warped = first.image[0].size, first.motion is not None
        return cls(images, np.array(numbers), moving, traffic, own, area, is_warped, zero)
