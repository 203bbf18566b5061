"""Following the regions of a mask through time.

Trackers that are made for detections want scores and keep one size; these regions merge, split
and grow. So each is matched to the box that a track's last movement predicts, by SciPy's solver
of the assignment problem.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_ftnn._types import Array

if TYPE_CHECKING:
    import pandas

COLUMNS = ("track", "frame", "y", "x", "top", "left", "bottom", "right", "area")
_MEMORY = 12  # frames for which something may be hidden and keep its track
_SHORTEST = 3
_FARTHEST = 1.5  # between centres, in sizes of the object
_CRUMB = 1e-4  # of the frame


@dataclass
class _Track:
    rows: list[tuple[float, ...]]
    speed: Array

    def expected(self, frame: int) -> Array:
        last = self.rows[-1]
        return np.asarray(last[1:3] + self.speed * (frame - last[0]))

    def extend(self, row: tuple[float, ...]) -> None:
        last = self.rows[-1]
        step = np.subtract(row[1:3], last[1:3]) / (row[0] - last[0])
        self.speed += (step - self.speed) * max(1 / len(self.rows), 0.3)
        self.rows.append(row)


def follow(masks: Iterable[Array], times: Array | None = None) -> "pandas.DataFrame":
    """A row for each object in each frame. `bottom` and `right` are one past its last pixel."""
    import pandas

    tracks: list[_Track] = []
    active: list[_Track] = []
    frame = 0
    for frame, mask in enumerate(masks):
        found = _regions(frame, mask)
        active = [track for track in active if frame - track.rows[-1][0] <= _MEMORY]
        matched = _match(active, found, frame)
        for index, row in enumerate(found):
            if index in matched:
                matched[index].extend(row)
            else:
                tracks.append(_Track([row], np.zeros(2)))
                active.append(tracks[-1])
    lasting = [track for track in tracks if len(track.rows) >= min(_SHORTEST, frame + 1)]
    rows = [(number, *row) for number, track in enumerate(lasting, 1) for row in track.rows]
    table = pandas.DataFrame(rows, columns=COLUMNS)
    table = table.astype({name: float if name in ("y", "x") else int for name in COLUMNS})
    if times is not None:
        table.insert(2, "time", times[table["frame"]])
    return table


def _regions(frame: int, mask: Array) -> list[tuple[float, ...]]:
    flags = np.ascontiguousarray(mask != 0).view(np.uint8)
    if not flags.any():
        return []
    _, _, boxes, centres = cv2.connectedComponentsWithStats(flags)
    return [
        (frame, y, x, top, left, top + height, left + width, area)
        for (left, top, width, height, area), (x, y) in zip(
            boxes[1:].tolist(), centres[1:].tolist(), strict=True
        )
        if area >= _CRUMB * flags.size
    ]


def _match(tracks: list[_Track], found: list[tuple[float, ...]], frame: int) -> dict[int, _Track]:
    if not (tracks and found):
        return {}
    new, old = np.array(found), np.array([track.rows[-1] for track in tracks])
    sides = np.sqrt(new[:, -1]), np.sqrt(old[:, -1:])
    expected = np.array([track.expected(frame) for track in tracks])
    apart = np.linalg.norm(expected[:, None] - new[:, 1:3], axis=-1) / np.maximum(*sides)
    unlike = np.abs(np.log(sides[0] / sides[1]))
    costs = np.where(apart < _FARTHEST, apart + unlike + 0.05 * (frame - old[:, :1]), 1e3)
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {int(j): tracks[i] for i, j in pairs if costs[i, j] < 1e3}


def event_starts(activity: Array) -> Array:
    """The frames at which activity rises towards each of its clear peaks."""
    from scipy import signal  # slow to import

    level = np.pad(np.nan_to_num(activity), 1)
    peaks, _ = signal.find_peaks(level, prominence=max(_CRUMB, 0.08 * level.max()))
    rises = signal.peak_widths(level, peaks, rel_height=0.9)[2]
    # A peak's slope may start below the one before it; it begins after that one's dip.
    dips = [0, *(a + level[a:b].argmin() for a, b in itertools.pairwise(peaks))]
    return np.unique(np.maximum(rises, dips[: len(peaks)]).astype(int))
