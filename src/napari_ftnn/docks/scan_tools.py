"""Finding one's way in a scan: its three planes, the next hole, and a brush in millimetres."""

from collections.abc import Callable
from functools import partial

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.layers import Labels, Layer

from napari_ftnn._mailbox import Mailbox
from napari_ftnn._types import Array, Mask
from napari_ftnn.docks.dock import Dock
from napari_ftnn.parts import controls
from napari_ftnn.parts.runner import Runner
from napari_ftnn.scene import holes, layers, masks
from napari_ftnn.scene.anatomy import PLANES, Anatomy, is_oriented


class ScanTools:
    """`missing` captures the voxels to fill, and returns how a worker reads them."""

    def __init__(self, dock: Dock, missing: Callable[[], Callable[[], Mask]]) -> None:
        self._dock, self._missing, viewer = dock, missing, dock.viewer
        self._image: Layer | None = None
        self._mask: Labels | None = None
        self._visited = -1
        self.anatomy, self.runner = Anatomy(viewer), Runner(dock)
        self.runner.failed.connect(dock.complain)
        self.plane_buttons = {
            plane: dock.button(
                plane,
                f"Show {plane.lower()} slices, the right way up.",
                partial(self.anatomy.show, plane),
            )
            for plane in PLANES
        }
        self.hole_button = dock.button("Next hole", "Go to the next hole.", self.next_hole)
        self.ball = controls.checkbox("3D brush", "Paint a ball, through the slices around.")
        self.width = controls.with_tip(
            FloatSpinBox(min=0.001, max=100_000, value=1, step=1), "The brush's diameter."
        )
        self.views = controls.row(*self.plane_buttons.values(), self.hole_button)
        self.brush = controls.row(self.ball, self.width)
        for control in (self.ball, self.width):
            control.changed.connect(self._set_brush)
        dock.listen(viewer.dims.events.order, self.anatomy.on_rolled)
        dock.listen(viewer.dims.events.order, self._set_brush)
        for event in (viewer.dims.events.ndisplay, viewer.scene.camera.events.orientation):
            dock.listen(event, self.anatomy.mark)

    def follow(self, image: Layer | None, mask: Layer | None) -> None:
        if self._mask is not None:
            self._mask.events.brush_size.disconnect(self._read_brush)
            self._mask.events.n_edit_dimensions.disconnect(self._read_brush)
        self._image, self._mask = image, mask if isinstance(mask, Labels) else None
        self.anatomy.follow(image)
        for button in self.plane_buttons.values():
            button.setVisible(is_oriented(image))
        self.brush.setEnabled(self._mask is not None)
        if self._mask is not None:
            self._mask.events.brush_size.connect(self._read_brush)
            self._mask.events.n_edit_dimensions.connect(self._read_brush)
            self._read_brush()

    def _read_brush(self) -> None:
        assert self._mask is not None
        unit = layers.volume(self._mask).geometry.unit
        with self.ball.changed.blocked(), self.width.changed.blocked():
            self.ball.value = self._mask.n_edit_dimensions > 2
            self.width.value = self._mask.brush_size * masks.brush_step(
                self._dock.viewer, self._mask
            )
        self.width.native.setSuffix(f" {unit or 'px'}")

    def _set_brush(self) -> None:
        if (mask := self._mask) is not None and mask in self._dock.viewer.layers:
            width = self.width.value
            mask.n_edit_dimensions = min(3 if self.ball.value else 2, mask.ndim)
            mask.brush_size = max(round(width / masks.brush_step(self._dock.viewer, mask)), 1)

    def next_hole(self) -> None:
        image, read = layers.require(self._image), self._missing()

        def find(mailbox: Mailbox) -> None:
            mailbox.post(self._go, image, holes.hole_centres(np.asarray(read()), shape))

        shape = layers.grid_shape(image)
        self.runner.start(find)

    def _go(self, image: Layer, centres: list[Array]) -> None:
        if not centres:
            raise ValueError("There is no hole yet. Press “Paint a mask”.")
        self._visited = (self._visited + 1) % len(centres)
        holes.go_to(self._dock.viewer, image, centres[self._visited])
        self._dock.say(f"Hole {self._visited + 1} of {len(centres)}, the largest first.")

    def close(self) -> None:
        self.runner.abandon()
        self.follow(None, None)
