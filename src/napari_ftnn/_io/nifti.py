"""Reader and writer for NIfTI 1 and 2 (single files or pairs) and Analyze."""

import gzip
import math
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from napari_ftnn._io import gradient_table
from napari_ftnn._io.dtypes import native, rescaled_type, rounded
from napari_ftnn._io.geometry import MILLIMETRES, Geometry, in_seconds, length_unit
from napari_ftnn._io.limits import EAGER_LIMIT, LAZY_FROM, LAZY_LIMIT, checked_size
from napari_ftnn._io.volume import SCANNER_KEY, Volume
from napari_ftnn._utils.threads import split_range
from napari_ftnn._utils.types import Array, Sliceable

_DEFLATE_RATIO = 1032  # gzip cannot do better
_PART_VOXELS = 1 << 16
_UNITS = {"mm": "mm", "m": "meter", "um": "micron"}
_RGB = np.dtype([("R", "u1"), ("G", "u1"), ("B", "u1")])
_SINGLES = (nibabel.Nifti1Image, nibabel.Nifti2Image)
_PAIRS = (nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage)


def read(path: Path) -> list[Volume]:
    """Read a file as one volume with axes (time, z, y, x) and axial slices."""
    return [read_as_stored(path).upright()]


def read_as_stored(path: Path) -> Volume:
    """Read a file without reorienting it. Its axes are reversed, so that its first is last."""
    image = _load(path)
    header, proxy = image.header.copy(), image.dataobj
    stored = header.get_data_dtype()
    if stored.kind == "c":
        raise ValueError("it holds complex numbers. Save their magnitude first")
    if not 2 <= len(image.shape) <= 5:
        raise ValueError(f"it has {len(image.shape)} axes, and an image needs 2 to 5")
    data = read_voxels(image, Path(image.file_map["image"].filename))
    if stored.names:
        data = np.stack([data[name] for name in stored.names], axis=-1)
    if not isinstance(header, nibabel.Nifti1Header):  # Analyze cannot tell left from right
        return Volume(data, _geometry(header, placed=False, units=("mm", "msec")))
    header.set_slope_inter(proxy.slope, proxy.inter)
    geometry = _geometry(header, _is_placed(header), header.get_xyzt_units())
    labels = header.get_intent()[0] == "label"
    return Volume(data, geometry, labels=labels, metadata={"nifti_header": header})


def read_voxels(image: Any, file: Path) -> Sliceable:
    """Return a nibabel image's rescaled values with reversed axes, after checking its size.

    A large uncompressed file gives a Dask array.
    """
    proxy, stored = image.dataobj, image.get_data_dtype()
    zipped = file.suffix.lower() in (".gz", ".mgz")
    size = checked_size(image.shape, stored, EAGER_LIMIT if zipped else LAZY_LIMIT)
    if proxy.offset + size > file.stat().st_size * (_DEFLATE_RATIO if zipped else 1):
        raise ValueError(f"it is truncated: its header promises {size} bytes of voxels")
    if zipped or size < LAZY_FROM or stored.names:
        scaled = (proxy.slope, proxy.inter) != (1, 0)
        return (_rescaled(proxy, file) if scaled else native(np.asarray(proxy))).T
    import dask.array

    sample = proxy[(slice(0, 1),) * len(image.shape)]
    data = dask.array.from_array(proxy, (256, 256, 16, 1, 1)[: proxy.ndim], meta=sample, name=False)
    return data.astype(sample.dtype.newbyteorder("=")).T


def _rescaled(proxy: Any, file: Path) -> Array:
    """Read and rescale the voxels in parts, since nibabel would make several float64 copies."""
    slope, intercept = float(proxy.slope), float(proxy.inter)
    values = np.empty(math.prod(proxy.shape), rescaled_type(proxy.dtype, slope, intercept))
    with nibabel.openers.ImageOpener(str(file)) as opened:
        opened.seek(proxy.offset)
        for part in split_range(len(values), _PART_VOXELS):
            size = (part.stop - part.start) * proxy.dtype.itemsize
            if len(raw := opened.read(size)) < size:
                raise ValueError("it is truncated: it ends before its voxels do")
            values[part] = np.frombuffer(raw, proxy.dtype).astype(float) * slope + intercept
    return values.reshape(proxy.shape, order="F")


