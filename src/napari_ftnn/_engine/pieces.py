"""Solving one piece of the input, in this process or on a Dask worker.

A piece is one tile of one stack, or of several channels or volumes that are solved together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.layout import Layout
from napari_ftnn._engine.method import Problem, Step
from napari_ftnn._engine.statistics import Scaling
from napari_ftnn._engine.tiles import Tile
from napari_ftnn._utils.arrays import relative_region
from napari_ftnn._utils.threads import Workers, open_workers
from napari_ftnn._utils.types import Array, Floats, Mask, Region


@dataclass(frozen=True)
class Piece:
    """Where a piece lies in the input. Each region contains the one before it."""

    tile: Tile
    region: Region  # what it writes
    group: Region  # what it solves: also the neighbouring volumes of a series
    context: Region  # what it reads

    def core(self, layout: Layout) -> Region:
        """Return the part of its region, relative to that, which no earlier tile overlaps."""
        inner = tuple(slice(skip, None) for skip in self.tile.leading)
        return layout.place((slice(None),) * len(layout.shape), inner)


@dataclass(frozen=True)
class Summary:
    """How a piece's solve ended."""

    converged: bool
    expected_error: float | None  # mean squared, for data scaled to [0, 1]
    filled: int  # voxels
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Solved:
    """A piece's results, in the input's axis order and units."""

    arrays: dict[str, Array]
    summary: Summary
    changes: list[float] = field(default_factory=list)  # of each iteration, if solved remotely


class PieceSolver:
    """Runs the job's method on one piece, scaled to [0, 1], and scales its steps back.

    The constructor reads all that the piece needs, so the object can be sent to a worker.
    """

    def __init__(self, job: Job, scaling: Scaling, piece: Piece, source: Source) -> None:
        self.job, self.scaling, self.piece = job, scaling, piece
        self.context_values, self.context_missing = source.read(piece.context)
        axis = job.layout.member_axis
        # The members of the group, along the first axis of its stacks, that the piece writes.
        self.wanted = slice(0, 1)
        if axis is not None:
            self.wanted = relative_region(piece.region, piece.group)[axis]

    def read(self, region: Region) -> tuple[Array, Mask]:
        """Return the input's values and missing flags in a part of the piece's context."""
        inner = relative_region(region, self.piece.context)
        return self.context_values[inner], self.context_missing[inner]

    def to_unit(self, values: Array, missing: Mask) -> tuple[Floats, Mask]:
        """Return a block and its flags as (members, slices, rows, columns), scaled to [0, 1]."""
        gaps = np.ascontiguousarray(self.job.layout.to_stack(missing))
        return self.scaling.to_unit(self.job.layout.to_stack(values), gaps), gaps

    def steps(self, workers: Workers) -> Iterator[Step]:
        """Yield the solver's steps. Their estimates are (members, slices, rows, columns)."""
        self.stacks, self.gaps = self.to_unit(*self.read(self.piece.group))
        self.check_observed()
        highest = self.stacks.max()
        if len(self.stacks) == 1 and np.all((self.stacks == highest) | self.gaps):
            yield Step(np.full_like(self.stacks, highest), 0.0, 1.0, converged=True)
        else:
            yield from self.iterate(workers)

    def check_observed(self) -> None:
        """Raise a ValueError if a stack that is to be solved has nothing to be solved from."""
        layout, lost = self.job.layout, self.gaps.all(axis=(1, 2, 3))
        in_series = layout.member_axis not in (None, layout.channel_axis)
        if lost.all() or (lost[self.wanted].any() and not in_series):
            raise ValueError(
                "Nothing is observed in one whole channel or tile, nor in any volume near it, so "
                "it cannot be filled. Use a smaller mask, another axis, or a larger max_memory."
            )

    def iterate(self, workers: Workers) -> Iterator[Step]:
        """Yield the steps for `stacks` and `gaps`, which are known not to be constant."""
        job = self.job
        problem = Problem(
            self.stacks[0], self.gaps[0], workers, job.stack_spacing, job.layout.colour_image
        )
        for step in self.solve(problem):
            yield replace(step, estimate=step.estimate[None])

    def solve(self, problem: Problem) -> Iterator[Step]:
        """Yield the method's steps on one stack."""
        assert self.job.method.solve is not None
        options = self.job.options.scaled(1 / self.scaling.span)
        try:
            yield from self.job.method.solve(problem, options)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise np.linalg.LinAlgError(
                f"The linear algebra failed to converge ({error}). Try the default "
                "settings, or another method."
            ) from error

    def from_unit(self, stacks: Floats) -> Array:
        """Return the wanted members of `stacks` in the input's axis order and units."""
        block = self.job.layout.from_stack(stacks[self.wanted])
        return self.scaling.from_unit(block).astype(self.job.dtype, copy=False)

    def arrays(self, step: Step) -> dict[str, Array]:
        """Return the piece's part of each result array after `step`."""
        return {self.job.task.estimate: self.from_unit(step.estimate)}

    def count_once(self, flags: Mask) -> int:
        """Count the flags of the piece's region, leaving out its overlap with earlier tiles."""
        return int(np.count_nonzero(flags[self.piece.core(self.job.layout)]))

    def solved(self, step: Step) -> Solved:
        """Return the piece's results after `step`."""
        filled = int(np.count_nonzero(self.read(self.piece.region)[1]))
        summary = Summary(step.converged, step.expected_error, filled, step.warnings)
        return Solved(self.arrays(step), summary)


def solve_to_the_end(solver: PieceSolver, threads: int) -> Solved:
    """Run all of a piece's steps, as a cluster's worker does."""
    changes = []
    with open_workers(threads) as workers:
        for step in solver.steps(workers):
            changes.append(step.change)
    return replace(solver.solved(step), changes=changes)
