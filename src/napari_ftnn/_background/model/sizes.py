"""The size of a scene's objects, and of its clutter: snow, rain, spray and insects."""

import cv2
import numpy as np

from napari_ftnn._utils.types import Array

_SMALL = 0.004  # of the picture: the most that a speck covers, with its margin
_MANY = 10  # specks in a usual frame
_GRID = 6
_EVERYWHERE = 0.7  # of the grid's cells; small cars and people keep to their ways


def measure(foreground: Array) -> tuple[float, float]:
    """From a sample's masks, the side of a typical foreground pixel's region and of a large speck.

    Specks are clutter if there are always many of them, all over the picture. Either is 0 if
    there are none.
    """
    halves = [np.ascontiguousarray(mask[::2, ::2]).view(np.uint8) for mask in foreground]
    found = [cv2.connectedComponentsWithStats(half)[2:] for half in halves]
    areas = 4 * np.concatenate([stats[1:, cv2.CC_STAT_AREA] for stats, _ in found])
    centres = np.concatenate([centres[1:] for _, centres in found])
    frames = np.repeat(np.arange(len(found)), [len(stats) - 1 for stats, _ in found])
    specks = areas < _SMALL * foreground[0].size
    cells = (_GRID * centres[specks] / halves[0].shape[::-1]).astype(int) @ (1, _GRID)
    visited = np.bincount(cells, minlength=_GRID**2) > 0.3 * len(cells) / _GRID**2
    usual = np.median(np.bincount(frames[specks], minlength=len(found)))
    if usual < _MANY or visited.mean() < _EVERYWHERE:
        return _typical_side(areas), 0.0
    return _typical_side(areas[~specks]), float(np.sqrt(np.percentile(areas[specks], 90)))


def _typical_side(areas: Array) -> float:
    ordered = np.sort(areas)
    total = np.cumsum(ordered)
    return float(np.sqrt(ordered[np.searchsorted(total, total[-1] / 2)])) if len(areas) else 0.0
