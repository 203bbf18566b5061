"""Reading napari layers, and the links that tie a result to where it came from."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import CyclicLabelColormap

from napari_ftnn._types import Sliceable

SETTINGS_KEY = "ftnn_settings"  # the same record as a settings file
LINKS_KEY = "ftnn_links"  # the layer's role, its run time, and the ids of related layers

_GEOMETRY = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_MASK_COLOURS = ("transparent", "#FF9F1C", "#2EC4B6", "#E84AC4", "#8AE234")
_SNAPSHOT_BYTES = 128 * 10**6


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
    """Whether a layer is an image that a user would want to solve, rather than a result."""
    return isinstance(layer, Image) and link(layer, "role") in (None, "damaged", "trimmed")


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
    return -1 if getattr(layer, "rgb", False) else None


def slice_axis(layer: Layer) -> int:
    """The axis that runs through a layer's slices: the third from last."""
    return max(int(layer.ndim) - 3, 0)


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
