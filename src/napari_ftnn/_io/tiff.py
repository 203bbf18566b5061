"""Reader for TIFF: plain stacks, ImageJ hyperstacks, OME, Micro-Manager and LSM."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_ftnn._io import pictures
from napari_ftnn._io.geometry import Geometry, in_seconds, in_unit, length_unit, positive
from napari_ftnn._io.imagej_calibration import calibrated_values
from napari_ftnn._io.limits import LAZY_FROM, LAZY_LIMIT, checked_size
from napari_ftnn._io.tiff_writing import NOTE, write
from napari_ftnn._io.volume import Volume, stacked
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array, Sliceable

__all__ = ["files_of_set", "read", "write"]

_PHOTOMETRIC = tifffile.PHOTOMETRIC
_SETS = ("ome", "mmstack")  # kinds of image that may be spread over several files
_LOSSY = (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)


def read(path: Path) -> list[Volume]:
    """Return a volume for each image in a TIFF file, with any calibration that it holds."""
    with tifffile.TiffFile(path) as file:
        first, *others = file.series
        checked_size(first.shape, first.dtype, LAZY_LIMIT)
        _check_complete(file, path.stat().st_size)
        if first.kind in _SETS and any(page is None for s in file.series for page in s.pages):
            warn(f"Some pictures of the set that {path.name} belongs to are absent, and are zero.")
        if file.is_ome and first.kind == "ome":
            return _ome_images(file, path)
        # A file with each slice saved as an image of its own is one stack.
        if others and all(s.shape == first.shape and len(s) == 1 for s in others):
            checked_size((len(file.series), *first.shape), first.dtype)
            return [_volume(file.asarray(key=slice(None)), "Q" + first.axes, first.keyframe)]
        volumes = [_volume(_values(file, path, 0), first.axes, first.keyframe)]
        if file.is_imagej:
            volumes = [_calibrated_by_imagej(volumes[0], file)]
        if summary := _micro_manager_summary(file):
            return [_calibrated_by_micro_manager(volumes[0], summary)]
        if file.is_imagej:
            return volumes
        if file.is_lsm:
            sizes = {a: 1e6 * file.lsm_metadata[f"VoxelSize{a}"] for a in "ZYX"}
            grid = Geometry.of_grid(volumes[0].geometry.axes, sizes, unit="um")
            return [volumes[0].replace(geometry=grid)]
        return [_with_saved_geometry(volumes[0], (file.shaped_metadata or [{}])[0].get(NOTE))]


def files_of_set(path: Path) -> set[str]:
    """Return the names of all files in the multi-file data set that `path` belongs to."""
    with tifffile.TiffFile(path) as file:
        spread = (series for series in file.series if series.kind in _SETS)
        pages = (page for series in spread for page in series.pages if page is not None)
        return {path.name, *(page.parent.filehandle.name for page in pages)}


def _values(file: Any, path: Path, index: int) -> Sliceable:
    """Read series number `index`, memory-mapped if it is large and contiguous."""
    series = file.series[index]
    size = checked_size(series.shape, series.dtype, LAZY_LIMIT)
    if size >= LAZY_FROM and series.dataoffset is not None:
        return tifffile.memmap(path, series=index, mode="r")
    checked_size(series.shape, series.dtype)
    return series.asarray()


def _check_complete(file: Any, size: int) -> None:
    """Raise a ValueError for a truncated file, of which tifffile would return a part."""
    last = file.pages[-1]
    cut = any(
        at + count > size for at, count in zip(last.dataoffsets, last.databytecounts, strict=False)
    )
    file.filehandle.seek(file.pages.next_page_offset)
    onward = file.filehandle.read(file.tiff.offsetsize)
    if cut or any(onward) or len(onward) < file.tiff.offsetsize:
        raise ValueError("it is truncated: it points past its own end")


def _volume(data: Sliceable, axes: str, page: Any) -> Volume:
    """Convert pixels with tifffile's `axes` to a volume, with the colour model of `page`."""
    kind, parent = page.photometric, page.parent
    if "S" in axes:
        data, axes = np.moveaxis(data, axes.index("S"), -1), axes.replace("S", "")
        if kind == _PHOTOMETRIC.SEPARATED and data.shape[-1] >= 4:
            data = pictures.cmyk_to_rgb(data)
        elif data.shape[-1] not in (3, 4) or kind < _PHOTOMETRIC.RGB:
            data, axes = np.moveaxis(data, -1, 0), "C" + axes
    elif kind == _PHOTOMETRIC.PALETTE and axes == "YX" and not (parent.is_imagej or parent.is_ome):
        # In a stack the palette is a way to show measured values, or labels.
        data = pictures.apply_palette(data, (page.colormap.T >> 8).astype(np.uint8))
    if axes == "YX":
        data = pictures.apply_orientation(data, page.tags.valueof("Orientation", 1))
    axes = "".join(a if a in "PTZCYX" and axes.count(a) == 1 else "Q" for a in axes)
    if (not axes.endswith("YX") and "Y" not in axes) or set(axes) <= set("QYX"):
        axes = Geometry.plain(len(axes)).axes
    return Volume(
        data,
        Geometry.of_grid(axes, {}),
        labels=data.dtype == bool,
        lossy=page.compression in _LOSSY,
        inverted=kind == _PHOTOMETRIC.MINISWHITE and not parent.is_imagej,
    )


