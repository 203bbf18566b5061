"""Layers in different units: the view is in the smallest, and each layer's world in its own."""

from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._gui.state import layers, masks
from napari_ftnn._utils.types import Array


def view_factors(viewer: ViewerModel, layer: Layer) -> Array:
    """Return, for each axis of a layer, how many of the view's units one of its own is."""
    shown = viewer.dims.units
    if shown is None or len(shown) < layer.ndim:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, shown[-layer.ndim :], strict=True)
    return np.array(
        [(1 * own).m_as(to) if own.is_compatible_with(to) else 1.0 for own, to in pairs]
    )


def to_view(viewer: ViewerModel, layer: Layer, voxel: Sequence[float] | Array) -> Array:
    """Return the position in the view of a layer's voxel."""
    return np.asarray(layer.data_to_world(voxel)) * view_factors(viewer, layer)


def to_voxel(viewer: ViewerModel, layer: Layer, position: Sequence[float] | Array) -> Array:
    """Return a layer's fractional indices at a position in the view."""
    own = np.pad(np.asarray(position, float), (layer.ndim, 0))[-layer.ndim :]
    return np.asarray(layer.world_to_data(own / view_factors(viewer, layer)))


def matrix_to_view(viewer: ViewerModel, layer: Layer) -> Array:
    """Return the homogeneous matrix from a layer's indices to positions in the view."""
    return np.append(view_factors(viewer, layer), 1)[:, None] * layers.to_world(layer)


def extent_in_view(viewer: ViewerModel, shown: Sequence[Layer]) -> tuple[Array, Array, Array]:
    """Return the lowest and highest position of some layers, and their finest step, by axis."""
    count = max(layer.ndim for layer in shown)
    found = np.full((3, len(shown), count), np.nan)
    for index, layer in enumerate(shown):
        own = np.vstack([layer.extent.world, layer.extent.step]) * view_factors(viewer, layer)
        found[:, index, count - layer.ndim :] = own
    low, high, steps = np.fmin.reduce(found[0]), np.fmax.reduce(found[1]), np.fmin.reduce(found[2])
    return np.nan_to_num(low), np.nan_to_num(high), np.nan_to_num(steps, nan=1.0)


def fit_to_view(viewer: ViewerModel, shown: Sequence[Layer]) -> None:
    """Fit layers to the view. napari alone measures them in their own units, not the view's."""
    if shown and max(layer.ndim for layer in shown) < viewer.dims.ndim:
        _fit_beside_more_axes(viewer, shown)
        return
    viewer.fit_to_view(layers=list(shown) or None)
    if shown:
        factor = min(view_factors(viewer, layer)[-1] for layer in shown)
        if factor != 1:
            camera = viewer.scene.camera
            camera.center, camera.zoom = np.multiply(camera.center, factor), camera.zoom / factor


def _fit_beside_more_axes(viewer: ViewerModel, shown: Sequence[Layer]) -> None:
    """Fit layers that have fewer axes than the viewer, for which napari's own fit fails."""
    viewer.fit_to_view()
    axes = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    low, high, step = extent_in_view(viewer, shown)
    if min(axes) < -len(low):  # they lack an axis that is in view
        return
    lowest, highest, _ = extent_in_view(viewer, list(viewer.layers))
    camera = viewer.scene.camera
    camera.center = tuple((low + high)[axes] / 2)
    camera.zoom *= max(np.min((highest - lowest)[axes] / (high - low + step)[axes]), 1)


def lend_to_masks(stack: Sequence[Layer]) -> None:
    """Show each mask that has no units in those of its image, if every image has some.

    Otherwise napari calls the units inconsistent, and uses none.
    """
    images = [layer for layer in reversed(stack) if layers.is_input(layer)]
    if not images or not all(map(layers.has_units, images)):
        return
    for mask in stack:
        if layers.has_units(mask) or not masks.is_region(mask):
            continue
        shape = layers.grid_shape(mask) if hasattr(mask.data, "shape") else ()
        fitting = (x for x in images if shape and layers.grid_shape(x)[-len(shape) :] == shape)
        if (image := next(fitting, images[0])).ndim >= mask.ndim:
            layers.borrow_units(mask, image.units[-mask.ndim :])
