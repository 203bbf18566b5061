"""Communication from a job in a worker thread to the main thread, which owns the window."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from napari_ftnn._utils.errors import diagnostics, error_message
from napari_ftnn._utils.threads import Stopped

_POLL_SECONDS = 0.02


class Failure(NamedTuple):
    """An exception as text. Keeping the exception itself would keep the job's arrays in memory."""

    message: str  # one line, for the user
    details: str  # the traceback and the installed versions, for a bug report

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(error_message(error), diagnostics(error))


class Mailbox:
    """A job's queue of calls for the main thread, and its stop flag.

    It has `is_set`, so it can be passed as the `stop` argument of the public functions.
    """

    def __init__(self) -> None:
        self.calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.failure: Failure | None = None
        self.cancelled = False  # the job was stopped before it had a result
        self.done = threading.Event()
        self.worker: Any = None
        self._stop = threading.Event()

    def post(self, function: Callable[..., object], *arguments: Any, **named: Any) -> None:
        """Queue a call of `function` for the main thread."""
        self.calls.put(partial(function, *arguments, **named))

    def post_progress(self, show: Callable[[float], None], fraction: float) -> None:
        """Post a progress update, unless earlier calls are still waiting."""
        if self.calls.empty():
            self.post(show, fraction)

    def wait_for_window(self) -> None:
        """Block until the posted calls have been made, so that they get the CPU."""
        caught_up = threading.Event()
        self.post(caught_up.set)
        while not (caught_up.wait(_POLL_SECONDS) or self.is_set()):
            pass

    def stop(self) -> None:
        self._stop.set()

    def is_set(self) -> bool:
        """Return whether the job should stop. napari aborts its workers when the window closes."""
        worker = self.worker
        return self._stop.is_set() or bool(worker is not None and worker.abort_requested)

    def check(self) -> None:
        """Raise Stopped if the job should stop."""
        if self.is_set():
            raise Stopped
