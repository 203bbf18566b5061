"""The Compare dock's buttons that change what the canvas shows."""

from functools import partial
from pathlib import Path

from napari.layers import Layer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QPushButton

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.compare.table import ScoreTable
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.wipe_buttons import WipeButtons
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers
from napari_ftnn._gui.state.result_layers import Output, RunLayers, difference
from napari_ftnn._io.errors import file_errors
from napari_ftnn._utils.atomic import atomic_path

_FLICKER_MILLISECONDS = 450


class ViewButtons:
    """The Side by side, Flicker, Back, Wipe and Difference buttons."""

    def __init__(self, context: Context, table: ScoreTable, save_button: QPushButton) -> None:
        self._context, self._viewer, self._table = context, context.viewer, table
        self._flickering: list[Layer] = []
        self._timer = QTimer(context.owner, interval=_FLICKER_MILLISECONDS)
        self._timer.timeout.connect(self._flip)
        pair = "the two selected rows, or one and the reference."
        self.grid_button = context.button(
            "Side by side", "Show the reference and the ticked layers in a grid.", self.side_by_side
        )
        self.difference_button = context.button(
            "Difference",
            f"Add a layer with the difference of {pair}",
            self.add_difference,
            idle_only=True,
        )
        self.flicker_button = context.button(
            "Flicker", f"Switch back and forth between {pair}", self.toggle_flicker
        )
        self.restore_button = context.button("Back", "Put the view back as it was.", self.restore)
        self.inspector = WipeButtons(context, lambda: self._pair()[::-1])
        context.leaving.connect(self.stop_flicker)
        self.native = controls.column(
            controls.row(self.grid_button, self.flicker_button, self.restore_button),
            controls.row(self.inspector.wipe_button, self.difference_button, save_button),
        )

    def _pair(self) -> list[Layer]:
        """Return the two selected layers, or one layer and the reference."""
        reference = layers.require(self._table.reference, "a reference")
        chosen = self._table.highlighted() or self._table.ticked()[-1:]
        if len(chosen) not in (1, 2):
            raise ValueError("Select one row of the table, or two.")
        return [*chosen, reference][:2]

    def side_by_side(self) -> None:
        self.stop_flicker()
        reference = layers.require(self._table.reference, "a reference")
        self.inspector.close_wipe()
        scores = {x: self._table.scores.get(layers.layer_id(x)) for x in self._table.ticked()}
        known = {layer: found.overall for layer, found in scores.items() if found}
        self._context.side_by_side([reference, *scores], known)

    def add_difference(self) -> None:
        """Add a layer with the difference of the two selected images."""
        first, second = self._pair()
        if not layers.is_image(first):
            raise ValueError("A difference needs two images. Flicker works for masks.")
        self.restore()
        outputs = RunLayers(self._viewer, first, "difference")
        role, arrays = f"minus {second.name}", (layers.full_data(first), layers.full_data(second))

        def work(mailbox: Mailbox) -> None:
            mailbox.post(
                partial(outputs.show, Output.measure(role, difference(*arrays), visible=True), None)
            )
            mailbox.post(outputs.commit)
            mailbox.post(outputs.bring_to_top)

        self._context.runner.start(work)

    def toggle_flicker(self) -> None:
        """Start or stop switching between the two selected layers."""
        if self._timer.isActive():
            self.stop_flicker()
            return
        self._flickering = self._pair()
        self.inspector.close_wipe()
        self._context.view.show_only(self._flickering, id(self._context))
        self._flip()
        self._timer.start()
        self.flicker_button.setText("Hold")

    def stop_flicker(self) -> None:
        self._timer.stop()
        self._flickering = []
        self.flicker_button.setText("Flicker")

    def _flip(self) -> None:
        restored = self._context.view.holder is None
        if restored or not all(layer in self._viewer.layers for layer in self._flickering):
            self.stop_flicker()
            return
        self._flickering.reverse()
        self._flickering[0].visible, self._flickering[1].visible = True, False

    def restore(self) -> None:
        """End any comparison, and restore the view."""
        self.stop_flicker()
        self.inspector.close_wipe()
        self._context.restore_view()

    def export_png(self, path: Path | None) -> None:
        """Save a screenshot of the canvas, unless `path` is None."""
        if path is not None:
            with file_errors(path, "write"), atomic_path(path) as scratch:
                image = scratch.with_name("view.png")
                self._viewer.screenshot(str(image), canvas_only=True, flash=False)
                image.replace(scratch)
            self._context.status.show_message(f"Saved {path.name}.")
