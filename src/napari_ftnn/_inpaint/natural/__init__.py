"""The natural fill: structure from the best-matching place in the data, then grain from patches."""

import dataclasses

import numpy as np

from napari_ftnn._imaging.interpolation import interpolate
from napari_ftnn._imaging.masks import anywhere, bounding_box, dilate, everywhere
from napari_ftnn._inpaint.group import Group
from napari_ftnn._inpaint.holdout import is_solid
from napari_ftnn._inpaint.natural.canvas import Canvas
from napari_ftnn._inpaint.natural.limits import Limits
from napari_ftnn._inpaint.natural.structure import add_structure
from napari_ftnn._inpaint.natural.texture import add_grain
from napari_ftnn._inpaint.subject_outline import beyond_outline, outside_of
from napari_ftnn._utils.types import Floats, Mask

_RIND = 2.0  # voxels: so near the outside, tissue fades into it
_VOXELS = (1.0, 1.0, 1.0)


def without_outside(group: Group) -> tuple[Group, Mask]:
    """The group with its tissue carried on into the zeros round a stripped subject.

    So they cannot darken a hole that touches them. Also the missing voxels that lie outside.
    """
    stacks, zeros = group.stacks.copy(), np.zeros_like(group.missing)
    for member in () if group.colour_image else group.damaged:
        missing = group.missing[member]
        outside = outside_of(stacks[member], missing)
        # Lost slices and scattered damage need the zeros, to find the outline.
        if not (outside.any() and is_solid(missing) and not _spans(missing)):
            continue
        unknown = missing | dilate(outside, _RIND, _VOXELS)
        if (outside & dilate(missing, _RIND, _VOXELS)).any() and not unknown.all():
            interpolate(stacks[member], unknown, np.ones(3), group.workers, steps=0, tol=0.0)
            stacks[member][missing] = 0
            zeros[member] = beyond_outline(outside, missing)
    return dataclasses.replace(group, stacks=stacks), zeros


def _spans(missing: Mask) -> bool:
    """Whether the damage reaches from one side of the stack to the other."""
    return any(
        size > 1 and part.stop - part.start == size
        for part, size in zip(bounding_box(missing)[1:], missing.shape[1:], strict=True)
    )


def make_natural(group: Group, smooth: Floats, error: float | None, zeros: Mask) -> Floats:
    """`smooth`, whose expected squared error is `error`, with the detail that it lacks.

    Members with the same gaps copy from the same places, so that colours stay together.
    """
    around, natural = group.surroundings(), smooth.copy()
    teams: dict[bytes, list[int]] = {}
    for member in group.damaged:
        teams.setdefault(np.packbits(around.missing[member]).tobytes(), []).append(member)
    for team in teams.values():
        stacks, missing = around.stacks[team], around.missing[team[0]]
        own = (slice(None), *around.inner)
        stacks[own] = smooth[team]
        wanted = np.zeros_like(missing)
        wanted[around.inner] = missing[around.inner]
        for stack in stacks if (missing & ~wanted).any() else ():  # blurs reach into other holes
            interpolate(stack, missing & ~wanted, np.ones(3), group.workers, steps=0, tol=0.0)
        wanted[around.inner] &= ~zeros[team[0]]
        if not wanted.any():
            continue
        spacing = np.asarray(group.spacing or _VOXELS)
        layers = stacks
        if group.colour_image:
            layers = stacks[0, :, None]
            missing, wanted = anywhere(missing)[None], anywhere(wanted)[None]
        rng = np.random.default_rng(group.seed)
        _add_detail(Canvas(layers, missing, wanted, spacing, group.workers, rng), error)
        natural[team] = np.where(group.missing[team], np.clip(stacks[own], 0, 1), smooth[team])
    return natural


def _add_detail(whole: Canvas, error: float | None) -> None:
    """Within the subject's own box, so that a scan's empty margins change nothing."""
    empty = everywhere(whole.layers == 0) & ~whole.missing
    box = bounding_box(~empty)
    missing = whole.missing[box]
    canvas = dataclasses.replace(
        whole,
        layers=np.ascontiguousarray(whole.layers[:, *box]),
        missing=missing,
        wanted=whole.wanted[box],
    )
    tissue = dataclasses.replace(canvas, missing=missing | outside_of(canvas.grey(), missing))
    limits = Limits(tissue)
    add_structure(canvas, tissue.missing, error)
    limits.apply()
    add_grain(tissue)
    limits.apply()
    whole.layers[:, *box] = canvas.layers
