"""Bad rows and columns: dead or bright detector lines, and the zippers of an MRI.

A line is at most a few pixels wide and crosses the whole picture. It is either stuck at one value,
or stands out from both its sides far more sharply than anything near it. A pole or a door frame
does neither along its whole length.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.masks import runs_of
from napari_ftnn._restore.damage.findings import LINE, Finding
from napari_ftnn._restore.damage.plane import Plane
from napari_ftnn._utils.types import Floats, Mask

_WIDEST = 5  # pixels
_BORDER = 3  # pixels
_SHORTEST = 24  # pixels; a shorter run of equal values can be chance
_STUCK = 0.2  # a stuck line varies less than this fraction of what both its sides do
_STUCK_COVER = 0.15  # of its length, over which it must differ from both; the rest may be air
_BORDER_COVER = 0.8  # the same, for a line along the border, which could be air itself
_SHARPNESS = 5.0  # a line's edges over the usual step between the columns near it
_NEAR = 21  # columns
_LEAST_STEP = 0.01  # of the span: the usual step in a picture with no noise or texture
_SAMPLED_ROWS = 64  # enough for a median
_PARTS = 4  # of its length, in each of which a line must stand out
_PERSISTENT_COVER = 0.95  # of its length, if the neighbouring slices show it too


def find_lines(plane: Plane) -> Iterator[Finding]:
    """Yield the plane's bad columns and rows."""
    for run in _bad_columns(plane):
        yield Finding.of(LINE, _differing(plane.values, run), left=run.start)
    for run in _bad_columns(plane.transposed()):
        yield Finding.of(LINE, _differing(plane.values.T, run).T, top=run.start)


def _differing(picture: Floats, run: slice) -> Mask:
    """Return the pixels of some columns, except where they cross padding of their own value."""
    around = picture[:, max(run.start - 1, 0) : run.stop + 1]
    is_padding = np.ptp(around, axis=1) == 0
    is_padding = ndimage.binary_opening(is_padding, np.ones(_BORDER))
    return np.repeat(~is_padding[:, None], run.stop - run.start, axis=1)


def _bad_columns(plane: Plane) -> list[slice]:
    """Return the runs of bad columns."""
    picture = plane.values
    if len(picture) < _SHORTEST or picture.shape[1] <= 2 * _WIDEST:
        return []
    stuck = _stuck_columns(picture, plane.expected)
    if stuck.any():  # or else a sound column between two of them would stand out
        sound = np.flatnonzero(~stuck)
        nearest = np.interp(np.arange(len(stuck)), sound, np.arange(len(sound))).round()
        picture = picture[:, sound[nearest.astype(int)]]
    runs = _runs(stuck | _sharp_columns(picture, plane.expected, plane.span))
    return [run for run in runs if not _wanders(plane, run)]


def _wanders(plane: Plane, run: slice) -> bool:
    """Return whether a line is the scene's: the neighbours have it too, but not just there."""
    picture, expected = plane.values, plane.expected
    if expected is None or not np.ptp(picture[:, run], axis=0).all():
        return False
    height = _edge_profile(picture[:, max(run.start - 1, 0) : run.stop + 1]).max()
    if _distance(picture[:, run], expected[:, run]) < height / _SHARPNESS:
        return False
    near = slice(max(run.start - _NEAR, 0), run.stop + _NEAR)
    has_it = [_edge_profile(other[:, near]).max() > height / 3 for other in plane.neighbours]
    return bool(np.mean(has_it) > 0.5)


def _edge_profile(picture: Floats) -> Floats:
    """Return the median step from each column to the next."""
    rows = picture[:: max(len(picture) // _SAMPLED_ROWS, 1)]
    return np.asarray(np.median(np.abs(np.diff(rows, axis=1)), axis=0))


def _stuck_columns(picture: Floats, expected: Floats | None) -> Mask:
    """Return the columns that hold one value, give or take noise, among others that do not."""
    spread = picture.std(axis=0, dtype=float)
    stuck = np.zeros(len(spread), bool)
    around = ndimage.grey_closing(spread, _NEAR // 2, mode="mirror")
    for run in _runs(spread < _STUCK * around):
        sides = [column for column in (run.start - 1, run.stop) if 0 <= column < len(spread)]
        if spread[run].max() >= _STUCK * spread[sides].min():
            continue
        # What varies in a stuck line is noise. In a calm column of anatomy it is smooth.
        is_white = np.diff(picture[:, run], axis=0).std(axis=0) >= spread[run]
        least = _STUCK * spread[sides].min()
        contrasts = np.abs(picture[:, sides, None] - picture[:, None, run]).min(axis=1)
        cover = _STUCK_COVER if len(sides) == 2 else _BORDER_COVER
        stands_out = is_white & (np.mean(contrasts > least, axis=0) >= cover)
        # The neighbours have a picture there.
        is_new = expected is not None and expected[:, run].std(axis=0) > spread[sides].max() / 2
        # Dark borders and wide dark bands are common, so they count only if they are new.
        is_inside = min(run.start, len(spread) - run.stop) >= _BORDER
        stuck[run] = stands_out & (is_new | (is_inside and run.stop - run.start <= _WIDEST))
    return stuck


def _sharp_columns(picture: Floats, expected: Floats | None, span: float) -> Mask:
    """Return the columns between two sharp edges that run from top to bottom."""
    sharp, profile = np.zeros(picture.shape[1], bool), _edge_profile(picture)
    usual = np.maximum(ndimage.median_filter(profile, _NEAR, mode="mirror"), _LEAST_STEP * span)
    edges = (1 + np.flatnonzero(profile > _SHARPNESS * usual)).tolist()
    if expected is not None and edges:  # a new line may lie along the border
        edges = [0, *edges, len(sharp)]
    for start, stop in itertools.pairwise(edges):
        if stop - start <= _WIDEST:
            least = _SHARPNESS / 2 * usual[start - 1 if start else stop - 1]
            sharp[start:stop] = _is_line(picture, expected, slice(start, stop), least)
    return sharp


def _is_line(picture: Floats, expected: Floats | None, run: slice, least: float) -> bool:
    """Return whether the columns between two edges stand out by `least` along their length."""
    edges = [edge for edge in (run.start, run.stop) if 0 < edge < picture.shape[1]]
    contrast = np.abs(picture[:, edges] - picture[:, np.subtract(edges, 1)]).min(axis=1)
    typical = np.median(contrast)
    # A line's two sides are alike, and at the border its one side is level. A slope's are not.
    sides, tolerance = [run.start - 1, run.stop], typical
    if len(edges) == 1:
        sides = [run.start - 2, run.start - 1] if run.start else [run.stop, run.stop + 1]
        tolerance = typical / 2
    if _distance(*picture[:, sides].T) > tolerance:
        return False
    if expected is not None and _distance(picture[:, run], expected[:, run]) > typical / 2:
        return bool(min(map(np.median, np.array_split(contrast, _PARTS))) > least)
    # The neighbours have it too, so it must be beyond doubt.
    if len(edges) == 1 or np.mean(contrast > least) < _PERSISTENT_COVER:
        return False
    near = picture[:, max(run.start - _NEAR // 2, 0) : run.stop + _NEAR // 2]
    return bool(_distance(picture[:, run], np.median(near, axis=1, keepdims=True)) > typical / 2)


def _distance(first: Floats, second: Floats) -> float:
    return float(np.median(np.abs(first - second)))


def _runs(flags: Mask) -> list[slice]:
    """Return the runs of set flags as slices, which index without a copy."""
    return [slice(run.start, run.stop) for run in runs_of(flags)]
