"""The Slices tab: a metric for each slice, and the values through the slices at the cursor."""

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.plots import Plot
from napari_ftnn._gui.docks.compare.table import HEADINGS, ScoreTable
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, units
from napari_ftnn._utils.types import Array
from napari_ftnn.metrics._scores import IMAGE_METRICS

_CURSOR_MILLISECONDS = 40


class SlicesTab(QWidget):
    """Two plots against the slice number, in the colours of the table's rows."""

    def __init__(self, context: Context, table: ScoreTable) -> None:
        super().__init__()
        self._viewer, self._table = (viewer := context.viewer), table
        self.metric = controls.Choice(
            "By slice", "The metric to plot.", {n: HEADINGS[n] for n in IMAGE_METRICS}
        )
        self.by_slice = Plot(
            viewer,
            "The metric for each slice. Click to go to a slice.",
            "slice",
            "PSNR",
            height=105,
        )
        self.tube = Plot(
            viewer,
            "Each layer's values through the slices, under the cursor. The reference is blue.",
            "slice",
            "value",
            height=105,
        )
        # Reading one pixel of every slice of a lazy layer is slow.
        self.runner = context.side_runner()
        self._timer = QTimer(self, singleShot=True, interval=_CURSOR_MILLISECONDS)
        self._timer.timeout.connect(self._read_tubes)
        self.metric.changed.connect(self.draw_scores)
        self.by_slice.clicked_at.connect(self.go_to_slice)
        context.listen(viewer.cursor.events.position, self._on_cursor)
        self._form = controls.Form(self.metric)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        for widget in (self._form.native, self.by_slice, self.tube):
            layout.addWidget(widget)

    def draw_scores(self) -> None:
        """Plot the chosen metric of each ticked layer."""
        curves = {}
        for layer in self._table.ticked():
            scores = self._table.scores.get(layers.layer_id(layer))
            if (
                scores is not None
                and (values := scores.by_slice.get(self.metric.value)) is not None
            ):
                curves[self._table.colour(layer)] = np.arange(len(values)), values
        self.by_slice.getPlotItem().setLabel("left", self.metric.current_choice)
        self.by_slice.draw(curves)

    def go_to_slice(self, position: float) -> None:
        reference, dims = self._table.reference, self._viewer.dims
        if reference is None or reference.ndim < 3:
            return
        axis = layers.slice_axis(reference)
        voxel = units.to_voxel(self._viewer, reference, dims.point)
        voxel[axis] = np.clip(round(position), 0, layers.grid_shape(reference)[axis] - 1)
        dims.set_point(
            dims.ndim - reference.ndim + axis, units.to_view(self._viewer, reference, voxel)[axis]
        )

    def _on_cursor(self) -> None:
        if self.isVisible() and not self._timer.isActive():
            self._timer.start()

    def _read_tubes(self) -> None:
        """Plot each layer's values at the cursor, reading lazy layers in a worker."""
        reference = self._table.reference
        if (
            reference is None
            or reference.ndim < 3
            or len(self._viewer.cursor.position) < reference.ndim
        ):
            return
        if self.runner.busy:
            self._timer.start()
            return
        wanted = {
            self._table.colour(layer): (layers.full_data(layer), tube)
            for layer in [reference, *self._table.ticked()]
            if (tube := self._tube(layer)) is not None
        }

        def read() -> dict[int, tuple[Array, Array]]:
            tubes = {colour: np.asarray(data[at], float) for colour, (data, at) in wanted.items()}
            return {
                c: (np.arange(len(v)), v if v.ndim == 1 else v[:, :3].mean(axis=1))
                for c, v in tubes.items()
            }

        def work(mailbox: Mailbox) -> None:
            mailbox.post(self.tube.draw, read())

        if all(isinstance(data, np.ndarray) for data, _ in wanted.values()):
            self.tube.draw(read())
        else:
            self.runner.start(work)

    def _tube(self, layer: Layer) -> tuple[int | slice, ...] | None:
        """Return the index of all slices at the cursor, or None if it is outside the layer."""
        voxel = np.round(units.to_voxel(self._viewer, layer, self._viewer.cursor.position)).astype(
            int
        )
        axis = layers.slice_axis(layer)
        voxel[axis] = 0
        if np.any(voxel < 0) or np.any(voxel >= layers.grid_shape(layer)):
            return None
        return tuple(slice(None) if a == axis else int(at) for a, at in enumerate(voxel))
