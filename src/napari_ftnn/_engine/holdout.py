"""Validation without ground truth: observed voxels are held back, in the shape of the damage."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_ftnn._engine.method import Problem
from napari_ftnn._imaging.masks import run_count
from napari_ftnn._utils.options import option
from napari_ftnn._utils.types import Array, Floats, Mask

_DEFAULT_FRACTION = 0.05  # of the observed voxels: few enough to leave the problem much the same
_MAX_SCATTERED = 20_000  # voxels: more would hardly improve the estimate
_MIN_SCATTERED = 500  # voxels: fewer give a noisy estimate
# Damage counts as solid along an axis if neighbours are at least this correlated.
_SOLID = 0.15
_GAP = 3  # voxels between a hole and its shifted copy


def seed_option() -> Any:
    """Return the dataclass field for the `seed` option."""
    text = "Decides which known voxels are held back to choose settings and estimate the error."
    return option(int, 0, "Seed", text, low=0, high=2**31 - 1)


class Holdout:
    """A random `fraction` of a problem's observed voxels, hidden from the solver to score it."""

    def __init__(self, problem: Problem, seed: int, fraction: float = _DEFAULT_FRACTION) -> None:
        self.held = _choose(problem.missing, fraction, np.random.default_rng(seed))
        self._truth = problem.stack.reshape(-1)[self.held]
        self.hidden = problem.missing.copy()  # what the solver must treat as unknown
        self.hidden.reshape(-1)[self.held] = True

    def error(self, estimate: Floats) -> float | None:
        """Return the mean squared error on the held-back voxels, or None if there are none."""
        if not len(self.held):
            return None
        return float(np.mean((estimate.reshape(-1)[self.held] - self._truth) ** 2))

    def restore(self, estimate: Floats) -> None:
        """Set the held-back voxels of `estimate` to their observed values, in place."""
        estimate.reshape(-1)[self.held] = self._truth


def is_solid(missing: Mask) -> bool:
    """Return whether the damage forms holes, slices or lines, rather than scattered voxels."""
    return any(_solid_axes(missing))


def _solid_axes(missing: Mask) -> list[bool]:
    return [_correlation(missing, axis) > _SOLID for axis in range(3)]


def _choose(missing: Mask, fraction: float, rng: np.random.Generator) -> Array:
    """Return flat indices to hold back: single voxels, or shifted copies of solid holes."""
    lost = int(np.count_nonzero(missing))
    budget = int((missing.size - lost) * fraction)
    solid = _solid_axes(missing)
    if any(solid):
        pieces = _shifted_holes(missing, solid, budget, rng)
        if len(pieces):
            return pieces
    count = min(budget, _MAX_SCATTERED, max(lost, _MIN_SCATTERED))
    return np.sort(rng.choice(np.flatnonzero(~missing), count, replace=False))


def _correlation(missing: Mask, axis: int) -> float:
    """Return the absolute correlation of the mask between neighbours along `axis`."""
    lines, rate = np.moveaxis(missing, axis, 0), np.count_nonzero(missing) / missing.size
    if len(lines) < 2 or rate in (0, 1):
        return 0.0
    changes = np.count_nonzero(lines[1:] != lines[:-1]) / lines[1:].size
    return abs(1 - changes / (2 * rate * (1 - rate)))


def _shifted_holes(
    missing: Mask, solid: list[bool], budget: int, rng: np.random.Generator
) -> Array:
    """Return the flat indices of whole holes shifted onto observed voxels, about `budget`."""
    moved = next(iter(shifted_masks(missing, nudged=True)), missing) & ~missing
    structure = np.zeros((3, 3, 3), bool)
    for axis in np.flatnonzero(solid):
        np.moveaxis(structure, axis, 0)[:, 1, 1] = True
    labels, count = ndimage.label(moved, structure)
    if not count:
        return np.empty(0, np.intp)
    where = np.flatnonzero(moved)
    owners = labels.reshape(-1)[where] - 1
    order = rng.permutation(count)
    total = np.cumsum(np.bincount(owners)[order])
    # One piece may pass the budget, as a slice of a shallow stack does, but not by far.
    taken = max(np.searchsorted(total, budget, "right"), int(total[0] <= 7 * budget))
    chosen = np.zeros(count, bool)
    chosen[order[:taken]] = True
    return np.asarray(where[chosen[owners]])


def shifted_masks(missing: Mask, *, nudged: bool = False) -> list[Mask]:
    """Return copies of the mask shifted clear of itself, most observed voxels covered first.

    Each axis gives both directions. `nudged` adds a shift of one voxel more, for periodic damage.
    """
    lost, shifted = np.count_nonzero(missing), []
    for axis, size in enumerate(missing.shape):
        lines = np.moveaxis(missing, axis, 0)
        # A ball's diameter is one and a half times its mean chord.
        distance = int(1.5 * lost / run_count(lines)) + _GAP
        for shift in (distance, -distance, distance + 1)[: 2 + nudged]:
            if abs(shift) < size:
                moved = np.zeros_like(missing)
                target = np.moveaxis(moved, axis, 0)
                if shift > 0:
                    target[shift:] = lines[:-shift]
                else:
                    target[:shift] = lines[-shift:]
                shifted.append(moved)
    return sorted(shifted, key=lambda moved: -np.count_nonzero(moved & ~missing))
