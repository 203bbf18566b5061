"""PSTNN (Jiang et al., 2020): the TNN without each Fourier slice's largest singular values."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import fft

from napari_ftnn._engine.method import Cost, Method, Problem, Step
from napari_ftnn._lowrank import nuclear
from napari_ftnn._lowrank.admm import admm
from napari_ftnn._utils.options import option
from napari_ftnn._utils.types import Array
from napari_ftnn.tensor._penalties import FourierPenalty

_BETA_GROWTH = 1.03  # per iteration: the penalty is not convex, and a fixed β may oscillate
_CONVEX_TOL = 3e-4  # the TNN solution is only a start, and need not be exact


@dataclasses.dataclass(frozen=True, kw_only=True)
class PstnnOptions(nuclear.NuclearOptions):
    """The options of PSTNN completion."""

    spare_above: float = option(
        float,
        0.01,
        "Spare above",
        "Singular values above this fraction of the largest are not penalised.",
        low=0.0,
        high=1.0,
    )


def _solve(problem: Problem, options: PstnnOptions) -> Iterator[Step]:
    """Solve by TNN, then continue without penalising that solution's largest singular values."""
    # The true multi-rank is unknown, so that of the TNN's solution stands in for it.
    convex = nuclear.NuclearOptions(tol=_CONVEX_TOL, max_iter=max(options.max_iter // 2, 1))
    used = 0
    assert nuclear.TNN.solve is not None
    for step in nuclear.TNN.solve(problem, convex):
        used += 1
        yield dataclasses.replace(step, fraction=step.fraction / 2, converged=False)
    start = step.estimate
    values = np.array(problem.workers.map(_singular_values, list(fft.rfft(start, axis=0))))
    spared = np.count_nonzero(values > options.spare_above * values.max(), axis=1)
    penalty = FourierPenalty(start.shape, 1.0, problem.workers, spared)
    if left := options.max_iter - used:
        rest = dataclasses.replace(options, max_iter=left)
        for step in admm(
            problem, start.copy(), penalty, rest, beta=options.beta, growth=_BETA_GROWTH
        ):
            yield dataclasses.replace(step, fraction=(1 + step.fraction) / 2)


def _singular_values(matrix: Array) -> Array:
    return np.linalg.svd(matrix, compute_uv=False)


METHOD = Method(
    "PSTNN",
    "TNN that leaves the largest singular values unpenalised.",
    PstnnOptions,
    _solve,
    lambda shape, options: Cost(14, 2 * nuclear.TNN.cost(shape, options).flops),
)
