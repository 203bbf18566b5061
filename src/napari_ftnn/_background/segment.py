"""Frames that share a background model, and any such frame's score and background."""

import dataclasses
import functools

import cv2
import numpy as np

from napari_ftnn._background.model import options, persistence, scoring
from napari_ftnn._background.model.feature_tracking import onto_frame, onto_view, resizing
from napari_ftnn._background.model.model import AlignedFrame, BackgroundModel
from napari_ftnn._background.model.options import BackgroundOptions
from napari_ftnn._background.reduction import Reduction
from napari_ftnn._utils.types import Array, Floats


@dataclasses.dataclass(frozen=True)
class FrameScore:
    """From one frame alone: levels from 0 to 255 on the model's plane."""

    levels: Array
    motion: Array | None


@dataclasses.dataclass(frozen=True)
class Segment:
    """It holds no frames, and can be sent to a cluster's worker."""

    frames: range
    model: BackgroundModel
    poses: Array | None  # from the model's plane to each frame, about
    reduction: Reduction
    settings: BackgroundOptions
    clearest: dict[int, Array]  # frames that between them show all the scene, and where each does

    @functools.cached_property
    def _smoothing(self) -> float:
        usual = scoring.usual_smoothing(self.model, options.TUNING)
        return usual * self.settings.smoothing_factor(self.reduction.shape)

    def around(self, span: range) -> range:
        """The frames on which the levels of `span` depend."""
        start, stop = span.start - persistence.REACH, span.stop + persistence.REACH
        return range(max(start, self.frames.start), min(stop, self.frames.stop))

    def _aligned(self, index: int, frame: Array) -> AlignedFrame | None:
        pose = None if self.poses is None else self.poses[index - self.frames.start]
        return self.model.align(self.reduction.small(frame), pose)

    def score(self, index: int, frame: Array) -> FrameScore | None:
        """None if the frame shows something else."""
        if (aligned := self._aligned(index, frame)) is None:
            return None
        shadows = self.settings.shadows == "include"
        levels = scoring.score(self.model, aligned, self._smoothing, shadows, options.TUNING)
        return FrameScore(levels, aligned.motion)

    def levels(self, index: int, scores: dict[int, FrameScore | None]) -> Array | None:
        """A frame's final score at the reduced size, from the scores `around` it."""
        if (own := scores[index]) is None:
            return None
        beside = [score.levels for at in (index - 1, index + 1) if (score := scores.get(at))]
        levels = own.levels
        if beside and options.TUNING.persistence:
            levels = persistence.persistent(levels, beside, self.model.clutter_size)
        return onto_frame(levels, own.motion, self.reduction.small_shape, 0)

    def background(self, index: int, frame: Array, detail: Floats | None) -> Floats | None:
        """(rows, columns, channels) from 0 to 1. `detail` is what the reduced model lacks."""
        if (aligned := self._aligned(index, frame)) is None:
            return None
        lit, reduction = self.model.lit(aligned.mix), self.reduction
        if aligned.relighting is not None:
            lit += aligned.relighting
        small = onto_frame(lit, aligned.motion, reduction.small_shape, None)
        picture = reduction.large(self.model.exposure.undone(small))
        if detail is not None:
            planes = onto_frame(detail, self._enlarged(aligned.motion), reduction.shape, 0)
            picture += np.moveaxis(planes, 0, -1)
        return picture

    def detail(self, frames: list[Array]) -> Floats:
        """The fine part of the scene at full size, channels first, from the `clearest` frames."""
        reduction, plane = self.reduction, self.model.plate.shape[1:]
        shape = tuple(np.multiply(plane, reduction.shape) // reduction.small_shape)
        total = np.zeros((reduction.channels, *shape), np.float32)
        count = np.full(shape, 1e-3, np.float32)
        for (index, clear), frame in zip(self.clearest.items(), frames, strict=True):
            if (aligned := self._aligned(index, frame)) is not None:
                unit = reduction.to_unit(frame[..., : reduction.channels])
                fine = np.nan_to_num(unit - reduction.large(reduction.small(frame)))
                planes = np.ascontiguousarray(np.moveaxis(fine, -1, 0))
                weight = cv2.resize(clear, shape[::-1]) / np.float32(255)
                total += weight * onto_view(planes, self._enlarged(aligned.motion), shape, 0)
                count += weight
        return np.asarray(total / count, np.float32)

    def _enlarged(self, motion: Array | None) -> Array | None:
        if motion is None:
            return None
        scale = resizing(self.reduction.small_shape, self.reduction.shape)
        return np.asarray(scale @ motion @ np.linalg.inv(scale))
