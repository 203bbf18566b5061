"""The checks of a finished fill: what is left of the lesions, and how well it blends in."""

import math
from dataclasses import dataclass, field

import numpy as np

from napari_ftnn._inpaint.assessment.findings import Findings
from napari_ftnn._inpaint.assessment.holes import MIN_VOXELS, Intensities
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.types import Array, Mask

_VISIBLE = 2.0  # standard deviations of the surrounding tissue: less contrast is invisible
_MIN_DEVIATION = 0.02  # of a shell's level, so that an image without noise has a scale too
_MUCH_LEFT = 0.5  # of a lesion's contrast
_FEW = 0.1  # of the mask's voxels, or of the contrast: less than this gives no warning
_NOTICEABLE = 0.02  # of the mask's voxels; less is counted, but gives no warning
_TAIL = 0.02  # a hole's median is an outlier below this quantile of its shell, or above 1 - this
_GRAIN_LIMITS = (0.3, 2.5)  # the fill's median absolute Laplacian over the shell's


@dataclass
class Checks:
    """The measurements of a fill by name, and the warnings that follow from them."""

    figures: dict[str, float] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


def check_fill(
    found: Findings, filled: Array, fill: str, suited: str, *, is_for_lesions: bool
) -> Checks:
    """Measure a finished fill, and return its figures and warnings.

    `filled` is (slices, rows, columns). `fill` names the fill that made it, and `suited` the one
    that "auto" would choose. With `is_for_lesions`, the mask is expected to cover lesions.
    """
    checks, after = Checks(), Intensities(found.zones, filled, None)
    invents = fill != "smooth"
    if not found.is_blank and math.isfinite(found.conspicuity):
        checks.figures["conspicuity"] = found.conspicuity
    if is_for_lesions:
        _check_placement(found, checks)
    if not found.before.shell.sizes.any():
        return checks
    _check_outline(found, after, checks, invents)
    after.background = found.before.background
    if found.holds_lesions and (is_for_lesions or invents or suited != "smooth"):
        _check_contrast(found, after, checks, is_for_lesions)
    if not invents and suited != "smooth" and found.plainly_holds_lesions:
        left = checks.figures.get("contrast_left", 0.0)
        harm = f"leaves {left:.0%} of their contrast" if left > _FEW else "is unlike tissue"
        checks.doubts.append(
            f"The mask seems to hold lesions, and the smooth fill {harm}. The {suited} fill suits "
            f"them: set the fill to “{suited}” or “auto”."
        )
    _check_likeness(found, after, checks, invents)
    return checks


def _check_placement(found: Findings, checks: Checks) -> None:
    """Add a warning to `checks` if a lesion mask seems misplaced or flipped."""
    cure = "Check that it belongs to this scan, and is neither flipped nor shifted."
    if found.is_outside_subject:
        checks.doubts.append(f"The mask lies outside the subject. {cure}")
    elif (axis := found.better_flipped()) is not None:
        along = ("the order of its slices", "its rows", "its columns")[axis]
        checks.doubts.append(
            f"The mask covers nothing very unusual, but would with {along} reversed. {cure}"
        )
    elif not found.is_blank and found.conspicuity < 1:
        checks.doubts.append(
            f"The mask covers nothing unusual: its voxels are like those around them. {cure}"
        )


def _check_outline(found: Findings, after: Intensities, checks: Checks, invents: bool) -> None:
    """Add a warning to `checks` if the fill put tissue into background voxels.

    `invents` is true for the fills that synthesise tissue, which is all but the smooth fill.
    """
    background, places = found.before.background, found.zones.masked.places
    if background is None or found.is_blank or not invents:
        return
    was_outside = background.holds(found.before.at(places))
    grown = np.count_nonzero(was_outside & ~background.holds(after.at(places)))
    if grown > max(_FEW * len(places), MIN_VOXELS):
        checks.doubts.append(
            f"The fill put tissue into {format_count(int(grown), 'voxel')} that were background. "
            "Unless they are a cavity, cut the mask back to the subject's outline."
        )


