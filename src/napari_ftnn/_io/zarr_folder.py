"""Reader and writer for Zarr arrays, Zarr groups and OME-Zarr."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_ftnn._io.geometry import Geometry, in_seconds, in_unit, length_unit
from napari_ftnn._io.limits import LAZY_LIMIT, checked_size
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import chunk_regions

_CHUNK = (16, 128, 128)
_UNSAFE_CODECS = ("pickle",)
_NOTE = "geometry"
_KINDS = {"time": "T", "channel": "C"}
_OME_UNITS = {"km": "kilometer", "m": "meter", "cm": "centimeter", "mm": "millimeter"}
_OME_UNITS |= {"um": "micrometer", "nm": "nanometer"}


def read(path: Path) -> list[Volume]:
    """Open an array, each array of a group, or the finest level of each OME-Zarr image, lazily."""
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return [_array(root, "")]
    attributes: dict[str, Any] = root.attrs.asdict()
    if (run := attributes.get("napari-ftnn")) and "summaries" not in run:
        raise ValueError("it holds an unfinished run. Repeat that run to resume it")
    volumes = list(_ome_images(root)) or [_array(a, name) for name, a in sorted(root.arrays())]
    if not volumes:
        raise ValueError("the group holds no array")
    return [volumes[0].replace(name="")] if len(volumes) == 1 and not run else volumes


def _array(array: Any, name: str) -> Volume:
    """Wrap a Zarr array as a volume, after checking its codecs and its size."""
    if any(codec in str(array.metadata.to_dict()).lower() for codec in _UNSAFE_CODECS):
        raise ValueError("it holds pickled Python objects, which are never loaded")
    checked_size(array.shape, array.dtype, LAZY_LIMIT)
    checked_size(array.chunks, array.dtype)
    volume = Volume.plain(array, name=name, rgb=array.attrs.get("rgb") is True)
    with suppress(KeyError, TypeError, ValueError):
        note = array.attrs[_NOTE]
        if len(note["axes"]) == len(volume.shape):
            return volume.replace(geometry=Geometry.from_record(note), labels=note["labels"])
    return volume


def _ome_images(group: Any) -> Iterator[Volume]:
    """Yield the OME images at any depth of a group: collections, plate wells and labels."""
    attributes = group.attrs.asdict()
    attributes = attributes.get("ome", attributes)
    for pyramid in attributes.get("multiscales", [])[:1]:
        array = group[pyramid["datasets"][0]["path"]]
        volume = _array(array, group.path)
        if _NOTE not in array.attrs:
            labels = "image-label" in attributes or "labels" in group.path.split("/")
            volume = volume.replace(geometry=_ome_geometry(pyramid, array.shape), labels=labels)
        yield volume
    for _, member in sorted(group.groups(), key=lambda item: (len(item[0]), item[0])):
        yield from _ome_images(member)


def _ome_geometry(pyramid: dict[str, Any], shape: tuple[int, ...]) -> Geometry:
    """Return the geometry of the finest level of an OME multiscales entry."""
    ndim = len(shape)
    # Before version 0.3 the axes were fixed, and in 0.3 they were only names.
    listed = pyramid.get("axes") or "tczyx"[-ndim:]
    described: list[Any] = [{"name": a} if isinstance(a, str) else a for a in listed]
    letters = [_KINDS.get(a.get("type")) or a["name"].upper() for a in described]
    axes = "".join(letter if letter in set("TCZYX") else "Q" for letter in letters)
    if len(axes) != ndim or not {"Y", "X"} <= set(axes):
        axes = Geometry.plain(ndim).axes
    scale, shift, moved = np.ones(ndim), np.zeros(ndim), False
    for owner in (pyramid["datasets"][0], pyramid):
        for step in owner.get("coordinateTransformations", ()):
            scale, shift = (v * step.get("scale", 1) for v in (scale, shift))
            shift, moved = shift + step.get("translation", 0), moved or "translation" in step
    units = {a: entry.get("unit") for a, entry in zip(axes, described, strict=False)}
    unit = length_unit(units["X"])

    def lengths(values: Any) -> dict[str, float]:
        pairs = zip(axes, values, strict=True)
        return {a: in_unit(value, units.get(a), unit) for a, value in pairs if a in "ZYX"}

    interval = in_seconds(scale[axes.find("T")], units.get("T"))
    origin = lengths(shift) if moved else None
    times, time = None, axes.find("T")
    if interval and shift[time]:
        times = interval * (shift[time] / scale[time] + np.arange(shape[time]))
    return Geometry.of_grid(axes, lengths(scale), origin, unit=unit, interval=interval, times=times)


def write(path: Path, volume: Volume) -> None:
    """Write OME-Zarr if the name ends in .ome.zarr, or else a plain Zarr array."""
    if path.name.lower().endswith(".ome.zarr"):
        volume = _in_ome_order(volume)
        zarr.create_group(path, attributes={"ome": _ome_attributes(volume.geometry)})
        names: Any = list(volume.geometry.axes.lower())
        _write_array(path / "0", volume, dimension_names=names)
    else:
        _write_array(path, volume)


def _write_array(path: Path, volume: Volume, **options: Any) -> None:
    """Write the volume chunk by chunk, with its geometry in the array's attributes."""
    data = volume.data
    steps = (*(1,) * len(data.shape), *_CHUNK, *(4,) * volume.rgb)[-len(data.shape) :]
    if volume.geometry.axes == "TYX":  # a clip is made and played a frame at a time
        steps = (1, *data.shape[1:])
    note = volume.geometry.record() | {"labels": bool(volume.labels)}
    array = zarr.create_array(
        path,
        shape=data.shape,
        dtype=data.dtype,
        chunks=tuple(map(min, steps, data.shape)),
        attributes={"rgb": volume.rgb, _NOTE: note}
        | ({"remark": volume.header_note} if volume.header_note else {}),
        **options,
    )
    for region in chunk_regions(array):
        array[region] = np.asarray(data[region])