def _with_saved_geometry(volume: Volume, note: Any) -> Volume:
    """Apply the geometry that we saved in `note`, unless the shape has changed since."""
    with suppress(ValueError, TypeError, KeyError):
        record = json.loads(note) if isinstance(note, str) else note
        if [n for n in record["shape"] if n > 1] == [n for n in volume.data.shape if n > 1]:
            data, geometry = volume.data.reshape(record["shape"]), Geometry.from_record(record)
            return volume.replace(data=data, geometry=geometry, labels=record["labels"])
    return volume


def _calibrated_by_imagej(volume: Volume, file: Any) -> Volume:
    """Apply the values, voxel size, origin and frame interval from ImageJ's metadata."""
    info, axes = file.imagej_metadata, volume.geometry.axes
    if not volume.rgb:
        volume = volume.replace(data=calibrated_values(volume.data, info, file.filename))
    unit = length_unit(info.get("unit"))
    sizes = {"Z": positive(abs(info.get("spacing", 1))) or 1.0}
    for axis in "YX":  # pixels per unit, as a fraction
        count, length = file.pages.first.tags.valueof(f"{axis}Resolution", (1, 1))
        sizes[axis] = length / count if count else 1.0
        # Micro-Manager counts pixels per centimetre, whatever unit it names.
        if count and file.pages.first.tags.valueof("ResolutionUnit") == tifffile.RESUNIT.CENTIMETER:
            sizes[axis] = in_unit(sizes[axis], "cm", unit)
    sizes = {a: in_unit(size, info.get(f"{a.lower()}unit"), unit) for a, size in sizes.items()}
    # ImageJ's origin is the pixel at which the coordinates are zero.
    origin = {a: -info[key] * sizes[a] for a in "ZYX" if (key := f"{a.lower()}origin") in info}
    interval = in_seconds(info.get("finterval"), info.get("tunit", "s"))
    geometry = Geometry.of_grid(axes, sizes, origin, unit=unit, interval=interval)
    return _with_saved_geometry(
        volume.replace(geometry=geometry, metadata={"tiff": "imagej"}), info.get(NOTE)
    )


def _micro_manager_summary(file: Any) -> dict[str, Any]:
    """Return Micro-Manager's acquisition summary, or an empty dict if there is none."""
    if file.is_micromanager and (summary := (file.micromanager_metadata or {}).get("Summary")):
        return dict(summary)
    with suppress(ValueError, TypeError, KeyError, AttributeError):
        info = json.loads(file.imagej_metadata["Info"])
        summary = info.get("Summary", info)
        return summary if "Interval_ms" in summary else {}
    return {}


