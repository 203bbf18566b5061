"""The list of a clip's events."""

from collections.abc import Callable, Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget

from napari_ftnn._background.events import Event
from napari_ftnn._gui.controls import controls

_HEIGHT = 84


class EventList:
    """A list with one line per event. Choosing one calls `go` with its busiest frame."""

    def __init__(self, go: Callable[[int], None]) -> None:
        self._go, self._frame = go, 0
        self.events: Sequence[Event] = ()
        tip = "The events. Click one to see its busiest frame."
        self.lines = controls.with_tip(QListWidget(), tip)
        self.lines.setFixedHeight(_HEIGHT)
        self.lines.setWordWrap(True)
        self.lines.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.lines.setStyleSheet("QListWidget::item { margin: 0; padding: 0; border: 0; }")
        self.lines.currentRowChanged.connect(self._on_chosen)
        self.lines.itemClicked.connect(lambda item: self._on_chosen(self.lines.row(item)))
        self.previous_button = controls.button(
            "Previous event", "Go to the previous event's busiest frame.", lambda: self._step(-1)
        )
        self.next_button = controls.button(
            "Next event", "Go to the next event's busiest frame.", lambda: self._step(1)
        )
        self.native = self.lines

    @property
    def current(self) -> Event | None:
        """Return the highlighted event, if any."""
        row = self.lines.currentRow()
        return self.events[row] if 0 <= row < len(self.events) else None

    def show(self, events: Sequence[Event], lines: Sequence[str], rejected: Sequence[bool]) -> None:
        """List `events` by their `lines`, striking out the `rejected`. With none, show a note."""
        self.events = events
        self.lines.blockSignals(True)
        if len(lines) != self.lines.count():  # otherwise the list stays scrolled as it is
            self.lines.clear()
            self.lines.addItems(lines)
        for row, line in enumerate(lines):
            item, font = self.lines.item(row), self.lines.font()
            font.setStrikeOut(bool(events) and rejected[row])
            item.setText(line)
            item.setFont(font)
        self.lines.blockSignals(False)

    def point_at(self, frame: int) -> None:
        """Highlight the event that contains `frame`, if any."""
        self._frame = frame
        rows = (n for n, event in enumerate(self.events) if event.first <= frame <= event.last)
        self.lines.blockSignals(True)
        self.lines.setCurrentRow(next(rows, -1))
        self.lines.blockSignals(False)

    def _on_chosen(self, row: int) -> None:
        if self.events and row >= 0:
            self._go(self.events[row].peak_frame)

    def _step(self, way: int) -> None:
        """Go to the next (`way` = 1) or previous (-1) event."""
        if way > 0:
            ahead = [event for event in self.events if event.first > self._frame]
        else:
            ahead = [event for event in reversed(self.events) if event.last < self._frame]
        if ahead:
            self._go(ahead[0].peak_frame)