def _in_ome_order(volume: Volume) -> Volume:
    """Reorder the axes as OME-Zarr requires (TCZYX), with colour as channels."""
    geometry = volume.geometry
    if volume.rgb:
        matrix = np.insert(np.insert(geometry.matrix, -1, 0, axis=0), -1, 0, axis=1)
        matrix[-2, -2] = 1
        volume = volume.with_geometry(axes=geometry.axes + "C", matrix=matrix)
    axes = volume.geometry.axes.replace("Q", "T")
    if len(set(axes)) < len(axes) or "P" in axes:
        raise ValueError("OME-Zarr holds time, channels and three axes of space. Choose .zarr")
    order = np.argsort(["TCZYX".index(a) for a in axes]).tolist()
    return volume.with_geometry(axes=axes).transposed(order)


def _ome_attributes(geometry: Geometry) -> dict[str, Any]:
    """Return the OME-Zarr 0.5 metadata for an image with one resolution level."""
    axes, scale = [], list(geometry.spacing)
    shift = geometry.matrix[:-1, -1].tolist() if geometry.frame else [0.0] * len(scale)
    for index, letter in enumerate(geometry.axes):
        kind = next((kind for kind, known in _KINDS.items() if known == letter), "space")
        axes.append({"name": letter.lower(), "type": kind})
        if kind == "space" and geometry.unit:
            axes[-1]["unit"] = _OME_UNITS.get(geometry.unit, geometry.unit)
        elif kind == "time" and geometry.interval:
            axes[-1]["unit"], scale[index] = "second", geometry.interval
            frames = geometry.matrix[index, -1] / geometry.spacing[index]
            start = frames * geometry.interval if geometry.times is None else geometry.times[0]
            shift[index] = float(start)
    steps: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
    if geometry.frame or any(shift):
        steps.append({"type": "translation", "translation": shift})
    level = {"path": "0", "coordinateTransformations": steps}
    return {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
