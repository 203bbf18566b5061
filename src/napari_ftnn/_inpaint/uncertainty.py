"""The error map: each filled voxel's expected error, learnt by filling voxels that are known."""

import numpy as np
from scipy import ndimage

from napari_ftnn._engine.holdout import Holdout, is_solid, shifted_masks
from napari_ftnn._imaging.interpolation import interpolate_roughly
from napari_ftnn._imaging.masks import bounding_box, hole_depth
from napari_ftnn._inpaint.group import Group
from napari_ftnn._inpaint.missing_volumes import fill_missing_volume
from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats, Mask

_MAX_SAMPLES = 60_000  # of a member in a trial
_MAX_TRIALS = 4
_AROUND = 12  # voxels
_TISSUE_FEATURES = [0, 2, 3, 5, 7]  # the features by which tissues are told apart
_NEWTON_STEPS = 25
_PENALTY = 1e-2
_TINY = 1e-9  # a squared error that is as good as none


class ErrorModel:
    """A regression of log E[error²] on a voxel's depth in its hole and the contrast around it.

    Fill the group once for each mask in `trials`, and pass each result to `learn`.
    """

    def __init__(self, group: Group) -> None:
        self._group = group
        self._trial_features: list[Array] = []
        self._squares: list[Array] = []
        # The masks of the trial fills: the damage, plus copies of it on observed voxels.
        self.trials: list[Mask] = []
        for member in group.damaged:
            for index, hidden in enumerate(_trial_masks(group, member)):
                if index == len(self.trials):
                    self.trials.append(group.missing.copy())
                self.trials[index][member] = hidden

    def learn(self, hidden: Mask, estimate: Floats) -> None:
        """Record the features and errors of a trial fill, in which `hidden` was missing."""
        group = self._group
        for member in group.damaged:
            at = np.flatnonzero(hidden[member] & ~group.missing[member])
            if len(at := at[:: 1 + len(at) // _MAX_SAMPLES]):
                filled = np.clip(estimate[member], 0, 1)
                self._trial_features.append(_features(filled, hidden[member], at, group.workers))
                self._squares.append(np.square(filled.take(at) - group.stacks[member].take(at)))

    def squared_errors(self, estimate: Floats) -> Floats:
        """Return the expected squared error of each voxel, which is zero where observed."""
        group, squares = self._group, np.zeros_like(estimate)
        for member in group.damaged:
            missing, filled = group.missing[member], np.clip(estimate[member], 0, 1)
            if not self._trial_features:  # too small to spare a voxel
                squares[member][missing] = filled.var()
                continue
            features = _features(filled, missing, np.flatnonzero(missing), group.workers)
            fit = _GammaRegression(
                *_most_similar(np.vstack(self._trial_features), np.hstack(self._squares), features)
            )
            batches = split_range(len(features), _MAX_SAMPLES)
            squares[member][missing] = np.hstack([fit(features[part]) for part in batches])
        lost = group.lost
        for member in np.flatnonzero(lost).tolist():
            squares[member] = ndimage.uniform_filter(fill_missing_volume(estimate, lost, member), 3)
        return np.maximum(squares, 0)


def _trial_masks(group: Group, member: int) -> list[Mask]:
    """Return masks that add held-back voxels, shaped like the damage, to a member's own."""
    missing = group.missing[member]
    if is_solid(missing):
        spare = np.count_nonzero(~missing)
        copies = [
            x for x in shifted_masks(missing) if 0 < np.count_nonzero(x & ~missing) < 0.6 * spare
        ]
        if copies:
            return [copy | missing for copy in copies[:_MAX_TRIALS]]
    holdout = Holdout(group.problem(member), group.seed + 1)
    return [holdout.hidden] if len(holdout.held) else []


def _features(filled: Floats, hidden: Mask, at: Array, workers: Workers) -> Array:
    """Return a row for each flat index in `at`: brightness, log depth and six log contrasts.

    Contrast is measured at three scales, both in the fill and in the observed voxels beside it.
    """
    box = pad_region(bounding_box(hidden), _AROUND, hidden.shape)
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
        interpolate_roughly(beside, seen < 1e-3, workers)
        energies.append(beside.take(at))
    sizes = [hole_depth(hidden).take(at), *energies]
    logs = (np.log(np.maximum(size, _TINY), dtype=np.float32) for size in sizes)
    return np.column_stack([filled.take(at), *logs])


def _most_similar(features: Array, squares: Array, wanted: Array) -> tuple[Array, Array]:
    """Return the half of the trial voxels whose features are most like the real gaps'.

    For a lesion, this leaves out trial voxels in the skull.
    """
    step = 1 + len(features) // (2 * _MAX_SAMPLES)
    ours, theirs = (
        wanted[:: 1 + len(wanted) // _MAX_SAMPLES, _TISSUE_FEATURES],
        features[::step, _TISSUE_FEATURES],
    )
    spread = np.cov(ours.T, bias=True) + np.diag(1e-3 * theirs.var(axis=0) + 1e-9)
    offsets = theirs - ours.mean(axis=0)
    distances = np.sum(offsets * np.linalg.solve(spread, offsets.T).T, axis=1)
    near = distances <= np.median(distances)
    return features[::step][near], squares[::step][near]


def _terms(features: Array) -> Array:
    """Return the regression's terms: depth, its square, the contrasts, and their interactions."""
    depth, logs = features[:, 1:2], features[:, 2:]
    return np.hstack([depth, depth**2, logs, depth * (logs - logs[:, 1:2])])


class _GammaRegression:
    """A gamma regression with a log link."""

    def __init__(self, features: Array, squares: Array) -> None:
        terms = _terms(features)
        self._middle, self._spread = terms.mean(axis=0), terms.std(axis=0) + 1e-6
        self._lowest, self._highest = terms.min(axis=0), terms.max(axis=0)
        rows, target = self._rows(features), squares.astype(np.float64) + _TINY
        ridge = _PENALTY * len(rows) * np.diag([0.0] + [1.0] * terms.shape[1])
        self._weights = np.zeros(rows.shape[1])
        self._weights[0] = np.log(target.mean())
        curvature = rows.T @ rows + ridge
        for _ in range(_NEWTON_STEPS):
            slope = rows.T @ (target / np.exp(rows @ self._weights) - 1) - ridge @ self._weights
            step = np.linalg.solve(curvature, slope)
            self._weights += step / max(1.0, float(np.abs(step).max()))
        self._weights[0] += np.log(target.mean() / self(features).mean())

    def _rows(self, features: Array) -> Array:
        scaled = (
            np.clip(_terms(features), self._lowest, self._highest) - self._middle
        ) / self._spread
        return np.hstack([np.ones((len(features), 1), np.float32), scaled])

    def __call__(self, features: Array) -> Array:
        return np.exp(np.minimum(self._rows(features) @ self._weights, 0))
