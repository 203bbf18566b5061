"""One cancellable job at a time, in a napari thread worker.

The job never touches Qt. It posts calls to a mailbox that a timer empties on the GUI thread,
so a widget that is closed or deleted leaves the job nothing to crash on.
"""

import atexit
import gc
import queue
import sys
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

from napari.qt.threading import create_worker
from qtpy.QtCore import QCoreApplication, QObject, QThreadPool, QTimer, Signal

from napari_ftnn._errors import sentence
from napari_ftnn._workers import Stopped

_POLL_MILLISECONDS = 25
_MACOS_STACK_BYTES = 16 << 20  # Qt's threads get 512 kB there, too little for OpenBLAS


class Mailbox:
    """The job's side of a run. It serves as the `stop` event of the public functions."""

    def __init__(self) -> None:
        self.calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.error: str | None = None
        self.done = threading.Event()
        self.worker: Any = None
        self._stop = threading.Event()

    def post(self, function: Callable[..., object], *arguments: Any) -> None:
        """Have the GUI thread call `function`."""
        self.calls.put(partial(function, *arguments))

    def stop(self) -> None:
        self._stop.set()

    def is_set(self) -> bool:
        """Whether to stop. napari asks its workers to abort when the window closes."""
        worker = self.worker
        return self._stop.is_set() or bool(worker is not None and worker.abort_requested)

    def check(self) -> None:
        if self.is_set():
            raise Stopped


_active: set[Mailbox] = set()


@atexit.register
def _stop_all() -> None:
    _stop_each(list(_active))


def _stop_each(mailboxes: list[Mailbox]) -> None:
    for mailbox in mailboxes:
        mailbox.stop()


class Runner(QObject):
    """The widget's side of a run."""

    busy_changed = Signal(bool)
    failed = Signal(str)
    cancelled = Signal()  # stopped before there was any result

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._running: list[Mailbox] = []  # at most one; a list outlives this object
        self._timer = QTimer(self, interval=_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._deliver)
        # Not by `destroyed`: Qt would call Python while the collector tears this object down.
        weakref.finalize(self, _stop_each, self._running)
        QCoreApplication.instance().aboutToQuit.connect(self.stop)
        if sys.platform == "darwin":
            QThreadPool.globalInstance().setStackSize(_MACOS_STACK_BYTES)

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def start(self, job: Callable[[Mailbox], None]) -> None:
        """Run `job` in a worker, unless one is running."""
        if self.busy:
            return
        mailbox = Mailbox()
        # napari keeps the worker and its function for good, so hand the job over by a list.
        jobs = [job]

        def ftnn() -> None:
            try:
                jobs.pop()(mailbox)
            except (Stopped, InterruptedError):
                mailbox.error = ""
            except Exception as error:
                mailbox.error = sentence(error)
            finally:
                mailbox.done.set()
                _active.discard(mailbox)
                if not _active:
                    gc.unfreeze()

        mailbox.worker = create_worker(ftnn)
        _active.add(mailbox)
        # A full collection of napari's objects stalls the window for a fifth of a second, and
        # could destroy Qt objects on the worker's thread. Frozen, they wait for the run's end.
        gc.freeze()
        self._running.append(mailbox)
        self._timer.start()
        self.busy_changed.emit(True)
        mailbox.worker.start()

    def stop(self) -> None:
        """Ask the job to end; what it has posted is still delivered."""
        _stop_each(self._running)

    def _deliver(self) -> None:
        mailbox = self._running[0]
        done = mailbox.done.is_set()
        if mailbox.worker.abort_requested:  # the viewer is closing: add nothing to it
            mailbox.calls = queue.SimpleQueue()
        if not mailbox.calls.empty():
            try:
                mailbox.calls.get()()  # one call a tick, so that the window repaints between
            except Exception as failure:
                mailbox.stop()
                mailbox.calls = queue.SimpleQueue()
                self.failed.emit(sentence(failure))
            return
        if done:
            self._timer.stop()
            self._running.clear()
            if mailbox.error:
                self.failed.emit(mailbox.error)
            elif mailbox.error is not None:
                self.cancelled.emit()
            self.busy_changed.emit(False)
