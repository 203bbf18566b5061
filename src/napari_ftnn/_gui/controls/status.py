"""A dock's status message and progress bar."""

import logging
from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFrame, QProgressBar, QScrollArea

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.runner import Runner
from napari_ftnn._gui.mailbox import Failure
from napari_ftnn._utils.errors import error_message

logger = logging.getLogger(__name__)

_BAR_STEPS = 1000
_HEIGHT, _BAR_HEIGHT = 76, 8


class Status:
    """The footer of a dock, which follows its main runner. Its height is fixed."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._warnings: list[str] = []
        self.label = controls.note()
        self.label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.bar = QProgressBar(maximum=_BAR_STEPS, textVisible=False)
        controls.with_tip(self.bar, "How much is done.").setFixedHeight(_BAR_HEIGHT)
        policy = self.bar.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.bar.setSizePolicy(policy)
        self.bar.hide()
        scroller = QScrollArea(widgetResizable=True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroller.setWidget(self.label)
        self._details = ""
        self.copy_button = controls.button(
            "Copy error details",
            "Copy the traceback and the installed versions, for a bug report.",
            lambda: QApplication.clipboard().setText(self._details),
        )
        self.copy_button.hide()
        message = controls.column(scroller, self.copy_button)
        message.setFixedHeight(_HEIGHT)
        scroller.setMinimumHeight(1)  # it gives way to the button
        self.native = controls.column(self.bar, message)
        runner.cancelled.connect(self._on_cancelled)
        runner.busy_changed.connect(self._on_busy)
        self.report_on(runner)

    def report_on(self, runner: Runner) -> None:
        """Show the failures and warnings of `runner`'s jobs."""
        runner.failed.connect(self._show_failure)
        runner.warned.connect(self._on_warning)

    def attempt(self, action: Callable[[], object]) -> bool:
        """Call `action`, and show the error if it raises. Return whether it succeeded."""
        self.clear_warnings()
        try:
            action()
        except ValueError as error:  # a choice to correct, such as a layer that is missing
            logger.debug("An action was refused.", exc_info=True)
            self.show_error(error_message(error))
            return False
        except Exception as error:
            failure = Failure.of(error)
            logger.error("An action failed.\n%s", failure.details)
            self._show_failure(failure)
            return False
        return True

    def clear_warnings(self) -> None:
        """Forget the collected warnings, unless their job is still running."""
        if not self._runner.busy:
            self._warnings = []

    def show_message(self, text: str) -> None:
        """Show `text`, followed by the job's warnings about its input."""
        others = [warning for warning in self._warnings if warning not in text]
        self.label.setText(" ".join([text, *others]).strip())
        self.copy_button.hide()
        if self.label.styleSheet():
            self.label.setStyleSheet("")

    def show_doubt(self, text: str) -> None:
        """Show `text` marked as doubtful, with the warnings after its first sentence."""
        first, stop, rest = text.partition(". ")
        self.label.setText(" ".join([first + stop.strip(), *self._warnings, rest]).strip())
        self.label.setStyleSheet("border-left: 3px solid #FFB224; padding-left: 6px;")
        self.copy_button.hide()

    def show_error(self, text: str) -> None:
        """Show `text` marked as an error."""
        self.show_message(text)
        self.label.setStyleSheet("border-left: 3px solid #E5484D; padding-left: 6px;")

    def _show_failure(self, failure: Failure) -> None:
        self.show_error(failure.message)
        self._details = failure.details
        self.copy_button.show()

    def show_progress(self, done: float) -> None:
        """Set the progress bar to `done`, from 0 to 1."""
        self.bar.setValue(round(done * _BAR_STEPS))

    def _on_warning(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)

    def _on_cancelled(self) -> None:
        self.show_message("Stopped.")

    def _on_busy(self, busy: bool) -> None:
        self.bar.setValue(0)
        self.bar.setVisible(busy)
