"""Following the regions of a mask through time.

Trackers that are made for detections want scores and keep one size; these regions merge, split
and grow. So each is matched to the box that a track's last movement predicts, by SciPy's solver
of the assignment problem.
"""

import array
from typing import TYPE_CHECKING

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_ftnn._types import Array

if TYPE_CHECKING:
    import pandas

COLUMNS = ("track", "frame", "y", "x", "top", "left", "bottom", "right", "area")
_MEMORY = 12  # frames for which something may be hidden and keep its track
SHORTEST = 3  # frames of a track that is listed
_FARTHEST = 1.5  # between centres, in sizes of the object
_FIRST_STEP = 0.02  # of the frame's side: how far a small thing may go before its speed is known
_CRUMB = 8  # analysed pixels
_CRUMB_SHARE = 1e-4  # of a frame that is smaller than usual
_UNMATCHED = 1e3

Row = tuple[float, ...]  # as COLUMNS, without the track


class _Track:
    def __init__(self, row: Row) -> None:
        self.values = array.array("d", row)  # its rows, end to end: a night has millions
        self.last, self.length, self.speed = row, 1, np.zeros(2)

    def expected(self, frame: int) -> Array:
        return np.asarray(self.last[1:3] + self.speed * (frame - self.last[0]))

    def extend(self, row: Row) -> None:
        step = np.subtract(row[1:3], self.last[1:3]) / (row[0] - self.last[0])
        self.speed += (step - self.speed) * max(1 / self.length, 0.3)
        self.values.extend(row)
        self.last, self.length = row, self.length + 1


class Tracker:
    """Give it each frame's mask in turn, and then ask for the table."""

    def __init__(self, reduction: int = 1) -> None:
        self.reduction = reduction  # by which the frames were analysed
        self._tracks: list[_Track] = []
        self._active: list[_Track] = []
        self.frames = self.frame_area = 0

    def add(self, mask: Array) -> None:
        frame, self.frames, self.frame_area = self.frames, self.frames + 1, mask.size
        found = _regions(frame, mask, min(_CRUMB * self.reduction**2, _CRUMB_SHARE * mask.size))
        self._active = [track for track in self._active if frame - track.last[0] <= _MEMORY]
        matched = _match(self._active, found, frame, _FIRST_STEP * max(mask.shape))
        for index, row in enumerate(found):
            if index in matched:
                matched[index].extend(row)
            else:
                self._tracks.append(_Track(row))
                self._active.append(self._tracks[-1])

    def tracks(self, shortest: int) -> list[Array]:
        """For each that is long enough, its rows."""
        least = min(shortest, self.frames)
        lasting = (track for track in self._tracks if track.length >= least)
        return [np.array(track.values).reshape(track.length, -1) for track in lasting]

    def table(self, times: Array | None) -> "pandas.DataFrame":
        """A row for each object in each frame. `bottom` and `right` are one past its last pixel."""
        import pandas

        tracks = self.tracks(SHORTEST)
        table = pandas.DataFrame(np.vstack([np.empty((0, 8)), *tracks]), columns=COLUMNS[1:])
        table.insert(0, "track", np.repeat(np.arange(len(tracks)) + 1, list(map(len, tracks))))
        table = table.astype({name: float if name in ("y", "x") else int for name in COLUMNS})
        if times is not None:
            table.insert(2, "time", times[table["frame"]])
        return table


def _regions(frame: int, mask: Array, least_area: float) -> list[Row]:
    flags = np.ascontiguousarray(mask if mask.dtype == bool else mask != 0).view(np.uint8)
    if not flags.any():
        return []
    x0, y0, across, down = cv2.boundingRect(flags)
    _, _, boxes, centres = cv2.connectedComponentsWithStats(flags[y0 : y0 + down, x0 : x0 + across])
    boxes[:, :2] += (x0, y0)
    return [
        (frame, y0 + y, x0 + x, top, left, top + height, left + width, area)
        for (left, top, width, height, area), (x, y) in zip(
            boxes[1:].tolist(), centres[1:].tolist(), strict=True
        )
        if area >= least_area
    ]


def _match(
    tracks: list[_Track], found: list[Row], frame: int, first_step: float
) -> dict[int, _Track]:
    if not (tracks and found):
        return {}
    new, old = np.array(found), np.array([track.last for track in tracks])
    sides = np.sqrt(new[:, -1]), np.sqrt(old[:, -1:])
    just_born = np.array([[track.length == 1 and track.last[0] == frame - 1] for track in tracks])
    scale = np.maximum(np.maximum(*sides), just_born * first_step)
    expected = np.array([track.expected(frame) for track in tracks])
    apart = np.linalg.norm(expected[:, None] - new[:, 1:3], axis=-1) / scale
    unlike = np.abs(np.log(sides[0] / sides[1]))
    costs = np.where(apart < _FARTHEST, apart + unlike + 0.05 * (frame - old[:, :1]), _UNMATCHED)
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {int(j): tracks[i] for i, j in pairs if costs[i, j] < _UNMATCHED}
