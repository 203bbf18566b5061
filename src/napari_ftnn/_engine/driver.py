"""The one driver behind every task: survey, plan, solve each piece, and blend."""

import dataclasses
import math
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from napari_ftnn._engine import cluster
from napari_ftnn._engine.budget import largest_tile, memory_budget
from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.pieces import Piece, PieceSolver, Summary, solve_alone
from napari_ftnn._engine.plan import plan
from napari_ftnn._engine.progress import Iteration, Progress
from napari_ftnn._engine.sinks import Sink
from napari_ftnn._engine.statistics import measure_input
from napari_ftnn._engine.task import Task
from napari_ftnn._inpaint.guides import InRegister, aligned_guides
from napari_ftnn._utils.arrays import CHUNK_VOXELS, as_sliceable
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.options import Option
from napari_ftnn._utils.threads import Stopped, Workers, open_workers
from napari_ftnn._utils.types import Sliceable
from napari_ftnn.metrics._range import nominal_range

Callback = Callable[[Progress], object]

THREADS = Option(int, "Threads", "How many cores to use. Automatic uses all.", low=1, high=1024)
_BYTES_PER_CHUNK_VOXEL = 64
_HIGHEST_PSNR = 140.0  # float32's own resolution


@dataclasses.dataclass(frozen=True)
class Resources:
    """Options that say where and with what a job runs."""

    max_memory: Any = None
    out: Any = None
    client: Any = None
    threads: int | None = None
    stop: threading.Event | None = None

    def __post_init__(self) -> None:
        THREADS.checked("threads", self.threads)
        if not isinstance(self.out, str | os.PathLike | None):
            raise ValueError(f"out must be the path of a Zarr folder, not {self.out!r}.")
        if self.stop is not None and not hasattr(self.stop, "is_set"):
            raise ValueError(f"stop must be a threading.Event, not {self.stop!r}.")

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Resources":
        """These, which it removes from `options`."""
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(**{name: options.pop(name) for name in names if name in options})


