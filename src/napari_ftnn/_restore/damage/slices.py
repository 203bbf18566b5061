"""Slices that were lost, or that lost part of their signal.

A slice's gain is its brightness over that of slices like it: the same slice in the other volumes
of a series, or else its neighbours. It is the median over the cells of a thumbnail, so that a
lesion or a passing object does not change it.
"""

import cv2
import numpy as np
from scipy import ndimage

from napari_ftnn._restore.damage.impulses import MAD_TO_SIGMA
from napari_ftnn._utils.types import Array, Floats, Mask

CELLS = 12  # along each side of a thumbnail
FEWEST_VOLUMES = 4  # that can outvote a damaged one
_BRIGHT = 0.3  # of a thumbnail's brightest cells; darker ones are mostly noise or background
_WINDOW = 7  # slices, of which up to three may be dimmed
_LEAST_LOSS = 0.15  # of the signal; diffusion directions and spectral bands differ by less
_SIGNIFICANCE = 5.0  # times the usual change from one slice to the next
_NEARLY_ALL = 0.85  # of the bright cells
_ALIKE = 0.9  # the correlation of two thumbnails that show the same picture
_EVEN = 0.1  # the spread of the gains of a volume's cells, over their median, if it is only dimmed
_JUMP = 1.15  # the gain, in nearly all cells, of a slice that is unlike its neighbours
_LIT = 0.2  # of the median slice's brightness; a scan may well end in dimmer or blank slices
_LEAST_AIR, _NEAR_AIR = 0.1, 0.05  # this fraction of the cells, this near the lowest of their range
_MOST_DIMMED = 0.3  # of the slices
_MOST_BLANK = 0.3  # of the slices; if more are blank, that is what the data is like
_MOST_BLANK_AT_AN_END = 2  # slices; more are padding


def thumbnail(picture: Floats) -> Floats:
    """Return the means of a picture's cells, with NaN where a cell is all missing."""
    observed = ~np.isnan(picture)
    sums, counts = (
        cv2.resize(array.astype(np.float32), (CELLS, CELLS), interpolation=cv2.INTER_AREA)
        for array in (np.where(observed, picture, 0), observed)
    )
    return np.where(counts > 0, sums / np.maximum(counts, 1e-9), np.nan).astype(np.float32).ravel()


def find_bad_slices(thumbnails: Floats, blank: Mask) -> tuple[Mask, Mask]:
    """Return which slices are lost and which dimmed, each as (volumes, slices).

    `thumbnails` is (volumes, slices, cells), and `blank` marks the constant slices.
    """
    shown = thumbnails[~blank[..., None] & ~np.isnan(thumbnails)]
    lowest, margin = shown.min(initial=0), _NEAR_AIR * np.ptp(shown) if shown.size else 0
    thumbnails = thumbnails - lowest
    # Where values are negative, as in CT, a gain has a meaning only if air shows what no signal is.
    has_zero = lowest >= -margin or np.mean(shown < lowest + margin) > _LEAST_AIR
    lost = np.stack([_lost_in_stack(*volume) for volume in zip(thumbnails, blank, strict=True)])
    if len(thumbnails) >= FEWEST_VOLUMES:
        lost |= blank & (blank.mean(axis=0) <= _MOST_BLANK)
    if not has_zero:
        return lost, np.zeros_like(lost)
    known = np.where(blank[..., None], np.nan, thumbnails)
    if len(thumbnails) >= FEWEST_VOLUMES:
        return lost, _dimmed_in_series(known)
    return lost, np.stack([_dimmed_in_stack(volume) for volume in known])


def find_jumps(thumbnails: Floats, sound: Mask) -> Mask:
    """Return the `sound` slices that are far brighter or darker than both their neighbours.

    They may show a flash or a flickering lamp, so they are reported and not repaired. `thumbnails`
    is (volumes, slices, cells).
    """
    jumps = np.zeros_like(sound)
    for volume, cells in enumerate(thumbnails):
        if len(kept := np.flatnonzero(sound[volume])) > 2 and np.nanmin(cells[kept]) >= 0:
            own, sides = cells[kept[1:-1]], (cells[kept[:-2]], cells[kept[2:]])
            brighter = [_gain(own, side, 1 - _NEARLY_ALL) > _JUMP for side in sides]
            darker = [_gain(own, side, _NEARLY_ALL) < 1 / _JUMP for side in sides]
            jumps[volume, kept[1:-1]] = np.all(brighter, axis=0) | np.all(darker, axis=0)
    return jumps


def _lost_in_stack(thumbnails: Floats, blank: Mask) -> Mask:
    """Return the blank slices that break into a stack of slices which show something."""
    lost = np.zeros_like(blank)
    levels = np.nan_to_num(thumbnails).mean(axis=1)
    shown = np.flatnonzero(~blank)
    if len(shown) < 2 or blank[shown[0] : shown[-1]].mean() > _MOST_BLANK:
        return lost
    lit = levels >= _LIT * np.median(levels[shown])
    for (run,) in ndimage.find_objects(ndimage.label(blank)[0]):
        sides = [index for index in (run.start - 1, run.stop) if 0 <= index < len(blank)]
        is_short = run.stop - run.start <= _MOST_BLANK_AT_AN_END
        lost[run] = lit[sides].all() and (len(sides) == 2 or is_short)
    return lost


