"""Objects persist: a frame's score, set beside those of the frames before and after it."""

import cv2
import numpy as np

from napari_ftnn._types import Array
from napari_ftnn.solvers.background.options import USUAL_THRESHOLD

REACH = 1  # frames on each side that a frame's score depends on
_USUAL_LEVEL = int(USUAL_THRESHOLD * 255)
_HOLD = 2.0
_CLUTTER = 1.3


def persistent(before: Array | None, now: Array, after: Array | None, clutter_size: float) -> Array:
    others = [levels for levels in (before, after) if levels is not None]
    if not others:
        return now
    both = cv2.min(others[0], others[-1])
    now = cv2.max(now, cv2.min(both, cv2.convertScaleAbs(now, alpha=_HOLD)))
    if clutter_size:
        side = round(_CLUTTER * clutter_size) | 1
        wide = cv2.morphologyEx(now, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
        wide = cv2.dilate(wide, np.ones((side, side), np.uint8))
        lasting = cv2.morphologyEx(cv2.min(both, now), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        now = cv2.min(now, cv2.max(wide, cv2.dilate(lasting, np.ones((5, 5), np.uint8))))
    return now
