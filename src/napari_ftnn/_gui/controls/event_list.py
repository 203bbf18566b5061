"""The list of a clip's events."""

from collections.abc import Callable

from qtpy.QtWidgets import QListWidget

from napari_ftnn._background.events import Event
from napari_ftnn._gui.controls import controls
from napari_ftnn._utils.types import Array

_HEIGHT = 84


class EventList:
    """A list with one line per event. Choosing one calls `go` with its first frame."""

    def __init__(self, go: Callable[[int], None]) -> None:
        self._go, self._frame = go, 0
        self._events: list[Event] | None = []
        self.lines = controls.with_tip(QListWidget(), "The events. Click one to go to it.")
        self.lines.setFixedHeight(_HEIGHT)
        self.lines.setStyleSheet("QListWidget::item { margin: 0; padding: 0; border: 0; }")
        self.lines.currentRowChanged.connect(self._on_chosen)
        self.lines.itemClicked.connect(lambda item: self._on_chosen(self.lines.row(item)))
        self.previous_button = controls.button(
            "Previous event", "Go back to the start of an event.", lambda: self._step(-1)
        )
        self.next_button = controls.button(
            "Next event", "Go to the start of the next event.", lambda: self._step(1)
        )
        self.native = self.lines

    def show(self, events: list[Event] | None, times: Array | None, *, all_judged: bool) -> None:
        """List `events`, which is None while they are not known. `times` is in seconds."""
        lines = [f"{n}.  {event.described(times)}" for n, event in enumerate(events or (), 1)]
        if events is None:
            lines = ["The events are not known yet."]
        elif not events:
            lines = [
                "No events." if all_judged else "No events in the frames that could be judged."
            ]
        self._events = events
        if lines != [self.lines.item(row).text() for row in range(self.lines.count())]:
            self.lines.blockSignals(True)
            self.lines.clear()
            self.lines.addItems(lines)
            self.lines.blockSignals(False)

    def point_at(self, frame: int) -> None:
        """Highlight the event that contains `frame`, if any."""
        self._frame = frame
        rows = (
            n for n, event in enumerate(self._events or ()) if event.first <= frame <= event.last
        )
        self.lines.blockSignals(True)
        self.lines.setCurrentRow(next(rows, -1))
        self.lines.blockSignals(False)

    def _on_chosen(self, row: int) -> None:
        if self._events and row >= 0:
            self._go(self._events[row].first)

    def _step(self, way: int) -> None:
        """Go to the start of the next (`way` = 1) or previous (-1) event."""
        starts = [event.first for event in self._events or ()][::way]
        if ahead := [start for start in starts if way * start > way * self._frame]:
            self._go(ahead[0])
