"""Layers that show tracked objects: their paths, numbers and bounding boxes."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Tracks, Vectors

from napari_ftnn._gui.state import layer_order, layers, ownership
from napari_ftnn._utils.types import Array

TRACKS, BOXES = "tracks", "boxes"
_PIXELS_PER_LINE_WIDTH = 300


def show_tracks(viewer: ViewerModel, clip: Layer, mask: Layer, table: Any) -> None:
    """Add Tracks and box layers for `table` above the mask, replacing our earlier ones."""
    remove_tracks(viewer, clip)
    if not len(table) or mask not in viewer.layers:
        return

    def common(role: str) -> dict[str, Any]:
        links = {layers.LINKS_KEY: mask.metadata[layers.LINKS_KEY] | {"role": role}}
        named = {"name": f"{clip.name} {role}", "metadata": links}
        return named | {"blending": "translucent_no_depth"} | layers.geometry(mask)

    width = max(mask.data.shape[-1] / _PIXELS_PER_LINE_WIDTH, 0.7)
    # A Shapes layer would take a millisecond for each box.
    boxes = Vectors(
        _sides(table), vector_style="line", edge_width=width, edge_color="#2EC4B6", **common(BOXES)
    )
    # Whole numbers, or napari writes "ID:3.0".
    points = table[["track", "frame", "y", "x"]].round().to_numpy(int)
    tracks = Tracks(points, features=table[["area"]], colormap="hsv", **common(TRACKS))
    tracks.display_id = True
    for layer in (boxes, tracks):
        viewer.layers.append(layer)
        ownership.claim(layer, ownership.run_of(mask) or 0)
    if mask.visible:
        layer_order.bring_to_top(viewer, [clip, mask, boxes, tracks])


def remove_tracks(viewer: ViewerModel, clip: Layer) -> None:
    """Remove the clip's track and box layers, unless the user has changed them."""
    for layer in list(viewer.layers):
        own = layers.link(layer, "source") == layers.layer_id(clip)
        if own and layers.link(layer, "role") in (TRACKS, BOXES) and ownership.is_ours(layer):
            viewer.layers.remove(layer)


def _sides(table: Any) -> Array:
    """Return the four sides of each bounding box as vectors: a start and a step."""
    order = [("top", "left"), ("top", "right"), ("bottom", "right"), ("bottom", "left")]
    corners = np.stack([table[["frame", *corner]].to_numpy(float) for corner in order], axis=1)
    corners[..., 1:] -= 0.5  # a pixel's edge
    steps = np.roll(corners, -1, axis=1) - corners
    return np.stack([corners, steps], axis=2).reshape(-1, 2, 3)
