"""The tissue fill: a lesion is replaced by the healthy tissue around it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine.method import Step
from napari_ftnn._imaging.local_means import local_mean
from napari_ftnn._imaging.masks import bounding_box, hole_depth, unit_length
from napari_ftnn._inpaint.group import USELESS_GUIDE, Group, Solve
from napari_ftnn._inpaint.smooth_fill import fill_smoothly
from napari_ftnn._inpaint.subject_outline import background_mask
from napari_ftnn._inpaint.tissue import interior
from napari_ftnn._inpaint.tissue.lesion import Lesion, surroundings
from napari_ftnn._inpaint.tissue.other_tissues import lesions_in_other_tissues
from napari_ftnn._inpaint.tissue.rim import restored_rim
from napari_ftnn._inpaint.tissue.segmentation import TISSUE_SIGMAS, Tissue, find_tissue
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Floats, Mask

# A mask is doubtful if more than this fraction of it lies among other tissues. Lesions on the
# ventricles reach 0.3.
_AMONG_OTHERS = 0.6
# Or if more than this fraction is deep while its border is mixed: no one tissue is so thick there.
_DEEP, _DEEP_FRACTION, _UNIFORM_BORDER = 3, 0.4, 0.85
_FAR = 8  # spreads: a tissue more unlike than this, such as fluid, is seldom drawn into a mask
_NO_TISSUE = (
    "Too little healthy tissue surrounds the mask for a tissue fill, so it was filled smoothly. "
    "Use a smaller mask, or give a mask of the tissue."
)


@dataclasses.dataclass(frozen=True)
class _Filled:
    """One filled stack, with its expected squared errors and its warnings."""

    values: Floats
    squares: Floats  # expected squared errors
    warnings: list[str]


def fill_with_tissue(group: Group, solve: Solve, uncertainty: bool) -> Iterator[Step]:
    """Fill the group's lesions, yielding a step for each member and a final one.

    A member with too little healthy tissue gets the smooth fill, and a warning.
    """
    assert group.lesions is not None
    estimate, squares = group.lesions.stacks.copy(), np.zeros_like(group.stacks)
    warnings, unfilled = [], [member for member in group.wanted if group.lost[member]]
    for done, member in enumerate(group.damaged, 1):
        # A colour picture's channels are its slices, and each has values of its own.
        parts = [slice(None)]
        if group.colour_image:
            parts = [slice(channel, channel + 1) for channel in range(estimate.shape[1])]
        for part in parts:
            filled = _fill(group, member, part)
            if filled is None:
                unfilled.append(member)
                warnings.append(_NO_TISSUE)
            else:
                estimate[member, part], squares[member, part] = filled.values, filled.squares
                warnings += filled.warnings
        yield Step(estimate, 0.0, 0.99 * done / len(group.damaged))
    if unfilled:
        *_, smooth = fill_smoothly(group, solve)
        estimate[unfilled] = smooth.estimate[unfilled]
        squares[unfilled] = group.missing[unfilled] * (smooth.expected_error or estimate.var())
    wanted = slice(group.wanted.start, group.wanted.stop)
    cores = group.lesions.cores[wanted]
    error = float(squares[wanted][cores].mean()) if cores.any() else None
    spread = np.sqrt(squares) if uncertainty else None
    yield Step(estimate, 0.0, 1.0, True, error, spread, tuple(warnings))


def _fill(group: Group, member: int, part: slice) -> _Filled | None:
    """Fill the slices `part` of one member. Return None if no tissue is found."""
    assert group.lesions is not None
    values, core = group.lesions.stacks[member, part].copy(), group.lesions.cores[member, part]
    missing, squares = group.missing[member, part], np.zeros_like(values)
    if not missing.any():
        return _Filled(values, squares, [])
    spacing = np.asarray(group.spacing or (1.0, 1.0, 1.0))
    spacing = spacing / unit_length(spacing, values.shape)
    box = surroundings(bounding_box(missing), spacing, missing.shape)
    outside = background_mask(values[box], core[box])
    lesion = Lesion(values[box].copy(), core[box], (missing & ~core)[box], outside, spacing)
    given = group.lesions.tissue_of(member)
    rng = np.random.default_rng(group.seed)
    tissue = find_tissue(lesion, None if given is None else given[part][box], rng)
    if tissue is None:
        return None
    guides = [guide[part][box] for guide in group.guides_of(member)]
    filled = _fill_from(tissue, lesion, guides, group.workers, rng)
    values[box], squares[box], warnings = filled.values, filled.squares, filled.warnings
    others = [] if given is not None else lesions_in_other_tissues(lesion, tissue, rng)
    for region, other, own_tissue in others:
        refilled = _fill_from(own_tissue, other, [], group.workers, rng)
        own = other.core | other.rim
        np.copyto(values[box][region], refilled.values, where=own)
        np.copyto(squares[box][region], refilled.squares, where=own)
    return _Filled(values, squares, warnings)


def _fill_from(
    tissue: Tissue, lesion: Lesion, guides: list[Floats], workers: Workers, rng: np.random.Generator
) -> _Filled:
    """Restore a lesion's rim, and fill its core with `tissue`."""
    workers.check()
    smooth, fraction = lesion.values.copy(), tissue.healthy.astype(np.float32)
    if lesion.rim.any():
        smooth[lesion.rim], fraction[lesion.rim] = restored_rim(lesion, tissue)
    offsets, warnings = interior.border_offsets(lesion, tissue, smooth, fraction), []
    if guides:
        if (guided := interior.from_guides(lesion, tissue, guides)) is None:
            warnings.append(USELESS_GUIDE)
        else:
            offsets += guided - local_mean(guided, fraction, lesion.sigma(2.0), 0.0, 0.03)
    limit = np.float32(TISSUE_SIGMAS * tissue.spread)
    smooth[lesion.core] = (tissue.shading + np.clip(offsets, -limit, limit))[lesion.core]
    workers.check()
    if not lesion.core.any():
        return _Filled(smooth, np.zeros_like(smooth), warnings)
    values = interior.with_texture(smooth, lesion, tissue, workers, rng)
    others = _other_tissue_fraction(lesion, tissue, fraction)
    warnings += _mask_warnings(lesion, tissue, others)
    return _Filled(values, _squared_errors(lesion, tissue, smooth, values, others), warnings)