def _calibrated_by_micro_manager(volume: Volume, summary: dict[str, Any]) -> Volume:
    """Fill in a missing voxel size and frame interval from `summary`."""
    geometry = volume.geometry
    if not geometry.unit and (pixel := positive(summary.get("PixelSize_um"))):
        sizes = {"Z": abs(float(summary.get("z-step_um") or 0)), "Y": pixel, "X": pixel}
        geometry = Geometry.of_grid(geometry.axes, sizes, unit="um", interval=geometry.interval)
    interval = geometry.interval or in_seconds(summary.get("Interval_ms"), "ms")
    return volume.replace(geometry=geometry).with_geometry(interval=interval)


def _ome_images(file: Any, path: Path) -> list[Volume]:
    """Return a volume for each OME image. Stage positions with equal grids are stacked as one."""
    images = _as_list(tifffile.xml2dict(file.ome_metadata, sanitize=True)["OME"].get("Image"))
    volumes = []
    for index, (series, image) in enumerate(zip(file.series, images, strict=False)):
        volume = _volume(_values(file, path, index), series.axes, series.keyframe)
        geometry = _ome_geometry(volume.geometry.axes, image["Pixels"])
        volume = volume.replace(geometry=geometry, metadata={"tiff": "ome"})
        name = f"{image.get('Name') or index}" if len(images) > 1 else ""
        volumes.append(_with_saved_geometry(volume, image.get("Description")).replace(name=name))
    kinds = {(v.data.shape, v.data.dtype, v.geometry.axes, v.geometry.spacing) for v in volumes}
    if len(volumes) == 1 or len(kinds) > 1:
        return volumes
    checked_size((len(volumes), *volumes[0].data.shape), volumes[0].data.dtype)
    corners = [dict(zip(v.geometry.axes, v.geometry.matrix[:, -1], strict=False)) for v in volumes]
    origins = [[float(corner.get(axis, 0)) for axis in "ZYX"] for corner in corners]
    return [stacked(volumes, "P").replace(name="", metadata={"tiff": "ome", "origins": origins})]


def _ome_geometry(axes: str, pixels: dict[str, Any]) -> Geometry:
    """Return the geometry that an OME Pixels element describes."""
    unit = length_unit(pixels.get("PhysicalSizeXUnit", "um")) if "PhysicalSizeX" in pixels else None

    def lengths(owner: dict[str, Any], key: str) -> dict[str, float]:
        return {
            a: in_unit(float(owner[key + a]), owner.get(f"{key}{a}Unit", "um"), unit)
            for a in "ZYX"
            if key + a in owner
        }

    planes = _as_list(pixels.get("Plane"))
    corner: Any = min(planes, key=lambda p: [p.get(f"The{a}", 0) for a in "TCZ"], default={})
    interval = in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    sizes, origin = lengths(pixels, "PhysicalSize"), lengths(corner, "Position")
    times = _plane_times(planes, int(pixels.get("SizeT", 1))) if "T" in axes else None
    if times is not None and not interval:
        interval = float(np.diff(times).mean())
    return Geometry.of_grid(axes, sizes, origin, unit=unit, interval=interval, times=times)


def _plane_times(planes: list[dict[str, Any]], count: int) -> Array | None:
    """Return the start of each time point in seconds, or None unless all are given and rise."""
    times = np.full(count, np.inf)
    for plane in planes:
        if "DeltaT" in plane and (index := int(plane.get("TheT", 0))) < count:
            seconds = in_seconds(plane["DeltaT"], plane.get("DeltaTUnit", "s")) or 0.0
            times[index] = min(times[index], seconds)
    return times if count > 1 and np.isfinite(times).all() and np.all(np.diff(times) > 0) else None


def _as_list(items: Any) -> list[Any]:
    return items if isinstance(items, list) else [items] if items else []
