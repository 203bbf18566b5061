"""Zones to ignore: their Shapes layer, and keeping them for other clips of the same camera."""

import weakref
from typing import Any, ClassVar, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Shapes

from napari_ftnn._gui.state import layers, masks
from napari_ftnn._gui.state.camera_view import CameraView
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.cases import PAINTED_MASK
from napari_ftnn._utils.types import Array

_COLOUR = "#E5484D"


class Zones(NamedTuple):
    """The shapes that were drawn on one clip, in its pixels."""

    clip_name: str
    view: CameraView
    vertices: list[Array]
    kinds: list[str]
    widths: list[float]


def start_zones(viewer: ViewerModel, clip: Layer, earlier: Zones | None = None) -> Shapes:
    """Add and return a layer for the zones to ignore in a clip, holding any `earlier` ones."""
    layer = masks.start_picture_region(viewer, clip)
    layer.name = f"{layers.name_for_results(clip, viewer.layers)} zones to ignore"
    layer.current_face_color, layer.current_edge_color = f"{_COLOUR}50", _COLOUR
    if earlier is not None:
        layer.mode = "pan_zoom"
        layer.add(earlier.vertices, shape_type=earlier.kinds, edge_width=earlier.widths)
    return layer


def unsaved_work(case: Case) -> set[str]:
    """Return the work that closing a case would lose. Drawn zones are remembered, so not those."""
    regions = [x for x in case.layers if masks.is_region(x)]
    has_only_zones = isinstance(case.ignore, Shapes) and regions == [case.ignore]
    return case.unsaved - {PAINTED_MASK} if has_only_zones else case.unsaved


@layers.cached_per_layer
def _view_of(clip: Layer) -> CameraView:
    return CameraView.of(layers.full_data(clip))


class ZoneMemory:
    """The zones that were drawn in one viewer. They outlast their layers and their clips."""

    _all: ClassVar[weakref.WeakKeyDictionary[ViewerModel, "ZoneMemory"]] = (
        weakref.WeakKeyDictionary()
    )

    def __init__(self) -> None:
        self._zones: dict[str | None, Zones] = {}  # by clip, with the last that was edited last
        self._clips: weakref.WeakKeyDictionary[Layer, weakref.ref[Layer]] = (
            weakref.WeakKeyDictionary()
        )

    @classmethod
    def of(cls, viewer: ViewerModel) -> "ZoneMemory":
        """Return the viewer's memory, creating it on first use."""
        return cls._all.setdefault(viewer, cls())

    def follow(self, drawn: Shapes, clip: Layer) -> None:
        """Remember a layer's shapes for the camera of `clip`, now and after each edit."""
        if drawn not in self._clips:
            self._clips[drawn] = weakref.ref(clip)
            drawn.events.data.connect(self._on_edited)
            if drawn.nshapes:
                self._remember(drawn, clip)

    def has_had_zones(self, clip: Layer) -> bool:
        """Return whether zones were drawn on this very clip, or passed on to it."""
        return layers.layer_id(clip) in self._zones

    def for_camera_of(self, clip: Layer) -> Zones | None:
        """Return the latest zones of the clip's camera, or None if it has none."""
        size = layers.grid_shape(clip)[-2:]
        for zones in reversed(self._zones.values()):
            if zones.view.size == size and zones.view.is_same(_view_of(clip)):
                return zones if zones.vertices else None
        return None

    @property
    def has_any(self) -> bool:
        return any(zones.vertices for zones in self._zones.values())

    def _on_edited(self, event: Any) -> None:
        if (clip := self._clips[event.source]()) is not None:
            self._remember(event.source, clip)

    def _remember(self, drawn: Shapes, clip: Layer) -> None:
        to_clip = np.linalg.solve(*(layers.to_world(x)[-3:, -3:] for x in (clip, drawn)))
        vertices = [points[:, -2:] @ to_clip[:2, :2].T + to_clip[:2, 2] for points in drawn.data]
        key, kinds, widths = layers.layer_id(clip), list(drawn.shape_type), list(drawn.edge_width)
        self._zones.pop(key, None)
        self._zones[key] = Zones(clip.name, _view_of(clip), vertices, kinds, widths)
