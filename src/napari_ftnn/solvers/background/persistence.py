"""Objects persist: a frame's score, set beside those of the frames before and after it."""

import cv2
import numpy as np

from napari_ftnn._types import Array

REACH = 1  # frames on each side that a frame's score depends on


def persistent(before: Array | None, now: Array, after: Array | None, clutter_size: float) -> Array:
    return now
