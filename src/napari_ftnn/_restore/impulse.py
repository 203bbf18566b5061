"""Impulse removal: find the values that ftnn+'s model cannot explain, and complete them.

docs/models.md states the model in full.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage, special

from napari_ftnn._engine.method import Cost, Method, Problem, Step
from napari_ftnn._lowrank.admm import warm_start
from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.types import Floats, Mask
from napari_ftnn.tensor._conjugate_gradients import minimise
from napari_ftnn.tensor._local_rank import LocalRank, band_floors

_PATCH, _BLOCK, _POOLING = (3, 3, 3), (4, 4, 8), 1.0
_STEPS = 8  # of conjugate gradients per round
_FLOORS = np.geomspace(1.0, 0.12, 7)  # in units of the median filter's typical error
_MIN_JUMP = 0.2  # of the data's range: in a smooth area, a larger jump is not texture
_DEGREES_OF_FREEDOM = 8  # of the Student's t that prediction errors follow
_SMALLEST_ERROR = 0.03  # in the same units as the floors
_RING = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], np.uint8)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ImpulseOptions(Options):
    """The options of impulse removal."""

    noise: str = option(
        str,
        "auto",
        "Noise",
        "Salt and pepper touches only the lowest and highest values; random may touch any. "
        "Auto measures how much there is of each.",
        choices=("auto", "salt_pepper", "random"),
        aliases=(("impulse", "random"),),
    )


@dataclasses.dataclass(frozen=True)
class _Rates:
    """The probabilities that a value was replaced by the lowest, the highest or a random value."""

    pepper: float
    salt: float
    random: float


def solve(problem: Problem, options: ImpulseOptions) -> Iterator[Step]:
    """Alternate between detecting impulses and inpainting them, yielding each round."""
    noisy = warm_start(problem)
    median, isolation, spread = _neighbourhoods(noisy, problem)
    rates = _rates(noisy, median, isolation, spread, options.noise)
    if not (rates.pepper or rates.salt or rates.random):
        yield Step(noisy, 0.0, 1.0, converged=True)
        return

    saturated = _saturated(noisy, 0, rates.pepper) | _saturated(noisy, 1, rates.salt)
    scale = max(2 * float(spread.mean()), 1e-4)
    corrupt = _find_impulses(noisy, median, 1.5 * spread + 0.3 * scale, rates) & ~saturated
    corrupt |= problem.missing
    stack = np.where(corrupt, median, noisy)
    del median, isolation, spread
    yield Step(stack, _rms(stack - noisy), 0.1)

    everywhere = np.ones(noisy.shape, bool)
    rank = LocalRank(everywhere, _PATCH, _BLOCK, problem.workers, pooling=_POOLING)
    for done, floor in enumerate(_FLOORS, 1):
        previous = stack.copy()
        rank.reweight(stack, band_floors(rank.patch, np.ones(3), floor * scale))
        if done > 1:
            rank.narrow(everywhere)
            predicted = _leave_one_out(rank, stack)
            error = _local_error(noisy - predicted, ~corrupt) + _SMALLEST_ERROR * scale
            corrupt = _find_impulses(noisy, predicted, error, rates) & ~saturated | problem.missing
            stack = np.where(corrupt, np.where(stack == noisy, predicted, stack), noisy)
        if corrupt.any():
            rank.narrow(corrupt)
            minimise(rank, stack, problem.workers, steps=_STEPS)
        yield Step(
            stack, _rms(stack - previous), (done + 1) / (len(_FLOORS) + 1), done == len(_FLOORS)
        )


def _neighbourhoods(noisy: Floats, problem: Problem) -> tuple[Floats, Floats, Floats]:
    """Return the 3 x 3 median, the difference to the second closest neighbour, and the spread."""
    median, isolation, spread = (np.empty_like(noisy) for _ in range(3))

    def measure(index: int) -> None:
        picture = noisy[index]
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(picture, 1, "reflect"), (3, 3))
        values = np.sort(windows.reshape(*picture.shape, 9), axis=-1)
        median[index] = values[..., 4]
        isolation[index] = np.sort(np.abs(values - picture[..., None]), axis=-1)[..., 2]
        spread[index] = ndimage.uniform_filter((values[..., 5] - values[..., 3]), 5)

    problem.workers.map(measure, range(len(noisy)))
    return median, isolation, np.maximum(spread, 0)


def _rates(noisy: Floats, median: Floats, isolation: Floats, spread: Floats, noise: str) -> _Rates:
    """Estimate the noise rates from isolated jumps in the smoother half of the stack."""
    calm = spread <= np.median(spread)
    values, expected, lone = noisy[calm], median[calm], isolation[calm]

    def rate(hits: Mask, chances: float) -> float:
        return min(np.count_nonzero(hits) / max(chances, 1.0), 0.45)

    def extreme_rate(level: float) -> float:
        if noise == "random":
            return 0.0
        # Next to an extreme, a jump need only exceed the local variation.
        visible = np.abs(expected - level) > np.minimum(8 * spread[calm] + 0.01, _MIN_JUMP)
        return rate(visible & (values == level), int(visible.sum()))

    room = np.maximum(expected - _MIN_JUMP, 0) + np.maximum(1 - _MIN_JUMP - expected, 0)
    jumps = (lone > _MIN_JUMP) & (values > 0) & (values < 1)
    random = 0.0 if noise == "salt_pepper" else rate(jumps, float(room.sum()))
    return _Rates(extreme_rate(0), extreme_rate(1), random)


def _saturated(noisy: Floats, level: float, rate: float) -> Mask:
    """Return the voxels at `level` that are too clustered to be noise of that `rate`."""
    same = noisy == level
    counts = same.astype(np.uint8)
    crowd = ndimage.correlate(counts, np.ones((1, 5, 5), np.uint8), mode="mirror")
    # For each count, which includes the voxel itself: the chance of as many among the other 24.
    by_chance = special.bdtrc(np.arange(26) - 2, 24, max(rate, 1e-3))
    touching = ndimage.correlate(counts, _RING, mode="mirror")
    return np.asarray(same & (by_chance[crowd] < 1e-4) & (touching >= 2))


def _leave_one_out(rank: LocalRank, stack: Floats) -> Floats:
    """Return the value that each voxel would be given if it alone were missing."""
    gradient = np.empty(stack.size, np.float32)
    rank.apply(stack, gradient)
    gradient /= np.maximum(rank.diagonal(), 1e-20)
    return stack - gradient.reshape(stack.shape)


def _local_error(residual: Floats, trusted: Mask) -> Floats:
    """Return the root mean square of the trusted residuals around each voxel."""
    weights = trusted.astype(np.float32)
    squares, total = (
        ndimage.gaussian_filter(a, (1, 2, 2), truncate=2.5)
        for a in (weights * residual**2, weights)
    )
    return np.asarray(np.sqrt(squares / (total + np.float32(1e-6))))


def _find_impulses(noisy: Floats, predicted: Floats, error: Floats, rates: _Rates) -> Mask:
    """Return where an impulse explains a value better than a prediction error does."""
    peak = (
        math.gamma((_DEGREES_OF_FREEDOM + 1) / 2)
        / math.gamma(_DEGREES_OF_FREEDOM / 2)
        / math.sqrt(_DEGREES_OF_FREEDOM * math.pi)
    )
    tail = (1 + ((noisy - predicted) / error) ** 2 / _DEGREES_OF_FREEDOM) ** (
        -(_DEGREES_OF_FREEDOM + 1) / 2
    )
    corrupt = rates.random > peak * tail / error
    for level, rate in ((0, rates.pepper), (1, rates.salt)):
        # A true extreme is a whole step of an 8-bit scale, not a point.
        corrupt |= (noisy == level) & (rate > peak * tail / error / 255)
    return np.asarray(corrupt)


def _rms(difference: Floats) -> float:
    return float(np.linalg.norm(difference)) / math.sqrt(difference.size)


METHOD = Method(
    "ftnn+ (on detected impulses)",
    "Finds corrupted values, and fills only those with ftnn+'s model.",
    ImpulseOptions,
    solve,
    lambda shape, _: Cost(32 + 24 / shape[0], 4e5 * math.prod(shape)),
    reach=(6, 12, 12),
)
