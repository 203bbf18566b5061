"""A stretch of a clip with one background model, and the score and background of its frames."""

import dataclasses
import functools
from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._background.camera.features import Features, resizing, texture, to_frame, to_plane
from napari_ftnn._background.images import dilated, without_nans
from napari_ftnn._background.model import mask, visibility
from napari_ftnn._background.model.base import Comparison, Model
from napari_ftnn._background.options import DEFAULT_LEVEL, BackgroundOptions
from napari_ftnn._background.reduction import Reduction
from napari_ftnn._utils.types import Array, Floats, Mask

_DOUBTFUL = 0.5  # with a lower fraction of its edges in place, a fixed camera may have been knocked


class FrameScore(NamedTuple):
    """The score of one frame by itself."""

    levels: Array  # from 0 to 255, on the model's plane
    motion: Array | None  # from the plane to the frame


@dataclasses.dataclass(frozen=True)
class Segment:
    """A range of frames with one model. It holds no frames, so it can be sent to a cluster."""

    frames: range
    model: Model
    reduction: Reduction
    options: BackgroundOptions
    is_registered: bool  # whether each frame is matched to the background image
    poses: Array | None  # from the model's plane to each frame, roughly, if the camera moves
    caption: Mask | None  # text in a moving camera's frames, which is not judged
    clearest: list[int]  # a few frames that between them show all of the scene

    @functools.cached_property
    def _features(self) -> Features:
        known = self.model.known
        area = known.size / np.prod(self.reduction.small_shape)
        return Features.of(texture(self.model.illumination.background), known.view(np.uint8), area)

    def with_neighbours(self, span: range) -> range:
        """Return the frames on which the final scores of `span` depend."""
        reach = 1 if self.model.sizes.clutter else 0
        start, stop = span.start - reach, span.stop + reach
        return range(max(start, self.frames.start), min(stop, self.frames.stop))

    def _compare(self, index: int, frame: Array) -> tuple[Comparison, Array | None] | None:
        """Register a frame and fit its light. Return None if it does not show the scene."""
        image, model = self.reduction.to_image(frame), self.model
        motion = None if self.poses is None else self.poses[index - self.frames.start]
        if self.caption is not None:
            image[:, self.caption] = np.nan

        def compared(own: Array | None) -> tuple[Comparison, float]:
            on_plane = to_plane(image, own, model.known.shape, np.nan)
            comparison = model.compare(on_plane, with_shadows=self.options.shadows == "include")
            return comparison, model.visible_fraction(comparison)

        if self.is_registered:
            match = self._features.match(texture(image), motion, levels=2 if motion is None else 1)
            motion = match.motion if match else motion
        comparison, fraction = compared(motion)
        may_be_knocked = fraction < _DOUBTFUL and not self.is_registered
        if may_be_knocked and (match := self._features.match(texture(image))):
            other, other_fraction = compared(match.motion)
            if other_fraction > max(_DOUBTFUL, 1.5 * fraction):
                return other, match.motion
        return (comparison, motion) if fraction >= visibility.MIN_FRACTION else None

    def score(self, index: int, frame: Array) -> FrameScore | None:
        """Score one frame. Return None if it cannot be judged."""
        if (found := self._compare(index, frame)) is None:
            return None
        smoothing = self.options.smoothing_factor(self.reduction.shape)
        with_shadows = self.options.shadows == "include"
        levels = self.model.score(found[0], smoothing, with_shadows=with_shadows)
        return FrameScore(levels, found[1])

    def levels(self, index: int, scores: dict[int, FrameScore | None]) -> Array | None:
        """Return a frame's final score at the small size, given its own and its neighbours'."""
        if (own := scores[index]) is None:
            return None
        levels, clutter = own.levels, self.model.sizes.clutter
        neighbours = [score.levels for at in (index - 1, index + 1) if (score := scores.get(at))]
        if clutter and neighbours:
            levels = mask.without_clutter(levels, neighbours, clutter)
        return to_frame(levels, own.motion, self.reduction.small_shape, 0)

    def background(self, index: int, frame: Array, detail: Floats | None) -> Floats | None:
        """Return a frame's background as an image of full size, or None if it cannot be judged."""
        if (found := self._compare(index, frame)) is None:
            return None
        (comparison, motion), reduction = found, self.reduction
        small = to_frame(comparison.background_as_seen(), motion, reduction.small_shape, None)
        if self.caption is not None:
            np.copyto(small, without_nans(reduction.to_image(frame)), where=self.caption)
        image = np.stack([reduction.enlarge(plane) for plane in small])
        if detail is not None:
            fine = to_frame(detail, self._enlarged(motion), reduction.shape, 0)
            image += comparison.light.gains * fine
        return image

    def detail(self, frames: list[Array]) -> Floats:
        """Return the scene's detail that reduction loses, given the `clearest` frames."""
        reduction = self.reduction
        shape = tuple(np.multiply(self.model.known.shape, reduction.shape) // reduction.small_shape)
        total = np.zeros((reduction.channels, *shape), np.float32)
        count = np.full(shape, 1e-3, np.float32)
        for index, frame in zip(self.clearest, frames, strict=True):
            if (found := self._compare(index, frame)) is None:
                continue
            comparison, motion = found
            hidden = self.model.score(comparison, 1, with_shadows=True) >= DEFAULT_LEVEL
            hidden = dilated(hidden | np.isnan(comparison.image[0]), 2)
            weight = cv2.resize((~hidden).astype(np.float32), shape[::-1])
            coarse = np.stack([reduction.enlarge(plane) for plane in reduction.to_image(frame)])
            fine = without_nans(reduction.scale(frame[..., : reduction.channels]) - coarse)
            gains = comparison.light.gains
            total += gains * weight * to_plane(fine, self._enlarged(motion), shape, 0)
            count += np.mean(gains**2) * weight  # least squares, so that dark frames count little
        return np.divide(total, count, out=total)

    def _enlarged(self, motion: Array | None) -> Array | None:
        if motion is None:
            return None
        scale = resizing(self.reduction.small_shape, self.reduction.shape)
        return scale @ motion @ np.linalg.inv(scale)
