"""The plane on which a scene is learnt, and the registration of a sample of frames to it.

A fixed camera's plane is its frame. A moving camera's is a mosaic, of which each frame shows part.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from napari_ftnn._background.camera.features import (
    FLAT,
    Features,
    corners_of,
    displacement,
    moved,
    to_plane,
)
from napari_ftnn._background.camera.likeness import median_texture
from napari_ftnn._background.camera.path import Shot
from napari_ftnn._background.images import nan_median
from napari_ftnn._imaging.masks import runs_of
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Mask, Shape

_MAX_AREA = 3.5  # of a mosaic, in frames
_MAX_ZOOM = 1.6  # between its frames: beyond that, their sharpness differs too much
_MIN_OVERLAP = 0.3  # of a frame
_AT_REST = 0.3  # pixels
_STEADIER = 0.8  # registration must lower the frames' differences to this fraction, or it is wrong
_KNOCK = 0.005  # of the diagonal
_CAPTION_CONTRAST = 14  # in a texture's units
_CAPTION_WIDTH = 0.08  # of the frame
_MIN_TEXT_HEIGHT = 5  # pixels

Poses = Sequence[Array | None]


@dataclass(frozen=True)
class View:
    """The frames of one shot that share a plane."""

    shot: Shot
    frames: range
    shape: Shape
    placement: Array | None = None  # the motion from this plane to that of the shot's poses

    def pose(self, index: int) -> Array | None:
        """Return the motion from the plane to a frame of the shot."""
        if self.shot.poses is None:
            return None
        return self.shot.poses[index - self.shot.frames.start] @ self.placement

    def shows(self, index: int, frame_shape: Shape) -> bool:
        """Return whether a frame lies on much of the plane, at about its scale."""
        if index not in self.shot.frames or (pose := self.pose(index)) is None:
            return index in self.shot.frames
        outline = moved(corners_of(frame_shape), np.linalg.inv(pose))
        zoom = np.sqrt(_area(outline) / np.prod(frame_shape))
        overlap = _area(outline.clip(0, self.shape[::-1])) / _area(outline)
        return bool(1 / _MAX_ZOOM < zoom < _MAX_ZOOM and overlap > _MIN_OVERLAP)


def split_into_views(shot: Shot, shape: Shape) -> Iterator[View]:
    """Split a shot with frames of `shape` into as few stretches as fit a plane each."""
    if shot.poses is None:
        yield View(shot, shot.frames, shape)
        return
    start = 0
    while rest := len(shot.poses) - start:
        count = _frames_that_fit(shot.poses[start:], shape)
        if count < rest < 1.5 * count:  # leave no stub
            count = (rest + 1) // 2
        placement, size = _plane(shot.poses[start : start + count], shape)
        yield View(shot, shot.frames[start : start + count], size, placement)
        start += count


def _area(outlines: Array) -> Array:
    """Return the area of quadrilaterals of shape (..., 4, 2), from their diagonals."""
    a, b = outlines[..., 2, :] - outlines[..., 0, :], outlines[..., 3, :] - outlines[..., 1, :]
    return np.abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) / 2


def _outlines(poses: Array, reference: Array, shape: Shape) -> Array:
    """Return each frame's corners, as the frame with the reference pose would show them."""
    corners = np.column_stack([corners_of(shape), np.ones(4)])
    points = corners @ (reference @ np.linalg.inv(poses)).swapaxes(1, 2)
    return points[..., :2] / np.maximum(points[..., 2:], 1e-3)


def _frames_that_fit(poses: Array, shape: Shape) -> int:
    outlines = _outlines(poses, poses[0], shape)
    areas = _area(outlines)
    least, most = np.minimum.accumulate(areas), np.maximum.accumulate(areas)
    sides = np.maximum.accumulate(outlines.max(1)) - np.minimum.accumulate(outlines.min(1))
    fits = (most < _MAX_ZOOM**2 * least) & (sides.prod(1) < _MAX_AREA * np.sqrt(most * least))
    return len(poses) if fits.all() else max(int(fits.argmin()), 1)


def _plane(poses: Array, shape: Shape) -> tuple[Array, Shape]:
    """Return the placement and shape of the central frame's plane, enlarged to hold them all."""
    centres = _outlines(poses, poses[0], shape).mean(axis=1)
    central = poses[np.hypot(*(centres - (centres.min(0) + centres.max(0)) / 2).T).argmin()]
    outlines = _outlines(poses, central, shape)
    zoom = np.sqrt(np.median(_area(outlines)) / np.prod(shape))
    low, high = outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))
    width, height = np.ceil((high - low) / zoom + 1).astype(int).tolist()
    to_central = np.array([(zoom, 0, low[0]), (0, zoom, low[1]), (0, 0, 1)])
    return np.linalg.inv(central) @ to_central, (height, width)


