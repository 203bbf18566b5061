"""The fill of least error: each member by the method, with whatever else predicts it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine.method import Problem, Step
from napari_ftnn._imaging.interpolation import interpolate
from napari_ftnn._inpaint import joint_channels
from napari_ftnn._inpaint.group import USELESS_GUIDE, Group, Solve, during
from napari_ftnn._inpaint.missing_volumes import fill_lost
from napari_ftnn._inpaint.prediction import Prediction, best_prediction, companions_of
from napari_ftnn._utils.types import Floats, Mask

_COUPLED_FROM = 0.45  # of the work


def fill_smoothly(group: Group, solve: Solve) -> Iterator[Step]:
    """Steps whose estimate has all members."""
    if group.borrows and joint_channels.may_help(group):
        trial = joint_channels.Trial(group)
        apart = dataclasses.replace(group.hiding(trial.hidden), borrows=False)
        for step in during(_each_member(apart, solve), 0, _COUPLED_FROM):
            yield step
        if trial.wins_over(step.estimate):
            yield from during(trial.steps(), _COUPLED_FROM, 1, last=True)
        else:
            yield from during(_each_member(group, solve), _COUPLED_FROM, 1, last=True)
    else:
        yield from _each_member(group, solve)


def _each_member(group: Group, solve: Solve) -> Iterator[Step]:
    damaged, lost = group.damaged, group.lost
    if len(group.stacks) == 1:
        for step in _member(group, 0, group.stacks, solve):
            yield dataclasses.replace(step, estimate=step.estimate[None])
        return
    estimates = _first_guess(group)
    converged, errors, counts = True, [], []
    warnings: tuple[str, ...] = ()
    for done, member in enumerate(damaged):
        for step in _member(group, member, estimates, solve):
            estimates[member] = step.estimate
            yield Step(estimates, step.change, (done + step.fraction) / len(damaged))
        converged &= step.converged
        warnings += step.warnings
        if step.expected_error is not None:
            errors.append(step.expected_error)
            counts.append(np.count_nonzero(group.missing[member]))
    for member in group.wanted:
        if lost[member]:
            errors.append(float(fill_lost(estimates, lost, member).mean()))
            counts.append(estimates[member].size)
    error = float(np.average(errors, weights=counts)) if errors else None
    yield Step(estimates, 0.0, 1.0, converged, error, warnings=warnings)


def _first_guess(group: Group) -> Floats:
    """Every member filled quickly, so that it can stand in for itself in predicting others."""
    estimates = group.stacks.copy()
    partial = [k for k, gaps in enumerate(group.missing) if gaps.any() and not gaps.all()]
    for member in partial:
        weights = np.asarray(group.spacing or (1.0, 1.0, 1.0)) ** -2.0
        interpolate(
            estimates[member], group.missing[member], weights, group.workers, steps=0, tol=0
        )
    for member in partial:
        if companions_of(group, member) and (found := best_prediction(group, member, estimates)):
            estimates[member] = found.quick_fill(group.problem(member))
    return estimates


def _member(group: Group, member: int, estimates: Floats, solve: Solve) -> Iterator[Step]:
    problem = group.problem(member)
    prediction = best_prediction(group, member, estimates)
    if prediction is None:
        warnings = (USELESS_GUIDE,) if group.guides else ()
        yield from (
            dataclasses.replace(step, warnings=warnings) for step in _solved(problem, solve)
        )
        return
    unseen = problem.missing & prediction.blind
    steps = _with_prediction(problem, prediction, solve)
    if not unseen.any():
        yield from steps
        return
    for step in during(steps, 0, 0.5):
        yield step
    yield from during(_solved(_with_gaps(problem, step.estimate, unseen), solve), 0.5, 1, last=True)


def _with_prediction(problem: Problem, prediction: Prediction, solve: Solve) -> Iterator[Step]:
    """The method fills what the prediction leaves unexplained."""
    rest = prediction.rest(problem)
    low, width = rest.min(), np.ptp(rest) or np.float32(1)
    for step in _solved(_with_gaps(problem, (rest - low) / width, problem.missing), solve):
        estimate = prediction.plus(problem, step.estimate * width + low)
        yield Step(
            estimate, step.change * float(width), step.fraction, step.converged, prediction.error
        )


def _with_gaps(problem: Problem, stack: Floats, missing: Mask) -> Problem:
    return dataclasses.replace(problem, stack=stack * ~missing, missing=missing)


def _solved(problem: Problem, solve: Solve) -> Iterator[Step]:
    highest = problem.stack.max()
    if np.all((problem.stack == highest) | problem.missing):
        return iter([Step(np.full_like(problem.stack, highest), 0.0, 1.0, converged=True)])
    return solve(problem)
