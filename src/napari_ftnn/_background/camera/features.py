"""Feature tracking: how the camera has moved between two images.

Corners (Shi and Tomasi, 1994) are followed by Lucas and Kanade's tracker, and RANSAC fits a motion
to them. A motion is a 3 × 3 homography from one image's (x, y) to the other's, or None for none.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._background.images import luminance, without_nans
from napari_ftnn._utils.types import Array, Floats, Shape

FLAT = 128  # a texture's value where there is no detail
_CORNERS = 120  # for each frame's area
_SPACING = 24  # corners along the longer side, at most
_FAINTEST = 0.01  # of the strongest corner
_MIN_CORNERS = 12
_WINDOW = 11  # pixels: the side of the patch that is followed
_MAX_PATCH_ERROR = 0.85  # over the patch's contrast; an unrelated patch would give 1.4
_INLIER = 1.0  # pixels of error
_AT_REST = 0.3  # pixels
_MIN_INLIERS = 0.15  # of the corners; a man who fills the view leaves more, another scene fewer
_MIN_FOR_PERSPECTIVE = 25  # corners
_PERSPECTIVE_GAIN = 0.8  # a homography must lower a similarity's error to this fraction


def texture(image: Floats) -> Array:
    """Return the local contrast of an image as bytes around `FLAT`. Light hardly changes it."""
    grey = without_nans(np.maximum(luminance(image), 0))
    mean = cv2.blur(grey, (15, 15))
    floor = 0.4 * float(mean[::16, ::16].mean()) + 0.015  # keeps noise in dark parts faint
    contrast = cv2.divide(grey - mean, mean + np.float32(floor), scale=250)
    return cv2.convertScaleAbs(np.maximum(contrast, -FLAT), beta=FLAT)


class Match(NamedTuple):
    """A motion, and the fraction of the corners in sight that agree with it."""

    motion: Array
    fraction: float


@dataclass(frozen=True)
class Features:
    """The corners of one texture."""

    texture: Array
    corners: Floats  # (count, 2)
    contrasts: Floats  # of the patch around each corner

    @classmethod
    def of(cls, image: Array, known: Array | None = None, area: float = 1) -> "Features":
        """Find the corners of a texture of `area` frames, where `known` is non-zero."""
        inside = None if known is None else cv2.erode(known, np.ones((_WINDOW, _WINDOW), np.uint8))
        apart = max(max(image.shape) / _SPACING / np.sqrt(area), 3)
        found = cv2.goodFeaturesToTrack(
            image, round(_CORNERS * area), _FAINTEST, apart, mask=inside
        )
        corners = np.empty((0, 2), np.float32) if found is None else found.reshape(-1, 2)
        columns, rows = corners.astype(int).T
        contrast = cv2.blur(cv2.absdiff(image, np.full_like(image, FLAT)), (_WINDOW, _WINDOW))
        return cls(image, corners, contrast[rows, columns].astype(np.float32))

    def match(self, image: Array, guess: Array | None = None, levels: int = 2) -> Match | None:
        """Find the motion to another texture, up to about 5 · 2 ** levels pixels from `guess`."""
        if len(self.corners) < _MIN_CORNERS or min(self.texture.shape) <= 3 * _WINDOW:
            return None
        expected = moved(self.corners, guess)
        far_side = np.subtract(image.shape[::-1], _WINDOW / 2)
        in_sight = np.all((expected > _WINDOW / 2) & (expected < far_side), axis=1)
        start = self.corners[in_sight]
        needed = max(_MIN_INLIERS * len(start), _MIN_CORNERS / 2)
        if len(start) < needed:
            return None
        aligned = to_plane(image, guess, self.texture.shape, FLAT)
        end, found, errors = cv2.calcOpticalFlowPyrLK(
            self.texture, aligned, start, None, winSize=(_WINDOW, _WINDOW), maxLevel=levels
        )
        alike = (found[:, 0] > 0) & (errors[:, 0] < _MAX_PATCH_ERROR * self.contrasts[in_sight] + 1)
        if alike.sum() < needed:
            return None
        change, inliers = _fit_motion(start[alike], end[alike], may_rest=guess is None)
        if inliers < needed:
            return None
        return Match(change if guess is None else guess @ change, inliers / len(start))


def _fit_motion(start: Floats, end: Floats, *, may_rest: bool) -> tuple[Array, int]:
    """Return the simplest motion that most corners agree with, and how many do."""

    def errors(motion: Array) -> Floats:
        return np.minimum(np.hypot(*(moved(start, motion) - end).T), _INLIER)

    resting = np.abs(end - start).max(axis=1) < _AT_REST
    if may_rest and resting.mean() > 0.6:
        return np.eye(3), int(resting.sum())
    similarity, _ = cv2.estimateAffinePartial2D(start, end, ransacReprojThreshold=_INLIER)
    if similarity is None:
        return np.eye(3), 0
    motion = np.vstack([similarity, (0, 0, 1)])
    error = errors(motion).mean()
    if len(start) >= _MIN_FOR_PERSPECTIVE and error > _AT_REST / 2:
        homography, _ = cv2.findHomography(start, end, cv2.RANSAC, _INLIER, maxIters=200)
        if homography is not None and errors(homography).mean() < _PERSPECTIVE_GAIN * error:
            motion = homography
    return motion, int(np.count_nonzero(errors(motion) < _INLIER))


def moved(points: Array, motion: Array | None) -> Array:
    """Apply a motion to points of shape (count, 2)."""
    return points if motion is None else cv2.perspectiveTransform(points[None], motion)[0]


def corners_of(shape: Shape) -> Array:
    """Return the (x, y) of an image's four corners, clockwise."""
    bottom, right = shape[0] - 1, shape[1] - 1
    return np.array([(0, 0), (right, 0), (right, bottom), (0, bottom)], float)


def resizing(shape: Shape, new_shape: Shape) -> Array:
    """Return the motion from an image to itself at another size."""
    down, across = np.divide(new_shape, shape)
    return np.array([(across, 0, (across - 1) / 2), (0, down, (down - 1) / 2), (0, 0, 1)])


def displacement(motion: Array, shape: Shape) -> float:
    """Return how far a motion moves the corners of an image on average, in pixels."""
    corners = corners_of(shape)
    return float(np.hypot(*(moved(corners, motion) - corners).T).mean())


def to_plane(image: Array, motion: Array | None, shape: Shape, outside: float | None) -> Array:
    """Warp a frame onto a plane of `shape`, given the motion from the plane to the frame.

    The image is (rows, columns) or (channels, rows, columns). What it does not cover gets the
    value `outside`, or for None that of its nearest edge.
    """
    if motion is None:
        return image
    if image.ndim == 3:
        return np.stack([to_plane(plane, motion, shape, outside) for plane in image])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    border = cv2.BORDER_REPLICATE if outside is None else cv2.BORDER_CONSTANT
    return cv2.warpPerspective(image, motion, shape[::-1], None, flags, border, outside or 0)


def to_frame(image: Array, motion: Array | None, shape: Shape, outside: float | None) -> Array:
    """Undo `to_plane`."""
    return to_plane(image, None if motion is None else np.linalg.inv(motion), shape, outside)
