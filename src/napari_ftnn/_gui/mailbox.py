"""How a job on a worker thread talks to the thread that owns the window."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from napari_ftnn._utils.threads import Stopped

_POLL_SECONDS = 0.02


class Mailbox:
    """The job's side of a run. It serves as the `stop` event of the public functions."""

    def __init__(self) -> None:
        self.calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.error: str | None = None  # empty if the job was stopped before it had a result
        self.done = threading.Event()
        self.worker: Any = None
        self._stop = threading.Event()

    def post(self, function: Callable[..., object], *arguments: Any, **named: Any) -> None:
        """Have the window's thread call `function`."""
        self.calls.put(partial(function, *arguments, **named))

    def wait_for_window(self) -> None:
        """Rest until what was posted is done: slow work there is slower still beside ours."""
        caught_up = threading.Event()
        self.post(caught_up.set)
        while not (caught_up.wait(_POLL_SECONDS) or self.is_set()):
            pass

    def stop(self) -> None:
        self._stop.set()

    def is_set(self) -> bool:
        """Whether to stop. napari asks its workers to abort when the window closes."""
        worker = self.worker
        return self._stop.is_set() or bool(worker is not None and worker.abort_requested)

    def check(self) -> None:
        if self.is_set():
            raise Stopped
