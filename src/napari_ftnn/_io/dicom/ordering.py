"""The order of a series' files by position and time, whatever their instance numbers say."""

import collections
from collections.abc import Callable
from typing import Any

import numpy as np
from pydicom.valuerep import DA, TM

from napari_ftnn._io.dicom.series import Series
from napari_ftnn._io.geometry import in_seconds

Grid = list[list[Any]]  # headers: for each slice along the normal, its pictures in order of time

_SAME_DEPTH = 0.01  # mm
_DRIFT_IN_DEPTH = 0.25  # of a slice: a scanner may follow the head a little
_DRIFT_IN_PLANE = 10.0  # mm; pictures further apart belong to different stacks
_CLOCK_TOLERANCE = 0.02  # relative: a step this near the repetition time is that time
_DAY = 86400.0
# The private tags of Siemens, Philips, UIH and GE.
_B_VALUES = (0x0019100C, 0x20011003, 0x00651009, 0x00431039)
_DIRECTIONS = (0x0019100E, 0x00651037, *range(0x200510B0, 0x200510B3))
_DIRECTIONS += (*range(0x001910BB, 0x001910BE),)


def sorted_grid(series: Series) -> Grid | None:
    """Sort single-frame files by position and time. Return None unless they fill a grid."""
    headers, corners = series.headers, series.positions()
    if series.orientation is None or not len(headers) == series.pictures == len(corners):
        return None
    depths = corners @ np.cross(*series.orientation)
    order = np.argsort(depths, kind="stable")
    gaps = np.diff(depths[order])
    thickness = min(float(headers[0].get("SliceThickness") or np.inf), gaps.max(initial=0))
    for tolerance in (max(_DRIFT_IN_DEPTH * thickness, _SAME_DEPTH), _SAME_DEPTH):
        slices = np.split(order, np.flatnonzero(gaps > tolerance) + 1)
        if len(set(map(len, slices))) == 1:
            break
    else:
        return None
    if np.ptp(corners[np.array(slices)], axis=1).max() > _DRIFT_IN_PLANE:
        return None
    grid = [_in_time([headers[index] for index in indices]) for indices in slices]
    grid = [_matched(pictures, grid[0], _contrast) for pictures in grid]
    if is_diffusion(series):
        grid = [_matched(row, grid[0], lambda h: _contrast(h) + _weighting(h)) for row in grid]
    return grid


def _in_time(pictures: list[Any]) -> list[Any]:
    """Sort the pictures of one slice by each sign of time that all of them have."""
    keys = [
        _numbers(pictures, "TemporalPositionIdentifier"),
        _clock(pictures, "Acquisition"),
        _numbers(pictures, "AcquisitionNumber"),
        _numbers(pictures, "TriggerTime"),
        _numbers(pictures, "FrameReferenceTime"),
        _numbers(pictures, "EchoTime"),
        _clock(pictures, "Content"),
        [float(picture.get("InstanceNumber") or 0) for picture in pictures],
    ]
    return [pictures[index] for index in np.lexsort([key for key in keys if key][::-1])]


def _matched(pictures: list[Any], model: list[Any], kind: Callable[[Any], Any]) -> list[Any]:
    """Reorder a slice's pictures to have the kinds of `model` in turn, if they have the same."""
    if collections.Counter(map(kind, pictures)) != collections.Counter(map(kind, model)):
        return pictures
    waiting = collections.defaultdict(list)
    for picture in reversed(pictures):
        waiting[kind(picture)].append(picture)
    return [waiting[kind(picture)].pop() for picture in model]


def _numbers(pictures: list[Any], name: str) -> list[float]:
    """Return each picture's value of a tag, or nothing if any lacks it."""
    try:
        return [float(picture.get(name)) for picture in pictures]
    except (TypeError, ValueError):
        return []


