"""Events: the stretches of a clip in which a lasting object appears or moves."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from napari_ftnn._options import Options, option
from napari_ftnn._types import Array
from napari_ftnn._words import clock_time, counted
from napari_ftnn.tasks.objects import SHORTEST, Tracker

if TYPE_CHECKING:
    import pandas

_USUAL_INTERVAL = 1 / 25  # seconds, where a clip has no times
_LEAST_AREA = 12  # analysed pixels
_LEAST_SECONDS = 0.2
_GAP_SECONDS = 2.0
_TIME_LAPSE = 0.5  # seconds between frames, from which a passer-by may be in only one
_PACE_SECONDS = 0.6  # over which movement is measured, so that a slow walk counts
_MOVED_SHARE, _MOVED_PIXELS = 0.08, 1.5  # of an object's side; an outline wavers by less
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
            when = f"{clock_time(times[self.first], 1)} to {clock_time(times[self.last], 1)}"
        return f"{when}, {counted(self.objects, 'object')}"


def find_events(tracker: Tracker, times: Array | None, options: EventOptions) -> list[Event]:
    seconds = _USUAL_INTERVAL * np.arange(tracker.frames) if times is None else times
    interval = float(np.median(np.diff(seconds))) if tracker.frames > 1 else 0.0
    interval = interval or _USUAL_INTERVAL
    usual = 1 if interval >= _TIME_LAPSE else max(round(_LEAST_SECONDS / interval), SHORTEST)
    least_area = (
        _LEAST_AREA * tracker.reduction**2 if options.min_area is None else options.min_area
    )
    tracks = [
        t for t in tracker.tracks(options.min_frames or usual) if t[:, -1].max() >= least_area
    ]
    pace = max(round(_PACE_SECONDS / interval), 1)
    active = [_active_rows(rows, pace, tracker.reduction) for rows in tracks]
    for rows, flags, is_new in zip(tracks, active, _are_new(tracks), strict=True):
        flags[: options.min_frames or usual] |= is_new and rows[0, 0] > 0
    chosen = [(n, rows[flags]) for n, (rows, flags) in enumerate(zip(tracks, active, strict=True))]
    frames = np.concatenate([[], *(rows[:, 0] for _, rows in chosen)]).astype(int)
    areas = np.concatenate([[], *(rows[:, -1] for _, rows in chosen)])
    owners = (
        np.repeat([n for n, _ in chosen], [len(rows) for _, rows in chosen]) if chosen else frames
    )
    shares = np.bincount(frames, areas, tracker.frames) / max(tracker.frame_area, 1)
    busy = np.unique(frames)
    quiet = np.diff(busy) - 1
    if options.gap is None:
        apart = (quiet > 1) & (np.diff(seconds[busy]) > _GAP_SECONDS)
    else:
        apart = quiet > options.gap
    order = np.argsort(frames, kind="stable")
    frames, owners, events = frames[order], owners[order], []
    for run in np.split(busy, np.flatnonzero(apart) + 1) if len(busy) else ():
        own = owners[slice(*np.searchsorted(frames, (run[0], run[-1] + 1)))]
        best = int(run[shares[run].argmax()])
        events.append(Event(int(run[0]), int(run[-1]), len(set(own)), float(shares[best]), best))
    return events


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
    ends = (
        np.array([rows[-1] for rows in tracks]).reshape(len(tracks), -1)
        if tracks
        else np.empty((0, 8))
    )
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
