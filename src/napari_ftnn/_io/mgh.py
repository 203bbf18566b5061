"""Reader and writer for FreeSurfer's MGH and MGZ."""

from pathlib import Path

import nibabel
import numpy as np

from napari_ftnn._io.geometry import Geometry, in_seconds
from napari_ftnn._io.nifti import read_voxels
from napari_ftnn._io.volume import Volume

_TYPES = (np.uint8, np.int16, np.int32)


def read(path: Path) -> list[Volume]:
    """Read an MGH or MGZ file, after checking its header and its size."""
    with nibabel.openers.ImageOpener(str(path)) as file:
        start = file.read(284)
    if start[:4] != b"\0\0\0\1":
        raise ValueError("it has no MGH header, so it is not what its name says")
    # nibabel seeks past the voxels for the footer, so their size is checked first.
    header = nibabel.freesurfer.mghformat.MGHHeader(start[:90])
    proxy = nibabel.arrayproxy.ArrayProxy(str(path), header, mmap=False)
    data = read_voxels(nibabel.MGHImage(proxy, None, header), path)
    with nibabel.openers.ImageOpener(str(path)) as file:
        header = type(header).from_fileobj(file)
    interval = in_seconds(header["tr"], "ms")
    axes = "TZYX"[-data.ndim :]
    geometry = Geometry.of_patient(axes, header.get_affine(), interval=interval, stored="ZYX")
    return [Volume(data, geometry).upright()]


def write(path: Path, volume: Volume) -> None:
    """Write an MGH or MGZ file, as float32 unless an MGH integer type holds the values."""
    if volume.rgb:
        raise ValueError("MGH holds no colour. Choose .nii.gz or .nrrd")
    volume = volume.as_stored()
    data, geometry = np.asarray(volume.data), volume.geometry
    fitting = (t for t in _TYPES if data.dtype.kind != "f" and np.array_equal(data.astype(t), data))
    dtype = data.dtype if data.dtype in _TYPES else next(fitting, np.float32)
    in_mm = volume.with_geometry(matrix=geometry.in_millimetres()).geometry
    image = nibabel.MGHImage(data.astype(dtype).T, in_mm.to_ras)
    image.header["tr"] = 1000 * (geometry.interval or 0)
    image.to_file_map(image.make_file_map({"image": str(path)}))