def check_callback(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise ValueError(f"progress must be a function of one argument, not {progress!r}.")


def run(
    task: Task, data: Any, missing: Any, progress: Callback | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Do a task, and return the fields of its result."""
    settings = dict(options)
    resources = Resources.taken_from(settings)
    check_callback(progress)
    data = as_sliceable(data)
    job = Job.of(task, data, settings)
    if settings.get("tissue") is not None and job.filling.fill != "tissue":
        raise ValueError("A mask of the tissue serves only the tissue fill. Choose that fill too.")
    growth, guide = (job.filling.grow, job.growth_spacing), settings.get("guide")
    source = Source(data, missing, job.layout, guide, growth, settings.get("tissue"))
    job = dataclasses.replace(job, guides=len(source.guides))
    budget = memory_budget(resources.max_memory)
    # Refuse a job that cannot fit before reading anything.
    largest_tile(job, job.layout.stack_shape, budget, in_memory=resources.out is None)
    with open_workers(resources.threads, resources.stop) as workers:
        if source.guides and not isinstance(guide, InRegister):
            with suppress(Stopped):  # the run says so
                source.set_guides(aligned_guides(source, job, budget, workers))
        return _Run(job, source, resources, budget, workers, progress).execute()


class _Run:
    def __init__(
        self,
        job: Job,
        source: Source,
        resources: Resources,
        budget: int,
        workers: Workers,
        progress: Callback | None,
    ) -> None:
        self._source, self._resources, self._workers = source, resources, workers
        self._progress = progress
        self._history: list[Iteration] = []
        self._out = None if resources.out is None else Path(resources.out)
        spare = budget - (0 if self._out else job.result_bytes)
        chunk = max(1 << 12, min(CHUNK_VOXELS, spare // _BYTES_PER_CHUNK_VOXEL))
        try:
            self._survey = measure_input(
                source,
                workers,
                chunk,
                checksum=self._out is not None,
                rim=job.filling.fill == "tissue",
            )
        except Stopped:
            raise InterruptedError("Stopped while reading the data, before any result.") from None
        self._job, self._pieces = plan(job, self._survey, budget, self._out)
        self._total_voxels = sum(piece.tile.voxels for piece in self._pieces)
        self._done_voxels = 0
        if self._out is None:
            self._sink = Sink.in_memory(self._job, chunk)
        else:
            from napari_ftnn._engine.store import StoreSink  # Zarr is slow to import

            self._sink = StoreSink(self._out, self._job, self._pieces, self._survey.checksum, chunk)

    def execute(self) -> dict[str, Any]:
        sink, stopped = self._sink, False
        try:
            sink.start(self._source, self._survey, self._workers)
            done = len(sink.summaries)
            self._done_voxels = sum(piece.tile.voxels for piece in self._pieces[:done])
            if self._resources.client is None:
                for piece in self._pieces[done:]:
                    self._solve_here(piece)
            else:
                self._solve_on_cluster(self._pieces[done:])
            sink.finish(self._source, self._workers)
        except Stopped:
            stopped = True
            with suppress(Stopped):
                sink.finish(self._source, self._workers)
        for remark in dict.fromkeys(r for summary in sink.summaries for r in summary.remarks):
            warn(remark)
        fields = {
            **sink.arrays,
            "settings": self._job.settings,
            "history": tuple(self._history),
            "converged": not stopped and all(summary.converged for summary in sink.summaries),
            "stopped": stopped,
        }
        if self._job.task.only_fills:
            fields["estimated_psnr"] = None if stopped else self._estimated_psnr(sink.summaries)
        return fields

    def _solve_here(self, piece: Piece) -> None:
        self._workers.check()
        solver = PieceSolver(
            self._job, self._survey.scaling, piece, piece.read(self._source, self._job)
        )
        step = None

        def show() -> None:
            if step is not None:
                self._sink.paste_unfinished(piece, solver.solved(step, []))

        try:
            for step in solver.steps(self._workers):
                self._report(piece, step.change, step.fraction, show)
                if not step.converged:
                    self._workers.check()
        except Stopped:
            show()
            raise
        assert step is not None
        self._sink.paste(piece, solver.solved(step, []))
        self._done_voxels += piece.tile.voxels

    def _solve_on_cluster(self, pieces: list[Piece]) -> None:
        threads = self._resources.threads or 1
        scaling, workers = self._survey.scaling, self._workers
        calls = (
            (
                piece,
                solve_alone,
                (self._job, scaling, piece, piece.read(self._source, self._job), threads),
            )
            for piece in pieces
        )
        with closing(cluster.in_order(self._resources.client, calls, workers)) as results:
            for piece, solved in results:
                for count, change in enumerate(solved.changes, 1):
                    self._report(piece, change, count / len(solved.changes), lambda: None)
                self._sink.paste(piece, solved)
                self._done_voxels += piece.tile.voxels

    def _report(
        self, piece: Piece, change: float, fraction: float, show: Callable[[], None]
    ) -> None:
        record = Iteration(
            iteration=len(self._history) + 1, tile=len(self._sink.summaries), change=change
        )
        self._history.append(record)

        def preview() -> Sliceable:
            show()
            return self._sink.arrays[self._job.task.estimate]

        if self._progress is not None:
            overall = (self._done_voxels + fraction * piece.tile.voxels) / self._total_voxels
            self._progress(
                Progress(**vars(record), tiles=len(self._pieces), fraction=overall, preview=preview)
            )

    def _estimated_psnr(self, summaries: list[Summary]) -> float | None:
        scored = [(s.expected_error, s.filled) for s in summaries if s.expected_error is not None]
        if not scored:
            return None
        low, high = dataclasses.astuple(self._survey.scaling)
        peak = nominal_range(self._source.data.dtype, low, high) / (high - low or 1.0)
        error = sum(e * count for e, count in scored) / sum(count for _, count in scored)
        return min(10 * math.log10(peak**2 / error), _HIGHEST_PSNR) if error else _HIGHEST_PSNR
