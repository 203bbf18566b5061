"""What a mask covers, before it is filled: lost voxels, lesions, or nothing unusual."""

import functools
import math

import numpy as np

from napari_ftnn._inpaint.assessment.holes import MIN_VOXELS, HoleZones, Intensities, Zone
from napari_ftnn._inpaint.subject_outline import Background
from napari_ftnn._utils.types import Array, Mask

# Thresholds of the three contrast measures in `_conspicuity`. Misplaced MS lesion masks give up to
# 0.07, 0.14 and 0.23. Ranks run from -0.5 to 0.5.
_RANK_IN_RIM, _RANK_IN_SHELL, _EXTREME_FRACTION = 0.1, 0.17, 0.25
_RANK_OF_CORE = 0.2  # the core's rank in the mask's edge; higher, since fewer voxels vary more
_FEW_VOXELS = 50  # for a mask of this size, the thresholds are √2 times as high
_UNLIKE, _MIN_UNLIKE = 1.5, 0.12  # a lesion has at least 12% of its voxels 1.5 σ from the tissue
_MIN_CORE = 0.1  # of the mask
_TAIL = 0.05  # a value is extreme if less than this fraction of the shell lies beyond it
# A conspicuity that misplaced masks seldom reach. It is lower with `_MANY` holes or more.
_PLAIN, _PLAIN_OF_MANY, _MANY = 1.7, 1.25, 10
_MOST_LESIONS = 0.1  # of a stack
_BETTER_FLIPPED = 1.8  # times the mask's own conspicuity
_THICK = 0.3  # of a mask lies deep inside it. Confluent MS lesions have 0.15, and a stroke 0.5.
_ONE_TISSUE = 0.3  # the most that one tissue's central 80% spans, relative to its brightness
_AT_SURFACE = 0.15  # of the rim is background


class Findings:
    """The measurements of a mask's holes in one stack."""

    def __init__(
        self, stack: Array, mask: Mask, spacing: Array, corner: list[int], *, is_whole: bool
    ) -> None:
        """Measure `stack` (slices, rows, columns), which starts at voxel `corner` of the input."""
        self.corner, self._is_whole = corner, is_whole
        self._stack, self.zones = stack, HoleZones(mask, spacing)
        background = Background.of(stack, mask)
        self.before = Intensities(self.zones, stack, background)

    @functools.cached_property
    def is_blank(self) -> bool:
        """Return whether the mask covers only a marker of lost voxels, such as NaN or zero."""
        values, _ = self.before.sample(self.zones.masked)
        if not len(values):
            return True
        around, _ = self.before.sample(self.zones.shell)
        is_extreme = not (len(around) and around.min() < values[0] < around.max())
        return bool(np.ptp(values) == 0 and (values[0] == 0 or is_extreme))

    @property
    def is_outside_subject(self) -> bool:
        """Return whether the holes and all around them are background."""
        return self.before.background is not None and not self.before.shell.sizes.any()

    @functools.cached_property
    def conspicuity(self) -> float:
        """Return how much the masked voxels stand out. Healthy tissue stays under 1."""
        return _conspicuity(self.before)

    @property
    def holds_lesions(self) -> bool:
        """Return whether what the mask covers is unlike the tissue around it."""
        return not self.is_blank and self.conspicuity >= 1

    @property
    def plainly_holds_lesions(self) -> bool:
        """Return whether the holes stand out beyond doubt, and are too small to be a tissue."""
        is_small = self.zones.sizes.sum() < _MOST_LESIONS * self._stack.size
        return bool(is_small and self.holds_lesions and self.conspicuity >= self._plain)

    @property
    def _plain(self) -> float:
        return _PLAIN_OF_MANY if self.zones.count >= _MANY else _PLAIN

    def better_flipped(self) -> int | None:
        """Return an axis along which the flipped mask would stand out far more, or None."""
        if not self._is_whole or self.is_blank or self.plainly_holds_lesions:
            return None
        flipped = (np.flip(self._stack, axis) for axis in range(3))
        scores = [_conspicuity(Intensities(self.zones, x, self.before.background)) for x in flipped]
        is_better = max(scores) > max(_BETTER_FLIPPED * self.conspicuity, self._plain)
        return int(np.argmax(scores)) if is_better else None

    @property
    def is_thick(self) -> bool:
        """Return whether much of the mask lies deep inside it, as in a stroke lesion."""
        return self.zones.deep_fraction > _THICK

    @functools.cached_property
    def crosses_tissues(self) -> bool:
        """Return whether the holes cut through the surface, or are thick and among tissues."""
        background, shell = self.before.background, self.before.shell
        rim = self.before.at(self.zones.rim.places)
        if background is not None and len(rim) and background.holds(rim).mean() > _AT_SURFACE:
            return True
        if not (self.is_thick and shell.sizes.any()):
            return False
        black = background.level if background is not None and background.is_darkest else 0.0
        low, middle, high = (shell.quantile(fraction) - black for fraction in (0.1, 0.5, 0.9))
        is_mixed = high - low > _ONE_TISSUE * np.abs(middle)
        return bool(np.average(is_mixed, weights=self.zones.sizes) > 0.5)


def _conspicuity(stack: Intensities) -> float:
    """Return the largest of several contrast measures, each divided by its threshold.

    Lesions are all darker or all brighter than their surroundings, and end where their mask does.
    Under a misplaced mask, the holes' contrasts cancel. With too few voxels the result is NaN.
    """
    zones = stack.zones
    in_shell, weights = _ranks(stack, zones.masked, zones.shell)
    if len(weights) < MIN_VOXELS:
        return math.nan
    tails = (in_shell > 0.5 - _TAIL, in_shell < _TAIL - 0.5)
    scores = [
        abs(np.average(in_shell, weights=weights)) / _RANK_IN_SHELL,
        max(np.average(tail, weights=weights) for tail in tails) / _EXTREME_FRACTION,
    ]
    pairs = [(zones.masked, zones.rim, _RANK_IN_RIM)]
    if len(zones.core.places) > _MIN_CORE * len(zones.masked.places):
        pairs.append((zones.core, zones.edge, _RANK_OF_CORE))
    for zone, reference, least in pairs:
        ranks, weights = _ranks(stack, zone, reference)
        if len(ranks) >= MIN_VOXELS:
            scores.append(abs(np.average(ranks, weights=weights)) / least)
    score = float(max(scores)) / math.sqrt(1 + _FEW_VOXELS / len(zones.masked.places))
    # Pure white matter beside a ventricle is brighter than its rim too, but is no lesion.
    values, sample = stack.sample(zones.masked)
    level, deviation = (x[sample.holes] for x in stack.shell.commonest())
    unlike = float(np.mean(np.abs(values - level) > _UNLIKE * deviation)) / _MIN_UNLIKE
    return min(score, unlike) if unlike < 1 else score


def _ranks(stack: Intensities, zone: Zone, reference: Zone) -> tuple[Array, Array]:
    """Return each voxel's rank (-0.5 to 0.5) in its hole's `reference` zone, and its weight.

    A hole's total weight is the square root of its size, so that the largest does not dominate.
    """
    values, sample = stack.sample(zone)
    others = stack.distributions(reference)
    usable = others.sizes[sample.holes] > 0
    values, holes = values[usable], sample.holes[usable]
    return others.ranks(values, holes) - 0.5, stack.zones.sizes[holes] ** -0.5
