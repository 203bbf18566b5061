"""Which layers we may change: those that we made, until the user takes them over.

The record is kept by identity, not in a layer's metadata, which napari copies to duplicates.
"""

import weakref
from dataclasses import dataclass
from typing import Any

from napari.layers import Labels, Layer

from napari_ftnn._gui.state import layers
from napari_ftnn._gui.state.foreground_mask import CorrectedMask


@dataclass
class _Claim:
    """The state of a layer when we last wrote to it."""

    run: int  # later runs have higher numbers
    name: str
    data: Any = None
    place: bytes = b""
    painted: bool = False

    def on_paint(self) -> None:
        self.painted = True


_claims: weakref.WeakKeyDictionary[Layer, _Claim] = weakref.WeakKeyDictionary()


def claim(layer: Layer, run: int) -> None:
    """Record that `run` has just written to a layer. A layer that the user renamed stays theirs."""
    if layer not in _claims:
        _claims[layer] = _Claim(run, layer.name)
        # Corrections go on into the next run's mask, so painting them takes nothing over.
        if isinstance(layer, Labels) and not isinstance(layer.data, CorrectedMask):
            layer.events.paint.connect(_claims[layer].on_paint)
    known = _claims[layer]
    known.run, known.data, known.place = run, layer.data, layers.to_world(layer).tobytes()


def run_of(layer: Layer) -> int | None:
    """Return the number of the run that made a layer, or None."""
    return _claims[layer].run if layer in _claims else None


def holds_our_data(layer: Layer) -> bool:
    """Return whether a layer still holds the array that we gave it."""
    return layer in _claims and layer.data is _claims[layer].data


def is_renamed(layer: Layer) -> bool:
    return layer.name != _claims[layer].name


def is_ours(layer: Layer) -> bool:
    """Return whether we made a layer, and nobody has since renamed, edited, painted or moved it."""
    if not holds_our_data(layer) or is_renamed(layer):
        return False
    return not _claims[layer].painted and _claims[layer].place == layers.to_world(layer).tobytes()
