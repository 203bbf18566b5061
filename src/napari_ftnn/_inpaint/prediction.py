"""Prediction of a stack from other channels, guides or frames, validated on held-back voxels."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from napari_ftnn._engine.holdout import Holdout
from napari_ftnn._engine.method import Problem
from napari_ftnn._imaging.interpolation import interpolate
from napari_ftnn._imaging.masks import everywhere
from napari_ftnn._inpaint import regression, temporal_median
from napari_ftnn._inpaint.anisotropy import interpolants
from napari_ftnn._inpaint.group import Group
from napari_ftnn._utils.types import Array, Floats, Mask

# A prediction must cut the squared error to this fraction, since it is scored on few voxels.
_CLEARLY_BETTER = 0.85
_MIN_OBSERVED = 0.05  # the fraction of a member's gaps that a predictor must have observed
_HELD_BACK = 0.15  # the fraction of the observed voxels
_STEPS, _TOL = 40, 1e-5
_ROBUST_SPREADS = 4.0  # outliers are clipped at this many mean absolute residuals


@dataclasses.dataclass(frozen=True)
class _Predictor:
    """One way to predict a stack from other data."""

    predict: Callable[[Mask], Floats]  # from the voxels that are not hidden
    uninformed: Mask  # where its sources are missing too
    has_outliers: bool = False  # its residual is mostly passing objects, and is clipped


@dataclasses.dataclass(frozen=True)
class Prediction:
    """A predicted value for every voxel of a stack, and how to interpolate its residual."""

    values: Floats
    uninformed: Mask
    has_outliers: bool
    axis_weights: Array
    residual_gain: float = 1.0  # the fraction of the interpolated residual that is signal
    error: float = 0.0

    def residual(self, problem: Problem) -> Floats:
        """Return the observed values minus the prediction, and zero where missing."""
        residual = (problem.stack - self.values) * ~problem.missing
        if self.has_outliers:
            limit = _ROBUST_SPREADS * np.abs(residual).sum() / np.count_nonzero(~problem.missing)
            np.clip(residual, -limit, limit, out=residual)
        return residual

    def plus(self, problem: Problem, residual: Floats) -> Floats:
        """Return the stack with its gaps filled by the prediction plus `residual`."""
        return np.where(problem.missing, self.values + residual, problem.stack)

    def interpolated_residual(self, problem: Problem) -> Floats:
        """Return the residual, interpolated into the missing voxels."""
        residual = self.residual(problem)
        interpolate(
            residual, problem.missing, self.axis_weights, problem.workers, steps=_STEPS, tol=_TOL
        )
        return residual

    def quick_fill(self, problem: Problem) -> Floats:
        """Return the stack filled by the prediction and its interpolated residual."""
        return self.plus(
            problem, np.float32(self.residual_gain) * self.interpolated_residual(problem)
        )


def predictor_members(group: Group, member: int) -> list[int]:
    """Return the other members that are observed in a good part of this one's gaps."""
    if not group.borrows or len(group.stacks) == 1:
        return []
    gaps = np.flatnonzero(group.missing[member])
    seen = np.array([1 - missing.take(gaps).mean() for missing in group.missing])
    # One that shares these gaps would pass on its own guess, which held-back voxels cannot tell.
    return list(np.flatnonzero(seen > max(seen.max() / 3, _MIN_OBSERVED)))


def best_prediction(group: Group, member: int, estimates: Floats) -> Prediction | None:
    """Return the prediction with the lowest held-back error, or None if interpolation is as good.

    `estimates` holds every member, already filled.
    """
    problem = group.problem(member)
    predictors = list(_predictors(group, member, estimates))
    if not predictors:
        return None
    holdout = Holdout(problem, group.seed, _HELD_BACK)
    *_, plain = interpolants(problem, holdout)
    if plain.error is None:
        return None
    trial, held = dataclasses.replace(problem, missing=holdout.hidden), holdout.held
    best, bar = None, _CLEARLY_BETTER * plain.error
    for predictor in predictors:
        problem.workers.check()
        values = predictor.predict(holdout.hidden)
        found = Prediction(values, predictor.uninformed, predictor.has_outliers, plain.axis_weights)
        wanted = problem.stack.take(held) - values.take(held)
        carried = found.interpolated_residual(trial).take(held)
        residual_gain = float(np.clip(wanted @ carried / max(carried @ carried, 1e-30), 0, 1))
        if (error := float(np.mean((wanted - residual_gain * carried) ** 2))) < bar:
            best, bar = (predictor, residual_gain), error
    if best is None:
        return None
    predictor, residual_gain = best
    return Prediction(
        predictor.predict(problem.missing),
        predictor.uninformed,
        predictor.has_outliers,
        plain.axis_weights,
        residual_gain,
        bar,
    )


def _predictors(group: Group, member: int, estimates: Floats) -> Iterator[_Predictor]:
    """Yield the predictors that apply: regressions on members and guides, and a temporal median."""
    problem, guides = group.problem(member), group.guides_of(member)
    others = predictor_members(group, member)
    if others or guides:
        unknown = [group.missing[k] for k in others] + [~np.isfinite(guide) for guide in guides]
        uninformed = functools.reduce(np.logical_and, unknown)
        guides = [regression.without_gaps(guide, group.workers) for guide in guides]
        sources = [estimates[k] for k in others] + guides
        if not uninformed[problem.missing].all():
            for fit in (regression.on_values, regression.on_laplacians):
                yield _Predictor(
                    functools.partial(fit, problem.stack, sources, group.seed), uninformed
                )
            if guides:
                arguments = problem.stack, guides, group.seed
                yield _Predictor(functools.partial(regression.on_contrasts, *arguments), uninformed)
    if group.borrows and temporal_median.may_help(problem):
        never_seen = everywhere(problem.missing)[None]
        yield _Predictor(
            functools.partial(temporal_median.median_background, problem),
            never_seen,
            has_outliers=True,
        )
