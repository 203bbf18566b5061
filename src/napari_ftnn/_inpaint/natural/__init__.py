"""The natural fill: structure from the best-matching region, then texture from similar patches."""

import dataclasses

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.interpolation import interpolate_roughly
from napari_ftnn._imaging.masks import anywhere, bounding_box, dilate, everywhere, unit_length
from napari_ftnn._inpaint.group import Group
from napari_ftnn._inpaint.natural.canvas import Canvas, ValueLimits
from napari_ftnn._inpaint.natural.structure import add_structure
from napari_ftnn._inpaint.natural.texture import add_texture
from napari_ftnn._inpaint.subject_outline import background_mask, has_holes
from napari_ftnn._utils.types import Floats

_EDGE_WIDTH = 2.0  # voxels over which tissue fades into the background
_LARGE_HOLE = 2000  # cubed unit lengths: 2 ml
_SHALLOW = 6  # unit lengths: the greatest depth of a small hole
_SMALL_PRICE = 0.4  # of the smooth fill's squared error may be added in small holes: 1.5 dB
_VOXELS = (1.0, 1.0, 1.0)


def extend_into_background(group: Group) -> Group:
    """Extrapolate tissue into the constant background of a skull-stripped scan.

    This keeps the background from darkening a large hole that touches it. A small one is filled
    better from the outline's own dark edge.
    """
    if group.colour_image:
        return group
    stacks, spacing = group.stacks.copy(), np.asarray(group.spacing or _VOXELS)
    for member in group.damaged:
        missing = group.missing[member]
        outside = background_mask(stacks[member], missing)
        if not (outside.any() and has_holes(missing)):
            continue
        edge = dilate(outside, _EDGE_WIDTH, _VOXELS)
        labels, _ = ndimage.label(missing)
        voxel = np.prod(spacing / unit_length(spacing, missing.shape))
        is_large = np.bincount(labels[missing]) * voxel >= _LARGE_HOLE
        unknown = missing | edge
        if is_large[labels[missing & edge]].any() and not unknown.all():
            interpolate_roughly(stacks[member], unknown, group.workers)
            stacks[member][missing] = 0
    return dataclasses.replace(group, stacks=stacks)


def make_natural(group: Group, smooth: Floats, error: float | None) -> Floats:
    """Return `smooth` with structure and texture added in its holes.

    `error` is its expected squared error. Members with the same mask copy from the same places, so
    that colours stay consistent.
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
        spacing = np.asarray(group.spacing or _VOXELS)
        layers = stacks
        if group.colour_image:
            layers = stacks[0, :, None]
            missing, wanted = anywhere(missing)[None], anywhere(wanted)[None]
        rng = np.random.default_rng(group.seed)
        canvas = Canvas(layers, missing, wanted, spacing, group.workers, rng)
        before = layers[:, wanted]
        _add_detail(canvas, error)
        # A guide can leave so little error that no grain would fit within a fraction of it.
        if error is not None and not group.guides:
            _limit_price(canvas, before, error)
        natural[members] = np.where(
            group.missing[members], np.clip(stacks[own], 0, 1), smooth[members]
        )
    return natural


def _add_detail(whole: Canvas, error: float | None) -> None:
    """Add structure and texture in place, ignoring the empty margins of the scan."""
    outside = background_mask(whole.grey(), whole.missing)
    empty = outside | (everywhere(whole.layers == 0) & ~whole.missing)
    box = bounding_box(~empty)
    missing = whole.missing[box]
    canvas = dataclasses.replace(
        whole,
        layers=np.ascontiguousarray(whole.layers[:, *box]),
        missing=missing,
        wanted=whole.wanted[box],
    )
    tissue = dataclasses.replace(canvas, missing=missing | outside[box])
    limits = ValueLimits(tissue)
    add_structure(canvas, tissue.missing, error)
    limits.apply()
    add_texture(tissue)
    limits.apply()
    whole.layers[:, *box] = canvas.layers


def _limit_price(canvas: Canvas, smooth: Floats, error: float) -> None:
    """Scale down what was added in small holes, in place, to bound the error that it adds.

    `smooth` has the smooth fill's values at the wanted voxels, and `error` is its squared error.
    """
    box = bounding_box(canvas.wanted)
    wanted = canvas.wanted[box]
    labels = ndimage.label(wanted)[0][wanted]
    is_deep = canvas.depth(canvas.wanted)[canvas.wanted] > _SHALLOW
    is_small = ~np.isin(labels, labels[is_deep])
    added = canvas.layers[:, canvas.wanted] - smooth
    if is_small.any() and (power := np.square(added[:, is_small]).mean()) > _SMALL_PRICE * error:
        added[:, is_small] *= np.sqrt(_SMALL_PRICE * error / power)
        canvas.layers[:, canvas.wanted] = smooth + added