def _clock(pictures: list[Any], event: str) -> list[float]:
    """Return the seconds of each picture's "Acquisition" or "Content", or nothing."""
    seconds = []
    for picture in pictures:
        both = str(picture.get(f"{event}DateTime") or "").replace("-", "+").split("+")[0]
        try:
            time: Any = TM(str(picture.get(f"{event}Time") or both[8:]).replace(":", ""))
            date: Any = DA(str(picture.get(f"{event}Date") or both[:8]))
        except ValueError:
            return []
        if time is None:
            return []
        of_day = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
        seconds.append((date.toordinal() if date else 0, of_day))
    days, times = np.transpose(seconds)
    if not np.ptp(days) and np.diff(np.sort(times)).max(initial=0) > _DAY / 2:
        days = times < _DAY / 2  # past midnight, though no date says so
    return list((days - days.min().astype(float)) * _DAY + times)


def _contrast(header: Any) -> tuple[str, ...]:
    """Return what tells echoes apart, and magnitude from phase."""
    names = ("EchoNumbers", "EchoTime", "ImageType", "ComplexImageComponent")
    return tuple(str(header.get(name)) for name in names)


def _weighting(header: Any) -> tuple[str, ...]:
    """Return the b-value and the direction, from the standard's tags and the makers' own."""
    standard = (header.get("DiffusionBValue"), header.get("DiffusionGradientOrientation"))
    private = (header[tag].value for tag in (*_B_VALUES, *_DIRECTIONS) if tag in header)
    return tuple(map(str, (*standard, *private)))


def is_diffusion(series: Series) -> bool:
    """Return whether the files say that they are diffusion-weighted, or differ in b-value."""
    headers = series.headers
    if headers[0].get("Modality") != "MR":
        return False
    if any("DIFFUSION" in (header.get("ImageType") or ()) for header in headers):
        return True
    return len(set(map(_weighting, headers))) > 1


def split_contrasts(grid: Grid) -> list[Grid]:
    """Return a grid for each echo or image type, if each was repeated equally often."""
    if len(set(map(_weighting, grid[0]))) > 1:  # b = 0 often has an image type of its own
        return [grid]
    columns = collections.defaultdict(list)
    for index, header in enumerate(grid[0]):
        columns[_contrast(header)].append(index)
    counts = set(map(len, columns.values()))
    if len(counts) > 1 or counts == {1}:
        return [grid]
    return [[[row[index] for index in chosen] for row in grid] for chosen in columns.values()]


def renumbered(series: Series, grid: Grid) -> list[int] | None:
    """Return instance numbers that follow the grid, or None if the files' own already do."""
    own = np.array([[int(h.get("InstanceNumber") or 0) for h in row] for row in grid])
    if own[0, 0] > own[-1, 0]:  # dcm2niix takes the direction of acquisition from the numbers
        grid, own = grid[::-1], own[::-1]
    if (np.diff(own.T.ravel()) > 0).all():
        return None
    places = {id(h): t * len(grid) + z for z, row in enumerate(grid) for t, h in enumerate(row)}
    return [places[id(header)] + 1 for header in series.headers]


def time_step(grid: Grid) -> float | None:
    """Return the mean seconds between time points, or else the repetition time."""
    repetition = in_seconds(grid[0][0].get("RepetitionTime"), "ms")
    if len(set(map(_contrast, grid[0]))) > 1:
        return repetition
    clock = _mean_step([_clock(row, "Acquisition") for row in grid])
    trigger = in_seconds(_mean_step([_numbers(row, "TriggerTime") for row in grid]), "ms")
    # Where each picture has a heartbeat of its own, the trigger times say nothing of the step.
    step = trigger if trigger and not (clock and clock > 2 * trigger) else clock
    if not step or (repetition and abs(step - repetition) < _CLOCK_TOLERANCE * repetition):
        return repetition
    return round(step, 6)


def _mean_step(rows: list[list[float]]) -> float | None:
    """Return the mean step within the rows, or None unless each row rises."""
    if min(map(len, rows)) < 2:
        return None
    steps = np.diff(rows)
    return float(steps.mean()) if (steps > 0).all() else None


def lacks_pictures(grid: Grid) -> bool:
    """Return whether the slices share some of their time points, but not all."""
    for name in ("TemporalPositionIdentifier", "AcquisitionNumber"):
        first, *others = (set(_numbers(row, name)) for row in grid)
        if len(first) == len(grid[0]):
            return any(first & other and first != other for other in others)
    return False
