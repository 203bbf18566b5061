"""Queries on napari layers, and the metadata links from a result to its source."""

import copy
import functools
import re
import weakref
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import CyclicLabelColormap

from napari_ftnn._io.formats import PATH_KEY, TYPE_KEY, split_name
from napari_ftnn._io.geometry import length_unit
from napari_ftnn._io.layers import MASK_BLENDING, layer_volume, timing
from napari_ftnn._io.masks import looks_like_mask, looks_like_probabilities
from napari_ftnn._io.subject_matching import subject_name
from napari_ftnn._io.trim import Trim
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Array, Sliceable

SETTINGS_KEY = "ftnn_settings"  # the same record as a settings file
LINKS_KEY = "ftnn_links"  # the layer's role, its run time, and the ids of related layers

NAPARI_NUMBER = re.compile(r" \[(\d+)\]$")  # that it adds to a name which is taken
STYLE = ("colormap", "gamma", "contrast_limits", "blending", "opacity")

_INPUTS_KEY = "ftnn_inputs"  # the masks and guides of its run, aligned with the image
_GEOMETRY = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_MASK_COLOURS = ("transparent", "#FF9F1C", "#2EC4B6", "#E84AC4", "#8AE234")
_SNAPSHOT_BYTES = 128 * 10**6
_LOSSY = (".jpg", ".jpeg", ".webp")

T = TypeVar("T")

_borrowed_units: weakref.WeakKeyDictionary[Layer, tuple[Any, ...]] = weakref.WeakKeyDictionary()


def layer_id(layer: Layer | None) -> str | None:
    """Return an identifier of the layer that survives renaming."""
    return None if layer is None else str(layer.unique_id)


def link(layer: Layer | None, name: str) -> Any:
    """Return one entry of a layer's links, or None."""
    return None if layer is None else layer.metadata.get(LINKS_KEY, {}).get(name)


def linked(layers: Iterable[Layer], layer: Layer | None, name: str) -> Layer | None:
    """Return the layer that `layer` links to as `name`, or None if it is not among `layers`."""
    return next((other for other in layers if layer_id(other) == link(layer, name)), None)


def made_from(layers: Sequence[Layer], layer: Layer | None, roles: Sequence[str]) -> Layer | None:
    """Follow source links from `layer` while it has one of `roles`, and return where they end."""
    while link(layer, "role") in roles and (source := linked(layers, layer, "source")):
        layer = source
    return layer


def is_result_of(layer: Layer, source: Layer | None) -> bool:
    """Return whether a layer was made from `source` as it is now, not from an earlier damage."""
    same = link(layer, "group") == "damage" or link(layer, "damage") == link(source, "damage")
    return bool(same and link(layer, "source") == layer_id(source))


def is_image(layer: Layer) -> bool:
    return isinstance(layer, Image)


def is_labels(layer: Layer) -> bool:
    return isinstance(layer, Labels)


def is_input(layer: Layer | None) -> bool:
    """Return whether a layer is an image to process, rather than a result or a mask."""
    own = isinstance(layer, Image) and link(layer, "role") in (None, "damaged", "trimmed")
    return own and layer is not None and not is_mask_picture(layer)


def cached_per_layer(question: Callable[[Layer], T]) -> Callable[[Layer], T]:
    """Cache a function of a layer until the layer's data or name is replaced."""
    answers: weakref.WeakKeyDictionary[Layer, tuple[Any, T]] = weakref.WeakKeyDictionary()

    @functools.wraps(question)
    def answer(layer: Layer) -> T:
        state = id(layer.data), layer.name
        if layer not in answers or answers[layer][0] != state:
            answers[layer] = state, question(layer)
        return answers[layer][1]

    return answer


@cached_per_layer
def is_mask_picture(layer: Layer) -> bool:
    """Return whether an Image layer really holds a mask or a probability map."""
    if not isinstance(layer, Image) or link(layer, "role") is not None:
        return False
    return looks_like_mask(found := volume(layer)) or looks_like_probabilities(found)


def volume(layer: Layer) -> Volume:
    """Return an Image or Labels layer as a Volume. The data is not copied."""
    data, attributes, _ = layer.as_layer_data_tuple()
    if layer in _borrowed_units and _borrowed_units[layer] == layer.units:
        attributes["units"] = ("pixel",) * layer.ndim
    found = layer_volume(data, attributes)
    found = found.replace(metadata=found.metadata | {PATH_KEY: source_path(layer)})
    return found.replace(lossy=found.lossy or str(layer.source.path).lower().endswith(_LOSSY))


def has_units(layer: Layer) -> bool:
    """Return whether a layer's columns are measured in a length, rather than in pixels."""
    return length_unit(layer.units[-1]) is not None


def borrow_units(layer: Layer, units: Sequence[Any]) -> None:
    """Show a layer in other units. It is still aligned and saved as one that has none."""
    _borrowed_units[layer] = tuple(units)
    layer.units = units


