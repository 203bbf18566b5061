"""The stages of `complete` around its solver. docs/models.md describes each one."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine.method import Step
from napari_ftnn._inpaint.group import Group, Solve
from napari_ftnn._inpaint.natural import extend_into_background, make_natural
from napari_ftnn._inpaint.options import NATURAL_COST, Filling
from napari_ftnn._inpaint.smooth_fill import fill_smoothly
from napari_ftnn._inpaint.tissue import fill_with_tissue
from napari_ftnn._inpaint.uncertainty import ErrorModel


def fill(group: Group, solve: Solve, options: Filling) -> Iterator[Step]:
    """Yield the steps of the fill that `options` selects, and of its error map if one is wanted.

    The natural fill and the error map both start from the smooth fill.
    """
    if options.fill == "tissue":
        yield from fill_with_tissue(group, solve, options.uncertainty)
        return
    natural = options.fill == "natural"
    holes = group
    if natural:
        group = extend_into_background(holes)
    model = ErrorModel(group) if options.uncertainty else None
    total = 1 + (len(model.trials) if model else 0) + NATURAL_COST * natural
    for smooth in fill_smoothly(group, solve):
        yield dataclasses.replace(
            smooth, fraction=smooth.fraction / total, converged=smooth.converged and total == 1
        )
    if total == 1 and model is None:
        return
    estimate, error, squares = smooth.estimate, smooth.expected_error, None
    filled = holes.missing.copy()
    filled[: group.wanted.start] = filled[group.wanted.stop :] = False
    if model is not None:
        for done, hidden in enumerate(model.trials, 2):
            *_, trial = fill_smoothly(group.hiding(hidden), solve)
            model.learn(hidden, trial.estimate)
            yield Step(estimate, 0.0, done / total, expected_error=error)
        squares = model.squared_errors(estimate)
        error = float(squares[filled].mean())
    change = 0.0
    if natural:
        estimate = np.where(group.missing, estimate, holes.stacks)
        invented = make_natural(holes, np.clip(estimate, 0, 1), error)
        added = np.square(invented - estimate, where=filled, out=np.zeros_like(estimate))
        estimate, change = invented, float(np.sqrt(added.mean()))
        error = None if error is None else error + float(added[filled].mean())
        squares = None if squares is None else squares + added
    spread = None if squares is None else np.sqrt(squares)
    yield Step(estimate, change, 1.0, smooth.converged, error, spread, smooth.warnings)
