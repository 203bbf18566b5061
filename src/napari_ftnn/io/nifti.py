"""NIfTI. Arrays are (time, inferior to superior, back to front, sideways), in the file's sense."""

import gzip
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from napari_ftnn._types import Array
from napari_ftnn.io.volume import (
    EAGER_LIMIT,
    LAZY_FROM,
    LAZY_LIMIT,
    Volume,
    checked_size,
    native,
    rounded,
)

_DEFLATE_RATIO = 1032  # gzip cannot do better
_UNITS = {"mm": "mm", "meter": "m", "micron": "um"}
_RGB = np.dtype([("R", "u1"), ("G", "u1"), ("B", "u1")])
_SCREEN = np.array([1, -1, 1])  # napari's rows run down, and the front of the head is drawn up


def read(path: Path) -> list[Volume]:
    zipped = path.name.lower().endswith(".gz")
    image = _load(path, zipped)
    header, proxy = image.header.copy(), image.dataobj
    stored = header.get_data_dtype()
    if stored.kind == "c":
        raise ValueError("it holds complex numbers. Save their magnitude first")
    if not 2 <= len(image.shape) <= 5:
        raise ValueError(f"it has {len(image.shape)} axes, and an image needs 2 to 5")
    size = checked_size(image.shape, stored, EAGER_LIMIT if zipped else LAZY_LIMIT)
    if proxy.offset + size > path.stat().st_size * (_DEFLATE_RATIO if zipped else 1):
        raise ValueError(f"it is truncated: its header promises {size} bytes of voxels")
    header.set_slope_inter(proxy.slope, proxy.inter)

    if zipped or size < LAZY_FROM or stored.names:
        data = native(np.asarray(proxy))
        # Scaled 16-bit values lose nothing that matters in float32.
        data = data.astype(np.float32) if data.dtype.itemsize == 8 > 2 >= stored.itemsize else data
    else:
        import dask.array

        sample = proxy[(slice(0, 1),) * len(image.shape)]
        data = dask.array.from_array(
            proxy, (256, 256, 16, 1, 1)[: proxy.ndim], meta=sample, name=False
        )
        data = data.astype(sample.dtype.newbyteorder("="))
    order = _axis_order(header)
    data = data.transpose(order)
    if stored.names:
        data = np.stack([data[name] for name in stored.names], axis=-1)
    geometry = _geometry(header, order)
    return [Volume(data, rgb=bool(stored.names), metadata={"nifti_header": header}, **geometry)]


def _load(path: Path, zipped: bool) -> Any:
    with (gzip.open if zipped else open)(path, "rb") as file:
        start = file.read(540)
    for kind in (nibabel.Nifti1Image, nibabel.Nifti2Image):
        if kind.header_class.may_contain_header(start):
            files = kind.make_file_map({"image": str(path)})
            return kind.from_file_map(files, mmap=False)
    raise ValueError("it has no NIfTI header, so it is truncated or not what its name says")


def _axis_order(header: Any) -> list[int]:
    """The file's axes in napari's order."""
    ndim = len(header.get_data_shape())
    spatial = list(range(min(ndim, 3)))
    directions = nibabel.io_orientation(header.get_best_affine())[:, 0]
    if ndim >= 3 and np.isfinite(directions).all():
        spatial = np.argsort(directions).tolist()
    return [*range(ndim - 1, 2, -1), *reversed(spatial)]


def _geometry(header: Any, order: list[int]) -> dict[str, Any]:
    """Voxel size, and an affine that flips and places the volume. Obliquity is not shown."""
    zooms = [float(z) if 0 < z < np.inf else 1.0 for z in header.get_zooms()]
    scale = tuple(zooms[axis] if axis < 3 else 1.0 for axis in order)
    if len(order) < 3:
        return {"scale": scale}
    to_world, extra = header.get_best_affine(), len(order) - 3
    affine = np.eye(len(order) + 1)
    for row, axis in enumerate(order[extra:]):
        backwards = to_world[2 - row, axis] < 0
        affine[extra + row, extra + row] = _SCREEN[row] * (-1 if backwards else 1)
        affine[extra + row, -1] = _SCREEN[row] * to_world[2 - row, 3]
    unit = _UNITS.get(header.get_xyzt_units()[0], "pixel")
    return {
        "scale": scale,
        "affine": affine,
        "axis_labels": (*("component", "t")[2 - extra :], "z", "y", "x"),
        "units": ("pixel",) * extra + (unit,) * 3,
    }


def write(path: Path, volume: Volume) -> None:
    data, header = _in_file_order(volume)
    header.set_data_dtype(data.dtype)
    _save(path, data, header, (1.0, 0.0))


def write_as_source(path: Path, volume: Volume) -> None:
    """Write in the type and scaling of the NIfTI file that the volume came from."""
    if "nifti_header" not in volume.metadata:
        raise ValueError("this layer does not come from a NIfTI file, so it has no source type")
    data, header = _in_file_order(volume)
    slope, intercept = volume.metadata["nifti_header"].get_slope_inter()
    slope, intercept = slope or 1.0, intercept or 0.0
    if not volume.rgb:
        data = rounded((data.astype(float) - intercept) / slope, header.get_data_dtype())
    _save(path, data, header, (slope, intercept))


def _in_file_order(volume: Volume) -> tuple[Array, Any]:
    data = np.asarray(volume.data)
    if volume.rgb:
        data = np.ascontiguousarray(rounded(data[..., :3], np.uint8)).view(_RGB)[..., 0]
    elif data.dtype in (bool, np.float16):
        data = data.astype(np.uint8 if data.dtype == bool else np.float32)
    source = volume.metadata.get("nifti_header")
    if source is not None:
        order = _axis_order(source)
        if data.shape == tuple(source.get_data_shape()[axis] for axis in order):
            return data.transpose(np.argsort(order)), source.copy()
    header = (nibabel.Nifti1Header if max(data.shape) < 2**15 else nibabel.Nifti2Header)()
    header.set_data_shape(data.shape[::-1])
    to_world = _world_affine(volume, data.ndim)
    header.set_qform(to_world, "aligned")
    header.set_sform(to_world, "aligned")
    if volume.units and volume.units[-1] in ("mm", "millimeter"):
        header.set_xyzt_units("mm")
    return data.T, header


def _world_affine(volume: Volume, ndim: int) -> Array:
    """The inverse of `_geometry`, for a volume with no header of its own."""
    if "patient_affine" in volume.metadata:
        return np.asarray(volume.metadata["patient_affine"])
    to_screen = np.diag([*(1.0, *(volume.scale or (1.0,) * ndim))[-3:], 1.0])
    if volume.affine is not None and ndim >= 3:
        to_screen = volume.affine[-4:, -4:] @ to_screen
    reverse = np.eye(4)[[2, 1, 0, 3]]
    return np.asarray(reverse @ np.diag([*_SCREEN, 1]) @ to_screen @ reverse)


def _save(path: Path, data: Array, header: Any, scaling: tuple[float, float]) -> None:
    kind = nibabel.Nifti2Image if isinstance(header, nibabel.Nifti2Header) else nibabel.Nifti1Image
    image = kind(data, None, header)  # with no affine, the header's qform and sform stand
    image.header.set_slope_inter(*scaling)
    image.to_file_map(kind.make_file_map({"image": str(path)}))
