"""Zarr: an array, the arrays of a group, or the finest level of an OME-Zarr pyramid."""

from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_ftnn._arrays import chunks
from napari_ftnn.io.volume import LAZY_LIMIT, Volume, checked_size

_CHUNK = (16, 128, 128)
_UNSAFE_CODECS = ("pickle",)


def read(path: Path) -> list[Volume]:
    root = zarr.open(path, mode="r")
    arrays = {"": root} if isinstance(root, zarr.Array) else _members(root)
    if not arrays:
        raise ValueError("the group holds no array")
    for array in arrays.values():
        if any(codec in str(array.metadata.to_dict()).lower() for codec in _UNSAFE_CODECS):
            raise ValueError("it holds pickled Python objects, which are never loaded")
        checked_size(array.shape, array.dtype, LAZY_LIMIT)
        checked_size(array.chunks, array.dtype)
    return [
        Volume(array, name, rgb=array.attrs.get("rgb") is True) for name, array in arrays.items()
    ]


def _members(group: Any) -> dict[str, Any]:
    attributes = group.attrs.asdict()
    if (run := attributes.get("napari-ftnn")) and "summaries" not in run:
        raise ValueError("it holds an unfinished run. Repeat that run to resume it")
    if pyramids := attributes.get("ome", attributes).get("multiscales"):
        return {"": group[pyramids[0]["datasets"][0]["path"]]}
    return dict(sorted(group.arrays()))


def write(path: Path, volume: Volume) -> None:
    data = volume.data
    steps = (*(1,) * data.ndim, *_CHUNK, *(4,) * volume.rgb)[-data.ndim :]
    array = zarr.create_array(
        path,
        shape=data.shape,
        dtype=data.dtype,
        chunks=tuple(map(min, steps, data.shape)),
        attributes={"rgb": volume.rgb},
    )
    for region in chunks(array):
        array[region] = np.asarray(data[region])
