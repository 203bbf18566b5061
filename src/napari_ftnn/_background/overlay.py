"""The footage with its mask's outlines drawn on it."""

import cv2
import numpy as np

from napari_ftnn._io.dtypes import to_bytes
from napari_ftnn._utils.arrays import LazyFrames
from napari_ftnn._utils.types import Array, Sliceable

_COLOUR = (255, 159, 28)


class Outlined(LazyFrames):
    """RGB frames in 8 bits, made as they are read. `limits` are the values of black and white."""

    def __init__(self, frames: Sliceable, mask: Sliceable, limits: tuple[float, float]) -> None:
        super().__init__((*mask.shape, 3), np.uint8)
        self._frames, self._mask, self._limits = frames, mask, limits

    def frame(self, index: int) -> Array:
        return outlined(
            np.asarray(self._frames[index]), np.asarray(self._mask[index]), self._limits
        )


def outlined(frame: Array, mask: Array, limits: tuple[float, float]) -> Array:
    """Return a frame as RGB bytes with its mask's outlines. Two channels are magenta and green."""
    shown = np.atleast_3d(to_bytes(frame, limits))
    channels = {1: [0, 0, 0], 2: [0, 1, 0]}.get(shown.shape[2], [0, 1, 2])
    flags = np.ascontiguousarray(mask != 0).view(np.uint8)
    outlines, _ = cv2.findContours(flags, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(shown.take(channels, 2), outlines, -1, _COLOUR, 1 + len(shown) // 500)
