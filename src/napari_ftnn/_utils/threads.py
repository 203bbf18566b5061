"""The thread pool of one run, and its cancellation."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from typing import Protocol, TypeVar

import cv2
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Elements: few enough to balance and stay in cache, and enough to hide Python's overhead.
_RANGE_LENGTH = 1 << 17
_LARGEST_REUSED = 30 << 20  # bytes; just under the limit of glibc's dynamic mmap threshold


class Flag(Protocol):
    """Anything with `is_set`, such as a `threading.Event`."""

    def is_set(self) -> bool: ...


class Stopped(Exception):
    """Raised inside a run that was asked to stop."""


def available_threads() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """A thread pool for calls that release the GIL, which checks for Stop between calls."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int, stop: Flag) -> None:
        self._pool = pool
        self._stop = stop
        self.threads = threads

    def single_threaded(self) -> "Workers":
        """Return workers for the same run that use only the calling thread."""
        return Workers(self._pool, 1, self._stop)

    def check(self) -> None:
        """Raise `Stopped` if the run was asked to stop."""
        if self._stop.is_set():
            raise Stopped

    def map(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """Call `function` on every item in parallel, and return the results in order."""
        return self.map_lazily(function, items, len(items))

    def map_lazily(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], most: int | None = None
    ) -> list[Outcome]:
        """Map as `map` does, over items that are costly to produce.

        The threads take turns to draw the next item. `most` limits the number of threads.
        """
        outcomes: dict[int, Outcome] = {}
        pending, turn = [enumerate(items)], threading.Lock()

        def drain() -> None:
            try:
                while True:
                    self.check()
                    with turn:
                        entry = next(pending[0], None)
                    if entry is None:
                        return
                    outcomes[entry[0]] = function(entry[1])
            finally:
                pending[0] = enumerate(())  # after a failure, the other threads take no new work

        count = self.threads if most is None else min(self.threads, most)
        helpers = [self._pool.submit(copy_context().run, drain) for _ in range(count - 1)]
        try:
            drain()
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()
        return [outcomes[index] for index in range(len(outcomes))]

    def map_contiguous(
        self, function: Callable[[Item], Outcome], items: Sequence[Item]
    ) -> list[Outcome]:
        """Map as `map` does, giving each thread consecutive items, as a video decoder needs."""

        def run(part: slice) -> list[Outcome]:
            return self.single_threaded().map(function, items[part])

        parts = split_range(len(items), -(-len(items) // self.threads) or 1)
        return [outcome for outcomes in self.map(run, parts) for outcome in outcomes]

    def prefetch(self, items: Iterator[Item]) -> Iterator[Item]:
        """Yield `items`, producing each on another thread while the previous one is used."""
        context = copy_context()

        def take() -> Item | None:
            return context.run(lambda: next(items, None))

        coming = self._pool.submit(take)
        try:
            while (item := coming.result()) is not None:
                coming = self._pool.submit(take)
                yield item
        finally:
            wait([coming])

    def map_ranges(self, function: Callable[[slice], Outcome], length: int) -> list[Outcome]:
        """Map `function` over slices that cover `range(length)`.

        The slices do not depend on the number of threads, so neither does a sum over them.
        """
        return self.map(function, split_range(length, _RANGE_LENGTH))


def split_range(length: int, step: int) -> list[slice]:
    """Return consecutive slices of at most `step` that cover `range(length)`."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


class _SingleThreadedLibraries:
    """A context that limits BLAS and OpenCV to one thread until the last concurrent run ends."""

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
                self._limits.callback(cv2.setNumThreads, cv2.getNumThreads())
                cv2.setNumThreads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


_single_threaded_libraries = _SingleThreadedLibraries()


@functools.cache
def _keep_freed_memory() -> None:
    """Make glibc reuse freed frame-sized blocks, instead of mapping new memory for each.

    It reuses blocks up to the largest that it has seen freed: see mallopt(3).
    """
    np.empty(_LARGEST_REUSED, np.uint8)


@contextmanager
def open_workers(threads: int | None = None, stop: Flag | None = None) -> Iterator[Workers]:
    """Yield the thread pool for one run, and join its threads when the block ends."""
    threads = threads or available_threads()
    _keep_freed_memory()
    with _single_threaded_libraries, ThreadPoolExecutor(threads, "ftnn") as pool:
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
