"""A fixed scene, from the frames in which nothing hides it."""

import numpy as np

from napari_ftnn._engine.method import Problem
from napari_ftnn._imaging.interpolation import interpolate
from napari_ftnn._imaging.masks import everywhere, run_count
from napari_ftnn._utils.types import Floats, Mask

_SHORTEST = 4  # frames: across fewer, the frames on either side know more
_MOST_PIXELS = 2000
_SIDESTEP = 3  # pixels


def may_help(problem: Problem) -> bool:
    """Whether gaps last, and hidden pixels stay more like themselves than like others near by."""
    missing, stack = problem.missing, problem.stack
    lost, runs = np.count_nonzero(missing), run_count(missing)
    share = lost / missing.size
    if problem.colour_image or lost * (1 - share) < _SHORTEST * runs:  # chance makes runs too
        return False
    y, x = np.nonzero(missing.any(axis=0) & ~missing.all(axis=0))
    if not len(y):
        return False
    y, x = (index[:: 1 + len(index) // _MOST_PIXELS] for index in (y, x))
    values, gaps = stack[:, y, x], missing[:, y, x]
    scene = _median(values, gaps)
    beside = y, (x + _SIDESTEP) % stack.shape[2]
    both = ~(gaps | missing[:, *beside])
    return bool(
        both.any()
        and np.median(np.abs(values - scene)[both])
        <= np.abs(stack[:, *beside] - values)[both].mean() / 2
    )


def scene(problem: Problem, hidden: Mask) -> Floats:
    """Each pixel's median through time, as one frame that repeats."""
    frame, never_seen = _median(problem.stack, hidden)[None], everywhere(hidden)[None]
    frame[never_seen] = 0
    interpolate(frame, never_seen, np.ones(3), problem.workers, steps=0, tol=0.0)
    return np.broadcast_to(frame, hidden.shape)


def _median(values: Floats, gaps: Mask) -> Floats:
    ordered = np.sort(np.where(gaps, np.float32(np.inf), values), axis=0)
    count = np.count_nonzero(~gaps, axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, at // 2, 0)[0] for at in (count - 1, count))
    return np.asarray((lower + upper) / 2)
