"""Solving pieces on a `dask.distributed` cluster.

This process reads each tile and sends it along with its task, so workers need no access
to the input, and the scheduler can repeat the tasks of a worker that dies.
"""

import collections
import time
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any

from napari_ftnn._types import Array, Mask
from napari_ftnn._workers import Workers, open_workers
from napari_ftnn.engine.inputs import Source
from napari_ftnn.engine.job import Job
from napari_ftnn.engine.survey import Scaling
from napari_ftnn.engine.tile_solver import Piece, PieceSolver, Solved

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.01


@contextmanager
def connect(client: Any) -> Iterator[Any]:
    """`client` itself, or a connection to that address for the length of the block."""
    from distributed import Client

    if isinstance(client, Client):
        yield client
        return
    if not isinstance(client, str):
        raise ValueError(
            f"client must be a dask.distributed Client or a scheduler's address, not {client!r}."
        )
    try:
        connection = Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {client}. Check the address, and that it is running."
        ) from error
    with connection:
        yield connection


def solve_remotely(
    client: Any,
    job: Job,
    scaling: Scaling,
    source: Source,
    pieces: list[Piece],
    workers: Workers,
    threads: int,
) -> Generator[Solved, None, None]:
    """Yield each piece's result in order, with one piece in flight for each worker thread."""
    waiting, running = collections.deque(pieces), collections.deque[Any]()
    try:
        while waiting or running:
            slots = sum(client.nthreads().values()) + 1
            while waiting and len(running) < slots:
                workers.check()
                block = source.read(waiting.popleft().region)
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    running.append(client.submit(_solve, job, scaling, *block, threads, pure=False))
            yield _result(running[0], workers)
            running.popleft()
    finally:
        client.cancel(list(running))


def _result(future: Any, workers: Workers) -> Solved:
    # A timeout given to `result` can fire inside distributed's own wait, and break it.
    while not future.done():
        workers.check()
        time.sleep(_POLL_SECONDS)
    solved: Solved = future.result()
    return solved


def _solve(job: Job, scaling: Scaling, values: Array, missing: Mask, threads: int) -> Solved:
    solver, changes = PieceSolver(job, scaling, values, missing), []
    with open_workers(threads) as workers:
        for step in solver.steps(workers):
            changes.append(step.change)
    return solver.solved(step, changes)
