"""Telling a map of probabilities from labels."""

import numpy as np

from napari_ftnn._utils.types import Array

_FEWEST_LEVELS = 8
_RAMPS = 0.3  # of the voxels at an edge; in an atlas, a label is seldom one voxel wide


def has_fractions(values: Array) -> bool:
    """Whether any value is no whole number, beyond the rounding of a file's scale factor."""
    if values.dtype.kind != "f":
        return False
    return not (np.isfinite(values).all() and np.all(np.abs(values - np.rint(values)) < 1e-3))


def is_soft(values: Array) -> bool:
    """Whether it holds fractions, or whole numbers that fade at their edges where labels step."""
    if values.dtype == bool or has_fractions(values):
        return values.dtype != bool
    if values.ndim < 2 or len(np.unique(values[values != 0])) < _FEWEST_LEVELS:
        return False
    shares = []
    for axis in (-2, -1):
        lines = np.moveaxis(values, axis, 0)
        before, here, after = lines[:-2], lines[1:-1], lines[2:]
        edges = (here != 0) & ((here != before) | (here != after))
        ramps = ((before < here) & (here < after)) | ((before > here) & (here > after))
        shares.append(float(ramps[edges].mean()) if edges.any() else 0.0)
    return bool(min(shares) > _RAMPS)
