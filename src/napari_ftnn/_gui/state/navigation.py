"""Moving the viewer to a voxel or a frame."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._gui.state import layers, units
from napari_ftnn._utils.types import Array, Mask


def go_to(viewer: ViewerModel, layer: Layer, voxel: Array) -> None:
    """Show a voxel's slice, and centre the voxel if it is off screen.

    NaN keeps an axis as it is.
    """
    dims, camera = viewer.dims, viewer.scene.camera
    voxel = np.where(np.isnan(voxel), units.to_voxel(viewer, layer, dims.point), voxel)
    dims.set_point(range(dims.ndim - layer.ndim, dims.ndim), units.to_view(viewer, layer, voxel))
    target = np.take(dims.point, dims.displayed)
    reach = np.divide(viewer.canvas.size, 2 * camera.zoom)
    if dims.ndisplay == 2 and np.any(np.abs(target - camera.center[-2:]) > 0.9 * reach):
        camera.center = (0, *target)


def shows_any(viewer: ViewerModel, layer: Layer, flags: Mask, *, at_the_point: bool) -> bool:
    """Return whether a true voxel of `flags` is in the displayed slice, or at the view's point."""
    voxel = np.rint(units.to_voxel(viewer, layer, viewer.dims.point)).astype(int)
    key: list[int | slice] = np.clip(voxel, 0, np.subtract(flags.shape, 1)).tolist()
    for axis in () if at_the_point else viewer.dims.displayed:
        if (own := axis - (viewer.dims.ndim - layer.ndim)) >= 0:
            key[own] = slice(None)
    return bool(flags[tuple(key)].any())


def current_frame(viewer: ViewerModel, clip: Layer) -> int:
    """Return the index of the clip's frame that is nearest to the viewer's position."""
    frame = round(units.to_voxel(viewer, clip, viewer.dims.point)[0])
    return int(np.clip(frame, 0, layers.grid_shape(clip)[0] - 1))


def go_to_frame(viewer: ViewerModel, clip: Layer, frame: int) -> None:
    """Move the viewer's slider to a frame of the clip."""
    place = units.to_view(viewer, clip, [frame, *[0] * (clip.ndim - 1)])[0]
    viewer.dims.set_point(viewer.dims.ndim - clip.ndim, place)
