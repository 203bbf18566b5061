"""A small line plot in the viewer's theme."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph
from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import QSize, Signal

from napari_ftnn._gui.controls.controls import with_tip

# Okabe and Ito's colours, which stay apart for colour-blind readers, on dark and on light.
COLOURS = ("#3C9DDB", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#999999", "#8C6BD1", "#B0A000")


class Plot(pyqtgraph.PlotWidget):
    """A line plot of fixed height. A click emits `clicked_at` with its x value."""

    clicked_at = Signal(float)

    def __init__(
        self,
        viewer: Viewer,
        tip: str,
        x: str,
        y: str,
        *,
        height: int = 120,
        log: bool = False,
        axis: Any = None,
    ) -> None:
        super().__init__(background=None, enableMenu=False, axisItems=axis and {"bottom": axis})
        with_tip(self, tip)
        self._viewer, self._height, self._log = viewer, height, log
        self._curves: list[Any] = []
        self.setFixedHeight(height)
        item = self.getPlotItem()
        item.setMouseEnabled(False, False)
        item.hideButtons()
        item.setLogMode(y=log)
        for side, label in (("bottom", x), ("left", y)):
            item.getAxis(side).enableAutoSIPrefix(False)
            item.setLabel(side, label)
        self.scene().sigMouseClicked.connect(self._on_click)
        viewer.events.theme.connect(self._apply_theme)
        self._apply_theme()

    def sizeHint(self) -> QSize:
        return QSize(200, self._height)

    def draw(self, curves: Mapping[int, tuple[Any, Any]]) -> None:
        """Replace the curves by these (x, y) pairs. Each key is an index into COLOURS."""
        while len(self._curves) < len(curves):
            self._curves.append(self.getPlotItem().plot(antialias=True, connect="finite"))
        for curve, (colour, (x, y)) in zip(self._curves, curves.items(), strict=False):
            values = np.where(np.isfinite(y), y, np.nan)
            curve.setPen(pyqtgraph.mkPen(COLOURS[colour % len(COLOURS)], width=1.5))
            curve.setData(*((np.asarray(x), values) if np.isfinite(values).any() else ([], [])))
        for curve in self._curves[len(curves) :]:
            curve.setData([], [])
        if self._log:
            self._label_decades(np.concatenate([[], *(y for _, y in curves.values())]))

    def _label_decades(self, values: Any) -> None:
        """Label only whole powers of ten, since more labels would overlap."""
        powers = np.log10(values[values > 0])
        if powers.size:
            low, high = int(np.floor(powers.min())), int(np.floor(powers.max())) + 1
            decades = range(high, low - 1, -1 - (high - low) // 5)
            self.getPlotItem().getAxis("left").setTicks([[(p, f"{10.0**p:g}") for p in decades]])
            self.getPlotItem().setYRange(low, high, padding=0.12)

    def _on_click(self, event: Any) -> None:
        self.clicked_at.emit(self.getPlotItem().vb.mapSceneToView(event.scenePos()).x())

    def _apply_theme(self) -> None:
        theme = get_theme(self._viewer.theme)
        self.setBackground(theme.background.as_hex())
        for side in ("bottom", "left"):
            axis = self.getPlotItem().getAxis(side)
            axis.setPen(theme.secondary.as_hex())
            axis.setTextPen(theme.text.as_hex())
