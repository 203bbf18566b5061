"""One picture, or a folder of numbered frames."""

import collections
import re
from pathlib import Path
from typing import Any

import dask.array
import imageio.v3 as iio
import numpy as np

from napari_ftnn._types import Array
from napari_ftnn.io.formats import naming
from napari_ftnn.io.volume import (
    LAZY_FROM,
    LAZY_LIMIT,
    Volume,
    checked_size,
    display_limits,
    to_bytes,
)

_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm")


def read(path: Path) -> list[Volume]:
    files = _frames(path) if path.is_dir() else [path]
    first = _picture(files[0])

    def frame(file: Path) -> Array:
        picture = _picture(file)
        if (picture.shape, picture.dtype) != (first.shape, first.dtype):
            with naming(file, "read"):
                raise ValueError(
                    f"it is {picture.shape} {picture.dtype}, but {files[0].name} is "
                    f"{first.shape} {first.dtype}. All frames must be alike"
                )
        return picture

    if not path.is_dir():
        data = first
    elif checked_size((len(files), *first.shape), first.dtype, LAZY_LIMIT) < LAZY_FROM:
        data = np.stack([frame(file) for file in files])
    else:
        lazy = map(dask.delayed(frame), files)
        data = dask.array.stack(
            [dask.array.from_delayed(f, first.shape, first.dtype) for f in lazy]
        )
    return [Volume(data, rgb=first.ndim == 3 and first.shape[-1] in (3, 4))]


def _frames(folder: Path) -> list[Path]:
    """The largest family of pictures whose names differ only in their numbers, in their order."""
    families = collections.defaultdict(list)
    for file in folder.iterdir():
        if file.suffix.lower() in _SUFFIXES and not file.name.startswith(".") and file.is_file():
            families[re.sub(r"\d+", "#", file.name.lower())].append(file)
    if not families:
        raise ValueError("the folder holds no pictures, DICOM files or Zarr array")
    largest, *others = sorted(families, key=lambda name: (-len(families[name]), name))
    if others and len(families[others[0]]) > len(families[largest]) / 2:
        raise ValueError(
            f"it is unclear whether the frames are {largest} or {others[0]}. Give them one "
            "name with a number, or a folder of their own"
        )
    return sorted(families[largest], key=lambda f: [int(n) for n in re.findall(r"\d+", f.name)])


def _picture(file: Path) -> Array:
    plugin: Any = "tifffile" if file.suffix.lower() in (".tif", ".tiff") else "pillow"
    with naming(file, "read"), iio.imopen(file, "r", plugin=plugin) as reader:
        properties = reader.properties(index=0)
        checked_size(properties.shape, properties.dtype)
        return np.asarray(reader.read(index=0))


def write(path: Path, volume: Volume) -> None:
    iio.imwrite(
        path, to_bytes(volume.data, display_limits(volume)), plugin="pillow", extension=".png"
    )
