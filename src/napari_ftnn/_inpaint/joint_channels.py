"""ftnn+ on a few members at once, where each has kept other voxels than the rest.

The members are turned into their principal components, such as brightness and two colour
differences, and each component has a local rank of its own. A voxel that one member has kept
then counts for all.
"""

import math
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine.method import Step
from napari_ftnn._imaging.masks import anywhere, everywhere
from napari_ftnn._inpaint.anisotropy import interpolants
from napari_ftnn._inpaint.ftnn_plus import EFFORTS
from napari_ftnn._inpaint.group import Group
from napari_ftnn._inpaint.holdout import Holdout, is_solid
from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats, Mask
from napari_ftnn.tensor._conjugate_gradients import flat_indices, minimise
from napari_ftnn.tensor._local_rank import LocalRank, band_floors

_MOST_MEMBERS = 4
_ROUNDS, _STEPS = 6, 15
_FLOOR, _FALL = 0.6, 0.72  # ε at first, in units of the separate fills' error; and each round
_HELD_BACK = 0.02
_MARGIN = 4
_MOST_SAMPLES = 1 << 17


def may_help(group: Group) -> bool:
    """Whether the damage is scattered and differs, and regression has too little to go on."""
    missing = group.missing
    if (
        len(missing) == 1
        or group.lost.any()
        or (len(missing) > _MOST_MEMBERS and missing.mean() < 0.5)
    ):
        return False
    differs = bool(everywhere(missing).sum() < 0.95 * anywhere(missing).sum())
    return differs and not is_solid(missing[group.damaged[0]])


class Trial:
    """The coupled solve, which goes on only if its first round gains on held-back voxels."""

    def __init__(self, group: Group) -> None:
        self._group = group
        members = range(len(group.stacks))
        self._holdouts = [
            Holdout(group.problem(k), group.seed + 1 + k, _HELD_BACK) for k in members
        ]
        self.hidden = np.array([holdout.hidden for holdout in self._holdouts])

    def wins_over(self, separate: Floats) -> bool:
        """Start from fills that have not seen the `hidden` voxels."""
        self._estimate, first = separate, self._group.damaged[0]
        if not (before := self._error()):
            return False
        *_, start = interpolants(self._group.problem(first), self._holdouts[first])
        self._axis_weights, self._floor = start.axis_weights, _FLOOR * math.sqrt(before)
        self._round(self.hidden)
        return self._error() < before

    def steps(self) -> Iterator[Step]:
        error = self._error()
        for done in range(2, _ROUNDS + 1):
            if last := done == _ROUNDS:
                for holdout, estimate in zip(self._holdouts, self._estimate, strict=True):
                    holdout.restore(estimate)
            change = self._round(self._group.missing if last else self.hidden)
            error = error if last else self._error()
            yield Step(self._estimate, change, done / _ROUNDS, last, error)

    def _error(self) -> float:
        pairs = zip(self._holdouts, self._estimate, strict=True)
        return float(np.mean([holdout.error(estimate) or 0.0 for holdout, estimate in pairs]))

    def _round(self, missing: Mask) -> float:
        """Lower the rank in slabs, so that the memory is no more than one member's solve takes."""
        estimate, workers, squares = self._estimate, self._group.workers, 0.0
        axis = 1 + int(np.argmax(estimate.shape[1:]))
        length, teams = estimate.shape[axis], -(-len(estimate) // _MOST_MEMBERS)
        for team in split_range(len(estimate), -(-len(estimate) // teams)):
            basis = _components(estimate[team])
            for slab in split_range(length, max(length // len(basis) + 1, 8 * _MARGIN)):
                wide = slice(max(slab.start - _MARGIN, 0), slab.stop + _MARGIN)
                region = (team, *(slice(None),) * (axis - 1), wide)
                if missing[region].any():
                    block = estimate[region].copy()
                    form = _CoupledRank(missing[region], basis, workers)
                    form.reweight(block, self._axis_weights, self._floor)
                    minimise(form, block, workers, steps=_STEPS)
                    squares += float(np.square(block - estimate[region]).sum())
                    estimate[region] = block
        self._floor *= _FALL
        return math.sqrt(squares / estimate.size)


def _components(stacks: Floats) -> Floats:
    """Rows that turn members into uncorrelated components."""
    samples = stacks.reshape(len(stacks), -1)[:, :: 1 + stacks[0].size // _MOST_SAMPLES]
    return np.asarray(np.linalg.eigh(np.atleast_2d(np.cov(samples)))[1].T, np.float32)


class _CoupledRank:
    def __init__(self, missing: Mask, basis: Floats, workers: Workers) -> None:
        effort, damaged = EFFORTS["fast"], anywhere(missing)
        self.unknown, self._basis = flat_indices(missing), basis
        self._picked = np.flatnonzero(missing[:, damaged])
        self._ranks = [
            LocalRank(damaged, effort.patch, effort.block, workers, pooling=effort.pooling)
            for _ in basis
        ]
        self._products = np.empty((len(basis), np.count_nonzero(damaged)), np.float32)

    def reweight(self, stacks: Floats, axis_weights: Array, floor: float) -> None:
        for rank, component in zip(self._ranks, np.tensordot(self._basis, stacks, 1), strict=True):
            rank.reweight(component, band_floors(rank.patch, np.sqrt(axis_weights), floor))

    def apply(self, stack: Floats, out: Floats) -> None:
        components = np.tensordot(self._basis, stack, 1)
        for rank, component, product in zip(self._ranks, components, self._products, strict=True):
            rank.apply(component, product)
        (self._basis.T @ self._products).take(self._picked, out=out, mode="clip")

    def diagonal(self) -> Floats:
        diagonals = np.array([rank.diagonal() for rank in self._ranks])
        return np.asarray((self._basis.T**2 @ diagonals).take(self._picked))
