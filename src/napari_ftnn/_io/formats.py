"""Dispatch of files to the module for their format, with shared checks and atomic writing."""

import importlib
import math
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType

from napari_ftnn._io.dtypes import rounded
from napari_ftnn._io.errors import FileError, file_errors
from napari_ftnn._io.gradient_table import GRADIENTS_KEY
from napari_ftnn._io.limits import EAGER_LIMIT
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import MappedArray, format_bytes
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._utils.errors import warn

_VIDEOS = "avi mp4 mov mkv mpg mpeg y4m m4v webm wmv asf ts mts m2ts m2t 3gp 3g2 flv mxf ogv dv"
_VIDEOS += " vob mod tod dav h264 264 h265 265 hevc mjpeg mjpg gif"
# Modules are imported on use: each brings a heavy library. Longer extensions come first.
SUFFIXES = {
    f".{suffix}": module
    for module, suffixes in {
        "nifti": "nii nii.gz hdr img hdr.gz img.gz",
        "mgh": "mgz mgh",
        "itk": "nrrd nhdr mha mhd",
        "video": _VIDEOS,
        "tiff": "ome.tif ome.tiff tif tiff btf lsm",
        "pictures": "png jpg jpeg bmp webp jp2 pgm ppm pbm",
        "dicom": "dcm dicom ima",
        "matlab": "mat",
        "npy": "npy",
        "zarr_folder": "ome.zarr zarr",
    }.items()
    for suffix in suffixes.split()
}
PATH_KEY = "ftnn_path"  # in a volume's metadata: where it was read from
TYPE_KEY = "ftnn_type"  # and its dtype in that file
EIGHT_BIT = (".png", ".avi", ".mkv", ".mp4", ".mov")
MEDICAL = (".nii", ".nii.gz", ".hdr", ".img", ".mgz", ".mgh", ".nrrd", ".mha", ".mhd")
WRITABLE = (
    *MEDICAL,
    *(".tif", ".tiff", ".ome.tif", ".ome.tiff", ".npy", ".zarr", ".ome.zarr", ".mat"),
    *EIGHT_BIT,
)
_LARGEST = dict.fromkeys(MEDICAL, EAGER_LIMIT) | {".mat": 2**31}
_SHARED_BY_PAIRS = (".hdr", ".img", ".hdr.gz", ".img.gz")  # with ENVI, Radiance and ERDAS
# With DeltaVision, IMOD, TypeScript, and files that are merely numbered.
_SHARED_BY_VIDEOS = (".dv", ".mod", ".ts", ".mts", ".264", ".265")
_SHARED_BY_DICOM = (".img", ".264", ".265")  # a file may be named by its UID
_SYSTEM_FOLDERS = {"$recycle.bin", "recycler", "system volume information", "lost+found"}
_SYSTEM_FOLDERS |= {"__macosx", "@eadir", "#recycle", "@recycle", "#snapshot"}
_COMPANIONS = {".hdr": ".img", ".img": ".hdr", ".mhd": ".raw", ".nhdr": ".raw"}


def split_name(path: Path) -> tuple[str, str]:
    """Return the file's name without its extension, and the extension in lower case.

    An unknown extension stays part of the name.
    """
    suffix = next((s for s in SUFFIXES if path.name.lower().endswith(s)), "")
    return path.name[: len(path.name) - len(suffix)], suffix


def files_of(path: Path) -> list[Path]:
    """Return `path`, and its companion file if the format keeps header and data apart."""
    other = _COMPANIONS.get(split_name(path)[1])
    return [path] if other is None else [path, path.with_suffix(other)]


def read(path: Path, name: str | None = None) -> list[Volume]:
    """Read every volume in a file or folder, or raise a FileError.

    For a DICOM study, `name` selects one series, so that the others are not decoded.
    """
    with file_errors(path, "read"):
        if not path.exists():
            raise ValueError("there is no such file or folder")
        if path.is_file() and not path.stat().st_size:
            raise ValueError("the file is empty")
        kind = reader_name(path)
        volumes: list[Volume] = _module(kind).read(*(path, name) if kind == "dicom" else (path,))
    return _named(volumes, path)


def read_together(paths: Sequence[Path]) -> list[Volume]:
    """Read DICOM slices or image files as one stack. Other formats are read one by one."""
    kind = {"dicom": "dicom", "tiff": "image_sequence", "pictures": "image_sequence"}.get(
        reader_name(paths[0])
    )
    if kind is None or len(paths) == 1:
        return [volume for path in paths for volume in read(path)]
    with file_errors(paths[0].parent, "read"):
        return _named(_module(kind).read_files(paths), paths[0].parent)


def _named(volumes: list[Volume], path: Path) -> list[Volume]:
    """Give the volumes a default name, and record their source path and dtype in their metadata."""
    name = split_name(path)[0] or path.resolve().name
    origins = ({PATH_KEY: str(path.resolve()), TYPE_KEY: v.data.dtype.name} for v in volumes)
    return [
        volume.replace(name=volume.name or name, metadata=volume.metadata | origin)
        for volume, origin in zip(volumes, origins, strict=True)
    ]


def read_one(path: Path, name: str | None, setting: str, *, mask: bool = False) -> Volume:
    """Read the volume called `name`, or else the file's only image (or only mask, with `mask`).

    If the choice is ambiguous, the FileError tells the user to set the option called `setting`.
    """
    volumes = read(path, name)
    named = [volume for volume in volumes if volume.name == name]
    likely = [volume for volume in volumes if volume.labels == mask and (mask or name is None)]
    for chosen in (named, volumes, likely):
        if len(chosen) == 1:
            return chosen[0]
    names = ", ".join(repr(volume.name) for volume in volumes)
    raise FileError(f"{path} holds several arrays. Choose one with {setting}: {names}.")


