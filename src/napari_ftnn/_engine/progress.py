"""The records that a `progress` callback and a result's `history` receive."""

from collections.abc import Callable
from dataclasses import dataclass, field

from napari_ftnn._utils.types import Sliceable


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """One record of a result's `history`.

    Attributes
    ----------
    iteration : int
        The iteration's number, counted from 1 through the whole run.
    tile : int
        The separately solved piece (channel, time point, hole or tile) that it belongs to.
    change : float
        The root-mean-square change in this iteration, as a fraction of the data's range.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.random.default_rng(0).random((4, 8, 8))
    >>> [record.iteration for record in ft.rpca(stack, max_iter=2).history]
    [1, 2]
    """

    __module__ = "napari_ftnn"

    iteration: int
    tile: int
    change: float


@dataclass(frozen=True, kw_only=True)
class Progress(Iteration):
    """What a `progress` callback receives after each iteration.

    Attributes
    ----------
    iteration, tile : int
        As in `Iteration`.
    change : float
        As in `Iteration`.
    tiles : int
        The number of separately solved pieces.
    fraction : float
        An estimate of how much of the work is done, from 0 to 1. It never falls.
    preview : callable
        Returns the main result so far, in the input's shape and units. Call it inside the
        callback. It gives the run's own array: copy it to keep it, and do not write to it.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.random.default_rng(0).random((4, 8, 8))
    >>> result = ft.rpca(stack, max_iter=1, progress=lambda step: print(step.preview().shape))
    (4, 8, 8)
    """

    __module__ = "napari_ftnn"

    tiles: int
    fraction: float
    preview: Callable[[], Sliceable] = field(repr=False)


Callback = Callable[[Progress], object]
