"""Controls for a mask's brush, in physical units."""

from magicgui.widgets import FloatSpinBox
from napari.layers import Labels, Layer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.state import layers, masks


class Brush:
    """The 3D switch and the diameter of the brush, kept in step with the mask layer's own."""

    def __init__(self, context: Context) -> None:
        self._viewer = context.viewer
        self._mask: Labels | None = None
        self.ball = controls.checkbox("3D brush", "Paint a ball that reaches into nearby slices.")
        self.width = controls.with_tip(
            FloatSpinBox(min=0.001, max=100_000, value=1, step=1), "The brush's diameter."
        )
        self.native = controls.row(self.ball, self.width)
        self.native.hide()
        for control in (self.ball, self.width):
            control.changed.connect(self._set)
        context.listen(self._viewer.dims.events.order, self._set)

    def follow(self, mask: Layer | None) -> None:
        """Control the brush of `mask`, or hide if it is not a Labels layer to paint on."""
        if self._mask is not None:
            self._mask.events.brush_size.disconnect(self._read)
            self._mask.events.n_edit_dimensions.disconnect(self._read)
        self._mask = mask if isinstance(mask, Labels) and not layers.is_from_file(mask) else None
        self.native.setVisible(self._mask is not None)
        if self._mask is not None:
            self._mask.events.brush_size.connect(self._read)
            self._mask.events.n_edit_dimensions.connect(self._read)
            self._read()

    def _read(self) -> None:
        assert self._mask is not None
        unit = layers.volume(self._mask).geometry.unit
        with self.ball.changed.blocked(), self.width.changed.blocked():
            self.ball.value = self._mask.n_edit_dimensions > 2
            self.width.value = self._mask.brush_size * masks.brush_step(self._viewer, self._mask)
        self.width.native.setSuffix(f" {unit or 'px'}")

    def _set(self) -> None:
        if (mask := self._mask) is not None and mask in self._viewer.layers:
            width = self.width.value
            mask.n_edit_dimensions = min(3 if self.ball.value else 2, mask.ndim)
            mask.brush_size = max(round(width / masks.brush_step(self._viewer, mask)), 1)
