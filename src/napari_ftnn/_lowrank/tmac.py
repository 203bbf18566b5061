"""TMac (Xu et al., 2015): fit a low-rank factorisation to each of the three unfoldings."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine import method
from napari_ftnn._engine.holdout import Holdout, seed_option
from napari_ftnn._engine.method import Cost, Method, Problem, Step
from napari_ftnn._lowrank.admm import ConvergenceMonitor
from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask
from napari_ftnn.tensor._penalties import fold, unfold

_RANK_FRACTIONS = (0.04, 0.07, 0.11, 0.16, 0.22, 0.3, 0.4, 0.55)
_SWEEPS_PER_TRIAL = 30  # enough to compare two ranks
_MOMENTUM = 0.7


@dataclasses.dataclass(frozen=True, kw_only=True)
class TmacOptions(Options):
    """The options of TMac completion."""

    rank_share: float | None = option(
        float,
        None,
        "Rank fraction",
        "Each unfolding's rank, as a fraction of its height. Automatic raises it for as long as "
        "held-back voxels are predicted better.",
        low=1e-3,
        high=1.0,
    )
    tol: float = method.tol_option(3e-4)
    max_iter: int = method.max_iter_option(500)
    seed: int = seed_option()


def _sweeps(stack: Floats, missing: Mask, fraction: float, workers: Workers) -> Iterator[float]:
    """Run alternating least squares with momentum in place, yielding each sweep's RMS change."""
    factors: dict[int, Array] = {}

    def fit(axis: int) -> tuple[Array, float]:
        matrix = unfold(stack, axis)
        if axis not in factors:
            rank = math.ceil(fraction * min(matrix.shape))
            factors[axis] = np.linalg.eigh(matrix @ matrix.T)[1][:, -rank:]
        factors[axis] = np.linalg.qr(matrix @ (matrix.T @ factors[axis]))[0]
        fitted = factors[axis] @ (factors[axis].T @ matrix)
        return fold(fitted, axis, stack.shape), float(np.linalg.norm(fitted - matrix))

    move = np.zeros_like(stack)
    while True:
        fits = workers.map(fit, range(3))
        weights = np.array([1 / (misfit + 1e-12) for _, misfit in fits])
        move *= _MOMENTUM
        for (fitted, _), weight in zip(fits, weights / weights.sum(), strict=True):
            move += np.float32(weight) * (fitted - stack)
        move *= missing
        stack += move
        yield float(np.linalg.norm(move)) / math.sqrt(stack.size)


def _solve(problem: Problem, options: TmacOptions) -> Iterator[Step]:
    """Choose the rank on held-back voxels, then iterate at that rank until convergence."""
    monitor, left = ConvergenceMonitor(options), options.max_iter
    holdout, fraction = Holdout(problem, options.seed), options.rank_share
    # From an interpolated start, high ranks would simply return the interpolation.
    trial = np.where(holdout.hidden, problem.stack[~problem.missing].mean(), problem.stack)
    fractions = (
        _RANK_FRACTIONS
        if fraction is None
        else [*(s for s in _RANK_FRACTIONS if s < fraction), fraction]
    )
    stack, lowest, fraction = trial, math.inf, fractions[0]
    for rank_share in fractions:
        sweeps = _sweeps(trial, holdout.hidden, rank_share, problem.workers)
        changes = [next(sweeps) for _ in range(_SWEEPS_PER_TRIAL)]
        error = holdout.error(trial) or 0.0
        if error < 0.98 * lowest or options.rank_share:
            stack, lowest, fraction = trial.copy(), error, rank_share
        elif error > 1.1 * lowest:
            break
        if left > 1:
            left -= 1
            yield Step(stack, changes[-1], 0.0)
    holdout.restore(stack)
    sweeps = _sweeps(stack, problem.missing, fraction, problem.workers)
    for _ in range(left):
        step = monitor.step(stack, next(sweeps))
        yield step
        if step.converged:
            return


METHOD = Method(
    "TMac",
    "Low-rank factorisations of the three unfoldings of the stack.",
    TmacOptions,
    _solve,
    lambda shape, _: Cost(18, 250 * math.prod(shape) * (2 * sum(shape) + 1500)),
)