def _dimmed_in_stack(thumbnails: Floats) -> Mask:
    """Return the slices that are abruptly darker than those on both sides of them."""
    dimmed = np.zeros(len(thumbnails), bool)
    shown = np.flatnonzero(~np.isnan(thumbnails).all(axis=1))
    if len(shown) < _WINDOW:
        return dimmed
    cells = thumbnails[shown]
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(cells, ((_WINDOW // 2,) * 2, (0, 0)), "reflect"), _WINDOW, axis=0
    )
    expected = _median(windows, axis=-1)
    loss = 1 - _gain(cells, expected)
    # A ventricle that opens darkens some cells, and a dropout nearly all.
    is_even = 1 - _gain(cells, expected, _NEARLY_ALL) > loss / 2
    # At an end, the subject itself may end. Only a slice that shows the same picture is dimmed.
    for end, inner in ((0, 1), (-1, -2)):
        own, other = (np.nan_to_num(x - np.nanmean(x)) for x in (cells[end], cells[inner]))
        is_even[end] &= own @ other > _ALIKE * np.linalg.norm(own) * np.linalg.norm(other)
    levels = np.nan_to_num(cells).mean(axis=1)
    usual = _usual_change(levels, loss > _LEAST_LOSS)
    lit = ndimage.median_filter(levels, _WINDOW, mode="mirror") >= _LIT * np.median(levels)
    dimmed[shown] = lit & is_even & (loss > np.maximum(_LEAST_LOSS, _SIGNIFICANCE * usual))
    return dimmed


def _usual_change(levels: Array, suspects: Mask) -> Array:
    """Return, for each slice, the relative change of brightness that is ordinary near it."""

    def relative_steps(values: Array) -> Array:
        return np.diff(values) / np.maximum(np.maximum(values[1:], values[:-1]), 1e-30)

    trend = levels
    if suspects.mean() <= _MOST_DIMMED:  # with more, the light flickers, and that is ordinary
        trend = np.interp(np.arange(len(levels)), np.flatnonzero(~suspects), levels[~suspects])
    # A steady slope does not move a running median, so only its bends count...
    bends = np.abs(np.diff(relative_steps(trend))) / 2
    width = min(2 * _WINDOW - 1, len(bends))
    usual = np.median(np.lib.stride_tricks.sliding_window_view(bends, width), axis=1)
    usual = np.pad(usual, ((width + 1) // 2, width // 2 + 1), "edge")
    # ...except near the ends, where it has slices on one side only.
    steps = np.abs(relative_steps(levels))
    for end, inwards in ((usual, steps), (usual[::-1], steps[::-1])):
        for index in range(_WINDOW // 2):
            end[index] = max(end[index], np.median(inwards[index + 1 : index + 4]))
    return np.asarray(usual)


def _dimmed_in_series(thumbnails: Floats) -> Mask:
    """Return the slices that are darker than in the other volumes, for their own volume."""
    brightness = _median(_gain(thumbnails, _median(thumbnails, axis=0)), axis=1)
    typical = _median(thumbnails / np.maximum(brightness, 1e-6)[:, None, None], axis=0)
    gains = _gain(thumbnails, typical)
    # A volume with another contrast, such as a b0, has a gain that changes smoothly with depth.
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(gains, ((0, 0), (_WINDOW // 2,) * 2), "reflect"), _WINDOW, axis=1
    )
    own_gains = np.maximum(_median(windows, axis=-1), 1e-6)
    loss = 1 - gains / own_gains
    # Dead lines darken some cells, and a dropout nearly all.
    is_even = 1 - _gain(thumbnails, typical, _NEARLY_ALL) / own_gains > loss / 4
    # Head motion moves the outermost slices in and out of the head.
    usual = MAD_TO_SIGMA * _median(np.abs(loss), axis=0)
    levels = np.nan_to_num(typical).mean(axis=1)
    lit = levels >= _LIT * np.median(levels)
    dimmed = lit & is_even & (loss > np.maximum(_LEAST_LOSS, _SIGNIFICANCE * usual))
    return np.asarray(dimmed | (lit & _dimmed_volumes(thumbnails, typical, brightness)[:, None]))


def _dimmed_volumes(thumbnails: Floats, typical: Floats, brightness: Array) -> Mask:
    """Return the volumes that are evenly darker than the rest of a steady series.

    A diffusion weighting darkens a volume too, but it darkens fluid far more than tissue.
    """
    relative = brightness / max(float(_median(brightness, axis=0)), 1e-6)
    usual = MAD_TO_SIGMA * float(_median(np.abs(relative - 1), axis=0))
    cells = thumbnails.reshape(len(thumbnails), -1), typical.ravel()
    low, high = (_gain(*cells, quantile) for quantile in (1 - _NEARLY_ALL, _NEARLY_ALL))
    is_even = high - low < _EVEN * brightness
    return np.asarray(is_even & (1 - relative > max(2 * _LEAST_LOSS, _SIGNIFICANCE * usual)))


def _gain(cells: Array, expected: Array, quantile: float = 0.5) -> Array:
    """Return the median (or `quantile`) ratio of `cells` to the bright ones of `expected`."""
    top = np.quantile(np.nan_to_num(expected), 0.95, axis=-1, keepdims=True)
    bright = expected > np.maximum(_BRIGHT * top, 1e-30)
    return _median(cells / np.where(bright, expected, np.nan), -1, quantile)


def _median(values: Array, axis: int, quantile: float = 0.5) -> Array:
    """Return the median (or `quantile`) without NaNs, or NaN where there is nothing else."""
    ordered = np.sort(values, axis=axis)
    counts = np.count_nonzero(~np.isnan(ordered), axis=axis, keepdims=True)
    place = quantile * np.maximum(counts - 1, 0)
    middle = (
        np.take_along_axis(ordered, to(place).astype(int), axis) for to in (np.floor, np.ceil)
    )
    return np.asarray(np.squeeze(sum(middle) / 2, axis))
