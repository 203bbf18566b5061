"""A line of text in one layer's cell of the grid. napari has no public way to write there."""

from napari._vispy.overlays.text import VispyLayerNameOverlay
from napari._vispy.utils.visual import overlay_to_visual
from napari.components.overlays import LayerNameOverlay
from napari.layers import Layer
from napari.utils.events import Event

_KEY = "ftnn caption"


class _Caption(LayerNameOverlay):
    text: str = ""


class _CaptionVisual(VispyLayerNameOverlay):
    def _connect_events(self) -> None:
        self.overlay.events.text.connect(self._on_text_change)

    def _on_text_change(self) -> None:
        self.node.text = self.overlay.text
        self._on_position_change()


overlay_to_visual[_Caption] = _CaptionVisual


def caption(layer: Layer) -> str:
    shown = layer._overlays.get(_KEY)
    return shown.text if shown is not None and shown.visible else ""


def show_caption(layer: Layer, text: str, points: float) -> None:
    if _KEY not in layer._overlays:
        layer._overlays[_KEY] = _Caption(position="bottom_left", box=True)
        layer.events.data.connect(_on_new_data)
    layer._overlays[_KEY].update({"text": text, "font_size": points, "visible": True})


def _on_new_data(event: Event) -> None:
    hide_caption(event.source)  # it spoke of the old


def hide_caption(layer: Layer) -> None:
    layer._overlays[_KEY].visible = False
