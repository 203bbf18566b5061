"""Tools that edit the mask to fill: the brush, dilation with a preview, and picking a spot."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.layers import Labels, Layer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.brush import Brush
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks, ownership, units
from napari_ftnn._gui.state.completion import Completion
from napari_ftnn._gui.state.result_layers import Output, RunLayers
from napari_ftnn._inpaint import region_growing
from napari_ftnn._io.hole_statistics import size_in_words
from napari_ftnn._tasks import COMPLETE
from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.types import Array, Mask

_PAUSE_MILLISECONDS = 150


class MaskTools:
    """The Paint a mask, Pick a spot, Grow and Preview controls."""

    def __init__(self, context: Context) -> None:
        self._context, self._status = context, context.status
        self._followed: tuple[Layer | None, Layer | None] = (None, None)  # the image and its mask
        self._preview: RunLayers | None = None
        self._picking: Layer | None = None
        grow = COMPLETE.declared_options["grow"]
        self.grow = controls.with_tip(FloatSpinBox(min=0, max=100_000, step=1), grow.help)
        self.grow.native.setDecimals(3)
        context.bind(self.grow, "grow")
        self.preview = controls.checkbox("Preview", "Outline all that Run would fill.")
        self.margin = controls.labelled(grow.label, self.grow, self.preview)
        self.paint_button = context.button(
            "Paint a mask", "Select the brush. A loaded mask is copied first.", self.paint
        )
        self.spot_button = context.button(
            "Pick a spot",
            "Press this, then click a bright or dark spot to add it to the mask.",
            self._start_picking,
        )
        self.brush = Brush(context)
        self.runner, self.spot_runner = context.side_runner(), context.side_runner()
        self._timer = context.timer(_PAUSE_MILLISECONDS, self._update_preview)
        self.preview.changed.connect(self._on_changed)
        context.refreshed.connect(self._refresh)
        context.leaving.connect(self._release)

    @property
    def _plan(self) -> Completion:
        return Completion(self._context.case)

    def paint(self) -> None:
        self._plan.paintable_mask(self._context.viewer)
        self._status.show_message("Paint over what should be filled, then press Run.")

    def _refresh(self) -> None:
        self._follow(self._context.case.image, self._plan.mask)
        self._on_changed()

    def _follow(self, image: Layer | None, mask: Layer | None) -> None:
        """Track the edits of a new image and mask, disconnecting from the old ones."""
        if (image, mask) == self._followed:
            return
        for emitter in _edits(self._followed[1]):
            emitter.disconnect(self._on_changed)
        self._followed = image, mask
        for emitter in _edits(mask):
            emitter.connect(self._on_changed)
        self.brush.follow(mask)
        unit = None if image is None else layers.volume(image).geometry.unit
        self.grow.native.setSuffix(f" {unit or 'px'}")
        self._remove_preview()

    def _release(self) -> None:
        self.preview.value = False
        self._stop_picking()
        self.runner.abandon()
        self.spot_runner.abandon()
        self._follow(None, None)

    # The preview.

    def _on_changed(self) -> None:
        if self.preview.value:
            self._timer.start()
        else:
            self._remove_preview()

    def _update_preview(self) -> None:
        if self.runner.busy:
            self._timer.start()
        elif self.preview.value and not self._status.attempt(self._start_preview):
            self.preview.value = False

    def _start_preview(self) -> None:
        """Compute the dilated mask in a worker, and show its outline."""
        image, read = self._plan.image, self._plan.marked(grow=True)
        shape = layers.grid_shape(image)

        def work(mailbox: Mailbox) -> None:
            mailbox.post(self._show, image, np.broadcast_to(read(), shape).copy())

        self.runner.start(work)

    def _show(self, image: Layer, flags: Mask) -> None:
        if self._preview and any(np.array_equal(x.data, flags) for x in self._preview.present):
            return  # showing it again would redraw the mask, which looks like an edit
        if self.preview.value and image is self._context.case.image:
            fresh = self._preview is None
            self._preview = self._preview or RunLayers(self._context.viewer, image, "preview")
            layer = self._preview.show(Output(masks.PREVIEW, flags), None)
            if layer is None:  # the user has deleted it
                self.preview.value = False
            elif fresh:
                layer.contour, layer.opacity = 1, 1.0

    def _remove_preview(self) -> None:
        ended, self._preview = self._preview, None
        for layer in filter(ownership.is_ours, ended.present if ended else ()):
            self._context.viewer.layers.remove(layer)

    # A spot.

    def _start_picking(self) -> None:
        self._stop_picking()
        self._picking = self._plan.paintable_mask(self._context.viewer)
        self._picking.mode = "pan_zoom"
        self._picking.mouse_drag_callbacks.append(self._on_press)
        self._status.show_message("Click the middle of a bright or dark spot.")

    def _stop_picking(self) -> None:
        if self._picking is not None:
            self._picking.mouse_drag_callbacks.remove(self._on_press)
        self._picking = None

    def _on_press(self, layer: Layer, event: Any) -> Any:
        yield
        if event.type != "mouse_move":  # a drag pans
            wanted, position = layer.mode == "pan_zoom", tuple(event.position)
            self._stop_picking()
            if wanted:
                self._status.attempt(partial(self.take_spot, position))

    def take_spot(self, position: Sequence[float]) -> None:
        """Add the spot at a world position to the mask, as one step that can be undone."""
        image = self._plan.image
        if self._context.viewer.dims.ndisplay == 3:
            raise ValueError("A click in 3D has no depth. Switch to slices to pick a spot.")
        if self.spot_runner.busy:
            raise ValueError("The last spot is still being outlined. Pick this one in a moment.")
        shape = layers.grid_shape(image)
        seed = np.rint(units.to_voxel(self._context.viewer, image, position)).astype(int)
        if np.any((seed < 0) | (seed >= shape)):
            raise ValueError("That is outside the image. Press “Pick a spot”, and click in it.")
        mask = self._plan.paintable_mask(self._context.viewer)
        reach = [
            region_growing.REACH if axis >= len(shape) - 3 else 0 for axis in range(len(shape))
        ]
        box = pad_region(tuple(slice(at, at + 1) for at in seed.tolist()), reach, shape)
        data, corner = layers.full_data(image), np.array([part.start for part in box])

        def work(mailbox: Mailbox) -> None:
            values = np.asarray(data[box])
            values = values[..., :3].mean(axis=-1) if values.ndim > len(shape) else values
            found = np.argwhere(region_growing.grow_spot(values, tuple(seed - corner))) + corner
            mailbox.post(self._add, mask, image, found)

        self.spot_runner.start(work)

    def _add(self, mask: Labels, image: Layer, voxels: Array) -> None:
        if mask in self._context.viewer.layers:
            masks.mark(mask, image, voxels)
            size = size_in_words(len(voxels), layers.volume(image))
            self._status.show_message(f"Added {size} to the mask. Undo removes them.")


def _edits(mask: Layer | None) -> list[Any]:
    """Return the events that signal a change of `mask`. Undo signals only a redraw."""
    names = ("data", "paint", "set_data") if isinstance(mask, Labels) else ("data",)
    return [] if mask is None else [getattr(mask.events, name) for name in names]
