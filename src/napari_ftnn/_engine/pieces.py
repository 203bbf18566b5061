"""Solving one piece of the input, a tile of one or more stacks, here or on a Dask worker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.method import Problem, Step
from napari_ftnn._engine.statistics import Scaling
from napari_ftnn._engine.tiles import Tile
from napari_ftnn._inpaint.fill import fill
from napari_ftnn._inpaint.group import Group, Lesions, Surroundings
from napari_ftnn._utils.arrays import relative_region
from napari_ftnn._utils.threads import Workers, open_workers
from napari_ftnn._utils.types import Array, Floats, Mask, Region


@dataclass(frozen=True)
class Piece:
    """Where a tile lies in the input."""

    region: Region
    tile: Tile
    team: Region  # with the volumes before and after it
    context: Region  # all that is read: also what a natural fill may copy from

    def read(self, source: Source, job: Job) -> "Block":
        block = Block(*source.read(self.context), source.read_guides(self.team))
        if job.filling.fill != "tissue":
            return block
        cores = source.read_ungrown(self.team)[1]
        return replace(block, cores=cores, tissue=source.read_tissue(self.team))


@dataclass(frozen=True)
class Block:
    """A piece's context as the input has it, and the guides for its team."""

    values: Array
    missing: Mask
    guides: list[Floats]
    cores: Mask | None = None  # for a tissue fill: the team's mask before it was grown
    tissue: Mask | None = None


@dataclass(frozen=True)
class Summary:
    """How a piece's solve ended."""

    converged: bool
    expected_error: float | None  # mean squared, in units of the range
    filled: int
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class Solved:
    """A piece's results, in the input's axis order and units."""

    arrays: dict[str, Array]
    summary: Summary
    changes: list[float] = field(default_factory=list)


class PieceSolver:
    """Scales a block in, streams the solver's steps, and scales any of them back out."""

    def __init__(self, job: Job, scaling: Scaling, piece: Piece, block: Block) -> None:
        self._job, self._scaling, self._piece, self._block = job, scaling, piece, block
        own, team = (
            relative_region(region, piece.context) for region in (piece.region, piece.team)
        )
        self._values, self._missing = block.values[own], block.missing[own]
        self._stacks, self._gaps = self._unit(block.values[team], block.missing[team])
        axis = job.layout.member_axis
        self._wanted = (
            slice(0, 1) if axis is None else relative_region(piece.region, piece.team)[axis]
        )
        self._filled = int(np.count_nonzero(self._missing))
        self._lesions = None
        if block.cores is not None:
            tissue = None if block.tissue is None else self._on_grid(block.tissue)
            self._lesions = Lesions(*self._unit(block.values[team], block.cores), tissue)

    def _on_grid(self, block: Array) -> Array:
        """A guide or a mask as stacks of the team's shape: one, or one for each member."""
        stacks = self._job.layout.to_stack(block)
        return np.broadcast_to(stacks, (len(stacks), *self._stacks.shape[1:])).copy()

    def _unit(self, values: Array, missing: Mask) -> tuple[Floats, Mask]:
        gaps = np.ascontiguousarray(self._job.layout.to_stack(missing))
        return self._scaling.to_unit(self._job.layout.to_stack(values), gaps), gaps

    def steps(self, workers: Workers) -> Iterator[Step]:
        """The solver's steps, or a single one if there is nothing to solve."""
        job, stacks, group = self._job, self._stacks, self._group(workers)
        if group.lost.all() or (group.lost[self._wanted].any() and not group.in_series):
            raise ValueError(
                "Nothing is observed in one whole channel or tile, nor in any volume near it, so "
                "it cannot be filled. Use a smaller mask, another axis, or a larger max_memory."
            )
        highest = stacks.max()
        if job.task.only_fills and not self._filled:
            yield Step(stacks, 0.0, 1.0, converged=True)
        elif np.all((stacks == highest) | self._gaps) and len(stacks) == 1:
            yield Step(np.full_like(stacks, highest), 0.0, 1.0, converged=True)
        elif job.task.only_fills:
            yield from fill(group, self._solve, job.filling)
        else:
            for step in self._solve(group.problem(0)):
                yield replace(step, estimate=step.estimate[None])

    def _solve(self, problem: Problem) -> Iterator[Step]:
        assert self._job.method.solve is not None
        try:
            yield from self._job.method.solve(problem, self._job.options)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise np.linalg.LinAlgError(
                f"The linear algebra failed to converge ({error}). Try the default "
                "settings, or another method."
            ) from error

    def _group(self, workers: Workers) -> Group:
        job, layout, block = self._job, self._job.layout, self._block
        inner = layout.along_stack(relative_region(self._piece.team, self._piece.context))
        return Group(
            self._stacks,
            self._gaps,
            workers,
            job.stack_spacing,
            layout.colour_image,
            range(self._wanted.start, self._wanted.stop),
            layout.member_axis not in (None, layout.channel_axis),
            [self._on_grid(guide) for guide in block.guides],
            lambda: Surroundings(*self._unit(block.values, block.missing), inner),
            getattr(job.options, "seed", 0),
            job.method.borrows,
            self._lesions,
        )

    def solved(self, step: Step, changes: list[float]) -> Solved:
        """What `step` amounts to."""
        job, layout, unit = self._job, self._job.layout, step.estimate[self._wanted]
        unit = np.clip(unit, 0, 1) if job.method.local or job.filling.invents else unit
        estimate = self._scaling.from_unit(layout.from_stack(unit)).astype(job.dtype, copy=False)
        # Values that the solver left alone skip the round trip, so they come back exactly.
        if self._lesions is not None:
            same = (step.estimate == self._lesions.stacks) & ~self._lesions.cores
            np.copyto(estimate, self._values, where=layout.from_stack(same[self._wanted]))
        if job.task.only_fills:
            np.copyto(estimate, self._values, where=~self._missing)
        elif job.task.exact == "untouched":
            kept = layout.from_stack(step.estimate == self._stacks) & ~self._missing
            np.copyto(estimate, self._values, where=kept)
        arrays = {job.task.estimate: estimate}
        if step.uncertainty is not None:
            spread = layout.from_stack(step.uncertainty[self._wanted]).astype(job.dtype)
            arrays["uncertainty"] = spread * (self._scaling.high - self._scaling.low)
        summary = Summary(step.converged, step.expected_error, self._filled, step.warnings)
        return Solved(arrays, summary, changes)


def solve_alone(job: Job, scaling: Scaling, piece: Piece, block: Block, threads: int) -> Solved:
    """What a worker of a cluster does."""
    solver, changes = PieceSolver(job, scaling, piece, block), []
    with open_workers(threads) as workers:
        for step in solver.steps(workers):
            changes.append(step.change)
    return solver.solved(step, changes)
