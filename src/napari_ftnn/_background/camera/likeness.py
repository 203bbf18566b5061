"""Tests of whether textures show one view, by the correlation in each cell of a grid."""

import cv2
import numpy as np

from napari_ftnn._background.camera.features import FLAT, Features, displacement, to_plane
from napari_ftnn._utils.types import Array, Floats

SHAKE = 0.015  # of the diagonal: a camera that stays within this is fixed
_GRID, _CELL = 8, 20  # cells along a side, and pixels along a cell
_SAME_CELL = 0.6  # the correlation of a cell that shows the same thing in both
_ALIKE = 0.35  # a correlation that noise does not reach
_SAME_VIEW = 0.15  # of the cells; a caption fills fewer
_CLEAR_MAJORITY = 0.15  # of the cells
_WIDESPREAD = 6  # rows or columns of cells; one animal on a plain floor spans fewer
_MIN_SAMPLES = 6


def cells(image: Array) -> Floats:
    """Return each cell's texture as a vector of length 1, or about 0 if it is blank."""
    grid = cv2.resize(cv2.GaussianBlur(image, (3, 3), 0), (_GRID * _CELL,) * 2).astype(np.float32)
    grid = grid.reshape(_GRID, _CELL, _GRID, _CELL).swapaxes(1, 2).reshape(_GRID**2, -1)
    grid -= grid.mean(axis=1, keepdims=True)
    return grid / (np.sqrt(_correlations(grid, grid))[:, None] + np.float32(0.1 * _CELL))


def _correlations(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->i", first, second)


def same_view(first: Floats, second: Floats) -> bool:
    """Return whether the cells of two textures show one view."""
    return bool(np.mean(_correlations(first, second) > _SAME_CELL) > _SAME_VIEW)


def median_texture(textures: list[Array]) -> Array:
    """Return each pixel's median over about 16 of the textures."""
    few = np.array(textures[:: 1 + len(textures) // 16])
    return np.ascontiguousarray(np.sort(few, axis=0, kind="stable")[len(few) // 2])


def explains_better(first: Array, second: Array, motion: Array) -> bool:
    """Return whether `motion` explains the whole of two textures better than a fixed camera does.

    Corners alone would follow a large object. A camera moves the cells all over the picture.
    """
    own = cells(first)
    fixed = _correlations(own, cells(second))
    moving = _correlations(own, cells(to_plane(second, motion, first.shape, FLAT)))
    for_moving = ((moving > fixed + 0.1) & (moving > _ALIKE)).reshape(_GRID, _GRID)
    for_fixed = (fixed > moving + 0.1) & (fixed > _ALIKE)
    is_widespread = max(np.sum(for_moving.sum(axis) > 1) for axis in (0, 1)) >= _WIDESPREAD
    return bool(is_widespread and for_moving.mean() > for_fixed.mean() + _CLEAR_MAJORITY)


def is_fixed(textures: list[Array]) -> bool:
    """Return whether a sample plainly shows one view throughout, apart from a shake."""
    usual = median_texture(textures)
    own, features, agreements = cells(usual), None, []
    for image in textures:
        correlations = _correlations(own, cells(image))
        agreements.append(np.mean(correlations > _SAME_CELL))
        if np.median(correlations) > (1 + _SAME_CELL) / 2:
            continue
        if agreements[-1] <= _SAME_VIEW:
            return len(textures) < _MIN_SAMPLES
        features = features or Features.of(usual)
        match = features.match(image)
        is_far = match and displacement(match.motion, image.shape) > SHAKE * np.hypot(*image.shape)
        if match and is_far and explains_better(usual, image, match.motion):
            return False
    # A zoom leaves the middle of the picture in place.
    return len(textures) < _MIN_SAMPLES or bool(np.median(agreements) > 2 * _SAME_VIEW)
