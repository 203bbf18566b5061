"""Any frame's score and background, from that frame and its scene. It runs here or on a worker."""

import dataclasses
import functools

import cv2
import numpy as np

from napari_ftnn._types import Array, Floats
from napari_ftnn.engine.clips.clip import Lens
from napari_ftnn.imaging.landmarks import warped
from napari_ftnn.solvers.background import options, scoring
from napari_ftnn.solvers.background.model import Scene, Sight
from napari_ftnn.solvers.background.options import BackgroundOptions


@dataclasses.dataclass(frozen=True)
class Judge:
    scene: Scene
    lens: Lens
    settings: BackgroundOptions

    @functools.cached_property
    def _smoothing(self) -> float:
        usual = scoring.usual_smoothing(self.scene, options.TUNING)
        return usual * self.settings.smoothing_factor(self.lens.shape)

    def _look(self, frame: Array) -> Sight | None:
        return self.scene.look(self.lens.small(frame), whole=frame.dtype.kind != "f")

    def levels(self, frame: Array) -> Array | None:
        """The score from 0 to 255 at the reduced size; None if the frame shows something else."""
        sight = self._look(frame)
        if sight is None:
            return None
        shadows = self.settings.shadows == "include"
        levels = scoring.score(self.scene, sight, self._smoothing, shadows, options.TUNING)
        return warped(levels[None], sight.motion, back=True)[0]

    def background(self, frame: Array, detail: Floats | None) -> Floats | None:
        """(rows, columns, channels) from 0 to 1. `detail` is what the reduced scene lacks."""
        sight = self._look(frame)
        if sight is None:
            return None
        picture = self.lens.large(warped(self.scene.lit(sight.mix), sight.motion, back=True))
        if detail is not None:
            picture += self._moved(detail, sight.motion, back=True)
        return picture

    def detail(self, frames: list[Array], clear: Array) -> Floats:
        """The fine part of the scene at full size, from frames and where each is clear."""
        lens = self.lens
        total = np.zeros((*lens.shape, lens.channels), np.float32)
        count = np.full((*lens.shape, 1), 1e-3, np.float32)
        for frame, seen in zip(frames, clear, strict=True):
            small = lens.small(frame)
            if (sight := self.scene.look(small)) is not None:
                fine = np.nan_to_num(lens.to_unit(frame[..., : lens.channels]) - lens.large(small))
                weight = lens.enlarged(seen)[..., None] / np.float32(255)
                total += weight * self._moved(fine, sight.motion, back=False)
                count += weight
        return total / count

    def _moved(self, picture: Floats, motion: Array | None, *, back: bool) -> Floats:
        if motion is None:
            return picture
        scaled = motion * (1, 1, self.lens.reduction)
        planes = warped(np.array(cv2.split(picture)), scaled, back=back)
        return np.moveaxis(planes, 0, -1)