def write(path: Path, volume: Volume, *, source_type: bool = False) -> None:
    """Write a volume atomically, in the format that the extension names.

    With `source_type`, values are rounded to the dtype of the file that the volume came from.
    """
    check_holds(path, volume)
    suffix = split_name(path)[1]
    module = _module(SUFFIXES[suffix])
    scaled = SUFFIXES[suffix] == "nifti" and "nifti_header" in volume.metadata
    if source_type and not scaled and not volume.labels:
        dtype = volume.metadata.get(TYPE_KEY, volume.data.dtype)
        volume = volume.replace(data=MappedArray(partial(rounded, dtype=dtype), dtype, volume.data))
    source_type = source_type and scaled and not volume.labels
    with file_errors(path, "write"), atomic_path(path) as scratch:
        (module.write_as_source if source_type else module.write)(scratch, volume)
    if volume.uneven_times is not None and SUFFIXES[suffix] not in ("video", "tiff", "zarr_folder"):
        warn(f"{path} cannot hold the frames' uneven times. A video, TIFF or Zarr can.")
    is_diffusion = GRADIENTS_KEY in volume.metadata and "T" in volume.geometry.axes
    if is_diffusion and not volume.labels and SUFFIXES[suffix] != "nifti":
        warn(f"{path} is saved without its diffusion gradients. Choose .nii.gz to keep them.")
    if volume.inverted and not volume.labels and suffix not in EIGHT_BIT:
        warn(f"{path} will show as a negative: its source draws high values dark.")


def check_writable(path: Path) -> None:
    """Raise a FileError if `path` names no format that can be written."""
    if split_name(path)[1] not in WRITABLE:
        raise FileError(f"Cannot write {path}: its name must end in one of {', '.join(WRITABLE)}.")


def check_holds(path: Path, volume: Volume) -> None:
    """Raise a FileError if the format cannot hold `volume`. Call this before a long job."""
    check_writable(path)
    suffix, shape, axes = split_name(path)[1], tuple(volume.data.shape), len(volume.shape)
    size = math.prod(shape) * max(volume.data.dtype.itemsize, 4)
    with file_errors(path, "write"):
        if suffix in EIGHT_BIT and axes != (2 if suffix == ".png" else 3):
            holds = "one picture" if suffix == ".png" else "frames, rows and columns"
            raise ValueError(f"{suffix} holds {holds}, not the shape {shape}. Choose .tif")
        if SUFFIXES[suffix] in ("mgh", "itk") and len(shape) > 4:
            raise ValueError(f"{suffix} holds four axes, not the shape {shape}. Choose .nii.gz")
        if size > (limit := _LARGEST.get(suffix, math.inf)):
            raise ValueError(
                f"{suffix} is written up to {format_bytes(limit)}. Choose .zarr or .tif"
            )


def reader_name(path: Path) -> str:
    """Return the name of the module that reads `path`, from its extension or its content."""
    if path.is_dir():
        if holds_zarr(path):
            return "zarr_folder"
        return "dicom" if any(map(is_dicom, files_below(path))) else "image_sequence"
    suffix = split_name(path)[1]
    if (not suffix or suffix in _SHARED_BY_DICOM) and is_dicom(path):
        return "dicom"
    if suffix:
        return SUFFIXES[suffix]
    if _module("video").is_video(path):
        return "video"
    raise ValueError(f"it is no DICOM or video, and its name ends in none of {', '.join(SUFFIXES)}")


def is_foreign(path: Path) -> bool:
    """Return whether a file is of another format that shares its extension with one of ours."""
    if path.is_dir() or is_dicom(path):
        return False
    suffix = split_name(path)[1]
    if suffix in _SHARED_BY_PAIRS:
        return not _module("nifti").has_header(path)
    if suffix in _SHARED_BY_VIDEOS or not suffix:
        return not _module("video").is_playable(path)
    return False


def holds_zarr(folder: Path) -> bool:
    """Return whether `folder` is a Zarr array or group."""
    return any((folder / marker).exists() for marker in ("zarr.json", ".zarray", ".zgroup"))


def is_hidden(name: str) -> bool:
    """Return whether a name is that of a hidden file, or of a system's folder such as its trash."""
    return name.startswith(".") or name.lower() in _SYSTEM_FOLDERS


def files_below(folder: Path) -> Iterator[Path]:
    """Yield the files in a folder and its subfolders, except hidden files and Zarr stores."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(
            f for f in folders if not is_hidden(f) and not holds_zarr(Path(parent, f))
        )
        files = (Path(parent, name) for name in sorted(names) if name[0] != ".")
        yield from filter(Path.is_file, files)


def is_dicom(file: Path) -> bool:
    """Return whether a file starts with the DICOM marker, or with a DICOM tag and no preamble."""
    kind = SUFFIXES.get(split_name(file)[1])
    if kind not in (None, "dicom") and file.suffix.lower() not in _SHARED_BY_DICOM:
        return False
    try:
        with file.open("rb") as opened:
            start = opened.read(512)
    except OSError:
        return False
    bare = start[:2] in (b"\x02\x00", b"\x08\x00") and b"1.2.840.10008" in start
    return kind == "dicom" or start[128:132] == b"DICM" or bare


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"napari_ftnn._io.{name}")
