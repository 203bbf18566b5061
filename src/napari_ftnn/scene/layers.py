"""Reading napari layers, and the links that tie a result to where it came from."""

import copy
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import CyclicLabelColormap

from napari_ftnn._types import Sliceable
from napari_ftnn.io.layers import layer_volume
from napari_ftnn.io.masks import looks_like_mask
from napari_ftnn.io.volume import Volume

SETTINGS_KEY = "ftnn_settings"  # the same record as a settings file
LINKS_KEY = "ftnn_links"  # the layer's role, its run time, and the ids of related layers

_GEOMETRY = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_MASK_COLOURS = ("transparent", "#FF9F1C", "#2EC4B6", "#E84AC4", "#8AE234")
_SNAPSHOT_BYTES = 128 * 10**6
_LOSSY = (".jpg", ".jpeg", ".webp")
_mask_pictures: weakref.WeakKeyDictionary[Layer, tuple[Any, bool]] = weakref.WeakKeyDictionary()


def layer_id(layer: Layer | None) -> str | None:
    """An identity that survives renaming."""
    return None if layer is None else str(layer.unique_id)


def link(layer: Layer | None, name: str) -> Any:
    """One entry of a layer's links, or None."""
    return None if layer is None else layer.metadata.get(LINKS_KEY, {}).get(name)


def linked(layers: Iterable[Layer], layer: Layer | None, name: str) -> Layer | None:
    """The layer that `layer` links to as `name`, if it is still there."""
    return next((other for other in layers if layer_id(other) == link(layer, name)), None)


def is_image(layer: Layer) -> bool:
    return isinstance(layer, Image)


def is_labels(layer: Layer) -> bool:
    return isinstance(layer, Labels)


def is_input(layer: Layer | None) -> bool:
    """Whether a layer is an image that a user would want to solve: no result, and no mask."""
    own = isinstance(layer, Image) and link(layer, "role") in (None, "damaged", "trimmed")
    return own and not is_mask_picture(layer)


def is_mask_picture(layer: Layer) -> bool:
    """Whether an Image layer is really a mask, as napari's own reader leaves one."""
    if not isinstance(layer, Image) or link(layer, "role") is not None:
        return False
    state = id(layer.data), layer.name
    if _mask_pictures.get(layer, (None,))[0] != state:
        _mask_pictures[layer] = state, looks_like_mask(volume(layer))
    return _mask_pictures[layer][1]


def volume(layer: Layer) -> Volume:
    """An Image or Labels layer with its geometry. Its data is the layer's own."""
    found = layer_volume(*layer.as_layer_data_tuple()[:2])
    return found.replace(lossy=found.lossy or str(layer.source.path).lower().endswith(_LOSSY))


def is_signed(layer: Layer) -> bool:
    return bool(link(layer, "signed"))


def full_data(layer: Layer) -> Sliceable:
    """The data at full resolution, unread."""
    return layer.data[0] if layer.multiscale else layer.data


def snapshot(layer: Layer) -> Sliceable:
    """The data, safe from edits during a run if it is small enough to copy at once."""
    data = full_data(layer)
    return data.copy() if isinstance(data, np.ndarray) and data.nbytes <= _SNAPSHOT_BYTES else data


def grid_shape(layer: Layer) -> tuple[int, ...]:
    """The shape without any colour axis."""
    return tuple(full_data(layer).shape[: layer.ndim])


def channel_axis(layer: Layer) -> int | None:
    return volume(layer).channel_axis


def slice_axis(layer: Layer) -> int:
    return volume(layer).axis


def geometry(layer: Layer) -> dict[str, Any]:
    """All that places a layer in the world, as arguments for a new layer."""
    placed = {name: copy.copy(getattr(layer, name)) for name in _GEOMETRY}
    return placed | {"affine": layer.affine.affine_matrix.copy()}


def mask_style() -> dict[str, Any]:
    """Arguments for a Labels layer whose first label shows well on grey."""
    return {"opacity": 0.55, "colormap": CyclicLabelColormap(colors=_MASK_COLOURS)}


def require(layer: Layer | None, what: str = "an image") -> Layer:
    """`layer`, or a ValueError that asks for one."""
    if layer is None:
        raise ValueError(f"Choose {what} layer first. File > Open Sample has two to try.")
    return layer
