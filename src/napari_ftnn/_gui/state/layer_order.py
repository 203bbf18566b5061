"""Reordering of layers, so that a result is visible under its mask's outline."""

from collections.abc import Sequence

from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._gui.state import layers

_OUTLINE_OPACITY = 0.9


def bring_to_top(
    viewer: ViewerModel,
    shown: Sequence[Layer],
    outlined: Sequence[Layer | None] = (),
    among: Sequence[Layer] | None = None,
) -> None:
    """Move `shown`, in that order, above every visible layer, or above those `among`.

    Additive channels and the regions that mark them stay above them. The masks in `outlined` go on
    top, drawn as outlines.
    """
    stack = viewer.layers
    others = [x for x in stack if (x.visible if among is None else x in among)]
    channels = [x for x in others if x.blending == "additive" and layers.is_input(x)]
    # An image that is only lifted, and no result, must not bury what was drawn on it.
    lifts_source = any(map(layers.is_input, shown))
    regions = [
        x
        for x in others
        if x not in shown and (layers.link(x, "watched") or (lifts_source and _is_drawing(x)))
    ]
    outlines = [x for x in outlined if layers.is_labels(x)]
    for mask in outlines:
        if mask is not None and not mask.contour:
            mask.contour, mask.opacity = 1, _OUTLINE_OPACITY
    wanted = [x for x in dict.fromkeys([*shown, *channels, *regions, *outlines]) if x in stack]
    selection = stack.selection
    active = selection.active
    mode = None if active is None else active.mode
    for done, layer in enumerate(wanted):
        beneath = [x for x in stack if x in wanted[:done] or (x in others and x not in wanted)]
        place = max(map(stack.index, beneath), default=-1)
        if stack.index(layer) < place:
            stack.move(stack.index(layer), place + 1)
    if active is not None and (selection.active, active.mode) != (active, mode):
        selection.active, active.mode = active, mode


def _is_drawing(layer: Layer) -> bool:
    """Return whether a layer marks places in a picture: shapes, points, or labels of one frame."""
    return not layers.is_image(layer) and (not layers.is_labels(layer) or layer.ndim == 2)
