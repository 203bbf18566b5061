"""Objects persist: a frame's score, set beside those of the frames before and after it."""

import cv2
import numpy as np

from napari_ftnn._utils.types import Array

REACH = 1  # frames on each side that a frame's score depends on
_HOLD = 2.0  # neighbours can raise a score by this factor, so they add nothing where there is none
_CLUTTER_MARGIN = 1.3  # specks run together
_SMALL, _WIDER = np.ones((3, 3), np.uint8), np.ones((5, 5), np.uint8)


def persistent(levels: Array, beside: list[Array], clutter_size: float) -> Array:
    """What both neighbours have is held. In clutter, what is small and not in both is dropped.

    All steps are minima and maxima, so they serve every threshold alike.
    """
    both = cv2.min(beside[0], beside[-1])
    held = cv2.max(levels, cv2.min(both, cv2.convertScaleAbs(levels, alpha=_HOLD)))
    if not clutter_size:
        return held
    square = np.ones((round(_CLUTTER_MARGIN * clutter_size) | 1,) * 2, np.uint8)
    large = cv2.dilate(cv2.morphologyEx(held, cv2.MORPH_OPEN, square), square)
    lasting = cv2.dilate(cv2.morphologyEx(cv2.min(both, held), cv2.MORPH_OPEN, _SMALL), _WIDER)
    return cv2.min(held, cv2.max(large, lasting))
