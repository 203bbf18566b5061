"""Rasterisation of a Shapes layer into a voxel mask."""

import itertools

import numpy as np
from napari.layers import Shapes

from napari_ftnn._gui.state.napari_internals import displayed_axes
from napari_ftnn._utils.types import Array, Mask

_OPEN = ("line", "path")


def rasterise(shapes: Shapes, shape: tuple[int, ...], to_image: Array) -> Mask:
    """Return a mask of `shape` with each shape's inside, and its outline at its drawn width.

    `to_image` maps the layer's coordinates to the mask's indices. If `shape` has fewer axes than
    the layer, the shapes of all slices are combined.
    """
    dropped = shapes.ndim - len(shape)
    to_image = to_image[dropped:, dropped:]
    flags = np.zeros(shape, bool)
    for vertices, kind, width in zip(
        shapes.data, shapes.shape_type, shapes.edge_width, strict=True
    ):
        points = vertices[:, dropped:] @ to_image[:-1, :-1].T + to_image[:-1, -1]
        # A shape lies in the plane of the two axes that it extends along most; a straight line
        # leaves one open, which is taken from the view.
        seen = np.isin(np.arange(dropped, shapes.ndim), displayed_axes(shapes))
        plane = np.sort(np.argsort(np.ptp(points, axis=0) + 1e-6 * seen, kind="stable")[-2:])
        where = [slice(None) if a in plane else round(points[0, a]) for a in range(len(shape))]
        if all(isinstance(at, slice) or 0 <= at < n for at, n in zip(where, shape, strict=True)):
            picture, flat = flags[tuple(where)], points[:, plane]
            if kind not in _OPEN or width <= 1:
                picture |= Shapes([flat], shape_type=kind).to_masks(picture.shape)[0]
            if width > 1:
                to_drawn = np.linalg.pinv(to_image[np.ix_(plane, plane)])
                _stroke(picture, _outline(flat, kind), width / 2, to_drawn)
    return flags


def _outline(points: Array, kind: str) -> Array:
    """Return a shape's outline as a polyline, closed unless it is a line or a path."""
    if kind == "ellipse":  # given by the corners of its box
        angles = np.linspace(0, 2 * np.pi, 65)[:, None]
        along, across = points[1] - points[0], points[3] - points[0]
        return points.mean(axis=0) + (np.cos(angles) * along + np.sin(angles) * across) / 2
    return points if kind in _OPEN else np.vstack([points, points[:1]])


def _stroke(picture: Mask, points: Array, radius: float, to_drawn: Array) -> None:
    """Mark the pixels within `radius`, in the Shapes layer's own units, of a line of points."""
    reach = radius * np.linalg.norm(np.linalg.pinv(to_drawn), 2) + 1
    for start, end in itertools.pairwise(points):
        low = np.clip(np.minimum(start, end) - reach, 0, picture.shape).astype(int)
        high = np.clip(np.maximum(start, end) + reach + 1, 0, picture.shape).astype(int)
        box = tuple(map(slice, low, high))
        offsets = (np.moveaxis(np.mgrid[box], 0, -1) - start) @ to_drawn.T
        step = to_drawn @ (end - start)
        along = np.clip(offsets @ step / max(step @ step, 1e-12), 0, 1)
        picture[box] |= np.linalg.norm(offsets - along[..., None] * step, axis=-1) <= radius
