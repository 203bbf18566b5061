"""The gradient table of a diffusion series: from DICOM, or FSL's .bval and .bvec files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._io import formats, gradient_table
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array


def gradients_of(volume: Volume, settings: Mapping[str, Any]) -> Array | None:
    """Return b, x, y and z for each volume of a series, or None if its file has no table.

    A DICOM series carries its own table, whose directions are in RAS.
    """
    if len(volume.shape) == 4 and (own := gradient_table.table_of(volume)) is not None:
        return own
    if len(volume.shape) != 4 or (source := volume.metadata.get(formats.PATH_KEY)) is None:
        return None
    stem = formats.split_name(Path(source))[0]
    values, vectors = (Path(source).with_name(stem + suffix) for suffix in (".bval", ".bvec"))
    if not (values.is_file() and vectors.is_file()):
        return None
    try:
        strengths, directions = (np.loadtxt(path, ndmin=2) for path in (values, vectors))
        directions = directions.T if len(directions) == 3 else directions
        table = np.column_stack([strengths.ravel(), np.nan_to_num(directions)])
        return checked_gradients(table, volume.shape[0])
    except (OSError, ValueError):
        warn(
            f"{values.name} and {vectors.name} were not used: they do not hold a b-value and a "
            f"direction for each of the {volume.shape[0]} volumes."
        )
        return None


def checked_gradients(table: Any, volumes: int) -> Array | None:
    """Return a gradient table as floats, or raise a ValueError if it does not fit the series."""
    if table is None:
        return None
    checked = np.array(table, float)
    if checked.shape != (volumes, 4) or not np.isfinite(checked).all():
        raise ValueError(
            f"gradients must hold b, x, y and z for each of the {volumes} volumes, but its shape "
            f"is {checked.shape}. Use np.column_stack([bvals, bvecs.T])."
        )
    return checked
