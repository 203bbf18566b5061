"""What a dock has to say, and how far its job is. It keeps one height, so that nothing moves."""

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QProgressBar, QScrollArea

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.runner import Runner
from napari_ftnn._utils.errors import error_message

_BAR_STEPS = 1000
_HEIGHT, _BAR_HEIGHT = 76, 8


class Status:
    """It follows the dock's main runner."""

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
        scroller.setFixedHeight(_HEIGHT)
        scroller.setWidget(self.label)
        self.native = controls.column(self.bar, scroller)
        runner.cancelled.connect(self._on_cancelled)
        runner.busy_changed.connect(self._on_busy)
        self.report_on(runner)

    def report_on(self, runner: Runner) -> None:
        runner.failed.connect(self.show_error)
        runner.warned.connect(self._on_warning)

    def attempt(self, action: Callable[[], object]) -> bool:
        """Do something, and say why if it fails."""
        self.clear_warnings()
        try:
            action()
        except Exception as error:
            self.show_error(error_message(error))
            return False
        return True

    def clear_warnings(self) -> None:
        if not self._runner.busy:
            self._warnings = []

    def show_message(self, text: str) -> None:
        """Show a status, and after it what the job has remarked of its input."""
        self.label.setText(" ".join([text, *self._warnings]).strip())
        if self.label.styleSheet():
            self.label.setStyleSheet("")

    def show_error(self, text: str) -> None:
        self.show_message(text)
        self.label.setStyleSheet("border-left: 3px solid #E5484D; padding-left: 6px;")

    def show_progress(self, done: float) -> None:
        self.bar.setValue(round(done * _BAR_STEPS))

    def _on_warning(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)

    def _on_cancelled(self) -> None:
        self.show_message("Stopped.")

    def _on_busy(self, busy: bool) -> None:
        self.bar.setValue(0)
        self.bar.setVisible(busy)
