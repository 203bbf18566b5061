"""Every use of napari's private API. If a part is missing, only its own feature is turned off."""

import functools
import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from napari.layers import Layer
from napari.utils.events import Event

from napari_ftnn._utils.types import Array

logger = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")

_CAPTION_KEY, _OUTLINE_KEY = "ftnn caption", "ftnn outline"
_OUTLINE_COLOUR = "#FF9F1C"
_reported: set[str] = set()


def _optional(feature: str, fallback: T) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function return `fallback` if napari lacks what it uses, and log that once."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def guarded(*arguments: P.args, **named: P.kwargs) -> T:
            try:
                return function(*arguments, **named)
            except (ImportError, AttributeError) as error:
                if feature not in _reported:
                    _reported.add(feature)
                    logger.warning("%s is turned off in this napari version: %s", feature, error)
                return fallback

        return guarded

    return decorate


@_optional("Linking contrast side by side", False)
def may_link(layer: Layer) -> bool:
    """Return whether a layer is known not to be linked to another."""
    from napari.layers.utils._link_layers import layer_is_linked

    return not layer_is_linked(layer)


@_optional("Placing a straight line in the displayed plane", list[int]())
def displayed_axes(layer: Layer) -> list[int]:
    """Return the axes of a layer that are on the screen."""
    return list(layer._slice_input.displayed)


@_optional("The OpenGL workaround for removed layers", None)
def main_window(viewer: Any) -> Any:
    """Return a viewer's Qt main window, or None if it has none."""
    window = getattr(viewer, "window", None)
    return None if window is None else window._qt_window


@functools.cache
def _caption_type() -> Any:
    """Define and register an overlay that draws text in one layer's cell of the grid."""
    from napari._vispy.overlays.text import VispyLayerNameOverlay
    from napari._vispy.utils.visual import overlay_to_visual
    from napari.components.overlays import LayerNameOverlay

    update_position = VispyLayerNameOverlay._on_position_change

    class Caption(LayerNameOverlay):
        text: str = ""

    class CaptionVisual(VispyLayerNameOverlay):
        def _connect_events(self) -> None:
            self.overlay.events.text.connect(self._on_text_change)

        def _on_text_change(self) -> None:
            self.node.text = self.overlay.text
            update_position(self)

    overlay_to_visual[Caption] = CaptionVisual
    return Caption


@_optional("Captioning layers", "")
def caption(layer: Layer) -> str:
    """Return the caption that a layer shows, or an empty string."""
    shown = layer._overlays.get(_CAPTION_KEY)
    return shown.text if shown is not None and shown.visible else ""


@_optional("Captioning layers", None)
def show_caption(layer: Layer, text: str, points: float) -> None:
    """Show `text` in the layer's cell of the grid, until the layer's data is replaced."""
    if _CAPTION_KEY not in layer._overlays:
        layer._overlays[_CAPTION_KEY] = _caption_type()(position="bottom_left", box=True)
        layer.events.data.connect(_on_new_data)
    layer._overlays[_CAPTION_KEY].update({"text": text, "font_size": points, "visible": True})


@_optional("Captioning layers", None)
def hide_caption(layer: Layer) -> None:
    """Hide a layer's caption, if it has one."""
    if _CAPTION_KEY in layer._overlays:
        layer._overlays[_CAPTION_KEY].visible = False


def _on_new_data(event: Event) -> None:
    hide_caption(event.source)


@functools.cache
def _outline_type() -> Any:
    """Define and register an overlay that draws line segments over one layer, in its own cell."""
    from napari._vispy.overlays.base import LayerOverlayMixin, VispySceneOverlay
    from napari._vispy.utils.visual import overlay_to_visual
    from napari.components.overlays import SceneOverlay
    from vispy.scene.visuals import Line

    class Outline(SceneOverlay):
        segments: Any = None  # a function of the layer

    class OutlineVisual(LayerOverlayMixin, VispySceneOverlay):
        def __init__(self, **arguments: Any) -> None:
            super().__init__(node=Line(connect="segments", color=_OUTLINE_COLOUR), **arguments)
            self.layer.events.set_data.connect(self._redraw)
            self.overlay.events.segments.connect(self._redraw)
            self.reset()
            self._redraw()

        def _redraw(self) -> None:
            ends = self.overlay.segments(self.layer) if self.overlay.segments else ()
            self.node.set_data(pos=np.asarray(ends if len(ends) else np.zeros((2, 2)), np.float32))

    overlay_to_visual[Outline] = OutlineVisual
    return Outline


@_optional("Outlining the mask side by side", None)
def show_outline(layer: Layer, segments: Callable[[Layer], Array] | None) -> None:
    """Draw the segments that a function gives for each displayed slice. None removes them."""
    if segments is not None and _OUTLINE_KEY not in layer._overlays:
        layer._overlays[_OUTLINE_KEY] = _outline_type()(blending="translucent_no_depth")
    if _OUTLINE_KEY in layer._overlays:
        overlay = layer._overlays[_OUTLINE_KEY]
        overlay.segments, overlay.visible = segments, segments is not None
