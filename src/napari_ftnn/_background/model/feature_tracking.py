"""How the camera has moved between two pictures, from corners that keep their looks.

A motion is a 3 × 3 homography, from one picture's (x, y) to the other's. None stands for no motion.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats, Shape

_CORNERS = 120
_FAINTEST = 0.01  # of the strongest corner
_FEWEST_CORNERS = 12
_WINDOW = 11
_SAME_LOOKS = 0.85  # a window's error over its contrast; an unrelated window's would be 1.4
_AGREEMENT = 1.0  # pixels
_AT_REST = 0.3  # pixels
_SURE = 0.15  # of the corners; a man who fills the view leaves more, and another scene fewer
_FEWEST_FOR_PERSPECTIVE = 25
_MOSTLY_AGREED = 0.8  # of the corners that were found
_PERSPECTIVE_GAIN = 0.8  # a homography must lower a similarity's error to this share


def texture(picture: Floats) -> Array:
    """The fine contrast of (3, rows, columns), in 8 bits: light hardly changes it."""
    return texture_of_grey(grey_of(picture))


def texture_of_grey(grey: Floats) -> Array:
    mean = cv2.blur(grey, (15, 15))
    floor = 0.4 * float(mean[::16, ::16].mean()) + 0.05  # so that noise in the dark stays faint
    return _contrast(grey, mean, np.float32(floor))


@kernel
def grey_of(picture: Floats) -> Floats:
    """The sum of the three channels; 0 for NaN."""
    out = np.empty(picture.shape[1:], np.float32)
    colours, flat = picture.reshape(3, -1), out.reshape(-1)
    for i in range(len(flat)):
        total = colours[0, i] + colours[1, i] + colours[2, i]
        flat[i] = total if total == total else np.float32(0)
    return out


@kernel
def _contrast(grey: Floats, mean: Floats, floor: np.float32) -> Array:
    out = np.empty(grey.shape, np.uint8)
    values, means, flat = grey.reshape(-1), mean.reshape(-1), out.reshape(-1)
    for i in range(len(flat)):
        level = np.float32(128.5) + np.float32(250) * (values[i] - means[i]) / (means[i] + floor)
        level = level if level > 0 else np.float32(0)
        flat[i] = np.uint8(np.int32(level if level < 255 else np.float32(255)))
    return out


@dataclass(frozen=True)
class Match:
    motion: Array
    share: float  # of the corners in sight, that agree with it


@dataclass(frozen=True)
class Landmarks:
    """The corners of one view."""

    texture: Array
    corners: Floats  # (count, 2)
    contrasts: Floats  # round each corner

    @classmethod
    def of(cls, fine: Array, where: Array | None = None, frames: float = 1) -> "Landmarks":
        """`where` is non-zero where the texture is known. `frames` is its area."""
        inside = None if where is None else cv2.erode(where, np.ones((_WINDOW, _WINDOW), np.uint8))
        apart = max(max(fine.shape) / 24 / np.sqrt(frames), 3)
        found = cv2.goodFeaturesToTrack(
            fine, round(_CORNERS * frames), _FAINTEST, apart, mask=inside
        )
        corners = np.empty((0, 2), np.float32) if found is None else found.reshape(-1, 2)
        columns, rows = corners.astype(int).T
        contrast = cv2.blur(cv2.absdiff(fine, 128), (_WINDOW, _WINDOW))
        return cls(fine, corners, contrast[rows, columns].astype(np.float32))

    @property
    def usable(self) -> bool:
        return len(self.corners) >= _FEWEST_CORNERS and min(self.texture.shape) > 3 * _WINDOW

    def match(self, fine: Array, guess: Array | None = None, levels: int = 2) -> Match | None:
        """The motion from this view to another texture, by Lucas and Kanade's tracker and RANSAC.

        It reaches about 5 · 2 ** levels pixels beyond the guess.
        """
        if not self.usable:
            return None
        expected = moved(self.corners, guess)
        far_side = np.subtract(fine.shape[::-1], _WINDOW / 2)
        in_sight = np.all((expected > _WINDOW / 2) & (expected < far_side), axis=1)
        start = self.corners[in_sight]
        needed = max(_SURE * len(start), _FEWEST_CORNERS / 2)
        if len(start) < needed:
            return None
        aligned = onto_view(fine, guess, self.texture.shape, 128)
        end, found, errors = cv2.calcOpticalFlowPyrLK(
            self.texture, aligned, start, None, winSize=(_WINDOW, _WINDOW), maxLevel=levels
        )
        alike = (found[:, 0] > 0) & (errors[:, 0] < _SAME_LOOKS * self.contrasts[in_sight] + 1)
        if alike.sum() < needed:
            return None
        change, agreeing = _consensus(start[alike], end[alike], may_rest=guess is None)
        if change is None or agreeing < needed:
            return None
        return Match(change if guess is None else guess @ change, agreeing / len(start))


def _consensus(start: Floats, end: Floats, *, may_rest: bool) -> tuple[Array | None, int]:
    """The simplest motion that most corners agree with, and how many do."""
    resting = np.abs(end - start).max(axis=1) < _AT_REST
    if may_rest and resting.mean() > 0.6:
        return np.eye(3), int(resting.sum())
    affine, _ = cv2.estimateAffinePartial2D(start, end, ransacReprojThreshold=_AGREEMENT)
    if affine is None:
        return None, 0
    motion = np.vstack([affine, (0, 0, 1)])
    errors = _errors(motion, start, end)
    if len(start) >= _FEWEST_FOR_PERSPECTIVE and errors.mean() > _AT_REST / 2:
        agreeing = errors < _AGREEMENT
        if agreeing.mean() > _MOSTLY_AGREED:  # then least squares will do, and is far quicker
            other, _ = cv2.findHomography(start[agreeing], end[agreeing])
        else:
            other, _ = cv2.findHomography(start, end, cv2.RANSAC, _AGREEMENT, maxIters=200)
        if other is not None:
            left = _errors(other, start, end)
            if left.mean() < _PERSPECTIVE_GAIN * errors.mean():
                motion, errors = other, left
    return motion, int(np.count_nonzero(errors < _AGREEMENT))


def _errors(motion: Array, start: Floats, end: Floats) -> Floats:
    return np.asarray(np.minimum(np.hypot(*(moved(start, motion) - end).T), _AGREEMENT))


def moved(points: Array, motion: Array | None) -> Array:
    """Points of (count, 2)."""
    return points if motion is None else cv2.perspectiveTransform(points[None], motion)[0]


def corners_of(shape: Shape) -> Array:
    bottom, right = shape[0] - 1, shape[1] - 1
    return np.array([(0, 0), (right, 0), (right, bottom), (0, bottom)], float)


def resizing(shape: Shape, new_shape: Shape) -> Array:
    """The motion from a picture to itself at another size."""
    down, across = np.divide(new_shape, shape)
    return np.array([(across, 0, (across - 1) / 2), (0, down, (down - 1) / 2), (0, 0, 1)])


def displacement(motion: Array, shape: Shape) -> float:
    """How far a motion moves the corners of a picture, on average, in pixels."""
    corners = corners_of(shape)
    return float(np.hypot(*(moved(corners, motion) - corners).T).mean())


def onto_view(picture: Array, motion: Array | None, shape: Shape, outside: float | None) -> Array:
    """A frame as the view of `shape` shows it. With no value for `outside`, its edge goes on."""
    if motion is None:
        return picture
    out = np.empty((*picture.shape[:-2], *shape), picture.dtype)
    left, top, right, bottom = 0, 0, shape[1], shape[0]
    if outside is not None:  # a frame may cover little of the view
        out[...] = outside
        outline = moved(corners_of(picture.shape[-2:]), np.linalg.inv(motion))
        ends = np.nan_to_num([outline.min(axis=0) - 1, outline.max(axis=0) + 2])
        left, top, right, bottom = ends.clip(0, shape[::-1]).astype(int).ravel().tolist()
    if left < right and top < bottom:
        from_box = motion @ np.array([(1, 0, left), (0, 1, top), (0, 0, 1)])
        _warp(picture, from_box, out[..., top:bottom, left:right], outside, cv2.WARP_INVERSE_MAP)
    return out


def onto_frame(picture: Array, motion: Array | None, shape: Shape, outside: float | None) -> Array:
    """The inverse of `onto_view`."""
    if motion is None:
        return picture
    out = np.empty((*picture.shape[:-2], *shape), picture.dtype)
    _warp(picture, motion, out, outside, 0)
    return out


def _warp(picture: Array, motion: Array, out: Array, outside: float | None, flags: int) -> None:
    """Of (rows, columns), or of (planes, rows, columns)."""
    border = cv2.BORDER_REPLICATE if outside is None else cv2.BORDER_CONSTANT
    is_affine = not motion[2, :2].any()
    warp = cv2.warpAffine if is_affine else cv2.warpPerspective
    matrix = motion[:2] / motion[2, 2] if is_affine else motion
    for plane, target in zip(picture, out, strict=True) if out.ndim == 3 else [(picture, out)]:
        warp(
            plane,
            matrix,
            target.shape[::-1],
            target,
            flags | cv2.INTER_LINEAR,
            border,
            outside or 0,
        )
