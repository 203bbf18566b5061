"""The natural fill: structure from the best-matching region, then texture from similar patches."""

import dataclasses

import numpy as np

from napari_ftnn._engine.holdout import is_solid
from napari_ftnn._imaging.interpolation import interpolate_roughly
from napari_ftnn._imaging.masks import anywhere, bounding_box, dilate, everywhere
from napari_ftnn._inpaint.group import Group
from napari_ftnn._inpaint.natural.canvas import Canvas, ValueLimits
from napari_ftnn._inpaint.natural.structure import add_structure
from napari_ftnn._inpaint.natural.texture import add_texture
from napari_ftnn._inpaint.subject_outline import beyond_outline, zero_background
from napari_ftnn._utils.types import Floats, Mask

_EDGE_WIDTH = 2.0  # voxels over which tissue fades into the background
_VOXELS = (1.0, 1.0, 1.0)


def extend_into_background(group: Group) -> tuple[Group, Mask]:
    """Extrapolate tissue into the zero background of a skull-stripped scan.

    This keeps the background from darkening a hole that touches it. Return the new group, and the
    missing voxels that lie outside the subject.
    """
    stacks, zeros = group.stacks.copy(), np.zeros_like(group.missing)
    if group.colour_image:
        return dataclasses.replace(group, stacks=stacks), zeros
    for member in group.damaged:
        missing = group.missing[member]
        outside = zero_background(stacks[member], missing)
        # Lost slices and scattered damage need the zeros, to find the outline.
        if not (outside.any() and is_solid(missing) and not _spans(missing)):
            continue
        unknown = missing | dilate(outside, _EDGE_WIDTH, _VOXELS)
        if (outside & dilate(missing, _EDGE_WIDTH, _VOXELS)).any() and not unknown.all():
            interpolate_roughly(stacks[member], unknown, group.workers)
            stacks[member][missing] = 0
            zeros[member] = beyond_outline(outside, missing)
    return dataclasses.replace(group, stacks=stacks), zeros


def _spans(missing: Mask) -> bool:
    """Return whether the damage reaches across all rows or all columns."""
    return any(
        size > 1 and part.stop - part.start == size
        for part, size in zip(bounding_box(missing)[1:], missing.shape[1:], strict=True)
    )


def make_natural(group: Group, smooth: Floats, error: float | None, zeros: Mask) -> Floats:
    """Return `smooth` with structure and texture added in its holes.

    `error` is its expected squared error, and `zeros` marks missing voxels outside the subject.
    Members with the same mask copy from the same places, so that colours stay consistent.
    """
    around, natural = group.surroundings(), smooth.copy()
    members_by_mask: dict[bytes, list[int]] = {}
    for member in group.damaged:
        members_by_mask.setdefault(np.packbits(around.missing[member]).tobytes(), []).append(member)
    for members in members_by_mask.values():
        stacks, missing = around.stacks[members], around.missing[members[0]]
        own = (slice(None), *around.inner)
        stacks[own] = smooth[members]
        wanted = np.zeros_like(missing)
        wanted[around.inner] = missing[around.inner]
        other_holes = missing & ~wanted
        if other_holes.any():  # blurs reach into them
            for stack in stacks:
                interpolate_roughly(stack, other_holes, group.workers)
        wanted[around.inner] &= ~zeros[members[0]]
        if not wanted.any():
            continue
        spacing = np.asarray(group.spacing or _VOXELS)
        layers = stacks
        if group.colour_image:
            layers = stacks[0, :, None]
            missing, wanted = anywhere(missing)[None], anywhere(wanted)[None]
        rng = np.random.default_rng(group.seed)
        _add_detail(Canvas(layers, missing, wanted, spacing, group.workers, rng), error)
        natural[members] = np.where(
            group.missing[members], np.clip(stacks[own], 0, 1), smooth[members]
        )
    return natural


def _add_detail(whole: Canvas, error: float | None) -> None:
    """Add structure and texture in place, ignoring the empty margins of the scan."""
    empty = everywhere(whole.layers == 0) & ~whole.missing
    box = bounding_box(~empty)
    missing = whole.missing[box]
    canvas = dataclasses.replace(
        whole,
        layers=np.ascontiguousarray(whole.layers[:, *box]),
        missing=missing,
        wanted=whole.wanted[box],
    )
    tissue = dataclasses.replace(canvas, missing=missing | zero_background(canvas.grey(), missing))
    limits = ValueLimits(tissue)
    add_structure(canvas, tissue.missing, error)
    limits.apply()
    add_texture(tissue)
    limits.apply()
    whole.layers[:, *box] = canvas.layers
