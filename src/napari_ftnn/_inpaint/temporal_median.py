"""Prediction of a fixed camera's missing pixels by their median over time."""

import numpy as np

from napari_ftnn._engine.method import Problem
from napari_ftnn._imaging.interpolation import interpolate_roughly
from napari_ftnn._imaging.masks import everywhere, run_count
from napari_ftnn._utils.types import Floats, Mask

_MIN_GAP = 4  # frames: across fewer, the frames on either side know more
_MAX_PIXELS = 2000
_NEIGHBOUR_OFFSET = 3  # pixels


def may_help(problem: Problem) -> bool:
    """Return whether gaps last for several frames, and the masked pixels look static."""
    missing, stack = problem.missing, problem.stack
    lost, runs = np.count_nonzero(missing), run_count(missing)
    fraction = lost / missing.size
    if problem.colour_image or lost * (1 - fraction) < _MIN_GAP * runs:  # chance makes runs too
        return False
    y, x = np.nonzero(missing.any(axis=0) & ~missing.all(axis=0))
    if not len(y):
        return False
    y, x = (index[:: 1 + len(index) // _MAX_PIXELS] for index in (y, x))
    values, gaps = stack[:, y, x], missing[:, y, x]
    background = _median(values, gaps)
    beside = y, (x + _NEIGHBOUR_OFFSET) % stack.shape[2]
    both = ~(gaps | missing[:, *beside])
    return bool(
        both.any()
        and np.median(np.abs(values - background)[both])
        <= np.abs(stack[:, *beside] - values)[both].mean() / 2
    )


def median_background(problem: Problem, hidden: Mask) -> Floats:
    """Return each pixel's median over the frames that show it, broadcast to all frames."""
    frame, never_seen = _median(problem.stack, hidden)[None], everywhere(hidden)[None]
    frame[never_seen] = 0
    interpolate_roughly(frame, never_seen, problem.workers)
    return np.broadcast_to(frame, hidden.shape)


def _median(values: Floats, gaps: Mask) -> Floats:
    """Return the median along the first axis, ignoring `gaps`."""
    ordered = np.sort(np.where(gaps, np.float32(np.inf), values), axis=0)
    count = np.count_nonzero(~gaps, axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, at // 2, 0)[0] for at in (count - 1, count))
    return np.asarray((lower + upper) / 2)
