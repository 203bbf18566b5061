"""Labels and Shapes layers as masks on an image's own grid."""

from collections.abc import Callable

import numpy as np
from napari.layers import Labels, Layer, Shapes
from napari.viewer import Viewer

from napari_ftnn._types import Array, Sliceable
from napari_ftnn.io.errors import tell
from napari_ftnn.io.geometry import Geometry
from napari_ftnn.io.layers import GEOMETRY_KEY
from napari_ftnn.io.masks import as_labels
from napari_ftnn.io.matching import MATCH, match
from napari_ftnn.io.volume import Volume
from napari_ftnn.scene import layers

_BRUSH = 8


def is_region(layer: Layer) -> bool:
    """Whether a layer can say which voxels are missing."""
    drawn = isinstance(layer, Labels | Shapes) and layers.link(layer, "role") != "foreground mask"
    return drawn or layers.is_mask_picture(layer)


def same_grid(mask: Layer, image: Layer) -> bool:
    """Whether a Labels layer's voxels are the image's, or those of its slices."""
    if not isinstance(mask, Labels) or mask.ndim > image.ndim:
        return False
    return bool(np.allclose(_image_to_mask(mask, image), np.eye(mask.ndim + 1), atol=1e-4))


def mask_reader(mask: Layer, image: Layer, how: str = "auto") -> Callable[[], Sliceable]:
    """Capture a mask now; the returned function, fit for a worker, lays it on the image."""
    if isinstance(mask, Shapes):
        shape = layers.grid_shape(image)[-mask.ndim :]
        flags = _rasterise(mask, shape, np.linalg.inv(_image_to_mask(mask, image)))
        target = layers.volume(image)
        return lambda: match(Volume.plain(flags), target, "index").data
    return reader(mask, image, how, labels=True)


def reader(
    other: Layer, image: Layer, how: str = "auto", *, labels: bool = False
) -> Callable[[], Sliceable]:
    """Capture a layer now; the returned function, fit for a worker, lays it on the image."""
    source, target = _in_one_world(other, image)
    source = source.replace(data=layers.snapshot(other), labels=labels)

    def read() -> Sliceable:
        laid = match(as_labels(source) if labels else source, target, how, f"“{MATCH.label}” ")
        if laid.remark:
            tell(laid.remark)
        return laid.data

    return read


def _in_one_world(other: Layer, image: Layer) -> tuple[Volume, Volume]:
    """Two scans keep their true places. Anything else lies where it is shown."""
    source, target = layers.volume(other), layers.volume(image)
    from_file = other.source.path is not None or GEOMETRY_KEY in other.metadata
    scans = source.geometry.frame == target.geometry.frame == "patient"
    unmoved = source.geometry.unit or np.allclose(source.geometry.spacing, 1)
    if scans or (from_file and source.geometry.frame is None and unmoved):
        return source, target
    count = min(other.ndim, image.ndim) + 1
    alike = np.allclose(_to_world(other)[-count:, -count:], _to_world(image)[-count:, -count:])
    measured = source.geometry.unit and target.geometry.unit

    def as_shown(layer: Layer, volume: Volume) -> Volume:
        axes, unit = Geometry.plain(layer.ndim).axes, volume.geometry.unit if measured else None
        if alike:
            return volume.replace(geometry=Geometry.plain(layer.ndim))
        return volume.replace(geometry=Geometry(axes, _to_world(layer), "stage", unit))

    return as_shown(other, source), as_shown(image, target)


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
    region.metadata |= {k: v for k, v in image.metadata.items() if k != layers.SETTINGS_KEY}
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
