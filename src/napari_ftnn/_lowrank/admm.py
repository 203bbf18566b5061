"""The paper's Algorithms 1 and 2, for any sum of nuclear norms.

Both minimise penalty(X) + λ ‖(O - X) on the observed voxels‖₁. Completion is the case
λ = ∞, where X must equal O there; in RPCA, X is the low-rank part and E = O - X.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from napari_ftnn._engine.method import Problem, Step
from napari_ftnn._imaging.interpolation import interpolate
from napari_ftnn._utils.types import Floats
from napari_ftnn.tensor._penalties import Penalty, StaggeredPenalty, StepSettings

_RELAXATION = 1.7  # over-relaxation speeds ADMM up, and converges below 2
# The typical distance per voxel from the start to the solution, as a fraction of the data's range.
_COMPLETION_DISTANCE = 0.055
_RPCA_DISTANCE = 0.05
_STAGGERED_DISTANCE = 0.04
_STAGGERED_RELAXATION = 1.2
# Staggered updates are not proven to converge, so later iterations update all slices.
_STAGGERED_ITERATIONS = 40


class Stopping(Protocol):
    """The options that stop an iteration: a tolerance and an iteration limit."""

    @property
    def tol(self) -> float: ...
    @property
    def max_iter(self) -> int: ...


def warm_start(problem: Problem) -> Floats:
    """Return a copy of the stack with its gaps roughly interpolated, to save iterations."""
    start = problem.stack.copy()
    interpolate(start, problem.missing, np.ones(3), problem.workers, steps=4, tol=0.0)
    return start


def admm(
    problem: Problem,
    start: Floats,
    penalty: Penalty,
    stopping: Stopping,
    *,
    beta: float | None = None,
    lam: float = math.inf,
    growth: float = 1.0,
) -> Iterator[Step]:
    """Minimise `penalty` by over-relaxed ADMM, yielding each step. `start` is overwritten.

    `beta` is the step size, chosen from the penalty by default. A finite `lam` gives RPCA. A
    `growth` of β above 1 makes a non-convex penalty converge, and turns relaxation off.

    Only X and the scaled multiplier R = Λ/β are stored. Because WᵀW = I, the paper's Wᵀ(V - Λ/β)
    equals X - WᵀR, and its next argument of the SVT, WX + Λ/β, equals W(2X_new - X) + R.
    """
    # ADMM is quickest when X and Λ/β have about equally far to go.
    distance = _COMPLETION_DISTANCE if lam == math.inf else _RPCA_DISTANCE
    staggered_iterations = 0
    if isinstance(penalty, StaggeredPenalty):
        distance, staggered_iterations = _STAGGERED_DISTANCE, _STAGGERED_ITERATIONS
    step_size = beta or penalty.largest_multiplier / (distance * math.sqrt(start.size))
    observed, missing = problem.stack.reshape(-1), problem.missing.reshape(-1)
    x, estimate, leading = start.reshape(-1), start.copy(), start.copy()
    new_x, leading_x = estimate.reshape(-1), leading.reshape(-1)
    # Small holes must settle too, so their move is not averaged over the whole stack.
    movable = max(int(missing.sum()), 1) if lam == math.inf else len(x)
    monitor = ConvergenceMonitor(stopping)

    def update_x(part: slice) -> float:
        free = x[part] - adjoint[part]
        if lam == math.inf:  # Algorithm 1, line 3: keep the observed voxels
            tied = observed[part]
        else:  # Algorithm 2, lines 3 and 4: O - E, with E soft-thresholded
            tied = free + np.clip(observed[part] - free, -lam / step_size, lam / step_size)
        new_x[part] = np.where(missing[part], free, tied)
        move = new_x[part] - x[part]
        leading_x[part] = new_x[part] + move
        x[part] += relaxation * move
        return float(move @ move)

    for iteration in range(stopping.max_iter):
        if iteration < staggered_iterations:
            relaxation = _STAGGERED_RELAXATION
            settings = StepSettings(step_size, 1.0, stopping.tol, subset=iteration)
        else:
            relaxation = _RELAXATION if growth == 1 else 1.0
            settings = StepSettings(step_size, relaxation if iteration else 1.0, stopping.tol)
        # Line 2 and the multiplier's update: V by SVT, then Λ += β (WX - V).
        multiplier_move = penalty.shrink(leading, settings)
        adjoint = penalty.adjoint().reshape(-1)
        x_move = sum(problem.workers.map_ranges(update_x, len(x)))
        step = monitor.step(estimate, math.sqrt(x_move / movable + multiplier_move / len(x)))
        yield step
        if step.converged:
            return
        step_size *= growth


class ConvergenceMonitor:
    """Tracks an iteration's changes, to report its progress and its convergence."""

    def __init__(self, stopping: Stopping) -> None:
        self._stopping = stopping
        self._count = 0
        self._largest = 0.0
        self._fraction = 0.0

    def step(self, estimate: Floats, change: float) -> Step:
        """Return the next Step. Progress is how far `change` has fallen, on a log scale."""
        if not math.isfinite(change):
            raise FloatingPointError("the iteration diverged")
        tol = self._stopping.tol
        self._count += 1
        self._largest = max(self._largest, change)
        fallen = 0.0
        if 0 < tol < change:
            fallen = math.log(self._largest / change) / math.log(self._largest / tol)
        self._fraction = max(self._fraction, fallen**2, self._count / self._stopping.max_iter)
        converged = change <= tol
        return Step(estimate, change, 1.0 if converged else self._fraction, converged)


def svt_flops(count: float, rows: int, columns: int) -> float:
    """Estimate the time to threshold `count` matrices, in matrix-product operations."""
    short, long = sorted((rows, columns))
    return count * (4 * short**2 * long + 6000 * short**2 + 8 * short**3 + 600 * short * long)
