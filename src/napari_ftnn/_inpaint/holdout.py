"""Observed voxels hidden from a solver, in the shape of the damage, to score it without truth."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_ftnn._engine.method import Problem
from napari_ftnn._imaging.masks import run_count
from napari_ftnn._utils.options import option
from napari_ftnn._utils.types import Array, Floats, Mask

_SHARE_OF_OBSERVED = 0.05
_MOST_SCATTERED = 20_000
_FEWEST_SCATTERED = 500
# Damage counts as solid along an axis if neighbours are at least this correlated.
_SOLID = 0.15
_GAP = 3


def seed_option() -> Any:
    """The `seed` field."""
    text = "Decides which known voxels are held back to choose settings and estimate the error."
    return option(int, 0, "Seed", text, low=0, high=2**31 - 1)


class Holdout:
    """The held-back voxels of a problem."""

    def __init__(self, problem: Problem, seed: int, share: float = _SHARE_OF_OBSERVED) -> None:
        self.held = _choose(problem.missing, share, np.random.default_rng(seed))
        self._truth = problem.stack.reshape(-1)[self.held]
        self.hidden = problem.missing.copy()  # what the solver must treat as unknown
        self.hidden.reshape(-1)[self.held] = True

    def error(self, estimate: Floats) -> float | None:
        """The mean squared error on the held-back voxels, or None if none could be spared."""
        if not len(self.held):
            return None
        return float(np.mean((estimate.reshape(-1)[self.held] - self._truth) ** 2))

    def restore(self, estimate: Floats) -> None:
        """Give the held-back voxels their observed values again."""
        estimate.reshape(-1)[self.held] = self._truth


def is_solid(missing: Mask) -> bool:
    """Whether the damage is holes, slices or lines, and not scattered voxels."""
    return any(_solid_axes(missing))


def _solid_axes(missing: Mask) -> list[bool]:
    return [_correlation(missing, axis) > _SOLID for axis in range(3)]


def _choose(missing: Mask, share: float, rng: np.random.Generator) -> Array:
    """Flat indices: single voxels for scattered damage, moved copies for holes."""
    lost = int(np.count_nonzero(missing))
    budget = int((missing.size - lost) * share)
    solid = _solid_axes(missing)
    if any(solid):
        pieces = _moved_copies(missing, solid, budget, rng)
        if len(pieces):
            return pieces
    count = min(budget, _MOST_SCATTERED, max(lost, _FEWEST_SCATTERED))
    return np.sort(rng.choice(np.flatnonzero(~missing), count, replace=False))


def _correlation(missing: Mask, axis: int) -> float:
    """The size of the correlation between a voxel's being missing and the next one's."""
    lines, rate = np.moveaxis(missing, axis, 0), np.count_nonzero(missing) / missing.size
    if len(lines) < 2 or rate in (0, 1):
        return 0.0
    changes = np.count_nonzero(lines[1:] != lines[:-1]) / lines[1:].size
    return abs(1 - changes / (2 * rate * (1 - rate)))


def _moved_copies(missing: Mask, solid: list[bool], budget: int, rng: np.random.Generator) -> Array:
    """Whole pieces of the damage, moved onto observed voxels near by."""
    moved = next(iter(moves(missing, nudged=True)), missing) & ~missing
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


def moves(missing: Mask, *, nudged: bool = False) -> list[Mask]:
    """The mask shifted clear of itself along each axis; first those that cover most observed."""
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
