"""Reader and writer for NumPy's .npy. Pickles are never loaded."""

from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from napari_ftnn._io.limits import LAZY_LIMIT, checked_size
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import chunk_regions


def read(path: Path) -> list[Volume]:
    """Memory-map a .npy file, after checking its header against its size."""
    with path.open("rb") as file:
        if file.read(6) != npy.MAGIC_PREFIX:
            raise ValueError("it has no .npy header, so it is not what its name says")
        file.seek(0)
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise ValueError("it holds pickled Python objects, which are never loaded")
        if file.tell() + checked_size(shape, dtype, LAZY_LIMIT) > path.stat().st_size:
            raise ValueError(f"it is truncated: its header promises the shape {shape}")
    return [Volume.plain(np.load(path, mmap_mode="r", allow_pickle=False))]


def write(path: Path, volume: Volume) -> None:
    """Write a .npy file in parts, so that a lazy array is never wholly in memory."""
    data = volume.data
    header = {"descr": npy.dtype_to_descr(data.dtype), "fortran_order": False, "shape": data.shape}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        # Regions of an array with no chunks of its own follow each other in the file.
        for region in chunk_regions(np.broadcast_to(0, data.shape)):
            file.write(np.asarray(data[region]).tobytes())
