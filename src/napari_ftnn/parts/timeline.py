"""How much moves in each frame, with a line at the frame that is shown."""

from collections.abc import Callable

import numpy as np
import pyqtgraph
from napari.viewer import Viewer

from napari_ftnn._types import Array
from napari_ftnn._words import clock_time
from napari_ftnn.parts import controls
from napari_ftnn.parts.plots import COLOURS, Plot
from napari_ftnn.tasks.objects import event_starts

_POINTS = 600


class _TimeAxis(pyqtgraph.AxisItem):
    in_seconds = False

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if not self.in_seconds:
            return list(super().tickStrings(values, scale, spacing))
        return [clock_time(value, decimals=int(spacing < 1)) for value in values]


class Timeline:
    """A click, or a button, calls `go` with a frame."""

    def __init__(self, viewer: Viewer, go: Callable[[int], None]) -> None:
        self._go, self._frame = go, 0
        self._activity: Array = np.empty(0)
        self._places: Array = np.empty(0)  # of the frames along the axis
        self._axis = _TimeAxis("bottom")
        tip = "The share of each frame that is foreground. Click to go to a frame."
        self.plot = Plot(viewer, tip, "frame", "% moving", height=105, axis=self._axis)
        self._line = pyqtgraph.InfiniteLine(pen=COLOURS[1])
        self.plot.addItem(self._line)
        self.plot.clicked_at.connect(self._on_click)
        self.previous_button = controls.button(
            "Previous event", "Go back to where activity last rose.", lambda: self._step(-1)
        )
        self.next_button = controls.button(
            "Next event", "Go on to where activity next rises.", lambda: self._step(1)
        )
        self.native = controls.column(
            self.plot, controls.row(self.previous_button, self.next_button)
        )

    def show(self, activity: Array, times: Array | None) -> None:
        """NaN stands for frames that are yet to be worked through."""
        self._activity = activity
        self._places = np.arange(len(activity)) if times is None else times
        self._axis.in_seconds = times is not None
        self.plot.setLabel("bottom", "frame" if times is None else "time")
        starts = np.arange(0, len(activity), 1 + len(activity) // _POINTS)
        self.plot.draw({0: (self._places[starts], 100 * np.fmax.reduceat(activity, starts))})
        self.plot.setXRange(self._places[0], self._places[-1], padding=0.01)

    def point_at(self, frame: int) -> None:
        self._frame = frame
        self._line.setValue(float(self._places[frame]))

    def _on_click(self, position: float) -> None:
        self._go(int(np.abs(self._places - position).argmin()))

    def _step(self, way: int) -> None:
        starts = event_starts(self._activity)[::way]
        if len(ahead := starts[way * starts > way * self._frame]):
            self._go(int(ahead[0]))
