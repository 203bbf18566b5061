"""The outline of a subject on a constant background, such as a skull-stripped brain."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from napari_ftnn._engine.holdout import is_solid
from napari_ftnn._imaging.masks import bounding_box, dilate, unit_length
from napari_ftnn._utils.arrays import absolute_region, pad_region, region_shape, relative_region
from napari_ftnn._utils.types import Array, Floats, Mask

_MIN_FRACTION = 0.01  # of the voxels
_SOLID = 0.8  # of a background's voxels have only background beside them; noise has far fewer
_MAX_SAMPLES = 100_000  # voxels that are looked at to find the background
_TOLERANCE = 1e-4  # of the range of values: rounding errors of resampling
_UNDERSHOOT = 0.15  # of the other voxels, at most, lie below a background that is the darkest
_VOXELS = (1.0, 1.0, 1.0)
_MIN_POINTS, _MAX_POINTS = 50, 600
# In unit lengths:
_AROUND, _BAND = 12, 6  # the outline is measured this far around a hole, and to either side of it
_GRID = 2.0  # the step at which it is measured
_FURROW = 2.0  # half the width of the widest furrow
_ROUGHNESS = 3.0  # by which a real outline strays from a smooth one
_CAVITY = 3.0  # background that mostly lies deeper under the outline is a cavity, and is filled
_MARGIN = 1.5  # tissue that is missing at the surface misleads less than tissue that is new
_SMOOTHING = 1000.0  # the spline follows a lobe, but not each fold


@dataclass(frozen=True)
class Background:
    """The constant value around a subject."""

    level: float
    tolerance: float
    is_darkest: bool  # false in a standardised scan, where the subject's values lie on both sides

    @classmethod
    def of(cls, stack: Array, missing: Mask) -> "Background | None":
        """Find the one value that fills a solid part of the stack, or return None.

        It need not be the lowest, since resampling leaves a few lower values at the outline.
        """
        step = 1 + math.isqrt(stack.size // _MAX_SAMPLES)
        lines = stack[::step, ::step].astype(float)
        known = ~missing[::step, ::step] & np.isfinite(lines)
        pairs = known[..., 1:] & known[..., :-1]
        values, beside = lines[..., 1:][pairs], lines[..., :-1][pairs]
        if not len(values):
            return None
        low, high = np.quantile(values, (0.001, 0.999))
        tolerance = _TOLERANCE * float(high - low)
        is_flat = np.abs(values - beside) <= tolerance
        if not is_flat.any():
            return None
        repeated, counts = np.unique(values[is_flat], return_counts=True)
        for level in (repeated[0], repeated[counts.argmax()]):
            at_level = np.abs(values - level) <= tolerance
            if not _MIN_FRACTION < at_level.mean() < 1 or is_flat[at_level].mean() < _SOLID:
                continue
            darker = np.mean(values[~at_level] < level)
            # Among the subject's values, only noise elsewhere tells a background from a tissue.
            is_only_plateau = darker < 1 - _UNDERSHOOT and is_flat[~at_level].mean() < _SOLID / 2
            if darker < _UNDERSHOOT or is_only_plateau:
                return cls(float(level), tolerance, bool(darker < _UNDERSHOOT))
        return None

    def holds(self, values: Array) -> Mask:
        """Return which of `values` are the background's."""
        below = values <= self.level + self.tolerance
        return below if self.is_darkest else below & (values >= self.level - self.tolerance)


def background_mask(stack: Floats, missing: Mask) -> Mask:
    """Return the observed voxels of a constant background, or an empty mask if there is none."""
    background = Background.of(stack, missing)
    return np.zeros_like(missing) if background is None else background.holds(stack) & ~missing


def has_holes(missing: Mask) -> bool:
    """Return False for lost slices and scattered damage, which need the background as it is."""
    if not (missing.any() and is_solid(missing)):
        return False
    sides = zip(region_shape(bounding_box(missing))[1:], missing.shape[1:], strict=True)
    return not any(size > 1 and side == size for side, size in sides)


