"""Completion by biharmonic interpolation, which minimises the squared Laplacian."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine import method
from napari_ftnn._engine.holdout import Holdout, seed_option
from napari_ftnn._engine.method import Cost, Method, Problem, Step
from napari_ftnn._imaging.interpolation import interpolate
from napari_ftnn._imaging.multilevel import Multilevel
from napari_ftnn._inpaint.anisotropy import interpolants
from napari_ftnn._lowrank.admm import ConvergenceMonitor
from napari_ftnn._utils.options import Options, option

_STEPS_PER_ITERATION = 20


@dataclasses.dataclass(frozen=True, kw_only=True)
class BiharmonicOptions(Options):
    """The options of biharmonic interpolation."""

    depth_weight: float | None = option(
        float,
        None,
        "Depth weight",
        "The smoothness between slices, relative to 1 within a slice. "
        "Automatic chooses it on held-back voxels.",
        low=1e-3,
        high=1e3,
    )
    tol: float = method.tol_option(1e-4)
    max_iter: int = method.max_iter_option(100)
    seed: int = seed_option()


def _solve(problem: Problem, options: BiharmonicOptions) -> Iterator[Step]:
    """Interpolate the missing voxels, yielding a step after each batch of conjugate gradients."""
    if options.depth_weight is None:
        *_, best = interpolants(problem, Holdout(problem, options.seed))
        weights, error = best.axis_weights, best.error
    else:
        weights, error = np.array([options.depth_weight, 1, 1]) / max(options.depth_weight, 1), None
    stack = problem.stack.copy()
    interpolate(stack, problem.missing, weights, problem.workers, steps=30, tol=1e-4)
    descent = Multilevel(problem.missing, weights, problem.workers).descend(stack)
    monitor = ConvergenceMonitor(options)
    unknown = np.flatnonzero(problem.missing)
    for _ in range(options.max_iter):
        before = stack.take(unknown)
        errors = list(itertools.islice(descent, _STEPS_PER_ITERATION))
        left = errors[-1] if errors else 0.0
        # Slow progress is not convergence, so the error that is left must be small too.
        step = monitor.step(
            stack, max(math.sqrt(np.mean((stack.take(unknown) - before) ** 2)), left)
        )
        yield dataclasses.replace(step, expected_error=error)
        if step.converged:
            return


METHOD = Method(
    "Biharmonic",
    "Smooth interpolation. Quick, but it blurs edges and texture.",
    BiharmonicOptions,
    _solve,
    lambda shape, _: Cost(16, 1.5e5 * math.prod(shape)),
    local=True,
)