def _other_tissue_fraction(lesion: Lesion, tissue: Tissue, fraction: Floats) -> Floats:
    """Return the fraction of each voxel's surroundings that is another tissue."""
    judged = lesion.rim | ~lesion.suspect
    far = local_mean(1 - fraction, judged, lesion.sigma(8.0))
    return local_mean(1 - fraction, judged, lesion.sigma(2.0), far, 0.01)


def _mask_warnings(lesion: Lesion, tissue: Tissue, others: Floats) -> list[str]:
    """Return a warning if the mask does not seem to lie in a single tissue."""
    core: Mask = lesion.core
    among = float(np.mean(others[core] > 0.5))
    mixed = lesion.border.any() and tissue.healthy[lesion.border].mean() < _UNIFORM_BORDER
    if among > _AMONG_OTHERS:
        cause = f"{among:.0%} of the mask lies among other tissues than the one that fills it"
    elif mixed and np.mean(hole_depth(core)[core] > _DEEP) > _DEEP_FRACTION:
        cause = "The mask is thick and borders several tissues, so it is unlikely to lie in one"
    else:
        return []
    return [f"{cause}, as where a stroke crosses the cortex. The natural fill suits that."]


def _squared_errors(
    lesion: Lesion, tissue: Tissue, smooth: Floats, textured: Floats, others: Floats
) -> Floats:
    """Return the expected squared error, from tissue variation, texture and other tissues."""
    offsets = np.square(lesion.values - tissue.shading)
    own = local_mean(
        offsets, tissue.healthy, lesion.sigma(6.0), offsets[tissue.healthy].mean(), 0.01
    )
    foreign = offsets[lesion.border & ~tissue.healthy]
    # The mask was drawn on this tissue, so even among others a voxel is seldom one of them.
    contrast = min(float(np.median(foreign)) if foreign.size else 0, (_FAR * tissue.spread) ** 2)
    risk = np.float32(contrast) * others**2 / 8
    inside = own + risk + np.square(textured - smooth)
    restored = np.square(smooth - lesion.values) / 8  # a restored rim errs by a third of the change
    return np.asarray(np.where(lesion.core, inside, restored), np.float32)
