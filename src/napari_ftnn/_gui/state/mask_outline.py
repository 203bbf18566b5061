"""The outline of a mask in a layer's displayed slice, as line segments."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._gui.state import units
from napari_ftnn._utils.types import Array, Mask


def outline_segments(viewer: ViewerModel, flags: Mask, layer: Layer) -> Array:
    """Return the ends of the outline's segments, in pairs of (column, row) in the layer's voxels.

    `flags` has the layer's grid. There are none in 3D, or off the layer.
    """
    first = viewer.dims.ndim - layer.ndim
    shown = [axis - first for axis in viewer.dims.displayed]
    voxel = np.rint(units.to_voxel(viewer, layer, viewer.dims.point)).astype(int)
    is_cut = all(0 <= at < flags.shape[a] for a, at in enumerate(voxel) if a not in shown)
    if len(shown) != 2 or min(shown) < 0 or not is_cut:
        return np.zeros((0, 2))
    plane = flags[tuple(slice(None) if a in shown else at for a, at in enumerate(voxel))]
    plane = np.pad(plane if shown[0] < shown[1] else plane.T, 1)
    above = np.argwhere(plane[1:, 1:-1] != plane[:-1, 1:-1])
    left = np.argwhere(plane[1:-1, 1:] != plane[1:-1, :-1])
    starts, ends = (
        np.vstack([above, left]),
        np.vstack([np.add(above, (0, 1)), np.add(left, (1, 0))]),
    )
    return np.stack([starts, ends], axis=1).reshape(-1, 2)[:, ::-1] - 0.5
