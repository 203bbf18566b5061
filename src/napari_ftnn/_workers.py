"""The threads of one run, and the means to stop them."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Small enough to share out and stay in cache, large enough to hide Python's overhead.
_RANGE_LENGTH = 1 << 17


class Stopped(Exception):
    """Unwinds a solver whose run was asked to stop."""


def available_threads() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """Spreads calls that release the GIL over threads, and checks for Stop between them."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int, stop: threading.Event) -> None:
        self._pool = pool
        self._stop = stop
        self.threads = threads

    def alone(self) -> "Workers":
        """The same run, on the calling thread only."""
        return Workers(self._pool, 1, self._stop)

    def check(self) -> None:
        """Raise `Stopped` if the run was asked to stop."""
        if self._stop.is_set():
            raise Stopped

    def map(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """Call `function` on every item, and return the outcomes in order."""
        outcomes: list[Any] = [None] * len(items)
        pending = list(reversed(range(len(items))))

        def drain() -> None:
            try:
                while True:
                    self.check()
                    try:
                        index = pending.pop()
                    except IndexError:
                        return
                    outcomes[index] = function(items[index])
            finally:
                pending.clear()  # after a failure, the other threads take no new work

        helpers = [self._pool.submit(drain) for _ in range(min(self.threads, len(items)) - 1)]
        try:
            drain()
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()
        return outcomes

    def map_ranges(self, function: Callable[[slice], Outcome], length: int) -> list[Outcome]:
        """Cover `range(length)` with slices that do not depend on the number of threads."""
        return self.map(function, split_range(length, _RANGE_LENGTH))


def split_range(length: int, step: int) -> list[slice]:
    """Consecutive slices of at most `step` that cover `range(length)`."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


class _SingleThreadedBlas:
    """Holds BLAS to one thread until the last of any concurrent runs has ended."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits = ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


_single_threaded_blas = _SingleThreadedBlas()


@contextmanager
def open_workers(
    threads: int | None = None, stop: threading.Event | None = None
) -> Iterator[Workers]:
    """Threads for one run; none outlives the block."""
    threads = threads or available_threads()
    with _single_threaded_blas, ThreadPoolExecutor(threads, "ftnn") as pool:
        try:
            yield Workers(pool, threads, stop or threading.Event())
        except SystemError as error:
            # Ctrl-C that lands while a kernel returns its arrays comes wrapped in SystemErrors.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise
