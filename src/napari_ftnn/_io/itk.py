"""Reader and writer for NRRD and MetaImage, as Slicer and ITK-SNAP save them."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK

from napari_ftnn._io.geometry import LPS_TO_RAS, Geometry
from napari_ftnn._io.limits import checked_size
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Array

_NOTE = "napari_ftnn"  # the key of our own metadata, for which the format has no fields
_HEADER_BYTES = 1 << 16


def read(path: Path) -> list[Volume]:
    """Read an NRRD or MetaImage file, after checking its header and its size."""
    SimpleITK.ProcessObject.SetGlobalWarningDisplay(False)
    nrrd = path.suffix.lower() in (".nrrd", ".nhdr")
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if not (header.startswith(b"NRRD") if nrrd else b"ElementDataFile" in header):
        raise ValueError("it has no NRRD or MetaImage header, so it is not what its name says")
    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO("NrrdImageIO" if nrrd else "MetaImageIO")
    reader.SetFileName(str(path))
    _check_companion(path, header)
    try:
        reader.ReadImageInformation()
    except RuntimeError as error:  # the cause comes last, after ITK's trace
        cause = re.split(r"\w: ", str(error).strip())[-1]
        raise ValueError(f"its header is not valid ({cause})") from error
    one = SimpleITK.GetArrayFromImage(SimpleITK.Image([1, 1], reader.GetPixelID(), 0))
    if one.dtype.kind == "c":
        raise ValueError("it holds complex numbers. Save their magnitude first")
    checked_size((*reader.GetSize(), reader.GetNumberOfComponents()), one.dtype)
    try:
        image = reader.Execute()
    except RuntimeError as error:
        raise ValueError(
            "it is truncated or damaged: its voxels do not match its header"
        ) from error
    return [_volume(image, bool(re.search(rb"^kinds:.*RGB", header, re.MULTILINE))).upright()]


def _check_companion(path: Path, header: bytes) -> None:
    """Raise a ValueError if the header names a data file that does not exist."""
    found = re.search(rb"^(?:ElementDataFile *=|data ?file:) *(.*?)\s*$", header, re.MULTILINE)
    name = found[1].decode(errors="replace") if found else "LOCAL"
    single = name.upper() != "LOCAL" and not re.match(r"LIST|.*%", name)
    if single and not (path.parent / name).is_file():
        raise ValueError(f"it is half of a pair. Put {name} beside it")


def _volume(image: Any, said_rgb: bool) -> Volume:
    """Convert a SimpleITK image to a volume. `said_rgb` is whether the header declares RGB."""
    data, count = SimpleITK.GetArrayFromImage(image), image.GetDimension()
    keys = image.GetMetaDataKeys()
    note = json.loads(image.GetMetaData(_NOTE)) if _NOTE in keys else {}
    segments = any(key.startswith("Segment0_") for key in keys)
    axes = "CTZYX"[-count:]
    if data.ndim > count:
        colour = data.dtype == np.uint8 and data.shape[-1] in (3, 4) and not segments
        if not note.get("rgb", said_rgb or colour):
            data, axes = np.moveaxis(data, -1, 0), ("C" if segments or count != 3 else "T") + axes
    if len(note.get("axes", "")) == len(axes):
        axes = note["axes"]

    inner = min(count, 3)
    to_lps = np.eye(4)
    directions = np.reshape(image.GetDirection(), (count, count)) * image.GetSpacing()
    to_lps[:inner, :inner] = directions[:inner, :inner]
    to_lps[:inner, 3] = image.GetOrigin()[:inner]
    interval = note.get("interval", image.GetSpacing()[3] if count > 3 else None)
    if count < 3:
        sizes = dict(zip("XY", image.GetSpacing(), strict=True))
        return Volume(data, Geometry.of_grid(axes, sizes, unit=note.get("unit")), labels=segments)
    stored = "ZYX" if "Z" in axes else None
    geometry = Geometry.of_patient(axes, LPS_TO_RAS @ to_lps, interval=interval, stored=stored)
    volume = Volume(data, geometry, labels=segments or note.get("labels", False))
    # A file that ITK made from a plain array has no real position.
    unplaced = np.allclose(to_lps, np.eye(4))
    if unplaced and not note:
        return volume.with_geometry(matrix=np.eye(len(axes) + 1), frame=None, unit=None)
    return volume.with_geometry(**{key: note[key] for key in ("frame", "unit") if key in note})


def write(path: Path, volume: Volume) -> None:
    """Write an NRRD or MetaImage file, in the axis order of the volume's source file."""
    volume = volume.as_stored()
    geometry, data = volume.geometry, _in_itk_type(np.asarray(volume.data))
    series = len(volume.shape) > 3  # Slicer and ITK-SNAP both take it as a list in each voxel
    image = SimpleITK.GetImageFromArray(
        np.moveaxis(data, 0, -1) if series else data, isVector=series or volume.rgb
    )
    count = image.GetDimension()
    to_lps = LPS_TO_RAS @ volume.with_geometry(matrix=geometry.in_millimetres()).geometry.to_ras
    spacing = np.linalg.norm(to_lps[:3, :count], axis=0)
    image.SetSpacing(spacing.tolist())
    if count == 3:
        image.SetDirection((to_lps[:3, :3] / spacing).ravel().tolist())
        image.SetOrigin(to_lps[:3, 3].tolist())
    note = {"axes": geometry.axes, "rgb": volume.rgb, "labels": bool(volume.labels)}
    note |= {"frame": geometry.frame, "unit": geometry.unit and "mm", "interval": geometry.interval}
    image.SetMetaData(_NOTE, json.dumps(note))
    if volume.header_note:
        image.SetMetaData("Remark", volume.header_note)
    scratch = path.with_suffix(path.suffix.lower())  # ITK knows only lower-case extensions
    SimpleITK.WriteImage(image, str(scratch), useCompression=scratch.suffix != ".mhd")
    scratch.replace(path)


def _in_itk_type(data: Array) -> Array:
    """Convert bool to uint8 and float16 to float32, since ITK has neither type."""
    return data.astype({"b1": "u1", "f2": "f4"}.get(data.dtype.str[1:], data.dtype), copy=False)
