"""Going to a place in an image."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._utils.types import Array


def go_to(viewer: ViewerModel, layer: Layer, voxel: Array) -> None:
    """Bring a voxel's slice into view, and the voxel too if it is off the screen."""
    dims, camera = viewer.dims, viewer.scene.camera
    voxel = np.where(np.isnan(voxel), layer.world_to_data(dims.point), voxel)
    dims.set_point(range(dims.ndim - layer.ndim, dims.ndim), layer.data_to_world(voxel))
    target = np.take(dims.point, dims.displayed)
    reach = np.divide(viewer.canvas.size, 2 * camera.zoom)
    if dims.ndisplay == 2 and np.any(np.abs(target - camera.center[-2:]) > 0.9 * reach):
        camera.center = (0, *target)
