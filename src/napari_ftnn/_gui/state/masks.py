"""Labels and Shapes layers as masks on an image's own grid."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes

from napari_ftnn._gui.state import layers
from napari_ftnn._gui.state.rasterisation import rasterise
from napari_ftnn._io.alignment import MATCH, match
from napari_ftnn._io.geometry import Geometry
from napari_ftnn._io.layers import GEOMETRY_KEY
from napari_ftnn._io.masks import (
    as_labels,
    as_mask,
    default_threshold,
    highest_value,
    holds_probabilities,
)
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array, Sliceable

PREVIEW = "to fill"  # the role of the outline of a grown mask
_LESION_NAME = re.compile(r"lesion|(?<![a-z])p?les(?![a-z])|wmh|stroke|tumou?r", re.IGNORECASE)
_ANATOMY_NAME = re.compile(
    r"brain.?mask|(?<![a-z])(wm|gm|csf|white|tissue|aseg|aparc|atlas|pve)", re.IGNORECASE
)
_BRUSH = 8  # voxels


def is_region(layer: Layer) -> bool:
    """Return whether a layer can serve as a mask of an image."""
    drawn = isinstance(layer, Labels | Shapes) and layers.link(layer, "role") not in (
        "foreground mask",
        PREVIEW,
    )
    return drawn or layers.is_mask_picture(layer)


def may_be_for(mask: Layer | None, image: Layer | None) -> bool:
    """Return False if `mask` records the damage of an image other than `image`."""
    own = layers.link(mask, "image") == layers.layer_id(image)
    return own or layers.link(mask, "role") != "mask"


def default_mask(candidates: Sequence[Layer], image: Layer | None) -> Layer | None:
    """Return the likeliest mask to fill, or None.

    In order: that of the image's damage, the last one painted here, one named as a lesion, the
    first opened. A mask of healthy anatomy is never chosen, nor an empty one for an image with
    NaNs.
    """
    regions = [x for x in candidates if is_region(x) and may_be_for(x, image)]
    made = [x for role in ("mask", "region") for x in regions[::-1] if _made_as(x, role)]
    opened = [x for x in regions if layers.link(x, "role") is None]
    lesions = [x for x in opened if _LESION_NAME.search(x.name)]
    others = [x for x in opened if not _ANATOMY_NAME.search(x.name)]
    if image is not None and layers.has_gaps(image):
        others = [x for x in others if not _is_empty(x)]
    return next(iter([*made, *lesions, *others]), None)


def _made_as(region: Layer, role: str) -> bool:
    return bool(layers.link(region, "role") == role and not layers.link(region, "watched"))


def has_several_labels(mask: Layer | None) -> bool:
    """Return whether a Labels layer has, or may have, more than one label."""
    if not isinstance(mask, Labels):
        return False
    in_memory = isinstance(mask.data, np.ndarray)
    return not in_memory or _holds_several(mask) or mask.selected_label > 1


@layers.cached_per_layer
def _holds_several(mask: Labels) -> bool:
    return bool(np.any((mask.data != 0) & (mask.data != mask.data.max())))


@layers.cached_per_layer
def default_threshold_of(mask: Layer) -> float | None:
    """Return the default threshold if the mask holds probabilities, or else None."""
    if isinstance(mask, Shapes) or layers.link(mask, "role") is not None:
        return None
    volume = layers.volume(mask)
    return default_threshold(highest_value(volume)) if holds_probabilities(volume) else None


def _is_empty(region: Layer) -> bool:
    if isinstance(region, Shapes):
        return not region.nshapes
    return isinstance(region.data, np.ndarray) and not region.data.any()


def mask_reader(
    mask: Layer, image: Layer, how: str = "auto", threshold: float | None = None
) -> Callable[[], Sliceable]:
    """Capture a mask layer, and return a function that aligns it with `image` in a worker."""
    if isinstance(mask, Shapes):
        if mask.ndim > image.ndim:
            raise ValueError(f"“{mask.name}” has more axes than the image. Draw on a new layer.")
        shape = layers.grid_shape(image)[-mask.ndim :]
        flags = rasterise(mask, shape, np.linalg.inv(_image_to_mask(mask, image)))
        target = layers.volume(image)
        return lambda: match(Volume.plain(flags), target, "index").data
    threshold = default_threshold_of(mask) if threshold is None else threshold
    return reader(mask, image, how, labels=True, threshold=threshold)


def region_reader(region: Layer, clip: Layer, how: str) -> Callable[[], Array]:
    """Do as `mask_reader`, but give one 2D mask of all that is marked in any frame."""
    if isinstance(region, Shapes) and region.ndim <= clip.ndim:
        to_clip = np.linalg.inv(_image_to_mask(region, clip))
        flags = rasterise(region, layers.grid_shape(clip)[-2:], to_clip)
        return lambda: flags
    read, count = mask_reader(region, clip, how), clip.ndim

    def flattened() -> Array:
        marked = np.asarray(read())
        return np.asarray(marked.any(axis=(*range(count - 2), *range(count, marked.ndim))))

    return flattened


def reader(
    other: Layer,
    image: Layer,
    how: str = "auto",
    *,
    labels: bool = False,
    threshold: float | None = None,
) -> Callable[[], Sliceable]:
    """Capture a layer, and return a function that aligns it with `image` in a worker."""
    source, target = _in_common_coordinates(other, image)
    source = source.replace(data=layers.snapshot(other), labels=labels)

    def read() -> Sliceable:
        values = source
        if labels:
            values = as_labels(source) if threshold is None else as_mask(source, threshold, "")
        aligned = match(values, target, how, f"“{MATCH.label}” ")
        if aligned.warning:
            warn(aligned.warning)
        return aligned.data

    return read


def _in_common_coordinates(other: Layer, image: Layer) -> tuple[Volume, Volume]:
    """Return both layers as volumes: scans at their true positions, others as displayed."""
    source, target = layers.volume(other), layers.volume(image)
    from_file = other.source.path is not None or GEOMETRY_KEY in other.metadata
    scans = source.geometry.frame == target.geometry.frame == "patient"
    unmoved = source.geometry.unit or np.allclose(source.geometry.spacing, 1)
    if scans or (from_file and source.geometry.frame is None and unmoved):
        return source, target
    count = min(other.ndim, image.ndim) + 1
    alike = np.allclose(
        layers.to_world(other)[-count:, -count:], layers.to_world(image)[-count:, -count:]
    )
    measured = source.geometry.unit and target.geometry.unit

    def as_shown(layer: Layer, volume: Volume) -> Volume:
        axes, unit = Geometry.plain(layer.ndim).axes, volume.geometry.unit if measured else None
        if alike:
            return volume.replace(geometry=Geometry.plain(layer.ndim))
        return volume.replace(geometry=Geometry(axes, layers.to_world(layer), "stage", unit))

    return as_shown(other, source), as_shown(image, target)


def start_region(
    viewer: ViewerModel, image: Layer, *, shapes: bool = False, marked: Array | None = None
) -> Layer:
    """Add and return a mask layer on the image's grid, with its brush or polygon tool active."""
    links = {layers.LINKS_KEY: {"role": "region", "image": layers.layer_id(image)}}
    name = f"{layers.name_for_results(image, viewer.layers)} region"
    named = {"name": name, "metadata": layers.inherited_metadata(image) | links}
    if shapes:
        region = viewer.add_shapes(ndim=image.ndim, opacity=0.5, **named | layers.geometry(image))
        region.mode = "add_polygon"
    else:
        flags = np.zeros(layers.grid_shape(image), np.uint8)
        if marked is not None:
            flags[...] = marked
        region = viewer.add_labels(flags, **named | layers.mask_style() | layers.geometry(image))
        region.brush_size, region.mode = _BRUSH, "paint"
    return region