def beyond_outline(is_background: Mask, missing: Mask, spacing: Array) -> Mask:
    """Return the missing voxels that lie outside the subject.

    `is_background` marks the voxels that have the background's value, missing or not.
    """
    beyond, outside = np.zeros_like(missing), is_background & ~missing
    near = pad_region(bounding_box(missing), 1, missing.shape)
    faces = dilate(outside[near], 1.0, _VOXELS) & missing[near]
    if np.count_nonzero(faces) < _MIN_POINTS:
        return beyond
    labels, _ = ndimage.label(missing[near])
    places = ndimage.find_objects(labels)
    sides = spacing / unit_length(spacing, missing.shape)
    for label in np.flatnonzero(np.bincount(labels[faces]) >= _MIN_POINTS):
        place = absolute_region(places[label - 1], near)
        box = pad_region(place, np.ceil(_AROUND / sides).astype(int).tolist(), missing.shape)
        hole = np.zeros_like(missing[box])
        hole[relative_region(place, box)] = labels[places[label - 1]] == label
        beyond[box] |= _part_outside(hole, is_background[box], missing[box], sides)
    return beyond


def _part_outside(hole: Mask, is_background: Mask, missing: Mask, sides: Array) -> Mask:
    """Return the part of one hole that sticks out of the subject. `sides` are in unit lengths."""
    # Fluid that is as dark as the background, in furrows or within the subject, is no outline.
    outside = is_background & ~missing
    wide = outside & ~dilate(~(outside | missing), _FURROW, sides.tolist())
    outside &= dilate(wide, _FURROW, sides.tolist())
    face = hole & dilate(outside, 1.0, _VOXELS)
    if np.count_nonzero(face) < _MIN_POINTS:
        return np.zeros_like(hole)
    heights = _signed_distances(outside, missing, sides)
    # A mask that was only drawn over the scan still has the true outline under it.
    shown = _joined_to(face, hole & is_background)
    is_intact = shown.any() and not is_background[hole].all()
    if is_intact and (heights is None or np.median(heights[shown]) > -_CAVITY):
        return shown
    # A mask that was drawn along the outline is kept whole, whatever the spline's errors.
    if heights is None or np.quantile(heights[face], 0.75) < _ROUGHNESS:
        return np.zeros_like(hole)
    return _joined_to(face, hole & (heights > -_MARGIN))


def _joined_to(seeds: Mask, flags: Mask) -> Mask:
    """Return the connected parts of `flags` that hold a seed."""
    labels, _ = ndimage.label(flags)
    return np.isin(labels, labels[seeds & flags])


def _signed_distances(outside: Mask, missing: Mask, sides: Array) -> Array | None:
    """Return each voxel's distance outside the outline, or None if too little of that is seen.

    It is a polyharmonic spline through the distances that are known (Carr et al., 2001).
    """
    steps = np.maximum(np.rint(_GRID / sides), 1).astype(int)
    grid = tuple(slice(None, None, step) for step in steps)
    inside, gaps, cells = ~(outside | missing)[grid], missing[grid], sides * steps
    if not (inside.any() and outside[grid].any() and gaps.any()):
        return None
    to_inside, to_outside, to_gap = (
        ndimage.distance_transform_edt(~flags, cells) for flags in (inside, outside[grid], gaps)
    )
    signed = np.where(inside, _GRID / 2 - to_outside, to_inside - _GRID / 2)
    # A distance is true only where the outline is nearer than any gap.
    known = np.flatnonzero(np.abs(signed) + 1 < np.minimum(to_gap, _BAND))
    if len(known) < _MIN_POINTS:
        return None
    chosen = np.random.default_rng(0).permutation(known)[:_MAX_POINTS]
    axes = np.array(gaps.shape) > 1
    points = (np.indices(gaps.shape).reshape(3, -1).T * cells)[:, axes]
    try:
        spline = RBFInterpolator(
            points[chosen], signed.take(chosen), kernel="cubic", degree=2, smoothing=_SMOOTHING
        )
    except np.linalg.LinAlgError:  # the known voxels all lie in a plane
        return None
    wanted = to_gap < 2 * cells.max()
    signed[wanted] = spline(points[wanted.ravel()])
    return ndimage.affine_transform(signed, 1 / steps, 0, missing.shape, order=1, mode="nearest")
