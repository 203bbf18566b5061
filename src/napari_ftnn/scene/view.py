"""Laying layers side by side, and putting the view back as it was."""

import weakref
from collections.abc import Iterable, Sequence
from typing import Any

from napari.experimental import link_layers, unlink_layers
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from napari_ftnn.scene import layers

_LINKED = ("contrast_limits", "gamma")
_NAME_POINTS = 8
_SETTLE_MILLISECONDS = 60


class _SavedView:
    """The values of every attribute that comparing may change. It keeps no layer alive."""

    def __init__(self, viewer: Viewer) -> None:
        self.grid = _values(viewer.canvas.grid, ("enabled", "shape", "stride", "spacing"))
        self.camera = _values(viewer.scene.camera, ("center", "zoom", "angles"))
        self.layers: weakref.WeakKeyDictionary[Layer, tuple[dict[str, Any], dict[str, Any]]]
        self.layers = weakref.WeakKeyDictionary()
        self.linked: weakref.WeakSet[Layer] = weakref.WeakSet()

    def remember(self, layer: Layer) -> None:
        if layer not in self.layers:
            names = ("visible", *_LINKED) if layers.is_image(layer) else ("visible",)
            self.layers[layer] = (
                _values(layer, names),
                _values(layer.name_overlay, ("visible", "font_size")),
            )

    def unlink(self) -> None:
        if len(self.linked) > 1:
            unlink_layers(list(self.linked), _LINKED)
        self.linked.clear()


# One for each viewer, so that any widget can undo what another laid out.
_saved: weakref.WeakKeyDictionary[Viewer, _SavedView] = weakref.WeakKeyDictionary()


def side_by_side(viewer: Viewer, shown: Sequence[Layer]) -> None:
    """A named cell for each layer, with one camera, and one contrast for like images."""
    if not shown:
        raise ValueError("There are no layers to lay out yet. Run first.")
    show_only(viewer, shown)
    grid = viewer.canvas.grid
    grid.stride, grid.shape, grid.spacing, grid.enabled = 1, (-1, -1), 4, True
    _settle(viewer, None)


def show_only(viewer: Viewer, shown: Sequence[Layer]) -> None:
    """Hide every other layer, name these on the canvas, and link their contrast."""
    saved = _saved.setdefault(viewer, _SavedView(viewer))
    saved.unlink()
    for layer in viewer.layers:
        saved.remember(layer)
        layer.visible = layer in shown
        layer.name_overlay.visible = layer in shown
        layer.name_overlay.font_size = _NAME_POINTS
    alike = [layer for layer in shown if layers.is_image(layer) and not layers.is_signed(layer)]
    if len(alike) > 1:
        link_layers(alike, _LINKED)
        saved.linked.update(alike)
        for layer in alike[1:]:
            _assign(layer, _values(alike[0], _LINKED))


def can_restore(viewer: Viewer) -> bool:
    return viewer in _saved


def restore(viewer: Viewer) -> None:
    """Undo `side_by_side` and `show_only`."""
    saved = _saved.pop(viewer, None)
    if saved is None:
        return
    saved.unlink()
    for layer, (values, named) in saved.layers.items():
        if layer in viewer.layers:
            _assign(layer, values)
            _assign(layer.name_overlay, named)
    _assign(viewer.canvas.grid, saved.grid)
    _settle(viewer, saved.camera)


def _settle(viewer: Viewer, camera: dict[str, Any] | None) -> None:
    """Set the camera now, and again once the canvas has resized its cells, which moves it."""
    reference = weakref.ref(viewer)

    def aim() -> None:
        target = reference()
        if target is None or not target.layers or can_restore(target) != (camera is None):
            return
        if camera is None:
            target.fit_to_view()
        else:
            _assign(target.scene.camera, camera)

    aim()
    QTimer.singleShot(_SETTLE_MILLISECONDS, aim)


def _values(owner: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}


def _assign(owner: Any, values: dict[str, Any]) -> None:
    for name, value in values.items():
        setattr(owner, name, value)
