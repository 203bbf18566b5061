"""Choosing, on held-back voxels, whether anything beyond a stack's own voxels predicts it."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from napari_ftnn._engine.method import Problem
from napari_ftnn._imaging.interpolation import interpolate
from napari_ftnn._imaging.masks import everywhere
from napari_ftnn._inpaint import regression, temporal_median
from napari_ftnn._inpaint.anisotropy import interpolants
from napari_ftnn._inpaint.group import Group
from napari_ftnn._inpaint.holdout import Holdout
from napari_ftnn._utils.types import Array, Floats, Mask

# A prediction must cut the squared error to this share, since few voxels judge it.
_CLEARLY_BETTER = 0.85
_LEAST_SEEN = 0.05
_HELD_BACK = 0.15
_STEPS, _TOL = 40, 1e-5
_ROBUST_SPREADS = 4.0


@dataclasses.dataclass(frozen=True)
class _Predictor:
    predict: Callable[[Mask], Floats]  # from the voxels that are not hidden
    blind: Mask  # where it has nothing to go on
    passers_by: bool = False  # what it leaves unexplained is mostly objects, which do not last


@dataclasses.dataclass(frozen=True)
class Prediction:
    """A guess at every voxel of a stack."""

    values: Floats
    blind: Mask
    passers_by: bool
    axis_weights: Array
    carry: float = 1.0  # the share of the interpolated rest that is signal, not noise
    error: float = 0.0

    def rest(self, problem: Problem) -> Floats:
        """What is left unexplained; zero where missing."""
        rest = (problem.stack - self.values) * ~problem.missing
        if self.passers_by:
            limit = _ROBUST_SPREADS * np.abs(rest).sum() / np.count_nonzero(~problem.missing)
            np.clip(rest, -limit, limit, out=rest)
        return rest

    def plus(self, problem: Problem, rest: Floats) -> Floats:
        return np.where(problem.missing, self.values + rest, problem.stack)

    def interpolated_rest(self, problem: Problem) -> Floats:
        rest = self.rest(problem)
        interpolate(
            rest, problem.missing, self.axis_weights, problem.workers, steps=_STEPS, tol=_TOL
        )
        return rest

    def quick_fill(self, problem: Problem) -> Floats:
        return self.plus(problem, np.float32(self.carry) * self.interpolated_rest(problem))


def companions_of(group: Group, member: int) -> list[int]:
    """The other members that are observed in a good part of this one's gaps."""
    if not group.borrows or len(group.stacks) == 1:
        return []
    gaps = np.flatnonzero(group.missing[member])
    seen = np.array([1 - missing.take(gaps).mean() for missing in group.missing])
    # One that shares these gaps would pass on its own guess, which held-back voxels cannot tell.
    return list(np.flatnonzero(seen > max(seen.max() / 3, _LEAST_SEEN)))


def best_prediction(group: Group, member: int, estimates: Floats) -> Prediction | None:
    """The prediction that errs least, if it beats interpolation. `estimates` has no gaps."""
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
        found = Prediction(values, predictor.blind, predictor.passers_by, plain.axis_weights)
        wanted = problem.stack.take(held) - values.take(held)
        carried = found.interpolated_rest(trial).take(held)
        carry = float(np.clip(wanted @ carried / max(carried @ carried, 1e-30), 0, 1))
        if (error := float(np.mean((wanted - carry * carried) ** 2))) < bar:
            best, bar = (predictor, carry), error
    if best is None:
        return None
    predictor, carry = best
    return Prediction(
        predictor.predict(problem.missing),
        predictor.blind,
        predictor.passers_by,
        plain.axis_weights,
        carry,
        bar,
    )


def _predictors(group: Group, member: int, estimates: Floats) -> Iterator[_Predictor]:
    problem, guides = group.problem(member), group.guides_of(member)
    others = companions_of(group, member)
    if others or guides:
        unknown = [group.missing[k] for k in others] + [~np.isfinite(guide) for guide in guides]
        blind = functools.reduce(np.logical_and, unknown)
        guides = [regression.without_gaps(guide, group.workers) for guide in guides]
        sources = [estimates[k] for k in others] + guides
        if not blind[problem.missing].all():
            for fit in (regression.on_values, regression.on_bends):
                yield _Predictor(functools.partial(fit, problem.stack, sources, group.seed), blind)
            if guides:
                arguments = problem.stack, guides, group.seed
                yield _Predictor(functools.partial(regression.on_contrasts, *arguments), blind)
    if group.borrows and temporal_median.may_help(problem):
        never_seen = everywhere(problem.missing)[None]
        yield _Predictor(
            functools.partial(temporal_median.scene, problem), never_seen, passers_by=True
        )
