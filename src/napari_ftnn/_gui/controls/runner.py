"""Running one cancellable job at a time in a napari worker thread.

The job never touches Qt. It posts calls to a mailbox, and one timer that belongs to the application
makes them on the main thread. So a job does not depend on any Qt object staying alive.
"""

import atexit
import gc
import logging
import queue
import sys
import weakref
from collections.abc import Callable

from napari.qt.threading import create_worker
from psygnal import Signal
from qtpy.compat import isalive
from qtpy.QtCore import QCoreApplication, QObject, QThreadPool, QTimer

from napari_ftnn._gui.mailbox import Failure, Mailbox
from napari_ftnn._utils.errors import warning_listener
from napari_ftnn._utils.threads import Stopped

logger = logging.getLogger(__name__)

_POLL_MILLISECONDS, _EXIT_MILLISECONDS = 15, 2000
_MACOS_STACK_BYTES = 16 << 20  # Qt's threads get 512 kB there, too little for OpenBLAS


class Runner:
    """Starts and stops a widget's job, and delivers its results on the main thread."""

    busy_changed = Signal(bool)
    failed = Signal(Failure)
    cancelled = Signal()  # stopped before there was any result
    warned = Signal(str)

    def __init__(self, owner: QObject) -> None:
        self._owner = weakref.ref(owner)
        self._mailbox: Mailbox | None = None
        self._abandoned = False

    @property
    def busy(self) -> bool:
        return self._mailbox is not None

    def start(self, job: Callable[[Mailbox], None]) -> None:
        """Run `job` in a worker thread. Do nothing if a job is already running."""
        if self.busy:
            return
        self._mailbox = mailbox = Mailbox()
        self._abandoned = False
        # napari keeps the worker and its function for good, so hand the job over by a list.
        handed = [(job, self.warned.emit)]

        def ftnn() -> None:
            work, warning = handed.pop()
            heard = warning_listener.set(lambda text: mailbox.post(warning, text))
            try:
                work(mailbox)
            except (Stopped, InterruptedError):
                mailbox.cancelled = True
            except Exception as error:
                mailbox.failure = _logged_failure(error)
            finally:
                warning_listener.reset(heard)
                mailbox.done.set()

        mailbox.worker = create_worker(ftnn)
        _dispatcher.add(self)
        self.busy_changed.emit(True)
        mailbox.worker.start()

    def stop(self) -> None:
        """Ask the job to stop. The calls that it has posted are still made."""
        if self._mailbox is not None:
            self._mailbox.stop()

    def abandon(self) -> None:
        """Stop the job, and discard the calls that it has posted."""
        self._abandoned = True
        self.stop()

    def deliver(self) -> None:
        """Make one posted call, or report the job's end. The window repaints between calls."""
        mailbox, owner = self._mailbox, self._owner()
        if mailbox is None:
            return
        done, alive = mailbox.done.is_set(), owner is not None and isalive(owner)
        if self._abandoned or not alive or mailbox.worker.abort_requested:
            self.abandon()
            mailbox.calls = queue.SimpleQueue()
        if not mailbox.calls.empty():
            try:
                mailbox.calls.get()()
            except Exception as error:
                self.abandon()
                self.failed.emit(_logged_failure(error))
        elif done:
            self._mailbox = None
            if mailbox.failure is not None and not self._abandoned:
                self.failed.emit(mailbox.failure)
            elif mailbox.cancelled and not self._abandoned:
                self.cancelled.emit()
            if alive:
                self.busy_changed.emit(False)


def _logged_failure(error: Exception) -> Failure:
    """Log a job's exception with its traceback, and return its description."""
    failure = Failure.of(error)
    logger.error("A job failed.\n%s", failure.details)
    return failure


class _Dispatcher:
    """Polls all busy runners. Automatic garbage collection is paused while there are any.

    A collection that began in a worker would destroy Qt objects on the wrong thread, and a full one
    stalls the window for a fifth of a second. Young objects are collected on the main thread
    instead.
    """

    def __init__(self) -> None:
        self._runners: list[Runner] = []
        self._timer: QTimer | None = None
        self._collects = True
        atexit.register(self.stop_all)

    def add(self, runner: Runner) -> None:
        """Start polling a runner. The first one pauses automatic garbage collection."""
        if self._timer is None or not isalive(self._timer):
            application = QCoreApplication.instance()
            application.aboutToQuit.connect(self.stop_all)
            self._timer = QTimer(application, singleShot=True, interval=_POLL_MILLISECONDS)
            self._timer.timeout.connect(self._tick)
            if sys.platform == "darwin":
                QThreadPool.globalInstance().setStackSize(_MACOS_STACK_BYTES)
        if not self._runners:
            self._collects = gc.isenabled()
            gc.disable()
            self._timer.start()
        if runner not in self._runners:
            self._runners.append(runner)

    def stop_all(self) -> None:
        """Abandon every job, and wait briefly for the workers to end."""
        for runner in self._runners:
            runner.abandon()
        if self._runners and (pool := QThreadPool.globalInstance()) is not None:
            pool.waitForDone(_EXIT_MILLISECONDS)  # or a worker would signal to a deleted object

    def _tick(self) -> None:
        try:
            for runner in list(self._runners):
                runner.deliver()
        finally:
            self._end_tick()

    def _end_tick(self) -> None:
        """Collect young garbage, then poll again or resume automatic collection."""
        self._runners = [runner for runner in self._runners if runner.busy]
        if self._collects and gc.get_count()[0] > gc.get_threshold()[0]:
            gc.collect(1)
        if self._runners and self._timer is not None:
            self._timer.start()  # only now, so that a slow call is followed by a pause
        elif self._collects:
            gc.enable()


_dispatcher = _Dispatcher()
