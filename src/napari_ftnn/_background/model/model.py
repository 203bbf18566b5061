"""The background model of one view in one period, and setting a frame against it.

frame = warp(gains · plate + Σₖ wₖ · platesₖ) / exposure + noise + foreground
"""

import dataclasses
import functools

import numpy as np

from napari_ftnn._background.model import light, periods
from napari_ftnn._background.model.feature_tracking import (
    Landmarks,
    displacement,
    onto_view,
    texture,
)
from napari_ftnn._utils.types import Array, Floats

_UNUSUAL = 0.1  # with this much more of a frame unexplained, the camera or the light has changed
_UNRECOGNISED = 0.5
_GREY = 0.008  # a codec leaves this much colour in a grey picture
_BETTER = 0.7  # another explanation must leave only this share as much unexplained


@dataclasses.dataclass(frozen=True)
class AlignedFrame:
    picture: Floats  # on the model's plane and at its exposure; NaN where it shows nothing
    mix: Floats  # the weights of its light
    motion: Array | None  # from the plane to the frame
    relighting: Floats | None = None  # what was taken off it, in a light that the model lacks


@dataclasses.dataclass(frozen=True)
class BackgroundModel:
    """Pictures are (3, rows, columns), on a scale of about 0 to 1."""

    plate: Floats
    plates: Floats  # the changes of light that a frame's weights mix into it
    precision: Floats  # the inverse covariance of each pixel's noise; 0 where it was never seen
    pooled_precision: Floats  # the same for its 5 × 5 mean
    exposure: periods.Exposure
    area: float  # of its plane, in frames
    moves: bool  # whether each frame must be matched to the plate
    object_size: float  # the usual side of what moves in it, in pixels
    clutter_size: float  # the side of snow, rain or spray; 0 if there is none
    unexplained: float  # the share of a busy frame that it does not explain
    shadow_gain: float  # of deep shadows that fall to one side; 0 if there are none

    @functools.cached_property
    def _landmarks(self) -> Landmarks:
        known = (self.precision[0] > 0).view(np.uint8)
        return Landmarks.of(texture(self.plate), known, self.area)

    @functools.cached_property
    def _design(self) -> Floats:
        return light.design(self.plate, self.plates)

    @functools.cached_property
    def is_grey(self) -> bool:
        return bool(np.ptp(self.plate[:, ::8, ::8], axis=0).mean() < _GREY)

    @functools.cached_property
    def coarse(self) -> tuple[Floats, Floats, Floats]:
        return coarse(self.plate), coarse(self.plates), coarse(self.precision)

    def lit(self, mix: Floats) -> Floats:
        return light.lit(self.plate, self.plates, mix)

    def align(self, frame: Floats, pose: Array | None) -> AlignedFrame | None:
        """None if the frame shows something else."""
        frame = self.exposure.applied(frame)
        levels = 2 if pose is None else 1  # a path is nearly right
        match = self._landmarks.match(texture(frame), pose, levels) if self.moves else None
        motion = match.motion if match else pose
        picture = onto_view(frame, motion, self.plate.shape[1:], np.nan)
        mix, unexplained = light.weights(picture, self._design)
        if unexplained > self.unexplained + _UNUSUAL:
            match = match if self.moves else self._landmarks.match(texture(frame))
            if match is None and unexplained > _UNRECOGNISED and self._landmarks.usable:
                return None
            if match and not self.moves and displacement(match.motion, frame.shape[1:]):
                knocked = onto_view(frame, match.motion, self.plate.shape[1:], np.nan)
                other, left = light.weights(knocked, self._design)
                if left < _BETTER * unexplained:
                    picture, mix, motion, unexplained = knocked, other, match.motion, left
        relighting = None
        if unexplained > max(self.unexplained + _UNUSUAL, _UNRECOGNISED / 2):
            relighting = self._relighting(picture, mix, unexplained)
            picture = picture if relighting is None else picture - relighting
        return AlignedFrame(picture, mix, motion, relighting)

    def _relighting(self, picture: Floats, mix: Floats, unexplained: float) -> Floats | None:
        """The change of light in a flash, or in a spell too short to be a period."""
        background = self.lit(mix)
        change = periods.LightChange.between(background, picture)
        if change.share_over(light.UNEXPLAINED) > (1 - _BETTER) * unexplained:
            return None
        return change.applied(background) - background


def coarse(planes: Array) -> Array:
    return np.ascontiguousarray(planes[..., ::2, ::2])
