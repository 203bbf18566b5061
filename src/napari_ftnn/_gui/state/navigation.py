"""Moving the viewer to a voxel or a frame."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._gui.state import layers
from napari_ftnn._utils.types import Array


def go_to(viewer: ViewerModel, layer: Layer, voxel: Array) -> None:
    """Show a voxel's slice, and centre the voxel if it is off screen.

    NaN keeps an axis as it is.
    """
    dims, camera = viewer.dims, viewer.scene.camera
    voxel = np.where(np.isnan(voxel), layer.world_to_data(dims.point), voxel)
    dims.set_point(range(dims.ndim - layer.ndim, dims.ndim), layer.data_to_world(voxel))
    target = np.take(dims.point, dims.displayed)
    reach = np.divide(viewer.canvas.size, 2 * camera.zoom)
    if dims.ndisplay == 2 and np.any(np.abs(target - camera.center[-2:]) > 0.9 * reach):
        camera.center = (0, *target)


def current_frame(viewer: ViewerModel, clip: Layer) -> int:
    """Return the index of the clip's frame that is nearest to the viewer's position."""
    frame = round(clip.world_to_data(viewer.dims.point)[0])
    return int(np.clip(frame, 0, layers.grid_shape(clip)[0] - 1))


def go_to_frame(viewer: ViewerModel, clip: Layer, frame: int) -> None:
    """Move the viewer's slider to a frame of the clip."""
    place = clip.data_to_world([frame, *[0] * (clip.ndim - 1)])[0]
    viewer.dims.set_point(viewer.dims.ndim - clip.ndim, place)
