"""Axial, coronal and sagittal views in radiological convention, with orientation letters."""

import weakref
from collections.abc import Sequence
from typing import Any, ClassVar

from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Layer

from napari_ftnn._gui.state import layers, units

# The world's last three axes run superior, posterior and right. Each plane has its order of
# them, and the ways in which the two on the screen run. The patient's right is on the left.
PLANES = {
    "Axial": ((0, 1, 2), ("down", "left")),
    "Coronal": ((1, 0, 2), ("up", "left")),
    "Sagittal": ((2, 0, 1), ("up", "right")),
}
_ENDS = ("IS", "AP", "LR")
_PLACES = ("top_center", "bottom_center", "middle_left", "middle_right")


def is_oriented(layer: Layer | None) -> bool:
    """Return whether a layer has a known orientation in the patient."""
    return layer is not None and layers.volume(layer).geometry.frame == "patient"


def side_letters(axes: Sequence[int], ways: Sequence[str]) -> str:
    """Return the orientation letters for the top, bottom, left and right of a plane."""
    runs = zip(axes, ways, strict=True)
    return "".join(_ENDS[axis][:: 1 if way in ("down", "right") else -1] for axis, way in runs)


class AnatomicalView:
    """Keeps a viewer's camera in radiological convention while it shows a scan, and labels it.

    It follows each image that is opened, and the current case of any dock.
    """

    _all: ClassVar[weakref.WeakKeyDictionary[ViewerModel, "AnatomicalView"]] = (
        weakref.WeakKeyDictionary()
    )

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = weakref.proxy(viewer)
        self._oriented = False
        self._before: tuple[Any, Any] | None = None
        viewer.dims.events.order.connect(self.on_rolled, position="last")
        for event in (viewer.dims.events.ndisplay, viewer.scene.camera.events.orientation):
            event.connect(self.mark, position="last")
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self._on_layers_changed, position="last")
        self._on_layers_changed()

    @classmethod
    def of(cls, viewer: ViewerModel) -> "AnatomicalView":
        """Return the viewer's anatomical view, creating it on first use."""
        if viewer not in cls._all:
            cls._all[viewer] = cls(viewer)
        return cls._all[viewer]

    def _on_layers_changed(self) -> None:
        stack = list(self._viewer.layers)
        units.lend_to_masks(stack)
        images = [layer for layer in stack if layers.is_input(layer)]
        shown = [layer for layer in images if layer.visible] or images
        self.follow(shown[-1] if shown else None)

    def follow(self, image: Layer | None) -> None:
        """Apply the convention if `image` is oriented, or else restore the view."""
        if is_oriented(image):
            if not self._oriented:  # as its plane's button would, so that no press flips the sides
                self._oriented = True
                self.on_rolled()
        else:
            self.release()

    def show(self, plane: str, image: Layer) -> None:
        """Switch the viewer to one of PLANES, and fit `image` to the view."""
        order, orientation = PLANES[plane]
        dims, first = self._viewer.dims, self._viewer.dims.ndim - 3
        self._remember()
        dims.ndisplay = 2
        dims.order = (*range(first), *(first + axis for axis in order))
        self._viewer.scene.camera.orientation2d = orientation
        units.fit_to_view(self._viewer, [image])

    def on_rolled(self) -> None:
        """Correct the camera after a change of axes, which may turn the head over."""
        if (axes := self._screen_axes()) is not None:
            camera = self._viewer.scene.camera
            ways = "up" if axes[0] == 0 else "down", "left" if axes[1] == 2 else "right"
            if tuple(camera.orientation2d) != ways:
                self._remember(order=False)
                camera.orientation2d = ways
        self.mark()

    def mark(self) -> None:
        """Update the orientation letters on the canvas."""
        overlays, axes = self._viewer.canvas.overlays, self._screen_axes()
        letters = ""
        if axes is not None:
            letters = side_letters(axes, self._viewer.scene.camera.orientation2d)
        for place, letter in zip(_PLACES, letters.ljust(4), strict=True):
            key = f"ftnn {place}"
            if letters and key not in overlays:
                overlays[key] = TextOverlay(position=place, font_size=12, color="#FFD166")
            if key in overlays:
                overlays[key].text, overlays[key].visible = letter, bool(letters)

    def release(self) -> None:
        """Remove the letters, and restore the camera's orientation and the axis order."""
        self._oriented = False
        self.mark()
        if self._before is not None:
            (order, self._viewer.scene.camera.orientation2d), self._before = self._before, None
            if order is not None and len(order) == self._viewer.dims.ndim:
                self._viewer.dims.order = order

    def _remember(self, order: bool = True) -> None:
        known, orientation = self._before or (None, self._viewer.scene.camera.orientation2d)
        self._before = known or (self._viewer.dims.order if order else None), orientation

    def _screen_axes(self) -> list[int] | None:
        """Return the anatomical axes that run down and across the screen, or None."""
        dims = self._viewer.dims
        axes = [axis - (dims.ndim - 3) for axis in dims.displayed]
        return axes if self._oriented and len(axes) == 2 and min(axes) >= 0 else None