def start_picture_region(viewer: ViewerModel, clip: Layer) -> Layer:
    """Add and return a 2D Shapes layer over all frames, with the polygon tool active."""
    links = {layers.LINKS_KEY: {"role": "region", "image": layers.layer_id(clip), "watched": True}}
    region = viewer.add_shapes(
        ndim=2,
        name=f"{layers.name_for_results(clip, viewer.layers)} region",
        metadata=links,
        affine=layers.to_world(clip)[-3:, -3:],
        units=clip.units[-2:],
        face_color="#2EC4B630",
        edge_color="#2EC4B6",
    )
    region.mode = "add_polygon"
    return region


def mark(mask: Labels, image: Layer, voxels: Array) -> None:
    """Paint `voxels`, given as indices of `image`, on the mask as one step that can be undone."""
    matrix = _image_to_mask(mask, image)
    places = np.rint(voxels[:, -mask.ndim :] @ matrix[:-1, :-1].T + matrix[:-1, -1]).astype(int)
    places = places[((places >= 0) & (places < mask.data.shape)).all(axis=1)]
    mask.data_setitem(tuple(places.T), mask.selected_label or 1)


def activate_brush(viewer: ViewerModel, mask: Labels) -> None:
    """Select and show the mask, and switch it to painting."""
    viewer.layers.selection.active = mask
    mask.visible, mask.mode = True, "paint"


def brush_step(viewer: ViewerModel, mask: Labels) -> float:
    """Return the unit of napari's brush size: the smallest voxel size along a painted axis."""
    first = viewer.dims.ndim - mask.ndim
    painted = [axis - first for axis in viewer.dims.order if axis >= first]
    return float(np.abs(mask.scale[painted[-mask.n_edit_dimensions :]]).min())


def _image_to_mask(mask: Layer, image: Layer) -> Array:
    """Return the homogeneous matrix from the image's indices to the mask's."""
    size = mask.ndim + 1
    return np.asarray(
        np.linalg.solve(layers.to_world(mask), layers.to_world(image)[-size:, -size:])
    )
