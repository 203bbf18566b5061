"""Shaping what Complete fills: chosen labels, a margin with its preview, and a spot by a click."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.layers import Labels, Layer
from qtpy.QtCore import QTimer

from napari_ftnn._arrays import widened
from napari_ftnn._mailbox import Mailbox
from napari_ftnn._types import Array, Mask
from napari_ftnn.imaging import spots
from napari_ftnn.parts import controls
from napari_ftnn.parts.runner import Runner
from napari_ftnn.scene import layers, masks, ownership
from napari_ftnn.scene.results import Output, RunLayers
from napari_ftnn.tasks.catalogue import COMPLETE

if TYPE_CHECKING:
    from napari_ftnn.docks.complete import CompleteWidget

_PAUSE_MILLISECONDS = 150


class MaskTools:
    def __init__(self, dock: "CompleteWidget") -> None:
        self._dock = dock
        self._watched: Layer | None = None
        self._preview: RunLayers | None = None
        self._picking: Layer | None = None
        self.labels = controls.line(
            "Labels", "Fill only these labels of a segmentation, such as 2, 5-7.", "all"
        )
        grow = COMPLETE.declared_options["grow"]
        self.grow = controls.with_tip(FloatSpinBox(min=0, max=100_000, step=1), grow.help)
        self.grow.native.setDecimals(3)
        self.preview = controls.checkbox("Preview", "Outline all that Run would fill.")
        self.margin = controls.labelled(grow.label, self.grow, self.preview)
        self.spot_button = dock.button(
            "Pick a spot", "Then click a bright or dark spot, to add it to the mask.", self._arm
        )
        self.runner = Runner(dock)
        self.runner.failed.connect(dock.complain)
        self._timer = QTimer(dock, singleShot=True, interval=_PAUSE_MILLISECONDS)
        self._timer.timeout.connect(self._update_preview)
        for control in (self.labels, self.grow, self.preview):
            control.changed.connect(self._on_changed)

    def follow(self, image: Layer | None, mask: Layer | None) -> None:
        for emitter in _edits(self._watched):
            emitter.disconnect(self._on_changed)
        self._watched = mask
        for emitter in _edits(mask):
            emitter.connect(self._on_changed)
        self.labels.visible = isinstance(mask, Labels)
        unit = None if image is None else layers.volume(image).geometry.unit
        self.grow.native.setSuffix(f" {unit or 'px'}")
        self._remove_preview()
        self._on_changed()

    def close(self) -> None:
        self.preview.value = False
        self._disarm()
        self.runner.abandon()
        self.follow(None, None)

    # The preview.

    def _on_changed(self) -> None:
        if self.preview.value:
            self._timer.start()
        else:
            self._remove_preview()

    def _update_preview(self) -> None:
        if self.runner.busy:
            self._timer.start()
        elif self.preview.value and not self._dock.attempt(self._start_preview):
            self.preview.value = False

    def _start_preview(self) -> None:
        image, read = self._dock.image.value, self._dock.to_fill()

        def work(mailbox: Mailbox) -> None:
            flags = read()
            pixels = flags.any(axis=-1) if flags.ndim > len(shape) else flags
            mailbox.post(self._show, image, np.broadcast_to(pixels, shape).copy())

        shape = layers.grid_shape(image)
        self.runner.start(work)

    def _show(self, image: Layer, flags: Mask) -> None:
        if self._preview and any(np.array_equal(x.data, flags) for x in self._preview.present):
            return  # showing it again would redraw the mask, which looks like an edit
        if self.preview.value and image is self._dock.image.value:
            fresh = self._preview is None
            self._preview = self._preview or RunLayers(self._dock.viewer, image, "preview")
            layer = self._preview.show(Output(masks.PREVIEW, flags), None)
            if layer is None:  # the user has deleted it
                self.preview.value = False
            elif fresh:
                layer.contour, layer.opacity = 1, 1.0

    def _remove_preview(self) -> None:
        ended, self._preview = self._preview, None
        for layer in filter(ownership.is_ours, ended.present if ended else ()):
            self._dock.viewer.layers.remove(layer)

    # A spot.

    def _arm(self) -> None:
        self._disarm()
        self._dock.paint()
        self._picking = self._dock.mask.value
        self._picking.mode = "pan_zoom"
        self._picking.mouse_drag_callbacks.append(self._on_press)
        self._dock.say("Click the middle of a bright or dark spot.")

    def _disarm(self) -> None:
        if self._picking is not None:
            self._picking.mouse_drag_callbacks.remove(self._on_press)
        self._picking = None

    def _on_press(self, layer: Layer, event: Any) -> Any:
        yield
        if event.type != "mouse_move":  # a drag pans
            wanted, position = layer.mode == "pan_zoom", tuple(event.position)
            self._disarm()
            if wanted:
                self._dock.attempt(partial(self.take_spot, position))

    def take_spot(self, position: Sequence[float]) -> None:
        """Add the spot at a place in the world to the mask, as one step that can be undone."""
        image = layers.require(self._dock.image.value)
        if self._dock.viewer.dims.ndisplay == 3:
            raise ValueError("A click in 3D has no depth. Switch to slices to pick a spot.")
        shape, seed = layers.grid_shape(image), np.rint(image.world_to_data(position)).astype(int)
        if np.any((seed < 0) | (seed >= shape)):
            raise ValueError("That is outside the image. Press “Pick a spot”, and click in it.")
        self._dock.paint()
        reach = [spots.REACH * (axis >= len(shape) - 3) for axis in range(len(shape))]
        box = widened(tuple(slice(at, at + 1) for at in seed.tolist()), reach, shape)
        data, corner = layers.full_data(image), np.array([part.start for part in box])

        def work(mailbox: Mailbox) -> None:
            values = np.asarray(data[box])
            values = values[..., :3].mean(axis=-1) if values.ndim > len(shape) else values
            found = np.argwhere(spots.spot(values, tuple(seed - corner))) + corner
            mailbox.post(self._add, mask, image, found)

        mask = self._dock.mask.value
        self.runner.start(work)

    def _add(self, mask: Labels, image: Layer, voxels: Array) -> None:
        if mask in self._dock.viewer.layers:
            masks.mark(mask, image, voxels)
            self._dock.say(f"Added {len(voxels):,} voxels to the mask. Undo takes them back.")


def _edits(mask: Layer | None) -> list[Any]:
    """The events by which a mask changes. Undo announces itself only as a redraw."""
    names = ("data", "paint", "set_data") if isinstance(mask, Labels) else ("data",)
    return [] if mask is None else [getattr(mask.events, name) for name in names]
