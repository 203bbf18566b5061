"""Telling from the picture whether two clips come from the same fixed camera.

Names and folders do not say: one folder holds many cameras' clips, and a camera may be turned.
"""

from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._utils.types import Array, Sliceable

_SAMPLES = (0.1, 0.5, 0.9)  # of the clip's length; their median leaves out what passes
_SIDE, _TILES = 96, 4  # pixels and tiles along each side of the reduced picture
_MIN_CONTRAST = 0.02  # of the busiest tile's edge energy; a tile with less is blank
_MIN_TILES = 4  # with edges, so that a burnt-in clock or logo alone decides nothing
_MIN_LIKENESS = 0.35  # a correlation: other scenes give under 0.1, a camera turned a little 0.25


class CameraView(NamedTuple):
    """A clip's frame size, and the edges of its scene."""

    size: tuple[int, ...]
    edges: Array  # complex, by tile: their strength, and twice their direction

    @classmethod
    def of(cls, frames: Sliceable) -> "CameraView":
        """Measure a clip of frames, rows, columns and any colours."""
        pictures = []
        for share in _SAMPLES:
            frame = np.nan_to_num(np.asarray(frames[int(share * frames.shape[0])], np.float32))
            small = cv2.resize(frame, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
            pictures.append(np.atleast_3d(small)[..., :3].mean(axis=-1))
        down, across = np.gradient(cv2.GaussianBlur(np.median(pictures, axis=0), (0, 0), 0.8))
        slope = across + 1j * down
        # Doubling the angle makes an edge the same whichever side is bright, as under infrared.
        edges = np.sqrt(np.abs(slope)) * np.exp(2j * np.angle(slope))
        tiles = edges.reshape(_TILES, _SIDE // _TILES, _TILES, -1).swapaxes(1, 2)
        tiles = tiles.reshape(_TILES**2, -1)
        return cls(tuple(frames.shape[1:3]), tiles - tiles.mean(axis=1, keepdims=True))

    def likeness(self, other: "CameraView") -> float:
        """Return the median over the tiles of the correlation of the two scenes' edges."""
        energies = np.sum(np.abs([self.edges, other.edges]) ** 2, axis=-1)
        has_edges = (energies > _MIN_CONTRAST * energies.max(axis=1, keepdims=True)).any(axis=0)
        if has_edges.sum() < _MIN_TILES:
            return 0.0
        products = np.sum(self.edges * other.edges.conj(), axis=-1).real
        norms = np.maximum(np.sqrt(energies.prod(axis=0)), np.finfo(np.float32).tiny)
        return float(np.median((products / norms)[has_edges]))

    def is_same(self, other: "CameraView") -> bool:
        """Return whether both show the same scene from the same place, at the same size."""
        return self.size == other.size and self.likeness(other) >= _MIN_LIKENESS
