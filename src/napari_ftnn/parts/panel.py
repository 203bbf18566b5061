"""The frame of every dock: a first line, a column that scrolls, a status line and a worker."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import (
    QDockWidget,
    QFileDialog,
    QFrame,
    QMainWindow,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from napari_ftnn._errors import sentence
from napari_ftnn.parts import controls
from napari_ftnn.parts.runner import Runner

_WIDTH = 340
_BAR_STEPS = 1000


def _arrow(symbol: str) -> QIcon:
    """An arrow in a grey that shows in both themes."""
    pixmap = QPixmap(16, 16)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QPainter(pixmap)
    painter.setPen(QColor("#8F96A0"))
    painter.drawText(pixmap.rect(), Qt.AlignmentFlag.AlignCenter, symbol)
    painter.end()
    return QIcon(pixmap)


def folded(*widgets: Any) -> QCollapsible:
    """The Advanced section, closed."""
    section = QCollapsible("Advanced", expandedIcon=_arrow("▼"), collapsedIcon=_arrow("▶"))
    controls.with_tip(section.toggleButton(), "Settings that seldom need changing.")
    section.layout().setContentsMargins(0, 0, 0, 0)
    section.setDuration(0)
    section.addWidget(controls.column(*widgets))
    return section


class Panel(QWidget):
    """Base of the dock widgets."""

    introduction: str  # what it does, and what to do next

    def __init__(self) -> None:
        super().__init__()
        self.runner = Runner(self)
        self.status = controls.note()
        self.bar = controls.with_tip(QProgressBar(maximum=_BAR_STEPS), "How much is done.")
        self.stop_button = self.button("Stop", "End now, and keep what is done.", self.stop)
        self.stop_button.setEnabled(False)
        self._remarks: list[str] = []
        self._idle_only: list[QWidget] = []
        self._closed = False
        for widget in (self.status, self.bar):
            widget.hide()
        self.runner.failed.connect(self.complain)
        self.runner.cancelled.connect(self._on_cancelled)
        self.runner.remarked.connect(self._on_remark)
        self.runner.busy_changed.connect(self._on_busy)

    def assemble(self, *widgets: Any) -> None:
        """Lay out the controls, from the top down."""
        content = controls.column(controls.note(self.introduction), *widgets)
        content.layout().setSpacing(6)
        content.layout().addStretch()
        scroller = QScrollArea(widgetResizable=True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroller.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.addWidget(scroller)
        self.setMinimumWidth(_WIDTH)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 600)

    def button(
        self, text: str, tip: str, action: Callable[[], object], *, idle_only: bool = False
    ) -> QPushButton:
        """A button whose failure becomes a sentence."""
        made = controls.button(text, tip, lambda: self.attempt(action))
        if idle_only:
            self._idle_only.append(made)
        return made

    def attempt(self, action: Callable[[], object]) -> bool:
        """Do something, and say why if it fails."""
        self._remarks = self._remarks if self.runner.busy else []
        try:
            action()
        except Exception as error:
            self.complain(sentence(error))
            return False
        return True

    def say(self, text: str) -> None:
        """Show a status, and after it what the job has remarked of its input."""
        text = " ".join([text, *self._remarks]).strip()
        self.status.setText(text)
        if self.status.styleSheet():
            self.status.setStyleSheet("")
        self.status.setVisible(bool(text))

    def complain(self, text: str) -> None:
        self.say(text)
        self.status.setStyleSheet("border-left: 3px solid #E5484D; padding-left: 6px;")

    def show_share(self, done: float) -> None:
        self.bar.setValue(round(done * _BAR_STEPS))

    def _on_remark(self, text: str) -> None:
        if text not in self._remarks:
            self._remarks.append(text)

    def _on_cancelled(self) -> None:
        self.say("Stopped.")

    def _on_busy(self, busy: bool) -> None:
        for button in self._idle_only:
            button.setEnabled(not busy)
        self.stop_button.setEnabled(busy)
        self.bar.setValue(0)
        self.bar.setVisible(busy)

    def ask_path(self, caption: str, pattern: str, suggestion: object = None) -> Path | None:
        """A file to save, if there is a suggested name, or else to open."""
        if suggestion is None:
            name, _ = QFileDialog.getOpenFileName(self, caption, "", pattern)
        else:
            name, _ = QFileDialog.getSaveFileName(self, caption, str(suggestion), pattern)
        return Path(name) if name else None

    def stop(self) -> None:
        self.runner.stop()

    def on_closed(self) -> None:
        """End whatever is running, and put back whatever was altered."""
        self.runner.abandon()

    def on_reopened(self) -> None:
        """A program may dock a widget again after taking it away."""

    def event(self, event: QEvent) -> bool:
        moved = event.type() == QEvent.Type.ParentChange
        # napari closes a dock by taking its widget's parent away.
        if event.type() == QEvent.Type.Close or (moved and self.parent() is None):
            if not self._closed:
                self._closed = True
                self.on_closed()
        elif moved:
            QTimer(self, singleShot=True, timeout=self._join_the_others).start()
            if self._closed:
                self._closed = False
                self.on_reopened()
        return bool(super().event(event))

    def _join_the_others(self) -> None:
        """Become a tab beside our other docks: stacked, none would have room on a laptop."""
        dock, window = self.parent(), self.window()
        if not (isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)):
            return
        for other in window.findChildren(QDockWidget):
            beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            ours = isinstance(other.widget(), Panel) and not other.isFloating()
            if other is not dock and beside and ours and not other.isHidden():
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return
