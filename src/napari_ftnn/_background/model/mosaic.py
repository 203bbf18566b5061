"""The plane on which a scene is learnt, and laying a sample of frames on it.

A fixed camera's plane is its frame. A moving camera's frames each show a part of theirs, and the
rest is missing: NaN.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from napari_ftnn._background.model.camera import Shot, median_texture
from napari_ftnn._background.model.feature_tracking import (
    Landmarks,
    corners_of,
    displacement,
    moved,
    onto_view,
    texture,
)
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Shape

MOST_AREA = 3.5  # of a plane, in frames
_MOST_ZOOM = 1.6  # between its frames: beyond that, their sharpness differs too much
_LEAST_OVERLAP = 0.3
_SHAKE = 0.3  # pixels
_STEADIER = 0.8  # steadying must lower the texture's unrest to this share, or it follows traffic


@dataclass(frozen=True)
class View:
    """Frames of one shot that share a plane."""

    shot: Shot
    frames: range
    shape: Shape
    placement: Array | None = None  # from the plane to that of the shot's poses

    def pose(self, index: int) -> Array | None:
        """From the plane to a frame of the shot."""
        if self.shot.poses is None:
            return None
        return np.asarray(self.shot.poses[index - self.shot.frames.start] @ self.placement)

    def shows(self, index: int, frame_shape: Shape) -> bool:
        """Whether a frame lies on much of the plane, at about its scale."""
        if index not in self.shot.frames or (pose := self.pose(index)) is None:
            return index in self.shot.frames
        outline = moved(corners_of(frame_shape), np.linalg.inv(pose))
        inside = outline.clip(0, self.shape[::-1])
        zoom = _area(outline) / np.prod(frame_shape)
        return 1 / _MOST_ZOOM**2 < float(zoom) < _MOST_ZOOM**2 and bool(
            _area(inside) > _LEAST_OVERLAP * _area(outline)
        )


def views(shot: Shot, shape: Shape) -> Iterator[View]:
    """A shot in as few stretches as fit a plane each."""
    if shot.poses is None:
        yield View(shot, shot.frames, shape)
        return
    start = 0
    while start < len(shot.poses):
        count = _fitting(shot.poses[start:], shape)
        rest = len(shot.poses) - start
        count = (rest + 1) // 2 if count < rest < 1.5 * count else count  # leave no stub
        placement, size = _plane(shot.poses[start : start + count], shape)
        yield View(shot, shot.frames[start : start + count], size, placement)
        start += count


def _area(outlines: Array) -> Array:
    """Of quadrilaterals, as (..., 4, 2)."""
    (ax, ay), (bx, by) = (
        np.moveaxis(outlines[..., n + 2, :] - outlines[..., n, :], -1, 0) for n in (0, 1)
    )
    return np.asarray(np.abs(ax * by - ay * bx) / 2)


def _outlines(poses: Array, reference: Array, shape: Shape) -> Array:
    """Each frame's corners, as the frame with the reference pose would show them."""
    corners = np.column_stack([corners_of(shape), np.ones(4)])
    points = corners @ (reference @ np.linalg.inv(poses)).swapaxes(1, 2)
    return np.asarray(points[..., :2] / np.maximum(points[..., 2:], 1e-3))


def _fitting(poses: Array, shape: Shape) -> int:
    """How many of the first frames fit one plane."""
    outlines = _outlines(poses, poses[0], shape)
    areas = _area(outlines)
    least, most = np.minimum.accumulate(areas), np.maximum.accumulate(areas)
    sides = np.maximum.accumulate(outlines.max(1)) - np.minimum.accumulate(outlines.min(1))
    fits = (most < _MOST_ZOOM**2 * least) & (sides.prod(1) < MOST_AREA * np.sqrt(most * least))
    return len(poses) if fits.all() else max(int(fits.argmin()), 1)


def _plane(poses: Array, shape: Shape) -> tuple[Array, Shape]:
    """That of the most central frame, at the usual scale, and large enough for all."""
    centres = _outlines(poses, poses[0], shape).mean(axis=1)
    central = poses[np.hypot(*(centres - (centres.min(0) + centres.max(0)) / 2).T).argmin()]
    outlines = _outlines(poses, central, shape)
    zoom = np.sqrt(np.median(_area(outlines)) / np.prod(shape))
    low, high = outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))
    width, height = np.ceil((high - low) / zoom + 1).astype(int).tolist()
    to_central = np.array([(zoom, 0, low[0]), (0, zoom, low[1]), (0, 0, 1)])
    return np.linalg.inv(central) @ to_central, (height, width)


def motions(
    pictures: list[Floats], poses: list[Array | None], shape: Shape, workers: Workers
) -> list[Array | None]:
    """From the plane to each picture, exactly; all None if the camera does not even shake."""
    textures = workers.map(texture, pictures)
    if poses[0] is None:
        poses = _shakes(textures, workers)
    if poses[0] is None:
        return poses
    # A path is right to a pixel or so. Matching all to their median makes them agree.
    landmarks = _common_landmarks(textures, poses, shape)

    def refined(k: int) -> Array | None:
        match = landmarks.match(textures[k], poses[k])
        return match.motion if match else poses[k]

    return workers.map(refined, range(len(pictures)))


def _common_landmarks(textures: list[Array], poses: list[Array | None], shape: Shape) -> Landmarks:
    step = 1 + len(textures) // 24
    pairs = zip(textures[::step], poses[::step], strict=True)
    laid = [onto_view(fine.astype(np.float32), pose, shape, np.nan) for fine, pose in pairs]
    ordered = np.sort(np.stack(laid, axis=-1), axis=-1)
    counts = np.count_nonzero(ordered == ordered, axis=-1)
    middle = np.take_along_axis(ordered, counts[..., None] // 2, axis=-1)[..., 0]
    fine = np.nan_to_num(middle, nan=128).astype(np.uint8)
    return Landmarks.of(fine, (counts > 1).view(np.uint8), fine.size / textures[0].size)


def _shakes(textures: list[Array], workers: Workers) -> list[Array | None]:
    """A pose for each frame of a fixed camera; all None unless it shakes."""
    still: list[Array | None] = [None] * len(textures)
    first, shape = Landmarks.of(textures[len(textures) // 2]), textures[0].shape

    def motion(fine: Array) -> Array:
        match = first.match(fine)
        return match.motion if match else np.eye(3)

    few = textures[:: 1 + len(textures) // 16]
    motions = workers.map(motion, few)
    if np.percentile([displacement(m, shape) for m in motions], 80) < _SHAKE:
        return still
    steadied = [onto_view(fine, m, shape, None) for fine, m in zip(few, motions, strict=True)]
    if _unrest(steadied) > _STEADIER * _unrest(few):
        return still
    to_centre = np.linalg.inv(np.median(motions, axis=0))
    return [m @ to_centre for m in workers.map(motion, textures)]


def _unrest(textures: list[Array]) -> float:
    smooth = [cv2.GaussianBlur(fine, (0, 0), 1)[::2, ::2] for fine in textures]
    usual = median_texture(smooth)
    return float(median_texture([cv2.absdiff(fine, usual) for fine in smooth]).mean())