def _files(path: Path) -> dict[str, str]:
    """Return the paths of the header and the voxels, under nibabel's keys for them."""
    stem = path.name.lower().removesuffix(".gz")[:-4]
    if path.name[len(stem) :].lower().startswith(".nii"):
        return {"image": str(path)}
    files = {}
    for role, suffix in (("header", ".hdr"), ("image", ".img")):
        names = (stem + suffix, stem + suffix + ".gz")
        found = [file for file in sorted(path.parent.iterdir()) if file.name.lower() in names]
        own = path.name.lower() in names
        files[role] = str(path if own else found[0] if found else path.with_suffix(suffix))
    return files


def _load(path: Path) -> Any:
    """Open a file as the nibabel image class that its header indicates."""
    files = _files(path)
    for file in map(Path, files.values()):
        if not file.exists():
            raise ValueError(f"it is half of a pair. Put {file.name} beside it")
    kind = _image_class(files)
    if kind is None:
        raise ValueError("it has no NIfTI header, so it is not what its name says")
    file_map = kind.make_file_map(files | {"mat": str(path.with_suffix(".none"))})
    return kind.from_file_map(file_map, mmap=False)


def _image_class(files: dict[str, str]) -> Any:
    """Return the nibabel image class that the header indicates, or None."""
    head = files.get("header", files["image"])
    with (gzip.open if head.lower().endswith(".gz") else open)(head, "rb") as opened:
        start = opened.read(540)
    kinds = _PAIRS if "header" in files else _SINGLES
    return next((kind for kind in kinds if kind.header_class.may_contain_header(start)), None)


def has_header(path: Path) -> bool:
    """Return whether the file, or the other of its pair, has a NIfTI or Analyze header."""
    try:
        return _image_class(_files(path)) is not None
    except (OSError, EOFError):
        return False


def _is_placed(header: Any) -> bool:
    """Return whether the header gives a 3D position, in its sform or its qform."""
    coded = header["sform_code"] or header["qform_code"]
    return bool(coded) and len(header.get_data_shape()) > 2


def _geometry(header: Any, placed: bool, units: tuple[str, str]) -> Geometry:
    """Return a header's geometry. `units` are those of space and of time."""
    zooms = dict(zip("XYZTC", header.get_zooms(), strict=False))
    axes, unit = "".join(reversed(zooms)), length_unit(units[0])
    known = {
        "interval": in_seconds(zooms.get("T"), units[1].replace("unknown", "s")),
        "stored": "ZYX" if "Z" in axes else None,
    }
    if placed:
        return Geometry.of_patient(axes, header.get_best_affine(), unit=unit or "mm", **known)
    return Geometry.of_grid(axes, {a: zooms.get(a) for a in "ZYX"}, None, unit=unit, **known)


def write(path: Path, volume: Volume) -> None:
    """Write the volume in its own dtype, keeping its source's header if it has one.

    A diffusion scan from DICOM gets its .bval and .bvec beside it.
    """
    data, header = _in_file_order(volume)
    header.set_data_dtype(data.dtype)
    _save(path, data, header, (1.0, 0.0))
    stem = path.name[: len(path.name.lower().removesuffix(".gz")) - len(".nii")]
    gradient_table.write(path.with_name(stem), volume.as_stored())


def write_as_source(path: Path, volume: Volume) -> None:
    """Write in the type and scaling of the NIfTI file that the volume came from."""
    data, header = _in_file_order(volume)
    slope, intercept = volume.metadata["nifti_header"].get_slope_inter()
    slope, intercept = slope or 1.0, intercept or 0.0
    if not volume.rgb:
        data = rounded((data.astype(float) - intercept) / slope, header.get_data_dtype())
    _save(path, data, header, (slope, intercept))


