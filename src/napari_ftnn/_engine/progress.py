"""What a `progress` callback is told."""

from collections.abc import Callable
from dataclasses import dataclass, field

from napari_ftnn._utils.types import Sliceable


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """One record of a result's `history`.

    Attributes
    ----------
    iteration : int
        Counted from 1 through the whole run.
    tile : int
        Which separately solved piece (channel, time point, hole or tile) it belongs to.
    change : float
        The root-mean-square change in this iteration, as a share of the data's range.
    """

    iteration: int
    tile: int
    change: float


@dataclass(frozen=True, kw_only=True)
class Progress(Iteration):
    """What a `progress` callback receives after each iteration.

    Attributes
    ----------
    tiles : int
        The number of pieces.
    fraction : float
        A guess at the share of the work that is done; it never falls.
    preview : callable
        Returns the main result so far, in the input's shape and units. Call it inside the
        callback. It is the run's own array: copy it to keep it, and do not write to it.
    """

    tiles: int
    fraction: float
    preview: Callable[[], Sliceable] = field(repr=False)
