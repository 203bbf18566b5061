"""ftnn+: low rank in the framelet domain, along every axis and block by block.

It minimises Σ over blocks of log det(C + ε²D) by reweighted least squares, where C is the
second moment of a block's framelet bands. docs/models.md states the model in full.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine.holdout import Holdout, seed_option
from napari_ftnn._engine.method import Cost, Method, Problem, Step
from napari_ftnn._imaging.interpolation import interpolate_roughly
from napari_ftnn._inpaint.anisotropy import interpolants
from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Shape
from napari_ftnn.tensor._conjugate_gradients import minimise
from napari_ftnn.tensor._local_rank import LocalRank, band_floors


@dataclasses.dataclass(frozen=True)
class Effort:
    """The sizes that trade time for accuracy."""

    patch: Shape = (3, 3, 3)  # the framelet's taps along each axis
    block: Shape = (4, 4, 8)
    pooling: float = 0.15  # the weight of a block's face neighbour in its moments
    rounds: int = 5  # with voxels held back
    final_rounds: int = 1  # with all voxels
    steps: int = 9  # of conjugate gradients per round
    # ε at the start and at the end, in units of the first fill's held-back error.
    floors: tuple[float, float] = (0.4, 0.1)
    floor_anisotropy: float = 0.5
    momentum: float = 0.5


EFFORTS = {
    "fast": Effort(),
    "best": Effort(patch=(4, 4, 4), rounds=9, final_rounds=2, steps=14, floors=(0.5, 0.1)),
}
_FALLBACK_ERROR = 0.05  # RMS, as a fraction of the range, when no voxel can be held back


@dataclasses.dataclass(frozen=True, kw_only=True)
class FtnnPlusOptions(Options):
    """The options of ftnn+."""

    effort: str = option(
        str,
        "fast",
        "Effort",
        "Fast is for interactive use. Best is more accurate and takes up to ten times as long.",
        choices=tuple(EFFORTS),
    )
    seed: int = seed_option()


def _solve(problem: Problem, options: FtnnPlusOptions) -> Iterator[Step]:
    """Interpolate, then lower the local rank in rounds, yielding the estimate after each."""
    effort, workers = EFFORTS[options.effort], problem.workers
    total = effort.rounds + effort.final_rounds + 1

    stack = problem.stack.copy()
    interpolate_roughly(stack, problem.missing, workers)
    yield Step(stack, _distance(stack, problem.stack), 0.0)  # something to look at, at once

    holdout = Holdout(problem, options.seed)
    for start in interpolants(problem, holdout):
        change, stack = _distance(start.stack, stack), start.stack
        yield Step(stack, change, 0.5 / total, expected_error=start.error)
    error, axis_weights = start.error, start.axis_weights

    first, last = effort.floors
    floor = first * (_FALLBACK_ERROR if error is None else math.sqrt(error))
    fall = (last / first) ** (1 / effort.rounds)
    rank = LocalRank(holdout.hidden, effort.patch, effort.block, workers, pooling=effort.pooling)
    previous = stack.copy()
    for done in range(1, total):
        if done == effort.rounds + 1:
            del rank  # its memory is needed for the next
            holdout.restore(stack)
            holdout.restore(previous)
            rank = LocalRank(
                problem.missing, effort.patch, effort.block, workers, pooling=effort.pooling
            )
        floors = band_floors(rank.patch, axis_weights**effort.floor_anisotropy, floor)
        _reweighted_round(rank, stack, previous, floors, effort, workers)
        if done <= effort.rounds:
            # A floor that is too low fits noise, and the held-back voxels show it.
            earlier, error = error, holdout.error(stack)
            floor *= 1 / fall if error and earlier and error > 1.01 * earlier else fall
        change = _distance(stack, previous)
        yield Step(stack, change, (done + 1) / total, done + 1 == total, error)


def _reweighted_round(
    rank: LocalRank,
    stack: Floats,
    previous: Floats,
    floors: Array,
    effort: Effort,
    workers: Workers,
) -> None:
    """Run one round of reweighted least squares with momentum, in place.

    The weights come from `stack` extrapolated away from `previous`, which then takes `stack`'s old
    values.
    """
    previous -= stack
    previous *= np.float32(-effort.momentum)
    previous += stack
    rank.reweight(previous, floors)
    previous[...] = stack
    minimise(rank, stack, workers, steps=effort.steps)


def _distance(a: Floats, b: Floats) -> float:
    return float(np.linalg.norm(a - b)) / math.sqrt(a.size)


def _cost(shape: Shape, options: FtnnPlusOptions) -> Cost:
    """Estimate the memory and time for a stack of this shape."""
    effort = EFFORTS[options.effort]
    entries = math.prod(np.minimum(effort.patch, shape)) ** 2
    positions = np.maximum(np.array(shape) - effort.patch + 1, 1)
    blocks = math.prod(-(-positions // effort.block))
    passes = (effort.rounds + effort.final_rounds) * (effort.steps + 5)
    return Cost(
        14 + 2 * entries * blocks / math.prod(shape),
        float(passes * math.prod(positions) * (3 * entries + 1500)),
    )


METHOD = Method(
    "ftnn+ (recommended)",
    "Low rank in the framelet domain, along every axis and block by block. Needs no tuning.",
    FtnnPlusOptions,
    _solve,
    _cost,
    reach=(10, 12, 12),
    local=True,
    borrows=True,
)
