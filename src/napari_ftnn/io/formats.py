"""Which module handles which file, and the errors and atomic writing that they share."""

import dataclasses
import importlib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from napari_ftnn._arrays import format_bytes
from napari_ftnn._files import atomic_path
from napari_ftnn.io.volume import EAGER_LIMIT, FileError, Volume

# Modules are imported on use: each brings a heavy library.
_MODULES = {
    **dict.fromkeys((".nii", ".nii.gz"), "nifti"),
    **dict.fromkeys((".avi", ".mp4", ".mov", ".mkv", ".mpg", ".mpeg", ".y4m"), "video"),
    **dict.fromkeys((".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), "pictures"),
    ".dcm": "dicom",
    ".mat": "matlab",
    ".npy": "npy",
    ".zarr": "zarr_folder",
}
WRITABLE = (
    *(".nii", ".nii.gz", ".tif", ".tiff", ".npy", ".zarr", ".mat"),
    *(".png", ".avi", ".mkv", ".mp4", ".mov"),
)
EIGHT_BIT = WRITABLE[-5:]
_LARGEST = {".nii": EAGER_LIMIT, ".nii.gz": EAGER_LIMIT, ".mat": 2**31}


def split_name(path: Path) -> tuple[str, str]:
    """The name without its extension, and the extension in lower case if it is a known one."""
    suffix = next((s for s in _MODULES if path.name.lower().endswith(s)), "")
    return path.name[: len(path.name) - len(suffix)], suffix


def read(path: Path) -> list[Volume]:
    """Every volume in a file or folder."""
    with naming(path, "read"):
        if not path.exists():
            raise ValueError("there is no such file or folder")
        if path.is_file() and not path.stat().st_size:
            raise ValueError("the file is empty")
        volumes: list[Volume] = _module(_reader_name(path)).read(path)
    name = split_name(path)[0] or path.resolve().name
    return [dataclasses.replace(volume, name=volume.name or name) for volume in volumes]


def write(path: Path, volume: Volume, *, source_type: bool = False) -> None:
    """Write a volume, whole or not at all. `source_type` is for NIfTI's scaled integers."""
    check_holds(path, volume)
    module = _module(_MODULES[split_name(path)[1]])
    with naming(path, "write"), atomic_path(path) as scratch:
        (module.write_as_source if source_type else module.write)(scratch, volume)


def check_writable(path: Path) -> None:
    """Raise a FileError if `path` names no format that can be written."""
    if split_name(path)[1] not in WRITABLE:
        raise FileError(f"Cannot write {path}: its name must end in one of {', '.join(WRITABLE)}.")


def check_holds(path: Path, volume: Volume) -> None:
    """Raise a FileError if the format cannot hold `volume`, so that no run ends in that."""
    check_writable(path)
    suffix, shape = split_name(path)[1], tuple(volume.data.shape)
    axes, size = len(shape) - volume.rgb, math.prod(shape) * max(volume.data.dtype.itemsize, 4)
    with naming(path, "write"):
        if suffix in EIGHT_BIT and axes != (2 if suffix == ".png" else 3):
            holds = "one picture" if suffix == ".png" else "frames, rows and columns"
            raise ValueError(f"{suffix} holds {holds}, not the shape {shape}. Choose .tif")
        if size > (limit := _LARGEST.get(suffix, math.inf)):
            raise ValueError(
                f"{suffix} is written up to {format_bytes(limit)}. Choose .zarr or .tif"
            )


@contextmanager
def naming(path: Path, verb: str) -> Iterator[None]:
    """Turn any failure into one line that names the file."""
    try:
        yield
    except FileError:
        raise
    except MemoryError as error:
        raise FileError(f"Cannot {verb} {path}: there is not enough memory.") from error
    except Exception as error:  # each library has its own errors for a damaged file
        cause = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
        ours = type(error) is ValueError and cause[:1].islower()
        system = isinstance(error, PermissionError | FileNotFoundError | IsADirectoryError)
        if verb == "read" and not (ours or system):
            cause = f"it is truncated, damaged or not what its name says ({cause or repr(error)})"
        raise FileError(f"Cannot {verb} {path}: {cause}.") from error


def _reader_name(path: Path) -> str:
    if path.is_dir():
        if holds_zarr(path):
            return "zarr_folder"
        return "dicom" if holds_dicom(path) else "pictures"
    if suffix := split_name(path)[1]:
        return _MODULES[suffix]
    if holds_dicom(path):
        return "dicom"
    raise ValueError(f"its name ends in none of {', '.join(_MODULES)}")


def holds_zarr(folder: Path) -> bool:
    """Whether `folder` is a Zarr array or group."""
    return any((folder / marker).exists() for marker in ("zarr.json", ".zarray", ".zgroup"))


def holds_dicom(path: Path) -> bool:
    """Whether `path` is a DICOM file, or a folder with one in it."""
    if path.is_dir():
        return any(entry.is_file() and holds_dicom(entry) for entry in path.iterdir())
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"napari_ftnn.io.{name}")
