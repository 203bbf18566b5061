"""Events: the stretches of a clip in which a track appears or moves.

Movement is measured relative to an object's own size and speed, so it depends on neither the
frame rate nor the unit of time.
"""

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_ftnn._background.linking import AREA, BOX, CENTRE, FRAME
from napari_ftnn._background.tracking import MIN_FRAMES, Tracks
from napari_ftnn._utils.formatting import format_count, format_time
from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.types import Array, Mask

if TYPE_CHECKING:
    import pandas

_USUAL_INTERVAL = 1 / 25  # seconds, where a clip has no times
_MIN_AREA = 12  # analysed pixels
_MIN_SECONDS = 0.2  # an insect or a glint is gone sooner
_GAP_SECONDS = 2.0
_TIME_LAPSE = 0.5  # seconds between frames, from which a passer-by may be in only one
_STRIDE, _MIN_STRIDE = 0.15, 1.5  # of an object's side, and analysed pixels: above outline jitter
_STRIDES = 4  # the number of steps over which net displacement is measured
_REST = 5  # times its median frames per step: a longer wait means that the object is at rest
_STAYS = 8  # times the least duration, for something small that does not move
_LARGE = 0.01  # of the frame


@dataclasses.dataclass(frozen=True, kw_only=True)
class EventOptions(Options):
    """The limits of an event."""

    min_area: int | None = option(
        int,
        None,
        "Min. area",
        "The pixels that an object must cover to make an event. Automatic takes all that is seen.",
        low=0,
    )
    min_frames: int | None = option(
        int,
        None,
        "Min. frames",
        "The frames for which an object must last to make an event. Automatic is 0.2 seconds.",
        low=1,
    )
    gap: int | None = option(
        int,
        None,
        "Gap",
        "Two events are separate if more quiet frames than this lie between. Automatic is 2 s.",
        low=0,
    )


class Event(NamedTuple):
    """A stretch of frames in which something happens."""

    first: int
    last: int
    objects: int
    peak: float  # the largest fraction of a frame that they cover
    peak_frame: int

    def described(self, times: Array | None, numbers: range | None = None) -> str:
        """Describe its span and objects. `numbers` maps frame indices to those in the file."""
        numbers = numbers or range(self.last + 1)
        when = f"frames {numbers[self.first]} to {numbers[self.last]}"
        if times is not None:
            when = f"{format_time(times[self.first], 1)} to {format_time(times[self.last], 1)}"
        return f"{when}, {format_count(self.objects, 'object')}"


def _interval(times: Array | None) -> float:
    usual = float(np.median(np.diff(times))) if times is not None and len(times) > 1 else 0.0
    return usual or _USUAL_INTERVAL


def is_time_lapse(times: Array | None) -> bool:
    """Return whether frames are so far apart that a passer-by may be in only one."""
    return _interval(times) >= _TIME_LAPSE


def find_events(found: Tracks, times: Array | None, options: EventOptions) -> list[Event]:
    """Return the events of some tracks, in order."""
    usual = 1 if is_time_lapse(times) else max(round(_MIN_SECONDS / _interval(times)), MIN_FRAMES)
    min_frames = min(options.min_frames or usual, found.frames)
    min_area = _MIN_AREA * found.reduction**2 if options.min_area is None else options.min_area
    parts = [np.empty((0, 3))]
    for number, rows in enumerate(found.tracks):
        if len(rows) >= min_frames and rows[:, AREA].max() >= min_area:
            rows = rows[_active(rows, found, min_frames, options.min_frames or _STAYS * usual)]
            parts.append(
                np.column_stack([rows[:, FRAME], rows[:, AREA], np.full(len(rows), number)])
            )
    table = np.vstack(parts).astype(int)
    frames, areas, owners = table[np.argsort(table[:, 0], kind="stable")].T
    if not len(frames):
        return []
    fractions, quiet = np.bincount(frames, areas) / math.prod(found.shape), np.diff(frames) - 1
    if options.gap is None:
        seconds = _USUAL_INTERVAL * frames if times is None else times[frames]
        apart = (quiet > 1) & (np.diff(seconds) > _GAP_SECONDS)
    else:
        apart = quiet > options.gap
    cuts, events = np.flatnonzero(apart) + 1, []
    for own, objects in zip(np.split(frames, cuts), np.split(owners, cuts), strict=True):
        best = int(own[fractions[own].argmax()])
        events.append(
            Event(int(own[0]), int(own[-1]), len(set(objects)), float(fractions[best]), best)
        )
    return events


def _active(rows: Array, found: Tracks, min_frames: int, min_stay: int) -> Mask:
    """Return the rows in which a track appears or moves; in microscopy, all of them."""
    if found.is_microscopy:
        return np.ones(len(rows), bool)
    side = math.sqrt(rows[:, AREA].max())
    travels = np.hypot(*np.ptp(rows[:, CENTRE], axis=0)) > side
    is_large = side**2 > _LARGE * math.prod(found.shape)
    if not (travels or is_large or len(rows) >= min_stay or min_frames == 1):
        return np.zeros(len(rows), bool)  # a leaf or a glint
    active = _moving(rows, found.reduction)
    if rows[0, FRAME] > 0:
        active[:min_frames] = True
    return active


def _moving(rows: Array, reduction: int) -> Mask:
    """Return a boolean for each row of a track: whether the object is moving.

    The path is cut into steps of a fixed fraction of the object's size. It moves while consecutive
    steps add up to a net displacement, except where a step takes far longer than the median.
    """
    stride = max(_STRIDE * math.sqrt(np.median(rows[:, AREA])), _MIN_STRIDE * reduction)
    # A region that changes shape shifts its centre too. Real motion also shifts its box.
    boxes = rows[:, BOX].reshape(-1, 2, 2)
    places, starts = ((rows[:, CENTRE] + boxes.mean(axis=1)) / 2).tolist(), [0]
    for index, place in enumerate(places):
        if math.dist(place, places[starts[-1]]) > stride:
            starts.append(index)
    moving = np.zeros(len(rows), bool)
    if len(starts) <= _STRIDES:
        return moving
    stops, points = [*starts[1:], len(rows)], np.take(places, starts, axis=0)
    headway = np.hypot(*(points[_STRIDES:] - points[:-_STRIDES]).T) > 0.75 * _STRIDES * stride
    on_its_way = np.convolve(headway, np.ones(_STRIDES + 1)) > 0
    waits = np.subtract(stops, starts)
    usual = math.ceil(np.median(waits[on_its_way])) if headway.any() else 0
    for k in np.flatnonzero(on_its_way).tolist():
        start, stop = starts[k], stops[k]
        if waits[k] <= _REST * usual:
            moving[start:stop] = True
            continue
        if k > 0 and on_its_way[k - 1]:  # it arrives
            moving[start : start + usual] = True
        if k + 1 < len(starts) and on_its_way[k + 1]:  # it leaves
            moving[stop - usual : stop] = True
    return moving


def as_table(events: list[Event], times: Array | None) -> "pandas.DataFrame":
    """Return a row for each event."""
    import pandas

    kinds = {"first": int, "last": int, "objects": int, "peak": float}
    rows = [[getattr(event, name) for name in kinds] for event in events]
    table = pandas.DataFrame(rows, columns=list(kinds)).astype(kinds)
    if times is not None:
        table.insert(2, "start", times[table["first"]])
        table.insert(3, "end", times[table["last"]])
    return table
