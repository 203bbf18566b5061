"""The baselines that differ from F-TNN only in the transform, and so use the same ADMM solver."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft, sparse

from napari_ftnn._engine import method
from napari_ftnn._engine.method import Cost, Method, Problem, Step
from napari_ftnn._lowrank.admm import admm, svt_flops, warm_start
from napari_ftnn._utils.options import Options
from napari_ftnn._utils.types import Shape
from napari_ftnn.tensor import _penalties
from napari_ftnn.tensor._penalties import Penalty


@dataclasses.dataclass(frozen=True, kw_only=True)
class NuclearOptions(Options):
    """The options of completion by a nuclear norm."""

    beta: float | None = method.beta_option()
    tol: float = method.tol_option(2e-4)
    max_iter: int = method.max_iter_option(300)


@dataclasses.dataclass(frozen=True, kw_only=True)
class NuclearRpcaOptions(NuclearOptions):
    """The options of robust PCA by a nuclear norm."""

    lam: float | None = method.lam_option()


@dataclasses.dataclass(frozen=True)
class _Model:
    """A penalty, with its description and its cost in memory and time."""

    summary: str
    penalty: Callable[[Problem], Penalty]
    copies: float
    flops: Callable[[Shape], float]  # of one iteration

    def cost(self, shape: Shape, options: NuclearOptions) -> Cost:
        return Cost(self.copies, min(60, options.max_iter) * self.flops(shape))


def _dct_penalty(problem: Problem) -> Penalty:
    depth = len(problem.stack)
    matrix = sparse.csr_array(fft.dct(np.eye(depth), axis=0, norm="ortho"))
    return _penalties.TubePenalty(problem.stack.shape, matrix, np.ones(depth), problem.workers)


def _unfolding_flops(shape: Shape, axes: Shape) -> float:
    return sum(2 * svt_flops(1, shape[a], math.prod(shape) // shape[a]) for a in axes)


def _matrix_rows(shape: Shape) -> Shape:
    """Return the axis that unfolds a stack to a matrix of slices, or one slice to itself."""
    return (0,) if shape[0] > 1 else (1,)


_MATRIX = _Model(
    "Lowest rank of the matrix that has one slice a row.",
    lambda p: _penalties.UnfoldingPenalty(p.stack.shape, _matrix_rows(p.stack.shape), p.workers),
    13,
    lambda shape: _unfolding_flops(shape, _matrix_rows(shape)),
)
_UNFOLDINGS = _Model(
    "Lowest mean rank of the three unfoldings of the stack.",
    lambda p: _penalties.UnfoldingPenalty(p.stack.shape, (0, 1, 2), p.workers),
    24,
    lambda shape: _unfolding_flops(shape, (0, 1, 2)),
)
_FOURIER = _Model(
    "Lowest rank of the slices after a Fourier transform across them.",
    # The weight gives the norm of Lu et al., for which the paper's λ is stated.
    lambda p: _penalties.FourierPenalty(p.stack.shape, len(p.stack) ** -0.5, p.workers),
    10,
    lambda shape: svt_flops(1.3 * shape[0], *shape[1:]),
)
_COSINE = _Model(
    "Lowest rank of the slices after a cosine transform across them.",
    _dct_penalty,
    8,
    lambda shape: svt_flops(*shape),
)
_GRADIENTS = _Model(
    "Lowest TNN of the stack's three gradients: low rank and smooth at once.",
    lambda p: _penalties.GradientPenalty(p.stack.shape, p.workers),
    16,
    lambda shape: svt_flops(5 * shape[0], *shape[1:]),
)


def _completion(label: str, model: _Model) -> Method:
    """Return the completion method that minimises the model's penalty."""

    def solve(problem: Problem, options: NuclearOptions) -> Iterator[Step]:
        start = warm_start(problem)
        yield from admm(problem, start, model.penalty(problem), options, beta=options.beta)

    return Method(label, model.summary, NuclearOptions, solve, model.cost)


def _rpca(
    label: str, model: _Model, unit: Callable[[Shape], float], *, picture: float, stack: float
) -> Method:
    """Return an RPCA method whose default λ is `picture` or `stack`, divided by √unit(shape)."""

    def resolve(shape: Shape, colour_image: bool, options: NuclearRpcaOptions) -> Options:
        lam = (picture if colour_image else stack) / math.sqrt(unit(shape))
        return dataclasses.replace(options, lam=options.lam or lam)

    def solve(problem: Problem, options: NuclearRpcaOptions) -> Iterator[Step]:
        assert options.lam is not None
        start, penalty = warm_start(problem), model.penalty(problem)
        yield from admm(problem, start, penalty, options, beta=options.beta, lam=options.lam)

    return Method(label, model.summary, NuclearRpcaOptions, solve, model.cost, resolve)


def _slice_area(shape: Shape) -> float:
    """Return the long side of the unfolded matrix."""
    return shape[1] * shape[2] if shape[0] > 1 else max(shape)


def _side_area(shape: Shape) -> float:
    return max(shape[1:]) * shape[0]


LRMC = _completion("LRMC", _MATRIX)
HALRTC = _completion("HaLRTC", _UNFOLDINGS)
TNN = _completion("TNN", _FOURIER)
DCTNN = _completion("DCTNN", _COSINE)
TCTV = _completion("t-CTV", _GRADIENTS)

MRPCA = _rpca("MRPCA", _MATRIX, _slice_area, picture=1.5, stack=1.0)
SNN = _rpca("SNN", _UNFOLDINGS, _side_area, picture=1.0, stack=0.5)
TNN_RPCA = _rpca("TNN", _FOURIER, _side_area, picture=1.5, stack=0.5**0.5)
DCTNN_RPCA = _rpca("DCTNN", _COSINE, _side_area, picture=2.0, stack=4.0)
