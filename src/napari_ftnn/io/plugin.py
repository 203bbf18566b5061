"""The readers and writers as napari calls them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._arrays import as_sliceable
from napari_ftnn.io import formats
from napari_ftnn.io.volume import Volume

LayerData = tuple[Any, dict[str, Any], str]

# Only what napari cannot open by itself.
_CLAIMED = (
    ".nii",
    ".nii.gz",
    ".mat",
    ".dcm",
    ".avi",
    ".mp4",
    ".mov",
    ".mkv",
    ".mpg",
    ".mpeg",
    ".y4m",
)


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """The reader, if every path is a file of ours or a folder of DICOM files."""
    paths = _paths(path)
    ours = (
        formats.holds_dicom(p) if p.is_dir() else formats.split_name(p)[1] in _CLAIMED
        for p in paths
    )
    return _read if paths and all(ours) else None


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(p) for p in (path if isinstance(path, list) else [path])]


def _read(path: str | list[str]) -> list[LayerData]:
    return [layer_data(volume) for p in _paths(path) for volume in formats.read(p)]


def layer_data(volume: Volume) -> LayerData:
    """A volume as napari's (data, attributes, kind)."""
    names = ("name", "scale", "affine", "axis_labels", "units", "metadata")
    attributes = {name: value for name in names if (value := getattr(volume, name)) is not None}
    if volume.data.dtype == bool and not volume.rgb:
        return volume.data.astype(np.uint8), attributes, "labels"
    return volume.data, attributes | {"rgb": volume.rgb}, "image"


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a layer in the format that the name's extension gives."""
    formats.write(Path(path), _volume(data, attributes))
    return [path]


def write_nifti_as_source(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a layer as NIfTI in its source's number type, rounded and clipped."""
    formats.write(Path(path), _volume(data, attributes), source_type=True)
    return [path]


def _volume(data: Any, attributes: dict[str, Any]) -> Volume:
    data, rgb = (
        as_sliceable(data[0] if attributes.get("multiscale") else data),
        attributes.get("rgb"),
    )
    ndim = data.ndim - bool(rgb)
    placed = np.eye(ndim + 1)
    placed[:-1, -1] = attributes.get("translate", 0)
    limits, scale = attributes.get("contrast_limits"), attributes.get("scale")
    return Volume(
        data,
        attributes.get("name", ""),
        bool(rgb),
        scale=None if scale is None else tuple(scale),
        affine=np.asarray(attributes.get("affine", np.eye(ndim + 1))) @ placed,
        units=tuple(map(str, attributes.get("units") or ())),
        metadata=attributes.get("metadata") or {},
        limits=None if limits is None or data.dtype == np.uint8 else tuple(limits),
    )
