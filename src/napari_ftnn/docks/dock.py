"""What every dock widget has: a scrolling body, a status line, a worker, and safe buttons."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import QFileDialog, QFrame, QPushButton, QScrollArea, QVBoxLayout, QWidget
from superqt import QCollapsible

from napari_ftnn._errors import sentence
from napari_ftnn.parts import controls
from napari_ftnn.parts.runner import Runner
from napari_ftnn.scene import layers

_WIDTH = 330


def _arrow(symbol: str) -> QIcon:
    """An arrow in a grey that shows in both themes."""
    pixmap = QPixmap(16, 16)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QPainter(pixmap)
    painter.setPen(QColor("#8F96A0"))
    painter.drawText(pixmap.rect(), Qt.AlignmentFlag.AlignCenter, symbol)
    painter.end()
    return QIcon(pixmap)


class _Scroller(QScrollArea):
    """Asks for the height of its content, and scrolls when it gets less."""

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, self.widget().sizeHint().height() + 4)

    def viewportEvent(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:
            self.updateGeometry()
        return bool(super().viewportEvent(event))


class Panel(QWidget):
    """Base of the dock widgets."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, through which no layer is identical to itself.
        self.viewer: Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.runner = Runner(self)
        self.status = controls.note()
        self.status.hide()
        self.runner.failed.connect(self.complain)
        self.runner.cancelled.connect(self._on_cancelled)

    def assemble(self, body: list[QWidget], footer: list[QWidget]) -> None:
        """Lay out the controls: the body scrolls, the footer and the status stay in view."""
        content = controls.column(*body)
        content.layout().addStretch()
        scroller = _Scroller(widgetResizable=True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroller.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(4)
        layout.addWidget(scroller, 1)
        for widget in (*footer, self.status):
            layout.addWidget(widget)
        self.setMinimumWidth(_WIDTH)

    def folded(self, *widgets: QWidget) -> QCollapsible:
        """The Advanced section, closed."""
        section = QCollapsible("Advanced", expandedIcon=_arrow("▼"), collapsedIcon=_arrow("▶"))
        controls.with_tip(section.toggleButton(), "Settings that seldom need changing.")
        section.layout().setContentsMargins(0, 0, 0, 0)
        section.setDuration(0)
        section.addWidget(controls.column(*widgets))
        return section

    def button(self, text: str, tip: str, action: Callable[[], object]) -> QPushButton:
        """A button whose failure becomes a sentence."""
        return controls.button(text, tip, lambda: self.attempt(action))

    def attempt(self, action: Callable[[], object]) -> bool:
        """Do something, and say why if it fails."""
        try:
            action()
        except Exception as error:
            self.complain(sentence(error))
            return False
        return True

    def say(self, text: str) -> None:
        self.status.setText(text)
        self.status.setStyleSheet("")
        self.status.setVisible(bool(text))

    def complain(self, text: str) -> None:
        self.say(text)
        self.status.setStyleSheet("border-left: 3px solid #E5484D; padding-left: 6px;")

    def _on_cancelled(self) -> None:
        self.say("Stopped.")

    def ask_path(self, caption: str, pattern: str, suggestion: str | None = None) -> Path | None:
        """A file to save, if there is a suggested name, or else to open."""
        if suggestion is None:
            name, _ = QFileDialog.getOpenFileName(self, caption, "", pattern)
        else:
            name, _ = QFileDialog.getSaveFileName(self, caption, suggestion, pattern)
        return Path(name) if name else None

    def image_choice(
        self, tip: str, prefers: Callable[[Layer | None], bool]
    ) -> controls.LayerChoice:
        """A choice of image that follows the user to the layers that it `prefers`."""
        self._image = controls.LayerChoice(self.viewer, layers.is_image, tip)
        self._prefers = prefers
        selection = self.viewer.layers.selection
        best = (
            layer for layer in [selection.active, *reversed(self.viewer.layers)] if prefers(layer)
        )
        self._image.value = next(best, None)
        selection.events.active.connect(self._follow)
        self.viewer.layers.events.inserted.connect(self._follow, position="last")
        return self._image

    def _follow(self, event: Any) -> None:
        if self._prefers(event.value):
            self._image.value = event.value

    def shut_down(self) -> None:
        """End whatever is running."""
        self.runner.stop()

    def event(self, event: QEvent) -> bool:
        # napari closes a dock by taking its widget's parent away.
        orphaned = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if orphaned or event.type() == QEvent.Type.Close:
            self.shut_down()
        elif event.type() == QEvent.Type.LayoutRequest and self.layout() is not None:
            # Take no more height than is used, so that docks share a small screen well.
            self.setMaximumHeight(self.sizeHint().height())
        return bool(super().event(event))
