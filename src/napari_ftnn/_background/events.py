"""Events: the stretches of a clip in which a lasting object appears or moves."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from napari_ftnn._background.tracking import SHORTEST, Tracker
from napari_ftnn._utils.formatting import format_count, format_time
from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.types import Array

if TYPE_CHECKING:
    import pandas

_USUAL_INTERVAL = 1 / 25  # seconds, where a clip has no times
_LEAST_AREA = 12  # analysed pixels
_LEAST_SECONDS = 0.2  # an insect or a glint is gone sooner
_GAP_SECONDS = 2.0
_TIME_LAPSE = 0.5  # seconds between frames, from which a passer-by may be in only one
_PACE_SECONDS = 0.6  # over which movement is measured, so that a slow walk counts
_MOVED_SHARE, _MOVED_PIXELS = 0.08, 1.5  # of an object's side; an outline wavers by less
_STAYS = 8  # times the least duration, for something that does not move
_PLAIN = 0.01  # of the frame
_SAME_PLACE = 0.5  # of an object's side


@dataclasses.dataclass(frozen=True, kw_only=True)
class EventOptions(Options):
    min_area: int | None = option(
        int,
        None,
        "Least area",
        "The pixels that an object must cover to make an event. Automatic takes all that is seen.",
        low=0,
    )
    min_frames: int | None = option(
        int,
        None,
        "Least frames",
        "The frames for which an object must last to make an event. Automatic is 0.2 seconds.",
        low=1,
    )
    gap: int | None = option(
        int,
        None,
        "Gap",
        "More quiet frames than this part two events. Automatic is 2 seconds.",
        low=0,
    )


@dataclasses.dataclass(frozen=True)
class Event:
    first: int
    last: int
    objects: int
    peak: float  # the largest share of a frame that they cover
    peak_frame: int

    def described(self, times: Array | None) -> str:
        when = f"frames {self.first} to {self.last}"
        if times is not None:
            when = f"{format_time(times[self.first], 1)} to {format_time(times[self.last], 1)}"
        return f"{when}, {format_count(self.objects, 'object')}"


def _interval(times: Array | None) -> float:
    usual = float(np.median(np.diff(times))) if times is not None and len(times) > 1 else 0.0
    return usual or _USUAL_INTERVAL


def least_frames(times: Array | None, options: EventOptions) -> int:
    interval = _interval(times)
    usual = 1 if interval >= _TIME_LAPSE else max(round(_LEAST_SECONDS / interval), SHORTEST)
    return options.min_frames or usual


def find_events(tracker: Tracker, times: Array | None, options: EventOptions) -> list[Event]:
    frames, areas, owners = _happenings(tracker, times, options)
    if not len(frames):
        return []
    shares = np.bincount(frames, areas) / tracker.frame_area
    quiet = np.diff(frames) - 1
    if options.gap is None:
        seconds = _USUAL_INTERVAL * frames if times is None else times[frames]
        apart = (quiet > 1) & (np.diff(seconds) > _GAP_SECONDS)
    else:
        apart = quiet > options.gap
    cuts, events = np.flatnonzero(apart) + 1, []
    for own, objects in zip(np.split(frames, cuts), np.split(owners, cuts), strict=True):
        best = int(own[shares[own].argmax()])
        events.append(
            Event(int(own[0]), int(own[-1]), len(set(objects)), float(shares[best]), best)
        )
    return events


def _happenings(tracker: Tracker, times: Array | None, options: EventOptions) -> Array:
    """The frame, the area and the track of each time that an object appears or moves, in order."""
    lasting, reduction = least_frames(times, options), tracker.reduction
    large = _LEAST_AREA * reduction**2 if options.min_area is None else options.min_area
    tracks = [rows for rows in tracker.tracks(lasting) if rows[:, -1].max() >= large]
    pace = max(round(_PACE_SECONDS / _interval(times)), 1)
    found = [np.empty((0, 3))]
    for number, (rows, is_new) in enumerate(zip(tracks, _are_new(tracks), strict=True)):
        # Something small that neither goes anywhere nor stays is a leaf or a glint.
        travels = np.hypot(*np.ptp(rows[:, 1:3], axis=0)) > np.sqrt(rows[:, -1].max())
        stays = len(rows) >= (options.min_frames or _STAYS * lasting)
        is_plain = rows[:, -1].max() > _PLAIN * tracker.frame_area or lasting == 1
        if not (travels or stays or is_plain):
            continue
        active = _active_rows(rows, pace, reduction)
        active[:lasting] |= is_new and rows[0, 0] > 0
        found.append(np.column_stack([rows[active, 0], rows[active, -1], [number] * active.sum()]))
    table = np.vstack(found).astype(int)
    return np.asarray(table[np.argsort(table[:, 0], kind="stable")].T)


def _active_rows(rows: Array, pace: int, reduction: int) -> Array:
    """Where an object is on its way: it has come from elsewhere, or is about to go."""
    places, at = rows[:, 1:3], np.arange(len(rows))
    least = np.maximum(_MOVED_SHARE * np.sqrt(rows[:, -1]), _MOVED_PIXELS * reduction)

    def way(frames: int) -> Array:
        before, after = (places[np.clip(at + step, 0, len(rows) - 1)] for step in (-frames, frames))
        return np.asarray(np.linalg.norm(after - before, axis=1))

    # The long way is sure, and the short one says when it began and ended.
    short = max(pace // 6, 1)
    moved = (way(pace) > 2 * least) & (way(short) > least * short / pace)
    # A blot that changes shape shifts its centre too. Something that goes takes its box along.
    boxes = rows[:, 3:7]
    extent = np.ptp(boxes, axis=0).reshape(2, 2).max(axis=0).max()
    return np.asarray(moved & (extent > 3 * least.min()))


def _are_new(tracks: list[Array]) -> list[bool]:
    """False for something that stood there before, and was only lost from the mask for a while."""
    ends = np.array([rows[-1] for rows in tracks])
    stood = np.array([_is_standing(rows[-SHORTEST:]) for rows in tracks], bool)
    found = []
    for rows in tracks:
        side = np.sqrt(np.median(rows[:SHORTEST, -1]))
        there = np.linalg.norm(ends[:, 1:3] - rows[0, 1:3], axis=1) < _SAME_PLACE * side
        found.append(not np.any(there & stood & (ends[:, 0] < rows[0, 0])))
    return found


def _is_standing(rows: Array) -> bool:
    return bool(
        len(rows) > 1 and np.ptp(rows[:, 1:3], axis=0).max() < 0.25 * np.sqrt(rows[:, -1].max())
    )


def as_table(events: list[Event], times: Array | None) -> "pandas.DataFrame":
    import pandas

    kinds = {"first": int, "last": int, "objects": int, "peak": float}
    rows = [[getattr(event, name) for name in kinds] for event in events]
    table = pandas.DataFrame(rows, columns=list(kinds)).astype(kinds)
    if times is not None:
        table.insert(2, "start", times[table["first"]])
        table.insert(3, "end", times[table["last"]])
    return table
