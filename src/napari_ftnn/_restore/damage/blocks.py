"""Lost blocks: rectangles of one value, as a decoder leaves where a packet was lost.

Saturated sky, padding and drawn objects are flat too, but the neighbouring slices have them.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from napari_ftnn._restore.damage.findings import BLOCK, Finding
from napari_ftnn._restore.damage.plane import Plane
from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.types import Floats, Mask

_SIDE = 7  # pixels; just under a codec's smallest block, and odd so that it has a centre
_SQUARE = np.ones((_SIDE, _SIDE), np.uint8)
_MOST_RAGGED = 0.1  # of the pixels that touch it may have its value; a natural patch has more
_LEAST_EDGE = 0.5  # of its border must be a step; what compression flattened fits its surroundings
_MOST_CORNERS = 16  # of its outline: a few blocks that touch
_LEAST_CONTRAST = 0.03  # of the span: against the neighbouring slices, and at such a step
_SHARED = 0.25  # of its area that a neighbour must have nearby, to have it too


def find_blocks(plane: Plane) -> Iterator[Finding]:
    """Yield the plane's lost blocks."""
    picture, expected = plane.values, plane.expected
    if expected is None or not (centres := _flat_centres(picture)).any():
        return
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(centres.view(np.uint8))
    for label in range(1, count):
        left, top, width, height, _ = boxes[label].tolist()
        inner = slice(top, top + height), slice(left, left + width)
        box = pad_region(inner, _SIDE // 2 + 1, picture.shape)
        own = (labels[box] == label).view(np.uint8)
        value = picture[box][own > 0][0]
        block = cv2.dilate(own, _SQUARE) > 0
        if np.abs(expected[box][block] - value).mean() < _LEAST_CONTRAST * plane.span:
            continue
        border = (cv2.dilate(block.view(np.uint8), None) > 0) & ~block
        steps = np.abs(picture[box][border] - value)
        if not border.any() or np.mean(steps == 0) > _MOST_RAGGED:
            continue
        if np.mean(steps > _LEAST_CONTRAST * plane.span) < _LEAST_EDGE:
            continue
        outlines = cv2.findContours(block.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
        if sum(map(len, outlines)) > _MOST_CORNERS:
            continue
        near = pad_region(box, min(width, height) + _SIDE, picture.shape)
        areas = [
            np.count_nonzero(_flat_centres(other[near]) & (other[near] == value))
            for other in plane.neighbours[:2]
        ]
        if min(areas) < _SHARED * np.count_nonzero(own):
            yield Finding.of(BLOCK, block, box[0].start, box[1].start)


def _flat_centres(picture: Floats) -> Mask:
    """Return the centres of the squares that lie in the picture and hold a single value."""
    flat = cv2.erode(picture, _SQUARE) == cv2.dilate(picture, _SQUARE)
    inside = (slice(_SIDE // 2, -(_SIDE // 2)),) * 2
    centres = np.zeros_like(flat)
    centres[inside] = flat[inside]
    return centres
