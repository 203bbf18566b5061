"""Tests that distinguish a probability map from a label image."""

import numpy as np

from napari_ftnn._utils.types import Array

_MIN_LEVELS = 8  # with fewer distinct values, an image is taken for labels
_MIN_RAMP_FRACTION = 0.3  # of the voxels at an edge; in an atlas, a label is seldom one voxel wide


def has_fractions(values: Array) -> bool:
    """Return whether any value is not whole, allowing for rounding by a file's scale factor."""
    if values.dtype.kind != "f":
        return False
    return not (np.isfinite(values).all() and np.all(np.abs(values - np.rint(values)) < 1e-3))


def is_soft(values: Array) -> bool:
    """Return whether `values` has fractions, or whole numbers that fade gradually at edges."""
    if values.dtype == bool or has_fractions(values):
        return values.dtype != bool
    if values.ndim < 2 or len(np.unique(values[values != 0])) < _MIN_LEVELS:
        return False
    fractions = []
    for axis in (-2, -1):
        lines = np.moveaxis(values, axis, 0)
        before, here, after = lines[:-2], lines[1:-1], lines[2:]
        edges = (here != 0) & ((here != before) | (here != after))
        ramps = ((before < here) & (here < after)) | ((before > here) & (here > after))
        fractions.append(float(ramps[edges].mean()) if edges.any() else 0.0)
    return bool(min(fractions) > _MIN_RAMP_FRACTION)
