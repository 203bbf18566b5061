"""Stepping from one hole of a mask to the next."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from scipy import ndimage

from napari_ftnn._types import Array, Mask, Shape


def hole_centres(missing: Mask, shape: Shape) -> list[Array]:
    """A voxel in the middle of each hole, the largest first. NaN stands along repeating axes."""
    flags = missing.any(axis=-1) if missing.ndim > len(shape) else missing
    labels, count = ndimage.label(flags, np.ones((3,) * flags.ndim))
    boxes, sizes = ndimage.find_objects(labels), np.bincount(labels[flags], minlength=count + 1)
    centres = []
    for index in np.argsort(-sizes[1:], kind="stable")[:1000]:
        voxels = np.argwhere(labels[boxes[index]] == index + 1) + [s.start for s in boxes[index]]
        middle = voxels[np.square(voxels - voxels.mean(axis=0)).sum(axis=1).argmin()]
        centres.append(np.where(np.equal(flags.shape, shape), middle, np.nan))
    return centres


def go_to(viewer: ViewerModel, layer: Layer, voxel: Array) -> None:
    """Bring a voxel's slice into view, and the voxel too if it is off the screen."""
    dims, camera = viewer.dims, viewer.scene.camera
    voxel = np.where(np.isnan(voxel), layer.world_to_data(dims.point), voxel)
    dims.set_point(range(dims.ndim - layer.ndim, dims.ndim), layer.data_to_world(voxel))
    target = np.take(dims.point, dims.displayed)
    reach = np.divide(viewer.canvas.size, 2 * camera.zoom)
    if dims.ndisplay == 2 and np.any(np.abs(target - camera.center[-2:]) > 0.9 * reach):
        camera.center = (0, *target)
