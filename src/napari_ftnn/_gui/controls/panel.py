"""The frame of every dock: a scrolling column, a fixed footer, and a tab."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import (
    QDockWidget,
    QFrame,
    QMainWindow,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from napari_ftnn._gui.controls import controls

_WIDTH = 340
_MIN_HEIGHT = 60  # docks are stacked until they become tabs, and must not stretch the window


def _arrow(symbol: str) -> QIcon:
    """Return an arrow icon in a grey that is visible in both themes."""
    pixmap = QPixmap(16, 16)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QPainter(pixmap)
    painter.setPen(QColor("#8F96A0"))
    painter.drawText(pixmap.rect(), Qt.AlignmentFlag.AlignCenter, symbol)
    painter.end()
    return QIcon(pixmap)


def advanced_section(*widgets: Any) -> QCollapsible:
    """Return a collapsed section titled Advanced that holds `widgets`."""
    section = QCollapsible("Advanced", expandedIcon=_arrow("▼"), collapsedIcon=_arrow("▶"))
    controls.with_tip(section.toggleButton(), "Settings that seldom need changing.")
    section.layout().setContentsMargins(0, 0, 0, 0)
    section.setDuration(0)
    section.addWidget(controls.column(*widgets))
    return section


class Panel(QWidget):
    """A scrolling column of controls above a footer, with hooks for closing and reopening."""

    title: str  # short enough for five tabs to be read

    def __init__(self) -> None:
        super().__init__()
        self._closed = False

    def assemble(self, widgets: Sequence[Any], footer: Any) -> None:
        """Lay out `widgets` from top to bottom, above `footer`."""
        content = controls.column(*widgets)
        content.layout().addStretch()
        scroller = QScrollArea(widgetResizable=True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroller.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 2, 6, 2)
        layout.setSpacing(2)
        layout.addWidget(scroller, stretch=1)
        layout.addWidget(getattr(footer, "native", footer))
        self.setMinimumSize(_WIDTH, _MIN_HEIGHT)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 600)

    def on_closed(self) -> None:
        """Stop any running work and undo changes to the viewer. Subclasses override this."""

    def on_reopened(self) -> None:
        """Resume after a closed widget is docked again. Subclasses override this."""

    def event(self, event: QEvent) -> bool:
        """Detect that napari has closed or docked this widget, and call the matching hook."""
        moved = event.type() == QEvent.Type.ParentChange
        # napari closes a dock by taking its widget's parent away.
        if event.type() == QEvent.Type.Close or (moved and self.parent() is None):
            if not self._closed:
                self._closed = True
                self.on_closed()
        elif moved:
            QTimer(self, singleShot=True, timeout=self._tabify).start()
            if self._closed:
                self._closed = False
                self.on_reopened()
        return bool(super().event(event))

    def _tabify(self) -> None:
        """Become a tab beside our other docks, since stacked docks do not fit a laptop's screen."""
        dock, window = self.parent(), self.window()
        if not (isinstance(dock, QDockWidget) and isinstance(window, QMainWindow)):
            return
        dock.setWindowTitle(self.title)
        for other in window.findChildren(QDockWidget):
            beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            ours = isinstance(other.widget(), Panel) and not other.isFloating()
            if other is not dock and beside and ours and not other.isHidden():
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return
