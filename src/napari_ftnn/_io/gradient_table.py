"""The diffusion gradients that a volume carries, and FSL's .bval and .bvec files for them."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array

# In the metadata: for each volume of the source, its b-value and its direction in RAS.
GRADIENTS_KEY = "ftnn_gradients"


def read(path: Path, stored: Volume) -> dict[str, Any]:
    """Return the metadata for any tables beside the .nii file `path`, which holds `stored`."""
    files = path.with_suffix(".bval"), path.with_suffix(".bvec")
    if not files[0].exists():
        return {}
    values = np.loadtxt(files[0]).ravel()
    vectors = np.loadtxt(files[1]).reshape(3, -1) if files[1].exists() else 0 * np.c_[values].T
    directions = _fsl_axes(stored) @ np.broadcast_to(vectors, (3, len(values)))
    return {GRADIENTS_KEY: np.vstack([values, directions]).T.tolist()}


def table_of(volume: Volume) -> Array | None:
    """Return a row for each time point: its b-value, and its direction in RAS. None if unknown."""
    geometry, time = volume.geometry, volume.geometry.axes.find("T")
    if GRADIENTS_KEY not in volume.metadata or time < 0 or volume.labels:
        return None
    table = np.array(volume.metadata[GRADIENTS_KEY])
    # Trimming records in the matrix which of the source's volumes are left.
    kept = geometry.matrix[time, -1] + geometry.matrix[time, time] * np.arange(volume.shape[time])
    if not np.isin(kept, np.arange(len(table))).all():
        warn(f"The volumes of {volume.name!r} no longer match its gradients, which are left out.")
        return None
    return np.asarray(table[kept.astype(int)])


def write(stem: Path, stored: Volume) -> None:
    """Write any tables of a volume, in its file's axis order, as `stem`.bval and `stem`.bvec."""
    table = table_of(stored)
    if table is not None:
        vectors = np.linalg.solve(_fsl_axes(stored), table[:, 1:].T)
        np.savetxt(f"{stem}.bval", table[:, :1].T, "%g")
        np.savetxt(f"{stem}.bvec", vectors.round(6) + 0.0, "%g")  # adding 0 turns -0 into 0


def _fsl_axes(stored: Volume) -> Array:
    """Return as columns, in RAS, the unit vectors along which FSL states a direction.

    They are the voxel axes, with the first reversed if the affine's determinant is positive.
    """
    linear = stored.geometry.to_ras[:3, :3]
    left, _, right = np.linalg.svd(linear / np.linalg.norm(linear, axis=0))  # without any shear
    return np.asarray(left @ right * [-1 if np.linalg.det(linear) > 0 else 1, 1, 1])
