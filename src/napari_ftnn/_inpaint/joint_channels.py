"""ftnn+ on several channels or volumes at once, when each is missing different voxels.

The members of the group are rotated into their principal components, such as brightness and two
colour differences, and each component has its own local rank. A voxel that is observed in one
member then informs all of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine.holdout import Holdout, is_solid
from napari_ftnn._engine.method import Step
from napari_ftnn._imaging.masks import anywhere, everywhere
from napari_ftnn._inpaint.anisotropy import interpolants
from napari_ftnn._inpaint.ftnn_plus import EFFORTS
from napari_ftnn._inpaint.group import Group
from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats, Mask
from napari_ftnn.tensor._conjugate_gradients import flat_indices, minimise
from napari_ftnn.tensor._local_rank import LocalRank, band_floors

_MAX_MEMBERS = 4  # solved together; regression serves a larger group unless most of it is missing
_ROUNDS, _STEPS = 6, 15
_FLOOR = 0.6  # the initial ε, in units of the separate fills' RMS error
_FLOOR_DECAY = 0.72  # per round
_HELD_BACK = 0.02  # the fraction of the observed voxels
_MARGIN = 4  # voxels by which slabs overlap
_MAX_SAMPLES = 1 << 17


def may_help(group: Group) -> bool:
    """Return whether the damage is scattered and differs between members, as a joint fill needs."""
    missing = group.missing
    if (
        len(missing) == 1
        or group.lost.any()
        or (len(missing) > _MAX_MEMBERS and missing.mean() < 0.5)
    ):
        return False
    differs = bool(everywhere(missing).sum() < 0.95 * anywhere(missing).sum())
    return differs and not is_solid(missing[group.damaged[0]])


class JointFill:
    """The joint solver, which continues only if its first round helps on held-back voxels."""

    def __init__(self, group: Group) -> None:
        self._group = group
        members = range(len(group.stacks))
        self._holdouts = [
            Holdout(group.problem(k), group.seed + 1 + k, _HELD_BACK) for k in members
        ]
        self.hidden = np.array([holdout.hidden for holdout in self._holdouts])

    def improves_on(self, separate: Floats) -> bool:
        """Run one round on `separate` in place, and return whether the error fell.

        `separate` holds each member's own fill, made without the `hidden` voxels.
        """
        self._estimate, first = separate, self._group.damaged[0]
        if not (before := self._error()):
            return False
        *_, start = interpolants(self._group.problem(first), self._holdouts[first])
        self._axis_weights, self._floor = start.axis_weights, _FLOOR * math.sqrt(before)
        self._round(self.hidden)
        return self._error() < before

    def steps(self) -> Iterator[Step]:
        """Run the remaining rounds, yielding each. The last also uses the held-back voxels."""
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
        """Run one reweighting round, in slabs to save memory, and return the RMS change."""
        estimate, workers, squares = self._estimate, self._group.workers, 0.0
        axis = 1 + int(np.argmax(estimate.shape[1:]))
        length, batch_count = estimate.shape[axis], -(-len(estimate) // _MAX_MEMBERS)
        for batch in split_range(len(estimate), -(-len(estimate) // batch_count)):
            basis = _components(estimate[batch])
            for slab in split_range(length, max(length // len(basis) + 1, 8 * _MARGIN)):
                wide = slice(max(slab.start - _MARGIN, 0), slab.stop + _MARGIN)
                region = (batch, *(slice(None),) * (axis - 1), wide)
                if missing[region].any():
                    block = estimate[region].copy()
                    form = _CoupledRank(missing[region], basis, workers)
                    form.reweight(block, self._axis_weights, self._floor)
                    minimise(form, block, workers, steps=_STEPS)
                    squares += float(np.square(block - estimate[region]).sum())
                    estimate[region] = block
        self._floor *= _FLOOR_DECAY
        return math.sqrt(squares / estimate.size)


def _components(stacks: Floats) -> Floats:
    """Return the matrix whose rows map the members to their principal components."""
    samples = stacks.reshape(len(stacks), -1)[:, :: 1 + stacks[0].size // _MAX_SAMPLES]
    return np.asarray(np.linalg.eigh(np.atleast_2d(np.cov(samples)))[1].T, np.float32)


class _CoupledRank:
    """The quadratic form that sums a LocalRank over the principal components."""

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
