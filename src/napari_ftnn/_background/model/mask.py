"""From each pixel's evidence to a frame's score: smoothing, hysteresis, holes and clutter.

Evidence runs from 0 to 1. A score is a byte that reaches `DEFAULT_LEVEL` on an object's outline.
"""

from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._background.images import SQUARE, typical_side
from napari_ftnn._background.options import DEFAULT_LEVEL
from napari_ftnn._utils.types import Array, Floats, Mask

OUTLINE = 0.37  # the smoothed evidence on an outline
_CERTAIN = 0.52  # an object has a core with this much
_RESTLESS_CERTAIN = 0.18  # added on water and foliage, whose noise has long tails
_HOLE_EVIDENCE = 0.15  # an enclosed region with this much is part of the object
# Lengths and areas are in units of the smoothing length.
_CORE_AREA = 5.0
_SMALL_HOLE_AREA = 20.0
_MAX_HOLE = 0.03  # of the frame
_LENGTH_PER_SIDE = 0.04  # the smoothing length over the side of a typical object
_MIN_LENGTH, _MAX_LENGTH = 0.7, 3.0  # pixels
_SPECK = 0.004  # of the frame: the most that a snowflake covers
_MANY_SPECKS = 10  # in a typical frame
_GRID = 6
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_EVERYWHERE = 0.7  # of the grid's cells; small cars and people stay on roads and paths


class Sizes(NamedTuple):
    """The sides of what moves in a scene, in pixels; 0 if there is no such thing."""

    objects: float
    clutter: float  # snow, rain, spray or insects

    @classmethod
    def of(cls, masks: Mask, frame_area: int) -> "Sizes":
        """Measure a sample's masks. Specks are clutter if there are always many, all over."""
        found = [cv2.connectedComponentsWithStats(mask.view(np.uint8))[2:] for mask in masks]
        areas = np.concatenate([stats[1:, cv2.CC_STAT_AREA] for stats, _ in found])
        centres = np.concatenate([centres[1:] for _, centres in found])
        frames = np.repeat(np.arange(len(found)), [len(stats) - 1 for stats, _ in found])
        specks = areas < _SPECK * frame_area
        cells = (_GRID * centres[specks] / masks.shape[:0:-1]).astype(int) @ (1, _GRID)
        visited = np.bincount(cells, minlength=_GRID**2) > 0.3 * len(cells) / _GRID**2
        usual = np.median(np.bincount(frames[specks], minlength=len(found)))
        if usual < _MANY_SPECKS or visited.mean() < _EVERYWHERE:
            return cls(typical_side(areas), 0.0)
        return cls(typical_side(areas[~specks]), float(np.sqrt(np.percentile(areas[specks], 90))))

    @property
    def smoothing_length(self) -> float:
        return min(max(_LENGTH_PER_SIDE * self.objects, _MIN_LENGTH), _MAX_LENGTH)


_LEVEL_OF_BYTE = np.interp(np.arange(256) / 255, (0, OUTLINE, 0.9), (0, DEFAULT_LEVEL, 255)).astype(
    np.uint8
)


def as_levels(evidence: Floats) -> Array:
    """Convert evidence to a score's bytes."""
    return cv2.LUT(cv2.convertScaleAbs(evidence, alpha=255), _LEVEL_OF_BYTE)


def regularise(evidence: Floats, restless: Floats, length: float, frame_area: int) -> Array:
    """Return the score of some evidence, smoothed over `length` pixels.

    As in Canny's hysteresis, a region counts only if it has a core of strong evidence, the
    more so where the scene is `restless` (0 to 1). Holes in such regions are filled.
    """
    smooth = cv2.GaussianBlur(evidence, (2 * round(2 * length) + 1,) * 2, length)
    levels = cv2.morphologyEx(as_levels(smooth), cv2.MORPH_CLOSE, _CROSS)
    marked, core = (
        (levels >= DEFAULT_LEVEL).view(np.uint8),
        smooth > _CERTAIN + _RESTLESS_CERTAIN * restless,
    )
    outlines, nesting = cv2.findContours(marked, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    rejected, min_core = set(), _CORE_AREA * length**2
    for index, outline in enumerate(outlines):
        left, top, width, height = cv2.boundingRect(outline)
        box, parent = np.s_[top : top + height, left : left + width], nesting[0, index, 3]
        if parent < 0 and np.count_nonzero(core[box]) > max(min_core, width * height / 4):
            continue  # the usual case needs no closer look
        inside, part = np.zeros((height, width), np.uint8), levels[box]
        cv2.drawContours(inside, [outline], 0, 1, cv2.FILLED, offset=(-left, -top))
        if parent < 0:
            region = (inside & marked[box]).view(bool)
            if np.count_nonzero(core[box] & region) <= min_core:
                np.minimum(part // 2, DEFAULT_LEVEL - 1, out=part, where=region)
                rejected.add(index)
        elif parent not in rejected:
            hole = inside > marked[box]
            area = np.count_nonzero(hole)
            if area < _SMALL_HOLE_AREA * length**2 or (
                area < _MAX_HOLE * frame_area and evidence[box][hole].mean() > _HOLE_EVIDENCE
            ):
                part[hole] += DEFAULT_LEVEL
    return levels


def without_clutter(levels: Array, neighbours: list[Array], clutter: float) -> Array:
    """Suppress regions up to `clutter` pixels wide that are not in both neighbouring frames.

    All steps are minima and maxima, so they serve every threshold alike.
    """
    square = np.ones((round(1.3 * clutter) | 1,) * 2, np.uint8)  # specks run together
    large = cv2.dilate(cv2.morphologyEx(levels, cv2.MORPH_OPEN, square), square)
    lasting = cv2.min(cv2.min(neighbours[0], neighbours[-1]), levels)
    lasting = cv2.dilate(cv2.morphologyEx(lasting, cv2.MORPH_OPEN, SQUARE), SQUARE, iterations=2)
    return cv2.min(levels, cv2.max(large, lasting))
