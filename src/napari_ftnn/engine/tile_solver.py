"""Solving one piece of the input: a tile of one stack. It runs here or on a Dask worker."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from napari_ftnn._types import Array, Floats, Mask, Region
from napari_ftnn._workers import Workers, open_workers
from napari_ftnn.engine.job import Job
from napari_ftnn.engine.survey import Scaling
from napari_ftnn.engine.tiles import Tile
from napari_ftnn.solvers.base import Problem, Step


@dataclass(frozen=True)
class Piece:
    """Where a tile lies in the input."""

    region: Region
    tile: Tile


@dataclass(frozen=True)
class Summary:
    """How a piece's solve ended."""

    converged: bool
    expected_error: float | None  # mean squared, in units of the range
    filled: int


@dataclass(frozen=True)
class Solved:
    """A piece's results, in the input's axis order and units."""

    arrays: dict[str, Array]
    summary: Summary
    changes: list[float] = field(default_factory=list)


class PieceSolver:
    """Scales a block in, streams the solver's steps, and scales any of them back out."""

    def __init__(self, job: Job, scaling: Scaling, values: Array, missing: Mask) -> None:
        self._job, self._scaling = job, scaling
        self._values, self._missing = values, missing
        joint = slice(None) if job.method.joint_channels else 0
        self._gaps = np.ascontiguousarray(job.layout.to_stack(missing)[joint])
        self._stack = scaling.to_unit(job.layout.to_stack(values)[joint], self._gaps)
        self._filled = int(np.count_nonzero(missing))

    def steps(self, workers: Workers) -> Iterator[Step]:
        """The solver's steps, or a single one if there is nothing to solve."""
        job, stack = self._job, self._stack
        if self._filled == stack.size:
            raise ValueError(
                "Nothing is observed in one whole channel, time point or tile, so it cannot be "
                "filled. Use a smaller mask, another axis, or a larger max_memory."
            )
        highest = stack.max()
        if job.task.only_fills and not self._filled:
            yield Step(stack, 0.0, 1.0, converged=True)
        elif np.all((stack == highest) | self._gaps):
            yield Step(np.full_like(stack, highest), 0.0, 1.0, converged=True)
        else:
            problem = Problem(
                stack, self._gaps, workers, job.stack_spacing, job.layout.colour_image
            )
            assert job.method.solve is not None
            try:
                yield from job.method.solve(problem, job.options)
            except (np.linalg.LinAlgError, FloatingPointError) as error:
                raise np.linalg.LinAlgError(
                    f"The linear algebra failed to converge ({error}). Try the default "
                    "settings, or another method."
                ) from error

    def solved(self, step: Step, changes: list[float]) -> Solved:
        """What `step` amounts to."""
        job, layout = self._job, self._job.layout
        unit: Floats = np.clip(step.estimate, 0, 1) if job.method.local else step.estimate
        estimate = self._scaling.from_unit(layout.from_stack(unit)).astype(job.dtype, copy=False)
        # Values that the solver left alone skip the round trip, so they come back exactly.
        if job.task.only_fills:
            np.copyto(estimate, self._values, where=~self._missing)
        elif job.task.exact == "untouched":
            kept = layout.from_stack(step.estimate == self._stack) & ~self._missing
            np.copyto(estimate, self._values, where=kept)
        arrays = {job.task.estimate: estimate}
        arrays |= {name: layout.from_stack(extra) for name, extra in step.extras.items()}
        return Solved(arrays, Summary(step.converged, step.expected_error, self._filled), changes)


def solve_alone(job: Job, scaling: Scaling, values: Array, missing: Mask, threads: int) -> Solved:
    """What a worker of a cluster does."""
    solver, changes = PieceSolver(job, scaling, values, missing), []
    with open_workers(threads) as workers:
        for step in solver.steps(workers):
            changes.append(step.change)
    return solver.solved(step, changes)
