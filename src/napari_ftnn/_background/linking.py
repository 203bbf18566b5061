"""Linking short tracks over the whole clip, so that one person is one track.

A track is an array with a row for each of its frames. Each track is compared only with those near
it in time or place, so the time is linear in their number.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_ftnn._utils.types import Array, Shape

FRAME, CENTRE, BOX, AREA = 0, slice(1, 3), slice(3, 7), 7  # the columns of a row
_CORNER, _FAR_CORNER = slice(3, 5), slice(5, 7)
# Distances are in sides of an object: the square root of its area.
_NEAR = 0.35  # between the boxes of two parts
_MOSTLY = 0.85  # of their common frames, in which they must be that near
_SMALL_PART = 0.2  # of the whole's area
_MAX_GAP = 50  # frames
_MAX_ERROR = 1.0  # of a position predicted across a gap, plus a quarter of the distance moved
_MAX_AREA_RATIO = 3.0
_SETTLED = 5  # rows: a shorter track has no reliable velocity
_RECENT = 25  # rows at the end of a track, which give its size and velocity
_SAME_PLACE = 0.5
_GRID = 64  # cells along a frame's side

Links = Iterator[tuple[int, int]]


def link(tracks: list[Array], shape: Shape, *, join_parts: bool) -> list[Array]:
    """Join the parts of one object, and then close the gaps in its track."""
    if join_parts and len(tracks) > 1:
        tracks = _merged(tracks, _parts(tracks))
    if len(tracks) > 1:
        tracks = _merged(tracks, _gaps(tracks, shape))
    return tracks


def _merged(tracks: list[Array], links: Links) -> list[Array]:
    """Make one track of each linked group, in the order of their first frames."""
    first, second = np.array([(0, 0), *links]).T
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(len(tracks),) * 2)
    groups: dict[int, list[Array]] = {}
    for label, rows in zip(connected_components(graph, directed=False)[1], tracks, strict=True):
        groups.setdefault(label, []).append(rows)
    return [group[0] if len(group) == 1 else _union(group) for group in groups.values()]


def _union(tracks: list[Array]) -> Array:
    rows = np.vstack(tracks)
    rows = rows[np.argsort(rows[:, FRAME], kind="stable")]
    starts = np.flatnonzero(np.diff(rows[:, FRAME], prepend=-1))
    union = rows[starts]
    union[:, AREA] = np.add.reduceat(rows[:, AREA], starts)
    union[:, CENTRE] = np.add.reduceat(rows[:, CENTRE] * rows[:, [AREA]], starts) / union[:, [AREA]]
    union[:, _CORNER] = np.minimum.reduceat(rows[:, _CORNER], starts)
    union[:, _FAR_CORNER] = np.maximum.reduceat(rows[:, _FAR_CORNER], starts)
    return union


def _box_gap(first: Array, second: Array) -> Array:
    """Return the distance between the boxes of rows, in sides of the larger; 0 if they touch."""
    start = np.maximum(first[..., _CORNER], second[..., _CORNER])
    end = np.minimum(first[..., _FAR_CORNER], second[..., _FAR_CORNER])
    side = np.sqrt(np.maximum(first[..., AREA], second[..., AREA]))
    return np.maximum(start - end, 0).max(axis=-1) / side


class ByFrame:
    """All the rows of some tracks, looked up by frame."""

    def __init__(self, tracks: list[Array]) -> None:
        rows = np.vstack(tracks)
        order = np.argsort(rows[:, FRAME], kind="stable")
        self._rows, self._frames = rows[order], rows[order, FRAME]
        self._owners = np.repeat(np.arange(len(tracks)), list(map(len, tracks)))[order]

    def _at(self, frame: float) -> slice:
        return slice(*self._frames.searchsorted([frame, frame + 1]))

    def is_near(self, row: Array) -> bool:
        """Return whether any of the tracks is near `row` in its frame."""
        return bool(np.any(_box_gap(self._rows[self._at(row[FRAME])], row) < 2 * _NEAR))

    def host(self, row: Array, step: int, *, or_beside: bool = False) -> int | None:
        """Return the track that `row` splits from (`step` = -1) or merges into (1), or None.

        That is a larger one whose box holds the row's centre in the neighbouring frame. With
        `or_beside`, a far larger one nearby will do.
        """
        then = self._at(row[FRAME] + step)
        others = self._rows[then]
        holds = (others[:, _CORNER] <= row[CENTRE]) & (row[CENTRE] < others[:, _FAR_CORNER])
        fits = holds.all(axis=1) & (others[:, AREA] > row[AREA])
        if or_beside:
            fits |= (_SMALL_PART * others[:, AREA] > row[AREA]) & (_box_gap(others, row) < _NEAR)
        if not fits.any():
            return None
        return int(self._owners[then][np.argmax(fits * others[:, AREA])])


def _parts(tracks: list[Array]) -> Links:
    """Link each track to one that it splits from or merges into, if the two stay together."""
    by_frame = ByFrame(tracks)
    for index, rows in enumerate(tracks):
        ends = ((rows[0], -1), (rows[-1], 1))
        hosts = {by_frame.host(row, step, or_beside=True) for row, step in ends}
        for host in sorted(host for host in hosts if host is not None):
            other = tracks[host]
            at = np.searchsorted(other[:, FRAME], rows[:, FRAME]).clip(max=len(other) - 1)
            common = other[at, FRAME] == rows[:, FRAME]
            if not common.any() or np.mean(_box_gap(rows, other[at])[common] < _NEAR) >= _MOSTLY:
                yield index, host


def _velocity(rows: Array) -> Array:
    return (rows[-1, CENTRE] - rows[0, CENTRE]) / max(rows[-1, FRAME] - rows[0, FRAME], 1)


def _gaps(tracks: list[Array], shape: Shape) -> Links:
    """Link ends to later starts of like size, the likeliest first, and each only once."""
    starts, ends = (np.array([rows[at] for rows in tracks]) for at in (0, -1))
    areas = np.array([(rows[:_RECENT, AREA].max(), rows[-_RECENT:, AREA].max()) for rows in tracks])
    velocities = np.array([_velocity(rows[-_RECENT:]) for rows in tracks])
    lasting = np.array([len(rows) >= _SETTLED for rows in tracks])
    candidates = []  # (cost, earlier, later)
    for earlier in np.flatnonzero(lasting).tolist():
        end = ends[earlier]
        later = np.arange(*starts[:, FRAME].searchsorted(end[FRAME] + np.array([1, _MAX_GAP])))
        gaps = starts[later, FRAME] - end[FRAME]
        way = gaps[:, None] * velocities[earlier]
        allowed = _MAX_ERROR * np.sqrt(areas[earlier, 1]) + np.hypot(*way.T) / 4
        errors = np.hypot(*(end[CENTRE] + way - starts[later, CENTRE]).T) / allowed
        fits, costs = (errors < 1) & lasting[later], (errors + gaps / _MAX_GAP) / 2
        candidates += [(cost, earlier, k) for cost, k in zip(costs[fits], later[fits], strict=True)]
    candidates += [(1, *pair) for pair in _hidden_by_another(tracks, lasting)]
    candidates += [(2, *pair) for pair in _in_one_place(tracks, shape)]
    continued, continuing = set(), set()
    for _, earlier, k in sorted(candidates):
        is_alike = abs(np.log(areas[earlier, 1] / areas[k, 0])) < np.log(_MAX_AREA_RATIO)
        if is_alike and earlier not in continued and k not in continuing:
            continued.add(earlier)
            continuing.add(k)
            yield earlier, k


def _in_order(tracks: list[Array]) -> list[tuple[float, bool, int]]:
    """Return the (frame, whether it is an end, track) of every start and end, in time."""
    return sorted(
        (rows[-is_end, FRAME], bool(is_end), index)
        for index, rows in enumerate(tracks)
        for is_end in (0, 1)
    )


def _hidden_by_another(tracks: list[Array], lasting: Array) -> Links:
    """Pair a track that merges into another with the next to split from that one."""
    by_frame, hidden = ByFrame(tracks), dict[int | None, list[int]]()
    for _, is_end, index in _in_order(tracks):
        if not lasting[index]:
            continue
        host = by_frame.host(tracks[index][-is_end], 1 if is_end else -1)
        if is_end and host is not None:
            hidden.setdefault(host, []).append(index)
        elif hidden.get(host):
            yield hidden[host].pop(), index


def _in_one_place(tracks: list[Array], shape: Shape) -> Links:
    """Pair a track that ends at rest with the next to start there, however much later."""
    latest = np.full((_GRID + 1, _GRID + 1), -1)  # the last track to end at rest in each cell
    scale = _GRID / np.array(shape)
    for _, is_end, index in _in_order(tracks):
        rows = tracks[index]
        if not is_end:
            if (earlier := latest[tuple((rows[0, CENTRE].clip(0) * scale).astype(int))]) >= 0:
                yield int(earlier), index
            continue
        last, radius = rows[-_SETTLED:], _SAME_PLACE * np.sqrt(rows[-_SETTLED:, AREA].max())
        if len(last) > 1 and np.ptp(last[:, CENTRE], axis=0).max() < radius / 2:
            corners = (last[-1, CENTRE] + [[-radius], [radius]]).clip(0) * scale
            (top, left), (bottom, right) = corners.astype(int)
            latest[top : bottom + 1, left : right + 1] = index
