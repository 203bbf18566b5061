"""Choice of each axis's smoothness weight, by the interpolation error on held-back voxels."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_ftnn._engine.holdout import Holdout
from napari_ftnn._engine.method import Problem
from napari_ftnn._imaging.interpolation import interpolate, roughness
from napari_ftnn._imaging.multilevel import Multilevel
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

_MIN_WEIGHT = 1e-3  # relative to the strongest axis, so that no axis is wholly decoupled
# A candidate must differ by the first factor to be tried, and cut the error by the second to win.
_DISTINCT = 1.6
_CLEARLY_BETTER = 0.97
_STEPS = 80
_TOL = 2e-4
# In a hole that fits splines this many voxels apart, one coarse-to-fine pass does not converge.
_WIDE, _WIDE_TOL = 16, 1e-3


@dataclass(frozen=True)
class Interpolant:
    """A biharmonic fill, its axis weights, and its mean squared error on held-back voxels."""

    stack: Floats
    axis_weights: Array
    error: float | None


def interpolants(problem: Problem, holdout: Holdout) -> Iterator[Interpolant]:
    """Interpolate with each candidate set of axis weights, yielding each that is the best yet."""
    best = None
    for weights in _candidates(problem):
        stack = problem.stack.copy()
        interpolate(stack, holdout.hidden, weights, problem.workers, steps=_STEPS, tol=_TOL)
        _refine_wide_holes(stack, holdout.hidden, weights, problem.workers)
        error = holdout.error(stack)
        if best is None or (error is not None and error < _CLEARLY_BETTER * best):
            best = error or 0.0
            yield Interpolant(stack, weights, error)


def _refine_wide_holes(stack: Floats, hidden: Mask, weights: Array, workers: Workers) -> None:
    """Continue the interpolation in place with the multilevel solver, if a hole is wide."""
    multilevel = Multilevel(hidden, weights, workers)
    if multilevel.widest >= _WIDE:
        for left in itertools.islice(multilevel.descend(stack), _STEPS):
            if left < _WIDE_TOL:
                return


def _candidates(problem: Problem) -> list[Array]:
    """Return distinct axis weights, from the voxel spacing and from the data's roughness."""
    weights = [np.asarray(problem.spacing or (1.0, 1.0, 1.0)) ** -2.0]
    steps = roughness(problem.stack, problem.missing)
    if np.isfinite(steps).any():
        steps = np.where(np.isfinite(steps), steps, np.nanmax(steps)) + 1e-12
        weights += [steps**-1.0, steps**-2.0]
    distinct: list[Array] = []
    for raw in weights:
        scaled = np.maximum(raw / raw[np.array(problem.stack.shape) > 1].max(), _MIN_WEIGHT)
        if all(np.ptp(np.log(scaled / other)) > np.log(_DISTINCT) for other in distinct):
            distinct.append(np.minimum(scaled, 1))
    return distinct
