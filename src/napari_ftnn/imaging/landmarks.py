"""How the camera has moved between two frames, from corners that keep their looks."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_ftnn._types import Array, Floats

_CORNERS = 100
_FEWEST_CORNERS = 12
_WINDOW = 11
_SAME_LOOKS = 0.6  # a window's error, over what an unrelated window's would be
_AGREEMENT = 1.0  # pixels
_SURE = 0.15  # of the corners; a man who fills the view leaves more, and another scene fewer


def texture(picture: Floats) -> Array:
    """The fine contrast of (channels, rows, columns), in 8 bits: light hardly changes it."""
    grey = picture[0] + picture[1] + picture[2]
    mean = cv2.blur(grey, (15, 15))
    return cv2.convertScaleAbs(np.clip((grey - mean) / (mean + 0.6), -0.5, 0.5), None, 250, 128)


@dataclass(frozen=True)
class Landmarks:
    """The corners of one view."""

    texture: Array
    corners: Floats

    @classmethod
    def of(cls, fine: Array) -> "Landmarks":
        corners = cv2.goodFeaturesToTrack(fine, _CORNERS, 0.02, max(max(fine.shape) // 24, 3))
        return cls(fine, np.empty((0, 1, 2), np.float32) if corners is None else corners)

    @property
    def usable(self) -> bool:
        return len(self.corners) >= _FEWEST_CORNERS and min(self.texture.shape) > 3 * _WINDOW

    def motion(self, fine: Array) -> Array | None:
        """The 2 × 3 shift, turn and zoom from this view's (x, y) to another's, if they match."""
        if not self.usable:
            return np.eye(2, 3)
        window = (_WINDOW, _WINDOW)
        moved, found, errors = cv2.calcOpticalFlowPyrLK(
            self.texture, fine, self.corners, None, winSize=window, maxLevel=2
        )
        contrast = cv2.blur(cv2.absdiff(self.texture, 128), window)
        columns, rows = self.corners[:, 0].astype(int).T
        alike = (found[:, 0] > 0) & (errors[:, 0] < _SAME_LOOKS * 1.4 * contrast[rows, columns] + 1)
        needed = max(_SURE * len(self.corners), 5)
        if alike.sum() < needed:
            return None
        start, end = self.corners[alike], moved[alike]
        still = np.abs(end - start).max(axis=(1, 2)) < 0.3 * _AGREEMENT
        if still.mean() > 0.6:
            return np.eye(2, 3)
        motion, agreeing = cv2.estimateAffinePartial2D(start, end, ransacReprojThreshold=_AGREEMENT)
        return motion if motion is not None and agreeing.sum() >= needed else None


def displacement(motion: Array, shape: tuple[int, ...]) -> tuple[float, float]:
    """How far a motion moves the centre of a picture, and its corners about that, in pixels."""
    centre = np.array(shape[::-1]) / 2
    change = motion - np.eye(2, 3)
    return float(np.hypot(*change @ (*centre, 1))), float(np.hypot(*change[:, :2] @ centre))


def warped(planes: Array, motion: Array | None, *, back: bool = False) -> Array:
    """(planes, rows, columns) moved onto the landmarks' view, or `back` from it."""
    if motion is None or np.array_equal(motion, np.eye(2, 3)):
        return planes
    flags = cv2.INTER_LINEAR | (0 if back else cv2.WARP_INVERSE_MAP)
    out = np.empty(planes.shape, planes.dtype)
    for plane, target in zip(planes, out, strict=True):
        cv2.warpAffine(plane, motion, plane.shape[::-1], target, flags, cv2.BORDER_REPLICATE)
    return out
