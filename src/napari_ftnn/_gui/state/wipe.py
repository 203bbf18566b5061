"""Close comparison of a result with its source: a peek at the original, and a wipe."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_ftnn._gui.state import layers, units
from napari_ftnn._gui.state.side_by_side import TemporaryChanges
from napari_ftnn._utils.arrays import MappedArray


def peek(viewer: ViewerModel, source: Layer) -> TemporaryChanges:
    """Show `source` and hide the layers over it. Return the changes, for the caller to restore."""
    changes = TemporaryChanges()
    for layer in viewer.layers:
        channel = layer.blending == "additive" and layers.is_input(layer)
        if layer.visible and layer is not source and not channel:
            changes.set(layer, visible=False)
    changes.set(source, visible=True)
    return changes


class Wipe:
    """A temporary layer that shows two images, split by a line that the mouse drags."""

    def __init__(self, viewer: ViewerModel, first: Layer, second: Layer) -> None:
        one, other = layers.full_data(first), layers.full_data(second)
        if not (isinstance(first, Image) and one.shape == other.shape):
            raise ValueError("A wipe needs two images of one shape.")
        self._viewer, self.images, self.fraction = viewer, (one, other), 0.5
        self._white = first.contrast_limits[1]
        self._active, self._changes = viewer.layers.selection.active, TemporaryChanges()
        if self._active is not None:
            self._changes.remember(self._active, ["mode"])
        self.layer = Image(
            self._wiped(first.ndim),
            name=f"{first.name} | {second.name}",
            rgb=first.rgb,
            multiscale=False,
            metadata={layers.LINKS_KEY: {"role": "wipe", "source": layers.layer_id(first)}},
            **layers.geometry(first)
            | {name: getattr(first, name) for name in layers.STYLE}
            | {"blending": "opaque"},
        )
        self.layer.mouse_drag_callbacks.append(self._drag)
        viewer.layers.append(self.layer)
        self.layer.mouse_pan = False
        viewer.dims.events.order.connect(self._redraw)

    def _axis(self, ndim: int) -> int:
        """Return the layer's axis that runs across the screen."""
        dims = self._viewer.dims
        return max(int(dims.displayed[-1]) - (dims.ndim - ndim), 0)

    def _wiped(self, ndim: int) -> MappedArray:
        """Return a lazy array of the two images, joined at a white line."""
        shape, axis = self.images[0].shape, self._axis(ndim)
        offsets = np.arange(shape[axis]) - round(self.fraction * (shape[axis] - 1))
        side = np.sign(np.trunc(offsets / (1 + shape[axis] // 600))).astype(np.int8)
        sides = np.broadcast_to(side.reshape(-1, *(1,) * (len(shape) - axis - 1)), shape)
        white = self._white
        return MappedArray(
            lambda at, one, other: np.where(at < 0, one, np.where(at > 0, other, white)),
            np.float32,
            sides,
            *self.images,
        )

    def _redraw(self) -> None:
        self.layer.data = self._wiped(self.layer.ndim)

    def move_to(self, fraction: float) -> None:
        """Move the line to a `fraction` of the image's width."""
        self.fraction = float(np.clip(fraction, 0, 1))
        self._redraw()

    def _drag(self, layer: Layer, event: Any) -> Iterator[None]:
        while True:
            axis = self._axis(layer.ndim)
            at = units.to_voxel(self._viewer, layer, event.position)[axis]
            self.move_to(at / max(layer.data.shape[axis] - 1, 1))
            yield
            if event.type != "mouse_move":
                return

    def close(self) -> None:
        """Remove the layer, and restore the selection and its tool."""
        stack = self._viewer.layers
        self._viewer.dims.events.order.disconnect(self._redraw)
        if self.layer in stack:
            stack.remove(self.layer)
        if self._active in stack and self._active.visible:
            stack.selection.active = self._active
            self._changes.restore()
