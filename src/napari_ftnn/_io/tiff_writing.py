"""Writer for TIFF: ImageJ, OME or plain."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_ftnn._io.volume import Volume, positions
from napari_ftnn._utils.types import Array

NOTE = "napari_ftnn"  # the key of our own record, for an orientation that TIFF has no field for

_IMAGEJ_ORDER = "TZCYX"
_OME_UNITS = {"um": "µm", "inch": "in", "angstrom": "Å"}
_OME_TYPES = ("i1", "i2", "i4", "u1", "u2", "u4", "f4", "f8")
_LARGEST_CLASSIC = 2**31


def write(path: Path, volume: Volume) -> None:
    """Write an ImageJ hyperstack if that can hold the volume, else OME-TIFF, else plain TIFF."""
    source = volume.metadata.get("tiff")
    wants_ome = ".ome.tif" in path.name.lower()
    if volume.geometry.is_bare and not wants_ome:
        _write_plain(path, volume, {})
        return
    if "T" not in volume.geometry.axes:
        volume = volume.with_geometry(axes=volume.geometry.axes.replace("Q", "T", 1))
    axes, dtype = volume.geometry.axes, _stored_type(volume)
    known = len(set(axes)) == len(axes) and axes.endswith("YX") and "Q" not in axes
    if known and "P" not in axes and not wants_ome and source != "ome":
        order = np.argsort([_IMAGEJ_ORDER.index(a) for a in axes]).tolist()
        holds = dtype == np.uint8 or (dtype.str[1:] in ("u2", "i2", "f4") and not volume.rgb)
        in_order = source == "imagej" or order == sorted(order)
        if holds and in_order and not _is_big(volume) and 1 not in volume.shape:
            _write_for_imagej(path, volume.transposed(order))
            return
    if known and dtype.str[1:] in _OME_TYPES and (wants_ome or 1 not in volume.shape):
        _write_ome(path, volume)
    else:
        _write_plain(path, volume, {NOTE: _note(volume)})


def _stored_type(volume: Volume) -> np.dtype[Any]:
    return np.dtype(np.uint8 if volume.data.dtype == bool else volume.data.dtype)


def _is_big(volume: Volume) -> bool:
    """Return whether the volume needs BigTIFF."""
    return math.prod(volume.data.shape) * _stored_type(volume).itemsize > _LARGEST_CLASSIC


def _note(volume: Volume) -> str:
    """Return our own metadata as JSON: the geometry, the shape and whether it holds labels."""
    shape = list(map(int, volume.data.shape))
    note = volume.geometry.record() | {"shape": shape, "labels": bool(volume.labels)}
    return json.dumps(note | ({"remark": volume.header_note} if volume.header_note else {}))


def _content(volume: Volume) -> dict[str, Any]:
    """Return tifffile's arguments for writing the pixels one page at a time."""
    data, dtype = volume.data, _stored_type(volume)

    def pages() -> Iterator[Array]:
        for index in np.ndindex(data.shape[: -2 - volume.rgb]):
            yield np.asarray(data[index], dtype)

    content = {"data": pages(), "shape": data.shape, "dtype": dtype}
    return content | {"photometric": "rgb" if volume.rgb else "minisblack"}


def _label_palette(volume: Volume) -> dict[str, Any]:
    """Return tifffile's arguments for a palette, without which label 1 would look black."""
    if not volume.labels or volume.rgb or _stored_type(volume) != np.uint8:
        return {}
    greys = np.where(np.arange(256), 65535 - (np.arange(256) - 1) * 47 % 128 * 257, 0)
    return {"photometric": "palette", "colormap": np.tile(greys.astype(np.uint16), (3, 1))}


def _write_plain(path: Path, volume: Volume, metadata: dict[str, Any]) -> None:
    if volume.labels or volume.header_note:
        metadata = {NOTE: _note(volume)}
    content = _content(volume) | _label_palette(volume)
    tifffile.imwrite(path, bigtiff=_is_big(volume), metadata=metadata, ome=False, **content)


def _write_for_imagej(path: Path, volume: Volume) -> None:
    geometry = volume.geometry
    sizes = dict(zip(geometry.axes, geometry.spacing, strict=True))
    metadata = {"axes": geometry.axes + "S" * volume.rgb, NOTE: _note(volume)}
    optional = {"spacing": sizes.get("Z"), "unit": geometry.unit, "finterval": geometry.interval}
    optional["Info"] = volume.header_note
    if geometry.frame == "stage":
        corner = zip(geometry.axes, geometry.matrix[:-1, -1], strict=True)
        optional |= {f"{a.lower()}origin": -at / sizes[a] for a, at in corner if a in "ZYX"}
    tifffile.imwrite(
        path,
        imagej=True,
        resolution=(1 / sizes["X"], 1 / sizes["Y"]),
        metadata=metadata | {key: value for key, value in optional.items() if value},
        **_content(volume) | _label_palette(volume),
    )


def _write_ome(path: Path, volume: Volume) -> None:
    with tifffile.TiffWriter(path, bigtiff=_is_big(volume), ome=True) as file:
        for image in positions(volume):
            file.write(metadata=_ome_metadata(image), **_content(image))


def _ome_metadata(volume: Volume) -> dict[str, Any]:
    """Return the volume's voxel size, timing and stage position as tifffile's OME metadata."""
    geometry = volume.geometry
    metadata: dict[str, Any] = {"axes": geometry.axes + "S" * volume.rgb}
    metadata["Description"] = _note(volume)
    if geometry.interval:
        metadata |= {"TimeIncrement": geometry.interval, "TimeIncrementUnit": "s"}
    count = math.prod(volume.shape[:-2])
    planes = np.indices(volume.shape[:-2]).reshape(len(volume.shape) - 2, count)
    if (times := volume.uneven_times) is not None:
        seconds = times[planes[geometry.axes.index("T")]].tolist()
        metadata["Plane"] = {"DeltaT": seconds, "DeltaTUnit": ["s"] * count}
    if geometry.unit is None:
        return metadata
    unit = _OME_UNITS.get(geometry.unit, geometry.unit)
    for index, axis in enumerate(geometry.axes):
        if axis not in "ZYX":
            continue
        size, start = geometry.spacing[index], geometry.matrix[index, -1]
        metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
        if geometry.frame == "stage":
            places = (start + size * planes[index]).tolist() if axis == "Z" else [start] * count
            plane = metadata.setdefault("Plane", {})
            plane |= {f"Position{axis}": places, f"Position{axis}Unit": [unit] * count}
    return metadata
