"""Labels and Shapes layers as masks on an image's own grid."""

from collections.abc import Callable

import numpy as np
from napari.layers import Labels, Layer, Shapes
from napari.viewer import Viewer
from scipy import ndimage

from napari_ftnn._options import Option
from napari_ftnn._types import Array, Sliceable
from napari_ftnn.widgets import layers

MATCH = Option(
    str,
    "Match the mask by",
    "How a mask that is placed differently from the image is laid over it: by where it is "
    "shown, or voxel for voxel. Auto asks if that is unclear.",
    "auto",
    choices=("auto", "position", "index"),
)
_BRUSH = 8


def is_region(layer: Layer) -> bool:
    """Whether a layer can say which voxels are missing."""
    return isinstance(layer, Labels | Shapes) and layers.link(layer, "role") != "foreground mask"


def same_grid(mask: Layer, image: Layer) -> bool:
    """Whether a Labels layer's voxels are the image's, or those of its slices."""
    if not isinstance(mask, Labels) or mask.ndim > image.ndim:
        return False
    return bool(np.allclose(_image_to_mask(mask, image), np.eye(mask.ndim + 1), atol=1e-4))


def mask_reader(mask: Layer, image: Layer, match: str = "auto") -> Callable[[], Sliceable]:
    """Capture a mask now; the returned function, fit for a worker, lays it on the image."""
    if mask.ndim > image.ndim:
        raise ValueError(
            f"The mask “{mask.name}” has {mask.ndim} axes, but the image has {image.ndim}. "
            "Use a mask of the image's shape."
        )
    shape, to_mask = layers.grid_shape(image)[-mask.ndim :], _image_to_mask(mask, image)
    padding = (
        (None,) * (image.ndim - mask.ndim)
        + (...,)
        + (None,) * (layers.channel_axis(image) is not None)
    )
    data = (
        _rasterise(mask, shape, np.linalg.inv(to_mask))
        if isinstance(mask, Shapes)
        else layers.snapshot(mask)
    )
    by_index = (
        isinstance(mask, Shapes) or match == "index" or (match == "auto" and same_grid(mask, image))
    )
    if by_index and tuple(data.shape) != shape:
        raise ValueError(
            f"The mask “{mask.name}” has shape {tuple(data.shape)}, but the image has shape "
            f"{layers.grid_shape(image)}. Use a mask of that shape, or of one slice."
        )
    if by_index:
        whole = mask.ndim == image.ndim
        return lambda: data if whole else np.asarray(data)[padding]
    unplaced = np.allclose(_to_world(mask), np.eye(mask.ndim + 1))
    if match == "auto" and unplaced and tuple(data.shape) == shape:
        raise ValueError(
            f"The mask “{mask.name}” has the image's shape but not its scale or position, so "
            f"it could mean two things. Set “{MATCH.label}” under Advanced."
        )

    def resample() -> Array:
        flags = (np.asarray(data) != 0).view(np.uint8)
        moved = ndimage.affine_transform(
            flags, to_mask, output_shape=shape, order=0, mode="grid-constant"
        )
        if flags.any() and not moved.any():
            raise ValueError(
                "The mask lies outside the image. Check both layers' scale and position."
            )
        return np.asarray(moved.view(bool)[padding])

    return resample


def start_region(viewer: Viewer, image: Layer, *, shapes: bool = False) -> Layer:
    """Add an empty layer on the image's grid, with the brush or the polygon tool in hand."""
    name, placed = f"{image.name} region", layers.geometry(image)
    if shapes:
        region = viewer.add_shapes(name=name, ndim=image.ndim, opacity=0.5, **placed)
        region.mode = "add_polygon"
    else:
        empty = np.zeros(layers.grid_shape(image), np.uint8)
        region = viewer.add_labels(empty, name=name, **layers.mask_style(), **placed)
        region.brush_size, region.mode = _BRUSH * float(np.abs(image.scale[-2:]).min()), "paint"
    region.metadata[layers.LINKS_KEY] = {"role": "region", "image": layers.layer_id(image)}
    return region


def _to_world(layer: Layer) -> Array:
    points = np.vstack([np.eye(layer.ndim), np.zeros(layer.ndim)])
    *ends, origin = (np.array(layer.data_to_world(point)) for point in points)
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1] = np.column_stack([*(end - origin for end in ends), origin])
    return matrix


def _image_to_mask(mask: Layer, image: Layer) -> Array:
    size = mask.ndim + 1
    return np.asarray(np.linalg.solve(_to_world(mask), _to_world(image)[-size:, -size:]))


def _rasterise(shapes: Shapes, shape: tuple[int, ...], to_image: Array) -> Array:
    flags = np.zeros(shape, bool)
    for vertices, kind in zip(shapes.data, shapes.shape_type, strict=True):
        points = vertices @ to_image[:-1, :-1].T + to_image[:-1, -1]
        # A shape lies in the plane of the two axes that it extends along most.
        plane = np.sort(np.argsort(np.ptp(points, axis=0), kind="stable")[-2:])
        where = [slice(None) if a in plane else round(points[0, a]) for a in range(len(shape))]
        if all(isinstance(at, slice) or 0 <= at < n for at, n in zip(where, shape, strict=True)):
            flat = Shapes([points[:, plane]], shape_type=kind)
            flags[tuple(where)] |= flat.to_masks(tuple(shape[a] for a in plane))[0]
    return flags
