"""F-TNN: the paper's completion (Algorithm 1) and robust PCA (Algorithm 2)."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine import method
from napari_ftnn._engine.method import Cost, Method, Problem, Step
from napari_ftnn._lowrank.admm import admm, svt_flops, warm_start
from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.types import Shape
from napari_ftnn.tensor import _framelets
from napari_ftnn.tensor._penalties import StaggeredPenalty, TubePenalty

_REACH = (16, 24, 24)  # the overlap of tiles, in voxels
_LONGEST_PERIOD = 4  # iterations between two staggered updates of one slice
_MIN_STAGGERED_DEPTH = 8  # slices: with fewer, the ends spoil the decimated frames


@dataclasses.dataclass(frozen=True, kw_only=True)
class FtnnOptions(Options):
    """The options of F-TNN completion."""

    framelet: str = _framelets.FRAMELET.field()
    levels: int = _framelets.LEVELS.field()
    band_weights: bool = option(
        bool,
        True,
        "Weight the bands",
        "Scale each band by its filters' norms. Off gives the paper's equations as printed, "
        "which are much less accurate.",
    )
    beta: float | None = method.beta_option()
    tol: float = method.tol_option(1.2e-3)
    max_iter: int = method.max_iter_option(100)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FtnnRpcaOptions(FtnnOptions):
    """The options of F-TNN robust PCA."""

    tol: float = method.tol_option(4e-4)
    max_iter: int = method.max_iter_option(200)
    lam: float | None = method.lam_option()


def _penalty(problem: Problem, options: FtnnOptions, *, staggered: bool = False) -> TubePenalty:
    """Return the framelet tensor nuclear norm for the problem's shape."""
    shape = problem.stack.shape
    bands = _framelets.framelet_bands(shape[0], options.framelet, options.levels)
    norms = _framelets.band_norms(options.framelet, options.levels)
    weights = np.repeat(norms if options.band_weights else np.ones_like(norms), shape[0])
    if staggered:
        periods = _framelets.band_periods(options.framelet, options.levels, _LONGEST_PERIOD)
        return StaggeredPenalty(shape, bands, weights, periods, problem.workers)
    return TubePenalty(shape, bands, weights, problem.workers)


def _can_stagger(shape: Shape, options: FtnnOptions) -> bool:
    """Return whether staggered updates are valid: not on a shallow stack, nor with Haar."""
    return shape[0] >= _MIN_STAGGERED_DEPTH and options.framelet != "haar"


def _complete(problem: Problem, options: FtnnOptions) -> Iterator[Step]:
    """Run the paper's Algorithm 1, yielding each step."""
    start = warm_start(problem)
    penalty = _penalty(problem, options, staggered=_can_stagger(start.shape, options))
    yield from admm(problem, start, penalty, options, beta=options.beta)


def _separate(problem: Problem, options: FtnnRpcaOptions) -> Iterator[Step]:
    """Run the paper's Algorithm 2, yielding the low-rank part at each step."""
    assert options.lam is not None
    # The paper's shiftdim: a picture's rows become the slices, each columns × channels.
    order = (1, 0, 2) if problem.colour_image else (0, 1, 2)
    shifted = dataclasses.replace(
        problem,
        stack=np.ascontiguousarray(problem.stack.transpose(order)),
        missing=np.ascontiguousarray(problem.missing.transpose(order)),
    )
    start, penalty = warm_start(shifted), _penalty(shifted, options)
    for step in admm(shifted, start, penalty, options, beta=options.beta, lam=options.lam):
        yield dataclasses.replace(step, estimate=step.estimate.transpose(order))


def _paper_lam(shape: Shape, colour_image: bool, options: FtnnRpcaOptions) -> FtnnRpcaOptions:
    """Return `options` with λ defaulting to the paper's 3/√(max(n₁, n₂) n₃)."""
    lam = 3 / math.sqrt(max(shape[1:]) * shape[0])
    return dataclasses.replace(options, lam=options.lam or lam)


def _cost(iterations: int, shape: Shape, options: FtnnOptions) -> Cost:
    bands = _framelets.band_count(options.framelet, options.levels)
    count = min(iterations, options.max_iter) * bands * shape[0]
    return Cost(bands + 6, svt_flops(count, *shape[1:]))


COMPLETION = Method(
    "F-TNN (the paper)",
    "Lowest rank of the slices after a framelet transform across them.",
    FtnnOptions,
    _complete,
    lambda shape, options: _cost(6 if _can_stagger(shape, options) else 14, shape, options),
    reach=_REACH,
)
RPCA = Method(
    "F-TNN (the paper)",
    COMPLETION.summary,
    FtnnRpcaOptions,
    _separate,
    lambda shape, options: _cost(35, shape, options),
    resolve=_paper_lam,
    reach=_REACH,
)
