"""The smooth fill, which has the lowest error: the solver, helped by any useful prediction."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine.method import Problem, Step
from napari_ftnn._imaging.interpolation import interpolate
from napari_ftnn._inpaint import joint_channels
from napari_ftnn._inpaint.group import USELESS_GUIDE, Group, Solve, rescale_progress
from napari_ftnn._inpaint.missing_volumes import fill_missing_volume
from napari_ftnn._inpaint.prediction import Prediction, best_prediction, predictor_members
from napari_ftnn._utils.types import Floats, Mask

_SEPARATE_FRACTION = 0.45  # of the progress bar, for the fills that start a joint fill


def fill_smoothly(group: Group, solve: Solve) -> Iterator[Step]:
    """Fill the group, yielding steps whose estimate holds all the members."""
    if group.borrows and joint_channels.may_help(group):
        joint = joint_channels.JointFill(group)
        apart = dataclasses.replace(group.hiding(joint.hidden), borrows=False)
        for step in rescale_progress(_fill_separately(apart, solve), 0, _SEPARATE_FRACTION):
            yield step
        if joint.improves_on(step.estimate):
            yield from rescale_progress(joint.steps(), _SEPARATE_FRACTION, 1, last=True)
        else:
            yield from rescale_progress(
                _fill_separately(group, solve), _SEPARATE_FRACTION, 1, last=True
            )
    else:
        yield from _fill_separately(group, solve)


def _fill_separately(group: Group, solve: Solve) -> Iterator[Step]:
    """Fill the members one after another, and then any that are wholly missing."""
    damaged, lost = group.damaged, group.lost
    if len(group.stacks) == 1:
        for step in _fill_member(group, 0, group.stacks, solve):
            yield dataclasses.replace(step, estimate=step.estimate[None])
        return
    estimates = _first_guess(group)
    converged, errors, counts = True, [], []
    warnings: tuple[str, ...] = ()
    for done, member in enumerate(damaged):
        for step in _fill_member(group, member, estimates, solve):
            estimates[member] = step.estimate
            yield Step(estimates, step.change, (done + step.fraction) / len(damaged))
        converged &= step.converged
        warnings += step.warnings
        if step.expected_error is not None:
            errors.append(step.expected_error)
            counts.append(np.count_nonzero(group.missing[member]))
    for member in group.wanted:
        if lost[member]:
            squares = fill_missing_volume(estimates, lost, member, group.gradients)
            errors.append(float(squares.mean()))
            counts.append(estimates[member].size)
    error = float(np.average(errors, weights=counts)) if errors else None
    yield Step(estimates, 0.0, 1.0, converged, error, warnings=warnings)


def _first_guess(group: Group) -> Floats:
    """Return a quick fill of every member, for use in predicting the others."""
    estimates = group.stacks.copy()
    partial = [k for k, gaps in enumerate(group.missing) if gaps.any() and not gaps.all()]
    for member in partial:
        weights = np.asarray(group.spacing or (1.0, 1.0, 1.0)) ** -2.0
        interpolate(
            estimates[member], group.missing[member], weights, group.workers, steps=0, tol=0
        )
    for member in partial:
        if predictor_members(group, member) and (
            found := best_prediction(group, member, estimates)
        ):
            estimates[member] = found.quick_fill(group.problem(member))
    return estimates


def _fill_member(group: Group, member: int, estimates: Floats, solve: Solve) -> Iterator[Step]:
    """Fill one member, using its best prediction wherever that has information."""
    problem = group.problem(member)
    prediction = best_prediction(group, member, estimates)
    if prediction is None:
        warnings = (USELESS_GUIDE,) if group.guides else ()
        yield from (
            dataclasses.replace(step, warnings=warnings) for step in _solved(problem, solve)
        )
        return
    unseen = problem.missing & prediction.uninformed
    steps = _with_prediction(problem, prediction, solve)
    if not unseen.any():
        yield from steps
        return
    for step in rescale_progress(steps, 0, 0.5):
        yield step
    yield from rescale_progress(
        _solved(_with_gaps(problem, step.estimate, unseen), solve), 0.5, 1, last=True
    )


def _with_prediction(problem: Problem, prediction: Prediction, solve: Solve) -> Iterator[Step]:
    """Let the solver fill the prediction's residual, yielding the sum of the two."""
    residual = prediction.residual(problem)
    low, width = residual.min(), np.ptp(residual) or np.float32(1)
    for step in _solved(_with_gaps(problem, (residual - low) / width, problem.missing), solve):
        estimate = prediction.plus(problem, step.estimate * width + low)
        yield Step(
            estimate, step.change * float(width), step.fraction, step.converged, prediction.error
        )


def _with_gaps(problem: Problem, stack: Floats, missing: Mask) -> Problem:
    return dataclasses.replace(problem, stack=stack * ~missing, missing=missing)


def _solved(problem: Problem, solve: Solve) -> Iterator[Step]:
    """Run the solver, unless the observed voxels are all equal."""
    highest = problem.stack.max()
    if np.all((problem.stack == highest) | problem.missing):
        return iter([Step(np.full_like(problem.stack, highest), 0.0, 1.0, converged=True)])
    return solve(problem)