def _in_file_order(volume: Volume) -> tuple[Array, Any]:
    """Return the voxels in NIfTI's axis order and in a dtype that it has, and their header."""
    volume = volume.as_stored()
    if volume.geometry.axes.startswith("TC"):
        volume = volume.transposed([1, 0, *range(2, len(volume.shape))])
    data = np.asarray(volume.data)
    if volume.rgb:
        data = np.ascontiguousarray(rounded(data[..., :3], np.uint8)).view(_RGB)[..., 0]
    elif data.dtype in (bool, np.float16):
        data = data.astype(np.uint8 if data.dtype == bool else np.float32)
    return data.T, _header(volume)


def _header(volume: Volume) -> Any:
    """Return a new header, or the source's, changed only where the volume differs from it."""
    shape, geometry = volume.shape[::-1], volume.geometry
    source = volume.metadata.get("nifti_header")
    fresh = (nibabel.Nifti1Header if max(shape) < 2**15 else nibabel.Nifti2Header)()
    header = fresh if source is None else source.copy()
    if source is None or not _matches_volume(source, volume):
        header.set_data_shape(shape)
        if source is None and volume.metadata.get(SCANNER_KEY):
            header["sform_code"] = nibabel.nifti1.xform_codes.code["scanner"]
        _set_geometry(header, geometry)
    if volume.header_note:
        own = header["descrip"].item().replace(volume.header_note.encode(), b"").strip(b"; ")
        header["descrip"] = b"; ".join(filter(None, [volume.header_note.encode(), own]))[:79]
    values = volume.value_range() if volume.limits else None
    if volume.labels or (values and values[0] == -values[1]) or volume.name == "uncertainty":
        header["cal_min"] = header["cal_max"] = 0  # the source's window would hide these
        header.set_intent("none")
    return header


def _matches_volume(header: Any, volume: Volume) -> bool:
    """Return whether the header has the volume's shape, position and frame interval."""
    if header.get_data_shape() != volume.shape[::-1]:
        return False
    theirs, ours = _geometry(header, _is_placed(header), header.get_xyzt_units()), volume.geometry
    same_interval = np.isclose(theirs.interval or 0, ours.interval or 0)
    return bool(same_interval and np.allclose(theirs.matrix, ours.matrix, atol=1e-6))


def _set_geometry(header: Any, geometry: Geometry) -> None:
    """Set the header's sform, qform, time step and units from `geometry`."""
    unit = geometry.unit if geometry.unit in (None, *_UNITS) else "um"
    factor = MILLIMETRES[geometry.unit] / MILLIMETRES[unit] if geometry.unit and unit else 1.0
    affine = np.diag([factor, factor, factor, 1]) @ geometry.to_ras
    code = (int(header["sform_code"]) or "aligned") if geometry.frame else 0
    header.set_sform(affine, code)
    header.set_qform(affine, code)
    if not np.allclose(header.get_qform(), affine, atol=1e-3):  # a quaternion holds no shear
        header["qform_code"] = 0
    timed = bool(geometry.interval) and len(geometry.axes) > 3
    if timed:
        header["pixdim"][4] = geometry.interval
    header.set_xyzt_units(_UNITS.get(unit or "", "unknown"), "sec" if timed else "unknown")


def _save(path: Path, data: Array, header: Any, scaling: tuple[float, float]) -> None:
    """Write the file or pair of files. `scaling` is the slope and intercept to record."""
    files = _files(path)
    kind = (_PAIRS if "header" in files else _SINGLES)[isinstance(header, nibabel.Nifti2Header)]
    image = kind(data, None, header)  # with no affine, the header's qform and sform stand
    image.header.set_slope_inter(*scaling)
    image.to_file_map(kind.make_file_map(files))
