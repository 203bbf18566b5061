"""Each filled voxel's expected error, learnt from filling voxels whose values are known."""

import numpy as np
from scipy import ndimage

from napari_ftnn._arrays import widened
from napari_ftnn._types import Array, Floats, Mask
from napari_ftnn._workers import Workers
from napari_ftnn.imaging.holes import bounds, depth_of
from napari_ftnn.imaging.interpolation import interpolate
from napari_ftnn.solvers.filling.group import Group
from napari_ftnn.solvers.filling.lost import fill_lost
from napari_ftnn.solvers.holdout import Holdout, is_solid, moves

_MOST_SAMPLES = 60_000  # of a member in a trial
_MOST_TRIALS = 4
_AROUND = 12  # voxels
_NEWTON_STEPS = 25
_PENALTY = 1e-2
_TINY = 1e-9  # a squared error that is as good as none


class ErrorModel:
    """log E[error²] as a linear function of a voxel's depth and of the contrast around it."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._clues: list[Array] = []
        self._squares: list[Array] = []
        # Masks to fill by way of trial: the damage, and copies of it on observed voxels.
        self.trials: list[Mask] = []
        for member in group.damaged:
            for index, hidden in enumerate(_trial_masks(group, member)):
                if index == len(self.trials):
                    self.trials.append(group.missing.copy())
                self.trials[index][member] = hidden

    def learn(self, hidden: Mask, estimate: Floats) -> None:
        group = self._group
        for member in group.damaged:
            at = np.flatnonzero(hidden[member] & ~group.missing[member])
            if len(at := at[:: 1 + len(at) // _MOST_SAMPLES]):
                filled = np.clip(estimate[member], 0, 1)
                self._clues.append(_clues(filled, hidden[member], at, group.workers))
                self._squares.append(np.square(filled.take(at) - group.stacks[member].take(at)))

    def squared_errors(self, estimate: Floats) -> Floats:
        """Zero where observed."""
        group, squares = self._group, np.zeros_like(estimate)
        predict = _Fit(np.vstack(self._clues), np.hstack(self._squares)) if self._clues else None
        for member in group.damaged:
            missing, filled = group.missing[member], np.clip(estimate[member], 0, 1)
            if predict is None:  # too small to spare a voxel
                squares[member][missing] = filled.var()
            else:
                at = np.flatnonzero(missing)
                squares[member][missing] = predict(_clues(filled, missing, at, group.workers))
        lost = group.lost
        for member in np.flatnonzero(lost).tolist():
            squares[member] = ndimage.uniform_filter(fill_lost(estimate, lost, member), 3)
        return np.maximum(squares, 0)


def _trial_masks(group: Group, member: int) -> list[Mask]:
    missing = group.missing[member]
    if is_solid(missing):
        spare = np.count_nonzero(~missing)
        copies = [x for x in moves(missing) if 0 < np.count_nonzero(x & ~missing) < 0.6 * spare]
        if copies:
            return [copy | missing for copy in copies[:_MOST_TRIALS]]
    holdout = Holdout(group.problem(member), group.seed + 1)
    return [holdout.hidden] if len(holdout.held) else []


def _clues(filled: Floats, hidden: Mask, at: Array, workers: Workers) -> Array:
    """For the voxels `at`: their depth, and the contrast in the fill and beside it, as logs."""
    box = widened(bounds(hidden), _AROUND, hidden.shape)
    chosen = np.zeros_like(hidden)
    chosen.put(at, True)
    filled, hidden, at = filled[box], np.ascontiguousarray(hidden[box]), np.flatnonzero(chosen[box])
    fine = ndimage.uniform_filter(filled, 3)
    energies, seen = [], ndimage.uniform_filter((~hidden).astype(np.float32), 5)
    for band in (filled - fine, *(filled - ndimage.uniform_filter(fine, n) for n in (7, 19))):
        workers.check()
        energy = np.square(band)
        energies.append(ndimage.uniform_filter(energy, 3).take(at))
        # What is observed near by, carried into the gaps.
        beside = ndimage.uniform_filter(energy * ~hidden, 5) / np.maximum(seen, 1e-3)
        interpolate(beside, seen < 1e-3, np.ones(3), workers, steps=0, tol=0.0)
        energies.append(beside.take(at))
    depth = np.log(depth_of(hidden).take(at), dtype=np.float32)
    logs = np.log(np.maximum(energies, _TINY))
    return np.vstack([depth, depth**2, logs, depth * (logs - logs[1])]).T


class _Fit:
    """A gamma regression with a log link."""

    def __init__(self, clues: Array, squares: Array) -> None:
        self._middle, self._spread = clues.mean(axis=0), clues.std(axis=0) + 1e-6
        self._lowest, self._highest = clues.min(axis=0), clues.max(axis=0)
        rows, target = self._rows(clues), squares.astype(np.float64) + _TINY
        ridge = _PENALTY * len(rows) * np.diag([0.0] + [1.0] * clues.shape[1])
        self._weights = np.zeros(rows.shape[1])
        self._weights[0] = np.log(target.mean())
        curvature = rows.T @ rows + ridge
        for _ in range(_NEWTON_STEPS):
            slope = rows.T @ (target / np.exp(rows @ self._weights) - 1) - ridge @ self._weights
            step = np.linalg.solve(curvature, slope)
            self._weights += step / max(1.0, float(np.abs(step).max()))
        self._weights[0] += np.log(target.mean() / self(clues).mean())

    def _rows(self, clues: Array) -> Array:
        scaled = (np.clip(clues, self._lowest, self._highest) - self._middle) / self._spread
        return np.hstack([np.ones((len(clues), 1), np.float32), scaled])

    def __call__(self, clues: Array) -> Array:
        return np.exp(np.minimum(self._rows(clues) @ self._weights, 0))
