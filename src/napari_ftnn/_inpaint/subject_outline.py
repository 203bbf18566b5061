"""The outline of a subject on a zero background, such as a skull-stripped brain."""

import itertools

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.types import Array, Floats, Mask

_MIN_FRACTION = 0.01  # of the voxels
_SOLID = 0.8  # of a background's voxels have only background beside them; noise has far fewer
_AROUND, _BAND = 12, 8  # voxels: around a hole, and to either side of the outline
_MIN_POINTS = 50
_ROUGHNESS = 3.0  # voxels by which a real outline strays from a smooth one
_MIN_PROTRUSION = 0.1  # the fraction of a hole that must lie outside


def zero_background(stack: Floats, missing: Mask) -> Mask:
    """Return the observed zeros if they form a solid background, or else an empty mask."""
    zeros = (stack == 0) & ~missing
    count = np.count_nonzero(zeros)
    inner = np.count_nonzero(zeros[..., 1:] & zeros[..., :-1])
    return zeros if count > _MIN_FRACTION * zeros.size and inner > _SOLID * count else zeros & False


def beyond_outline(outside: Mask, missing: Mask) -> Mask:
    """Return the missing voxels outside the subject, continuing its outline through holes."""
    beyond = np.zeros_like(missing)
    labels, _ = ndimage.label(missing)
    places = ndimage.find_objects(labels)
    touching = np.bincount(labels[ndimage.binary_dilation(outside) & missing])
    for label in np.flatnonzero(touching >= _MIN_POINTS):
        box = pad_region(places[label - 1], _AROUND, missing.shape)
        hole = labels[box] == label
        heights = _distances_outside(outside[box], missing[box], np.argwhere(hole))
        if heights is not None and np.mean(heights > _ROUGHNESS) > _MIN_PROTRUSION:
            beyond[box][hole] = heights > _ROUGHNESS / 2  # furrows draw the fit inwards
    return beyond


def _distances_outside(outside: Mask, missing: Mask, points: Array) -> Array | None:
    """Return each point's signed distance outside the outline, by a quadric fit, or None."""
    signed = ndimage.distance_transform_edt(outside) - ndimage.distance_transform_edt(~outside)
    # A distance is true only where the outline is nearer than any gap.
    sure = np.abs(signed) + 1 < np.minimum(ndimage.distance_transform_edt(~missing), _BAND)
    if np.count_nonzero(sure) < _MIN_POINTS:
        return None

    def terms(places: Array) -> Array:
        offsets = (places - points.mean(axis=0)) / max(outside.shape)
        pairs = itertools.combinations_with_replacement([1 + 0 * offsets[:, 0], *offsets.T], 2)
        return np.column_stack([a * b for a, b in pairs])

    weights = np.linalg.lstsq(terms(np.argwhere(sure)), signed[sure])[0]
    return np.asarray(terms(points) @ weights)
