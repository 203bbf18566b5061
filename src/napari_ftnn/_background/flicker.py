"""Filtering out tracks that flicker: they change repeatedly in one place, and never travel.

In surveillance that is a burnt-in clock, a cobweb on the lens, or a screen. In microscopy it is
the signal, and nothing is filtered out.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._background.events import is_time_lapse
from napari_ftnn._background.linking import AREA, BOX, CENTRE, FRAME, ByFrame
from napari_ftnn._background.messages import SET_ASIDE, listed
from napari_ftnn._background.tracking import Tracks
from napari_ftnn._utils.types import Array, Mask

_GRID = 48  # cells along a frame's side
_MIN_CHANGES = 6  # in one place
_MIN_CHANGES_IF_LARGE = 20  # someone who looks in at a door a few times must not be set aside
_LARGE = 0.007  # of the frame
_THICK = 0.04  # of the frame's side: the mean width of something large
_TIME_LAPSE_FRACTION = 0.3  # of the frames, since there each passer-by is one change
_JUMP = 0.25  # of an object's area or side, from one frame to the next
_CALM = 3  # frames: a longer gap is a jump
_STEADY = 100  # frames for each change: a track that is steadier than this does not flicker
_TRAVEL = 0.12  # of the frame's side; less is travel only if it is straight
_LINE = 6  # text heights: how far a clock's other digits are from its seconds


class Place(NamedTuple):
    """A box in which tracks were set aside, and the frames from the first of them to the last."""

    top: int
    left: int
    bottom: int
    right: int
    first: int
    last: int


def describe(places: list[Place], numbers: range | None = None) -> str:
    """Name the places in a sentence. `numbers` maps frame indices to those in the file."""
    numbers = numbers or range(max(place.last for place in places) + 1)
    names = [
        f"rows {top} to {bottom}, columns {left} to {right} (frames {numbers[a]} to {numbers[b]})"
        for top, left, bottom, right, a, b in places
    ]
    return (
        f"{SET_ASIDE}, because it changes in place again and again, as a clock, a web or a screen "
        f"does: {listed(names, '; ')}."
    )


def set_aside(found: Tracks, times: Array | None) -> tuple[Tracks, list[Place]]:
    """Return the tracks without those that flicker in place, and where those are."""
    if found.is_microscopy:
        return found, []
    scale = np.tile(_GRID / np.array(found.shape), 2)
    cells, changes = {}, np.zeros((_GRID, _GRID))
    travels = [_travels(rows, max(found.shape)) for rows in found.tracks]
    traffic = ByFrame(list(itertools.compress(found.tracks, travels))) if any(travels) else None
    for index, rows in enumerate(found.tracks):
        if travels[index]:
            continue
        top, left, bottom, right = _extent(rows) * scale
        cells[index] = np.s_[int(top) : math.ceil(bottom), int(left) : math.ceil(right)]
        # What comes and goes beside a passer-by is a part of them, or their shadow.
        is_part = traffic is not None and (traffic.is_near(rows[0]) or traffic.is_near(rows[-1]))
        if (count := _changes(rows)) * _STEADY > len(rows) and not is_part:
            changes[cells[index]] += count

    def is_large(index: int) -> bool:
        rows = found.tracks[index]
        lengths = np.max(rows[:, BOX][:, 2:] - rows[:, BOX][:, :2], axis=1)
        is_thick = np.median(rows[:, AREA] / lengths) > _THICK * max(found.shape)
        return bool(is_thick and np.median(rows[:, AREA]) > _LARGE * math.prod(found.shape))

    least = max(_MIN_CHANGES, _TIME_LAPSE_FRACTION * found.frames * is_time_lapse(times))
    line_heights = np.zeros(changes.shape)  # of what flickers in or beside each cell
    flickering = set()
    for index, (rows_of, columns) in cells.items():
        if changes[rows_of, columns].max() >= max(least, _MIN_CHANGES_IF_LARGE * is_large(index)):
            flickering.add(index)
            height = rows_of.stop - rows_of.start
            line = np.s_[max(columns.start - _LINE * height, 0) : columns.stop + _LINE * height]
            if height <= _GRID / 8:
                line_heights[rows_of, line] = np.maximum(line_heights[rows_of, line], height)
    for index, box in cells.items():
        if line_heights[box].min() > 0:
            flickering.add(index)

    zones = np.zeros(changes.shape, np.uint8)
    for index in flickering:
        zones[cells[index]] = 1
    labels, members = cv2.connectedComponents(cv2.dilate(zones, None))[1], dict[int, list[Array]]()
    for index in sorted(flickering):
        members.setdefault(labels[cells[index]].max(), []).append(found.tracks[index])
    places = [
        Place(*map(int, (*_extent(rows), rows[:, FRAME].min(), rows[:, FRAME].max())))
        for rows in map(np.vstack, members.values())
    ]
    kept = [rows for index, rows in enumerate(found.tracks) if index not in flickering]
    return dataclasses.replace(found, tracks=kept), places


def _extent(rows: Array) -> Array:
    """Return the box around all of a track's boxes."""
    return np.r_[rows[:, BOX][:, :2].min(axis=0), rows[:, BOX][:, 2:].max(axis=0)]


def _jumps(rows: Array) -> Mask:
    """Return the steps at which a track abruptly changes its area or its course, or has a gap."""
    steps = np.diff(rows[:, CENTRE], axis=0) / np.sqrt(rows[1:, [AREA]])
    padded = np.pad(steps, ((1, 1), (0, 0)))
    before, after = (np.hypot(*(steps - other).T) for other in (padded[:-2], padded[2:]))
    grows = np.abs(np.diff(np.log(rows[:, AREA]))) > _JUMP
    return grows | (np.minimum(before, after) > _JUMP) | (np.diff(rows[:, FRAME]) > _CALM)


def _travels(rows: Array, frame_side: int) -> bool:
    """Return whether a track leaves the place that it covers, and does not merely sway.

    Jumps do not count: a track that hops from one digit or strand to the next has not moved.
    """
    steps = np.diff(rows[:, CENTRE], axis=0) * ~_jumps(rows)[:, None]
    reach = np.ptp(np.cumsum(np.vstack([(0, 0), steps]), axis=0), axis=0)
    if reach.max() > _TRAVEL * frame_side:
        return True
    size = np.median(rows[:, BOX][:, 2:] - rows[:, BOX][:, :2], axis=0)
    is_straight = np.hypot(*steps.T).sum() < 2 * np.hypot(*reach)
    return bool(is_straight and np.any(reach > size))


def _changes(rows: Array) -> int:
    """Count how often a track appears or jumps. Jumps in quick succession count once."""
    frames = np.r_[rows[0, FRAME], rows[1:, FRAME][_jumps(rows)]]
    return len(np.unique(frames // (2 * _CALM)))
