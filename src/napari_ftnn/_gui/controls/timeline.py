"""A plot of how much of each frame is foreground."""

from collections.abc import Callable

import numpy as np
import pyqtgraph
from napari.viewer import Viewer

from napari_ftnn._gui.controls.plots import COLOURS, Plot
from napari_ftnn._utils.formatting import format_time
from napari_ftnn._utils.types import Array

_POINTS = 600  # about one per pixel; a longer clip is plotted by its maxima
_BAND_COLOURS = {
    "events": (46, 196, 182, 50),
    "rejected": (128, 128, 128, 50),
    "unjudged": (229, 72, 77, 130),
}


class _TimeAxis(pyqtgraph.AxisItem):
    """A plot axis that shows frame numbers, or times if `in_seconds` is set."""

    in_seconds = False

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if not self.in_seconds:
            return list(super().tickStrings(values, scale, spacing))
        return [format_time(value, decimals=int(spacing < 1)) for value in values]


class Timeline:
    """The foreground plot, with a line at the current frame. A click calls `go` with a frame."""

    def __init__(self, viewer: Viewer, go: Callable[[int], None]) -> None:
        self._go = go
        self._places: Array = np.empty(0)  # of the frames along the axis
        self._axis = _TimeAxis("bottom")
        tip = (
            "The percentage of each frame that is foreground. Events are shaded green, rejected "
            "ones grey, and frames that could not be judged red. Click to go to a frame."
        )
        self.plot = self.native = Plot(viewer, tip, "", "% moving", height=85, axis=self._axis)
        self.bands = {
            name: pyqtgraph.BarGraphItem(x0=[], x1=[], height=1, brush=colour, pen=colour)
            for name, colour in _BAND_COLOURS.items()
        }
        self._line = pyqtgraph.InfiniteLine(pen=COLOURS[1])
        for item in (*self.bands.values(), self._line):
            self.plot.addItem(item, ignoreBounds=True)
        self.plot.clicked_at.connect(self._on_click)

    def show(self, activity: Array, times: Array | None, **bands: list[range]) -> None:
        """Plot each frame's foreground fraction (NaN if not yet known), and shade `bands`."""
        self._places = places = np.arange(len(activity)) if times is None else times
        self._axis.in_seconds = times is not None
        starts = np.arange(0, len(activity), 1 + len(activity) // _POINTS)
        self.plot.draw({0: (places[starts], 100 * np.fmax.reduceat(activity, starts))})
        self.plot.setXRange(places[0], places[-1], padding=0.01)
        for name, spans in bands.items():
            first, last = (places[[span[end] for span in spans]] for end in (0, -1))
            self.bands[name].setOpts(x0=first, x1=last, y0=-100, height=300)

    def point_at(self, frame: int) -> None:
        """Move the line to `frame`."""
        self._line.setValue(float(self._places[frame]))

    def _on_click(self, position: float) -> None:
        self._go(int(np.abs(self._places - position).argmin()))
