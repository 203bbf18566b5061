"""What the public functions return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_ftnn._types import Mask, Sliceable
from napari_ftnn.engine.progress import Iteration
from napari_ftnn.solvers.background import BackgroundOptions, score_threshold


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What every result has.

    Attributes
    ----------
    settings : dict
        Keyword arguments that repeat the run when passed to the same function.
    history : tuple of Iteration
    converged : bool
        False if the iteration limit was reached, or the run was stopped.
    stopped : bool
        True if `stop` ended the run. Pieces that it never reached keep the input's values,
        with the lowest value where they are missing.
    """

    settings: dict[str, Any]
    history: tuple[Iteration, ...] = field(repr=False)
    converged: bool
    stopped: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class CompletionResult(Result):
    """The result of `complete`.

    Attributes
    ----------
    recovered : array
        The input with its missing voxels filled in.
    estimated_psnr : float or None
        The expected PSNR of the filled voxels, in dB, measured on held-back voxels. None if
        the method holds none back, or nothing was missing.
    """

    recovered: Sliceable = field(repr=False)
    estimated_psnr: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class RpcaResult(Result):
    """The result of `rpca`: `low_rank + sparse` is the input wherever it is observed."""

    low_rank: Sliceable = field(repr=False)
    sparse: Sliceable = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpulseResult(Result):
    """The result of `remove_impulse_noise`: `sparse` is what was taken away."""

    recovered: Sliceable = field(repr=False)
    sparse: Sliceable = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class BackgroundResult(Result):
    """The result of `subtract_background`.

    Attributes
    ----------
    background, foreground : array
        The scene without its moving objects, and the frames less that.
    mask : array of bool
        Where something moves. It has no channel axis.
    score : array
        From 0 to 1, how surely each pixel is foreground; `mask` is a threshold of it.
    """

    background: Sliceable = field(repr=False)
    foreground: Sliceable = field(repr=False)
    mask: Sliceable = field(repr=False)
    score: Sliceable = field(repr=False)

    def mask_at(self, sensitivity: float) -> Mask:
        """The mask for another sensitivity, from 0 to 1, with no new solve."""
        checked = BackgroundOptions(sensitivity=sensitivity).sensitivity
        return np.asarray(self.score) > score_threshold(checked)
