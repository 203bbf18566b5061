"""Reader and writer for MATLAB .mat, versions 5 and 7.3. MATLAB's last axis becomes the first."""

import re
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from napari_ftnn._io.dtypes import native
from napari_ftnn._io.limits import EAGER_LIMIT, checked_size
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Array, Shape

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_TYPES = {"double": "float64", "single": "float32", "logical": "bool"} | {t: t for t in _INTEGERS}


def read(path: Path) -> list[Volume]:
    """Return a volume for each real variable with two or more axes."""
    arrays = _read_hdf5(path) if h5py.is_hdf5(path) else _read_v5(path)
    volumes = [_volume(name, array) for name, array in arrays.items() if array.dtype.kind in "biuf"]
    if not volumes:
        raise ValueError("it holds no real array of two or more axes outside cells and structs")
    return volumes


def _wanted(listing: list[tuple[str, Shape, str]]) -> dict[str, str]:
    """Return the dtype of each listed variable that is an image, checking their total size."""
    wanted, left = {}, EAGER_LIMIT
    for name, shape, kind in listing:
        if kind in _TYPES and 0 not in shape and sum(size != 1 for size in shape) >= 2:
            left -= checked_size(shape, _TYPES[kind], left)
            wanted[name] = _TYPES[kind]
    return wanted


def _read_v5(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        if file.read(128)[126:] not in (b"IM", b"MI"):
            raise ValueError("it has no MATLAB header of version 5 or 7.3")
        file.seek(0)
        wanted = _wanted(scipy.io.whosmat(file))
        file.seek(0)
        arrays = scipy.io.loadmat(file, variable_names=list(wanted))
    # MATLAB stores doubles in the smallest type that holds them.
    return {
        n: arrays[n].astype(t, copy=False)
        for n, t in wanted.items()
        if isinstance(arrays[n], np.ndarray) and np.isrealobj(arrays[n])
    }


def _read_hdf5(path: Path) -> dict[str, Array]:
    with h5py.File(path, "r") as file:
        listing = []
        for name in file:
            # Links and external storage could reach into other files.
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if isinstance(item, h5py.Dataset) and not (
                item.external or item.is_virtual or item.dtype.names
            ):
                kind = item.attrs.get("MATLAB_class", item.dtype.name)
                kind = kind.decode() if isinstance(kind, bytes) else kind
                listing.append(
                    (name, item.shape, {"float64": "double", "float32": "single"}.get(kind, kind))
                )
        return {
            name: file[name][()].T.astype(kind, copy=False)
            for name, kind in _wanted(listing).items()
        }


def _volume(name: str, array: Array) -> Volume:
    """Convert a MATLAB array to a volume, with slices first and colour last."""
    rgb = array.ndim == 4 and array.shape[2] == 3  # MATLAB's order for a colour video
    order = (3, 0, 1, 2) if rgb else (*range(array.ndim - 1, 1, -1), 0, 1)
    data = native(array.transpose(order))
    return Volume.plain(data, name=name, rgb=rgb, metadata={"matlab": True})


def write(path: Path, volume: Volume) -> None:
    """Write a version 5 file with one variable, in MATLAB's axis order."""
    data = np.asarray(volume.data)
    rows = data.ndim - 2 - volume.rgb
    data = data.transpose(*range(rows, data.ndim), *reversed(range(rows)))
    name = re.sub(r"\W+", "_", volume.name, flags=re.ASCII).lstrip("_0123456789")[:63] or "data"
    with path.open("wb") as file:
        scipy.io.savemat(file, {name: data}, do_compression=True)
