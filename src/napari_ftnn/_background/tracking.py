"""Following the regions of a mask through time.

Trackers that are made for detections want scores and keep one size; these regions merge, split
and grow. So each is matched to the box that a track's last movement predicts, by SciPy's solver
of the assignment problem.
"""

import array
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_ftnn._background.driver import ClipRun
from napari_ftnn._background.scan import scan
from napari_ftnn._utils.threads import open_workers
from napari_ftnn._utils.types import Array, Shape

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

    def __init__(self, shape: Shape, reduction: int) -> None:
        """The frames' shape, and by how much they were reduced for analysis."""
        self._shape, self.frame_area, self.reduction = shape, math.prod(shape), reduction
        self._tracks: list[_Track] = []
        self._active: list[_Track] = []
        self.frames = 0

    def add(self, mask: Array) -> None:
        self.add_regions(self.regions(self.frames, mask))

    def regions(self, frame: int, mask: Array) -> list[Row]:
        """Of a mask of full or of reduced size. Any thread may call it."""
        flags = np.ascontiguousarray(mask if mask.dtype == bool else mask != 0).view(np.uint8)
        left, top, width, height = cv2.boundingRect(flags)
        if not width:
            return []
        part = flags[top : top + height, left : left + width]
        boxes, centres = (found[1:] for found in cv2.connectedComponentsWithStats(part)[2:])
        scale, corner = np.divide(self._shape, mask.shape), (top, left)
        centres = (centres[:, ::-1] + corner + 0.5) * scale - 0.5
        starts = boxes[:, 1::-1] + corner
        ends, areas = starts + boxes[:, 3:1:-1], boxes[:, 4] * scale.prod()
        whole = np.rint(np.column_stack([starts * scale, ends * scale, areas]))
        kept = areas >= min(_CRUMB * self.reduction**2, _CRUMB_SHARE * self.frame_area)
        return [(frame, *row) for row in np.hstack([centres, whole])[kept].tolist()]

    def add_regions(self, found: list[Row]) -> None:
        frame, self.frames = self.frames, self.frames + 1
        self._active = [track for track in self._active if frame - track.last[0] <= _MEMORY]
        matched = _match(self._active, found, frame, _FIRST_STEP * max(self._shape))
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


def scanned(run: ClipRun, stride: int, report: Callable[[float], object]) -> Tracker:
    """The tracks of a clip that has been fitted, without its mask ever being made."""
    recording = run.recordings[0]
    tracker = Tracker(recording.clip.shape, run.factor)
    with open_workers(run.resources.threads) as workers:
        for regions in scan(recording, run.threshold, stride, tracker.regions, workers):
            tracker.add_regions(regions or [])
            report(tracker.frames / recording.clip.count)
    run.tell_of_unjudged()
    return tracker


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
