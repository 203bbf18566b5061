"""The tile driver: measure the input, plan its pieces, solve each, and blend them."""

import logging
import math
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from napari_ftnn._engine import cluster
from napari_ftnn._engine.budget import memory_budget, seconds_for_flops
from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.pieces import Piece, PieceSolver, Summary, solve_to_the_end
from napari_ftnn._engine.progress import Iteration, Progress
from napari_ftnn._engine.resources import Resources
from napari_ftnn._engine.sinks import Sink, StoreSink
from napari_ftnn._engine.statistics import InputStatistics, measure_input
from napari_ftnn._engine.store import stored_record
from napari_ftnn._engine.task import Driver, Task
from napari_ftnn._engine.tiling import Tiling
from napari_ftnn._utils.arrays import CHUNK_VOXELS, as_sliceable
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.threads import Stopped, Workers, open_workers
from napari_ftnn._utils.types import Sliceable

logger = logging.getLogger(__name__)

_BYTES_PER_CHUNK_VOXEL = 64  # the temporaries of one pass over a chunk
_SMALLEST_CHUNK = 1 << 12  # voxels; less would be all overhead


class TileDriver(Driver):
    """Runs a task's method on overlapping tiles. Subclasses adapt the stages that they need."""

    tiling = Tiling()
    solver = PieceSolver

    def open(self, job: Job, data: Sliceable, arguments: Mapping[str, Any]) -> tuple[Job, Source]:
        """Check the call's arrays without reading them, and return the job and its source."""
        return job, Source(data, arguments.get("missing"), job.layout)

    def prepare(self, job: Job, source: Source, budget: int, workers: Workers) -> None:
        """Do any work on the whole input that must come before its pieces are planned."""

    def examine(
        self, job: Job, source: Source, found: InputStatistics, chunk_voxels: int, workers: Workers
    ) -> Job:
        """Measure anything else that the pieces need of the whole input, and return the job."""
        return job

    def result_fields(
        self, source: Source, found: InputStatistics, summaries: list[Summary], stopped: bool
    ) -> dict[str, Any]:
        """Return the result's fields other than its arrays and those of every `Result`."""
        return {}

    def run(self, task: Task[Any], data: Any, arguments: Mapping[str, Any]) -> Any:
        settings = dict(arguments)
        resources, data = Resources.pop_from(settings), as_sliceable(data)
        job, source = self.open(Job.of(task, data, settings), data, settings)
        budget, shape = memory_budget(resources.max_memory), job.layout.stack_shape
        # Refuse a job that cannot fit before reading anything.
        self.tiling.largest_tile(job, shape, budget, in_memory=resources.out is None)
        with open_workers(resources.threads, resources.stop) as workers:
            return _Run(self, job, source, resources, budget, workers).execute()

    def forecast(self, job: Job, max_memory: Any, *, in_memory: bool) -> tuple[int, float, bool]:
        shape, tiling = job.layout.stack_shape, self.tiling
        tile = tiling.largest_tile(job, shape, memory_budget(max_memory), in_memory=in_memory)
        redundancy = math.prod(
            1 if side == length else side / (side - overlap)
            for side, length, overlap in zip(tile, shape, job.method.reach, strict=True)
        )
        tiles = redundancy * math.prod(job.layout.shape) / math.prod(tile)
        peak = tiling.tile_bytes(job, tile) + (job.result_bytes if in_memory else 0)
        return peak, seconds_for_flops(tiles * tiling.flops(job, tile)), tile != shape


class _Run:
    """The state of one call of the tile driver."""

    def __init__(
        self,
        driver: TileDriver,
        job: Job,
        source: Source,
        resources: Resources,
        budget: int,
        workers: Workers,
    ) -> None:
        self._driver, self._source = driver, source
        self._resources, self._workers = resources, workers
        self._history: list[Iteration] = []
        out = None if resources.out is None else Path(resources.out)
        spare = budget if out else budget - job.result_bytes
        chunk = max(_SMALLEST_CHUNK, min(CHUNK_VOXELS, spare // _BYTES_PER_CHUNK_VOXEL))
        try:
            driver.prepare(job, source, budget, workers)
            self._found = measure_input(source, workers, chunk, checksum=out is not None)
            job = driver.examine(job, source, self._found, chunk, workers)
        except Stopped:
            raise InterruptedError("Stopped while reading the data, before any result.") from None
        resumed = None if out is None else stored_record(out)
        self._job, self._pieces = driver.tiling.pieces(
            job, self._found, budget, in_memory=out is None, resumed=resumed
        )
        logger.debug("%s in %d pieces: %s", job.task.name, len(self._pieces), self._job.settings)
        self._total_voxels = sum(piece.tile.voxels for piece in self._pieces)
        self._done_voxels = 0
        if out is None:
            self._sink = Sink.in_memory(self._job, chunk)
        else:
            self._sink = StoreSink(out, self._job, self._pieces, self._found.checksum, chunk)

    def execute(self) -> Any:
        """Solve every piece that is not in the sink yet, and return the task's result."""
        sink, stopped = self._sink, False
        try:
            sink.start(self._source, self._found, self._workers)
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
        for message in dict.fromkeys(text for done in sink.summaries for text in done.warnings):
            warn(message)
        return self._job.task.result(
            **sink.arrays,
            **self._driver.result_fields(self._source, self._found, sink.summaries, stopped),
            settings=self._job.settings,
            history=tuple(self._history),
            converged=not stopped and all(summary.converged for summary in sink.summaries),
            stopped=stopped,
        )

    def _solver(self, piece: Piece) -> PieceSolver:
        return self._driver.solver(self._job, self._found.scaling, piece, self._source)

    def _solve_here(self, piece: Piece) -> None:
        self._workers.check()
        solver, step = self._solver(piece), None

        def show() -> None:
            if step is not None:
                self._sink.paste_unfinished(piece, solver.solved(step))

        try:
            for step in solver.steps(self._workers):
                self._report(piece, step.change, step.fraction, show)
                if not step.converged:
                    self._workers.check()
        except Stopped:
            show()
            raise
        assert step is not None
        self._sink.paste(piece, solver.solved(step))
        self._done_voxels += piece.tile.voxels

    def _solve_on_cluster(self, pieces: list[Piece]) -> None:
        threads = self._resources.threads or 1
        calls = ((piece, solve_to_the_end, (self._solver(piece), threads)) for piece in pieces)
        with closing(cluster.in_order(self._resources.client, calls, self._workers)) as results:
            for piece, solved in results:
                for count, change in enumerate(solved.changes, 1):
                    self._report(piece, change, count / len(solved.changes), lambda: None)
                self._sink.paste(piece, solved)
                self._done_voxels += piece.tile.voxels

    def _report(
        self, piece: Piece, change: float, fraction: float, show: Callable[[], None]
    ) -> None:
        """Record an iteration, and call `progress`. `show` puts the piece so far in the sink."""
        record = Iteration(
            iteration=len(self._history) + 1, tile=len(self._sink.summaries), change=change
        )
        self._history.append(record)

        def preview() -> Sliceable:
            show()
            return self._sink.arrays[self._job.task.estimate]

        if (callback := self._resources.progress) is not None:
            overall = (self._done_voxels + fraction * piece.tile.voxels) / self._total_voxels
            callback(
                Progress(**vars(record), tiles=len(self._pieces), fraction=overall, preview=preview)
            )
