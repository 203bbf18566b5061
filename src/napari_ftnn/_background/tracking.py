"""Tracking: following the regions of a mask through time.

Each region is matched to the place that a track's last movement predicts, by SciPy's solver of the
assignment problem. Those short tracks are then linked over the whole clip (see linking.py), as in
the two steps of Jaqaman et al. (2008).
"""

import array
import dataclasses
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_ftnn._background import linking
from napari_ftnn._background.linking import AREA, BOX, CENTRE, FRAME
from napari_ftnn._utils.types import Array, Shape

if TYPE_CHECKING:
    import pandas

COLUMNS = ("track", "frame", "y", "x", "top", "left", "bottom", "right", "area")
MIN_FRAMES = 3  # of a track that is listed
_MEMORY = 12  # frames for which something may be hidden and keep its track
_MAX_DISTANCE = 1.5  # between centres, in sides of the object
_FIRST_STEP = 0.02  # of the frame's side: how far a small thing may go before its speed is known
_MIN_AREA = 8  # analysed pixels
_MIN_AREA_FRACTION = 1e-4  # of a frame, if that is less
_UNMATCHED = 1e3  # a cost


@dataclasses.dataclass(frozen=True, eq=False)
class Tracks:
    """The tracks of a clip, each an array of rows with the `COLUMNS` after "track"."""

    tracks: list[Array]
    frames: int
    shape: Shape  # of a frame
    reduction: int
    is_microscopy: bool


class _OpenTrack:
    """A track that may still be extended."""

    def __init__(self, row: Array) -> None:
        self.values = array.array("d", row)  # its rows, end to end: a long clip has millions
        self.last, self.length, self.velocity = row, 1, np.zeros(2)

    def extend(self, row: Array) -> None:
        step = (row[CENTRE] - self.last[CENTRE]) / (row[FRAME] - self.last[FRAME])
        self.velocity += (step - self.velocity) * max(1 / self.length, 0.3)
        self.values.extend(row)
        self.last, self.length = row, self.length + 1


def track(masks: Iterable[Array], shape: Shape, settings: dict[str, object]) -> Tracks:
    """Track the regions of a run's masks, which may be smaller than its frames of `shape`."""
    reduction = int(str(settings.get("reduction") or 1))
    min_area = min(_MIN_AREA * reduction**2, _MIN_AREA_FRACTION * math.prod(shape))
    everything, active, frame = list[_OpenTrack](), list[_OpenTrack](), -1
    for frame, mask in enumerate(masks):
        regions = _regions(frame, mask, shape)
        regions = regions[regions[:, AREA] >= min_area]
        active = [own for own in active if frame - own.last[FRAME] <= _MEMORY]
        matched = _match(active, regions, _FIRST_STEP * max(shape))
        for index, row in enumerate(regions):
            if index in matched:
                matched[index].extend(row)
            else:
                everything.append(_OpenTrack(row))
                active.append(everything[-1])
    short = [np.array(own.values).reshape(own.length, -1) for own in everything]
    is_microscopy = settings.get("preset") == "microscopy"
    linked = linking.link(short, shape, join_parts=not is_microscopy)
    return Tracks(linked, frame + 1, shape, reduction, is_microscopy)


def _regions(frame: int, mask: Array, shape: Shape) -> Array:
    """Return a row for each connected region of a mask, in the pixels of a frame of `shape`."""
    flags = np.ascontiguousarray(mask if mask.dtype == bool else mask != 0).view(np.uint8)
    left, top, width, height = cv2.boundingRect(flags)
    if not width:
        return np.empty((0, len(COLUMNS) - 1))
    part = flags[top : top + height, left : left + width]
    boxes, centres = (found[1:] for found in cv2.connectedComponentsWithStats(part)[2:])
    scale, corner = np.divide(shape, mask.shape), (top, left)
    rows, starts = np.empty((len(boxes), len(COLUMNS) - 1)), boxes[:, 1::-1] + corner
    rows[:, FRAME], rows[:, AREA] = frame, np.rint(boxes[:, 4] * scale[0] * scale[1])
    rows[:, CENTRE] = (centres[:, ::-1] + corner + 0.5) * scale - 0.5
    rows[:, BOX] = np.rint(np.hstack([starts * scale, (starts + boxes[:, 3:1:-1]) * scale]))
    return rows


def _match(tracks: list[_OpenTrack], new: Array, first_step: float) -> dict[int, _OpenTrack]:
    """Return the track that each region continues, by the region's index."""
    if not (tracks and len(new)):
        return {}
    old = np.array([own.last for own in tracks])
    gaps = new[0, FRAME] - old[:, [FRAME]]
    sides = np.sqrt(new[:, AREA]), np.sqrt(old[:, [AREA]])
    is_new = np.array([[own.length == 1] for own in tracks]) & (gaps == 1)
    scale = np.maximum(np.maximum(*sides), is_new * first_step)
    expected = old[:, CENTRE] + gaps * np.array([own.velocity for own in tracks])
    apart = np.hypot(*(expected[:, None] - new[:, CENTRE]).transpose(2, 0, 1)) / scale
    unlike = np.abs(np.log(sides[0] / sides[1]))
    costs = np.where(apart < _MAX_DISTANCE, apart + unlike + 0.05 * gaps, _UNMATCHED)
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {int(j): tracks[i] for i, j in pairs if costs[i, j] < _UNMATCHED}


def as_table(tracks: list[Array], times: Array | None) -> "pandas.DataFrame":
    """Return a row for each object in each frame. `bottom` and `right` are one past its end."""
    import pandas

    rows = np.vstack([np.empty((0, len(COLUMNS) - 1)), *tracks])
    table = pandas.DataFrame(rows, columns=COLUMNS[1:])
    table.insert(0, "track", np.repeat(np.arange(len(tracks)) + 1, list(map(len, tracks))))
    table = table.astype({name: float if name in ("y", "x") else int for name in COLUMNS})
    if times is not None:
        table.insert(2, "time", times[table["frame"]])
    return table