def name_for_results(source: Layer, others: Iterable[Layer] = ()) -> str:
    """Return what the names of the layers that are made from `source` start with.

    It names the subject where napari has only numbered files of one name, as in “T1 [1]”.
    """
    name, path = NAPARI_NUMBER.sub("", source.name), source_path(source)
    namesakes = (x for x in others if x is not source and NAPARI_NUMBER.sub("", x.name) == name)
    if name == source.name and not any(namesakes):
        return name
    is_files_name = path is not None and split_name(Path(path))[0] == name
    if is_files_name and (subject := subject_name(Path(str(path)).absolute())) != name:
        return subject.replace("/", " ")
    return NAPARI_NUMBER.sub(r" (\1)", source.name)  # napari would renumber square brackets


def full_data(layer: Layer) -> Sliceable:
    """Return the layer's data at full resolution, without reading it."""
    return layer.data[0] if layer.multiscale else layer.data


def snapshot(layer: Layer) -> Sliceable:
    """Return a copy of the data that later edits cannot change.

    Large or lazy data is not copied.
    """
    data = full_data(layer)
    return data.copy() if isinstance(data, np.ndarray) and data.nbytes <= _SNAPSHOT_BYTES else data


def grid_shape(layer: Layer) -> tuple[int, ...]:
    """Return the layer's shape without any colour axis."""
    return tuple(full_data(layer).shape[: layer.ndim])


def channel_axis(layer: Layer) -> int | None:
    return volume(layer).channel_axis


def slice_axis(layer: Layer) -> int:
    return volume(layer).axis


def geometry(layer: Layer) -> dict[str, Any]:
    """Return the keyword arguments that give a new layer this layer's position."""
    placed = {name: copy.copy(getattr(layer, name)) for name in _GEOMETRY}
    return placed | {"affine": layer.affine.affine_matrix.copy()}


def to_world(layer: Layer) -> Array:
    """Return the homogeneous matrix from a layer's indices to world coordinates."""
    points = np.vstack([np.eye(layer.ndim), np.zeros(layer.ndim)])
    *ends, origin = (np.array(layer.data_to_world(point)) for point in points)
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1] = np.column_stack([*(end - origin for end in ends), origin])
    return matrix


def source_path(layer: Layer) -> str | None:
    """Return the file that a layer or its source was read from, or None."""
    return layer.metadata.get(PATH_KEY) or layer.source.path


def is_from_file(layer: Layer) -> bool:
    """Return whether a layer was opened from a file, rather than made by a run."""
    return source_path(layer) is not None and link(layer, "role") is None


def inherited_metadata(source: Layer) -> dict[str, Any]:
    """Return the metadata that a layer made from `source` needs to be saved like it."""
    own = (LINKS_KEY, SETTINGS_KEY, _INPUTS_KEY, "lossy")
    metadata = {key: value for key, value in source.metadata.items() if key not in own}
    return {TYPE_KEY: full_data(source).dtype.name} | metadata | {PATH_KEY: source_path(source)}


@cached_per_layer
def has_gaps(layer: Layer) -> bool:
    """Return whether an image has NaNs. Only the middle slice of a lazy one is checked."""
    data = full_data(layer)
    if data.dtype.kind != "f":
        return False
    return bool(
        np.isnan(np.min(data if isinstance(data, np.ndarray) else data[data.shape[0] // 2]))
    )


def expression(layer: Layer) -> str:
    """Return the Python expression for a layer's data in napari's console."""
    return f"viewer.layers[{layer.name!r}].data" + "[0]" * layer.multiscale


def keep_inputs(result: Layer, arrays: dict[str, Any]) -> None:
    """Store a run's masks and guides in its result's metadata, for Copy as Python."""
    result.metadata[_INPUTS_KEY] = arrays


def kept_inputs(result: Layer) -> dict[str, str]:
    """Return a Python expression for each array that `keep_inputs` stored."""
    kept = f"viewer.layers[{result.name!r}].metadata[{_INPUTS_KEY!r}]"
    return {name: f"{kept}[{name!r}]" for name in result.metadata.get(_INPUTS_KEY, ())}


def trimmed(image: Layer, trim: Trim) -> Layer:
    """Return a new layer with the trimmed image, at the same world position."""
    smaller, (steps, origin) = trim.apply(volume(image)), trim.grid(image.ndim)
    moved = np.subtract(image.data_to_world(origin), image.data_to_world([0] * image.ndim))
    shift = np.linalg.solve(image.affine.linear_matrix, moved)
    metadata = inherited_metadata(image) | {
        LINKS_KEY: {"role": "trimmed", "source": layer_id(image)}
    }
    return Image(
        smaller.data,
        name=f"{name_for_results(image)} trimmed",
        rgb=smaller.rgb,
        contrast_limits=image.contrast_limits,
        metadata=metadata | timing(smaller),
        **geometry(image) | {"scale": image.scale * steps, "translate": image.translate + shift},
    )


def mask_style() -> dict[str, Any]:
    """Return keyword arguments for a Labels layer whose first label shows well on grey."""
    colours = CyclicLabelColormap(colors=_MASK_COLOURS)
    return {"opacity": 0.4, "colormap": colours, "blending": MASK_BLENDING}


def require(layer: Layer | None, what: str = "an image") -> Layer:
    """Return `layer`, or raise a ValueError that asks the user to choose one."""
    if layer is None:
        raise ValueError(f"Choose {what} layer first. File > Open Sample has some to try.")
    return layer