def register(textures: list[Array], poses: Poses, shape: Shape, workers: Workers) -> Poses:
    """Return the exact motion from the plane to each texture; all None if nothing even shakes."""
    if poses[0] is None:
        poses = _shakes(textures, workers)
    if poses[0] is None:
        return poses
    # A path is right to a pixel or so. Matching all frames to their median makes them agree.
    pairs = list(zip(textures, poses, strict=True))
    few = pairs[:: 1 + len(pairs) // 24]
    laid = np.array([to_plane(fine.astype(np.float32), pose, shape, np.nan) for fine, pose in few])
    known = np.isfinite(laid).sum(axis=0) > 1
    median = np.nan_to_num(nan_median(laid), nan=FLAT).astype(np.uint8)
    features = Features.of(median, known.view(np.uint8), median.size / textures[0].size)
    matches = workers.map(lambda pair: features.match(*pair), pairs)
    return [match.motion if match else pose for match, pose in zip(matches, poses, strict=True)]


def _shakes(textures: list[Array], workers: Workers) -> Poses:
    """Return a pose for each frame of a fixed camera; all None unless it shakes."""
    middle, shape = Features.of(textures[len(textures) // 2]), textures[0].shape

    def motion(fine: Array) -> Array:
        match = middle.match(fine)
        return match.motion if match else np.eye(3)

    def unrest(some: list[Array]) -> float:
        smooth = [cv2.GaussianBlur(fine, (0, 0), 1)[::2, ::2] for fine in some]
        usual = median_texture(smooth)
        return float(np.percentile([cv2.absdiff(fine, usual).mean() for fine in smooth], 80))

    few = textures[:: 1 + len(textures) // 16]
    motions = workers.map(motion, few)
    if np.percentile([displacement(own, shape) for own in motions], 80) > _AT_REST:
        steadied = [to_plane(*pair, shape, None) for pair in zip(few, motions, strict=True)]
        if unrest(steadied) < _STEADIER * unrest(few):
            to_centre = np.linalg.inv(np.median(motions, axis=0))
            return [own @ to_centre for own in workers.map(motion, textures)]
    return [None] * len(textures)


def knocks(frames: Sequence[int], poses: Poses, shape: Shape) -> list[int]:
    """Return the frames at which a camera that otherwise rests has begun to move."""
    known = [pose for pose in poses if pose is not None]
    steps = [displacement(b @ np.linalg.inv(a), shape) for a, b in itertools.pairwise(known)]
    if not steps or np.percentile(steps, 85) > _AT_REST:
        return []
    moves = np.greater(steps, _KNOCK * math.hypot(*shape)).astype(int)
    return [frames[k + 1] for k in np.flatnonzero(np.diff(moves, prepend=0) > 0).tolist()]


def is_steady_slide(poses: Array) -> bool:
    """Return whether the picture slides at one speed throughout, as a conveyor belt does."""
    steps = np.diff(poses[:, :2, 2], axis=0)
    usual = np.median(steps, axis=0)
    return bool(np.percentile(np.hypot(*(steps - usual).T), 90) < 0.2 * np.hypot(*usual))


def find_caption(textures: list[Array]) -> Mask | None:
    """Find what stays sharp and in place in the frames of a camera that has moved far.

    That is burnt-in text. Its line is extended sideways, to cover a clock's changing digits.
    """
    few = np.array(textures[:: 1 + len(textures) // 16], np.float32) - FLAT
    low, high = np.percentile(few, (25, 75), axis=0).astype(np.float32)
    steady = np.maximum(low, 0) + np.minimum(high, 0)
    # An edge along which the camera moves is steady too, but only text has strokes both ways.
    text = cv2.cornerMinEigenVal(steady, 7) > _CAPTION_CONTRAST**2
    caption = np.zeros(text.shape, bool)
    for rows in runs_of(text.mean(axis=1) > _CAPTION_WIDTH):
        if _MIN_TEXT_HEIGHT <= len(rows) < len(text) / 4:
            columns, margin = np.flatnonzero(text[rows].any(axis=0)), 3 * len(rows)
            line = slice(max(columns[0] - margin, 0), columns[-1] + margin)
            caption[max(rows.start - 3, 0) : rows.stop + 3, line] = True
    return caption if caption.any() else None
