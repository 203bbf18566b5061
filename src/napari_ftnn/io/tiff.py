"""TIFF stacks."""

import math
from pathlib import Path

import numpy as np
import tifffile

from napari_ftnn.io.volume import LAZY_FROM, LAZY_LIMIT, Volume, checked_size


def read(path: Path) -> list[Volume]:
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        size = checked_size(series.shape, series.dtype, LAZY_LIMIT)
        _check_whole(file, path.stat().st_size)
        # A file with each slice saved as an image of its own is one stack.
        single = all(s.shape == series.shape and len(s) == 1 for s in file.series[1:])
        if len(file.series) > 1 and single:
            checked_size((len(file.series), *series.shape), series.dtype)
            data = file.asarray(key=slice(None))
        elif size >= LAZY_FROM and series.dataoffset is not None:
            data = tifffile.memmap(path, mode="r")
        else:
            checked_size(series.shape, series.dtype)
            data = series.asarray()
        return [Volume(data, rgb=series.axes.endswith("S") and series.shape[-1] in (3, 4))]


def _check_whole(file: tifffile.TiffFile, size: int) -> None:
    """tifffile logs a truncated file and returns what is left, which would pass for the stack."""
    last = file.pages[-1]
    cut = any(
        at + count > size for at, count in zip(last.dataoffsets, last.databytecounts, strict=False)
    )
    file.filehandle.seek(file.pages.next_page_offset)
    onward = file.filehandle.read(file.tiff.offsetsize)
    if cut or any(onward) or len(onward) < file.tiff.offsetsize:
        raise ValueError("it is truncated: it points past its own end")


def write(path: Path, volume: Volume) -> None:
    data, page_axes = volume.data, 2 + volume.rgb
    dtype = np.dtype(np.uint8) if data.dtype == bool else data.dtype
    pages = (np.asarray(data[index], dtype) for index in np.ndindex(data.shape[:-page_axes]))
    tifffile.imwrite(
        path,
        pages,
        shape=data.shape,
        dtype=dtype,
        photometric="rgb" if volume.rgb else "minisblack",
        bigtiff=math.prod(data.shape) * dtype.itemsize > 2**31,
    )