def _check_contrast(found: Findings, after: Intensities, checks: Checks, may_doubt: bool) -> None:
    """Add to `checks` the fraction of the lesions' contrast that is left after the fill.

    With `may_doubt`, also add a warning if lesions are still visible.
    """
    level, deviation = _surrounding_tissue(found)
    if found.crosses_tissues:
        level = found.before.shell.quantile(0.5)
    contrast = found.before.inside.quantile(0.5) - level
    weights = found.zones.sizes * (np.abs(contrast) > deviation / 2)
    if not weights.any():
        return

    def fraction_left(values: Array) -> Array:
        return np.nan_to_num(np.clip((values - level) / np.where(weights, contrast, 1), 0, 1))

    middles = after.inside.quantile(0.5)
    left, rim = fraction_left(middles), after.distributions(found.zones.rim).quantile(0.5)
    remains = (left > _MUCH_LEFT) & (np.abs(middles - level) > _VISIBLE * deviation) & (weights > 0)
    checks.figures["contrast_left"] = float(np.average(left, weights=weights))
    checks.figures["rim_contrast_left"] = float(np.average(fraction_left(rim), weights=weights))
    checks.figures["lesions_left"] = int(np.count_nonzero(remains))
    if may_doubt and weights[remains].sum() > _FEW * found.zones.sizes.sum():
        checks.doubts.append(
            f"Over half of the contrast is left in {_name_holes(found, remains)}. The lesions may "
            "reach beyond the mask: grow it, or try another fill."
        )


def _check_likeness(found: Findings, after: Intensities, checks: Checks, invents: bool) -> None:
    """Add to `checks` how the fill's intensity and texture compare with those of its shell."""
    shell, zones = found.before.shell, found.zones
    level, deviation = _surrounding_tissue(found)
    middles = after.inside.quantile(0.5)
    beyond = (middles < shell.quantile(_TAIL)) | (middles > shell.quantile(1 - _TAIL))
    unlike = beyond & (np.abs(middles - level) > _VISIBLE * deviation)
    unlike &= (zones.sizes >= MIN_VOXELS) & (shell.sizes >= MIN_VOXELS)
    checks.figures["holes_unlike"] = int(np.count_nonzero(unlike))
    # The smooth fill continues what borders a hole, such as a thin vessel, and may be right to.
    if invents and zones.sizes[unlike].sum() > _NOTICEABLE * zones.sizes.sum():
        checks.doubts.append(
            f"The fill is brighter or darker than all around it in {_name_holes(found, unlike)}. "
            "Look at it, and try another fill or a mask of the tissue."
        )
    ours, theirs = after.grain(zones.interior), found.before.grain(zones.shell)
    if math.isfinite(ours) and theirs > 0:
        checks.figures["grain"] = grain = ours / theirs
        if invents and not _GRAIN_LIMITS[0] <= grain <= _GRAIN_LIMITS[1]:
            checks.doubts.append(
                f"The fill has {grain:.0%} of the grain around it, so it will not pass for "
                "tissue. Try another fill."
            )


def _surrounding_tissue(found: Findings) -> tuple[Array, Array]:
    """Return the modal intensity of each hole's shell, and the standard deviation about it."""
    level, deviation = found.before.shell.commonest()
    return level, np.maximum(deviation, _MIN_DEVIATION * np.abs(level))


def _name_holes(found: Findings, which: Mask) -> str:
    """Return a phrase that counts some holes, and gives the position of the largest."""
    zones = found.zones
    places = zones.masked.places[zones.masked.holes == np.argmax(zones.sizes * which)]
    middle = np.median(np.unravel_index(places, zones.shape), axis=1).astype(int) - 1
    where = "slice {}, row {}, column {}".format(*(middle + found.corner))
    count = f"{np.count_nonzero(which)} of {format_count(zones.count, 'hole')}"
    return f"{count} (the largest at {where})"
