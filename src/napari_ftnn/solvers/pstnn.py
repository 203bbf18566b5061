"""PSTNN (Jiang et al., 2020): the TNN without each Fourier slice's largest singular values."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import fft

from napari_ftnn._options import option
from napari_ftnn.solvers import nuclear
from napari_ftnn.solvers.admm import admm, warm_start
from napari_ftnn.solvers.base import Method, Problem, Step
from napari_ftnn.tensor._penalties import FourierPenalty

_BETA_GROWTH = 1.03


@dataclasses.dataclass(frozen=True, kw_only=True)
class PstnnOptions(nuclear.NuclearOptions):
    spare_above: float = option(
        float,
        0.01,
        "Spare above",
        "Singular values above this share of the largest are not penalised.",
        low=0.0,
        high=1.0,
    )


def _solve(problem: Problem, options: PstnnOptions) -> Iterator[Step]:
    start = warm_start(problem)
    # The true multi-rank is unknown, so the interpolated stack stands in for it.
    spectrum = list(fft.rfft(start, axis=0))
    values = np.array(problem.workers.map(lambda s: np.linalg.svd(s, compute_uv=False), spectrum))
    del spectrum
    spared = np.count_nonzero(values > options.spare_above * values.max(), axis=1)
    penalty = FourierPenalty(start.shape, 1.0, problem.workers, spared)
    yield from admm(problem, start, penalty, options, beta=options.beta, growth=_BETA_GROWTH)


METHOD = Method(
    "PSTNN",
    "TNN that leaves the largest singular values unpenalised.",
    PstnnOptions,
    _solve,
    nuclear.TNN.cost,
)
