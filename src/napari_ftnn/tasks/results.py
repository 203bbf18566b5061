"""What the public functions return."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_ftnn._types import Array, Sliceable
from napari_ftnn.engine.progress import Iteration
from napari_ftnn.solvers.background.options import BackgroundOptions, score_threshold
from napari_ftnn.tasks.objects import follow

if TYPE_CHECKING:
    import pandas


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
    uncertainty : array or None
        If it was asked for: each voxel's expected (root-mean-square) error, in the data's
        units, and 0 where it was observed.
    """

    recovered: Sliceable = field(repr=False)
    estimated_psnr: float | None
    uncertainty: Sliceable | None = field(default=None, repr=False)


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


class BackgroundResult(Result):
    """The result of `subtract_background`.

    Attributes
    ----------
    background, foreground : array
        The scene without its moving objects, and the frames less that.
    mask : array of bool
        Where something moves, or stands that is no part of the scene. It has no channel axis.
    score : array
        From 0 to 1, how surely each pixel is foreground; `mask` is a threshold of it.
    activity : array, shape (frames,)
        The share of foreground in each frame.

    Each array is worked out when it is first asked for, so leave the frames as they are until
    then. Those of a large input that is read on demand are too, frame by frame.
    """

    def __init__(self, **fields: Any) -> None:
        """Arrays that are not given come from `source`, by name and for the mask by threshold."""
        vars(self).update({"_source": fields.pop("source", None)} | fields)

    def __getstate__(self) -> dict[str, Any]:
        arrays = {
            name: getattr(self, name) for name in ("background", "foreground", "mask", "score")
        }
        return vars(self) | arrays | {"_source": None}

    def _array(self, name: str, threshold: float | None = None) -> Sliceable:
        return vars(self)["_source"](name, threshold)

    @cached_property
    def background(self) -> Sliceable:
        return self._array("background")

    @cached_property
    def foreground(self) -> Sliceable:
        return self._array("foreground")

    @cached_property
    def mask(self) -> Sliceable:
        return self._array("mask")

    @cached_property
    def score(self) -> Sliceable:
        return self._array("score")

    @cached_property
    def activity(self) -> Array:
        return np.array([np.mean(frame) for frame in self._masks()], np.float32)

    def mask_at(self, sensitivity: float) -> Sliceable:
        """The mask for another sensitivity, from 0 to 1, with no new fit."""
        threshold = score_threshold(BackgroundOptions(sensitivity=sensitivity).sensitivity)
        if vars(self)["_source"] is None:
            return np.asarray(self.score) > threshold
        return self._array("mask", threshold)

    def objects(self) -> "pandas.DataFrame":
        """The regions of the mask, followed through time.

        Returns
        -------
        pandas.DataFrame
            A row for each object in each frame: `track`, `frame`, its centre `y` and `x`, its
            box `top`, `left`, `bottom` and `right`, and its `area`, in pixels.
        """
        if len(self.mask.shape) != 3:
            raise ValueError(
                f"Objects are followed in one clip, not in a mask of {self.mask.shape}."
            )
        return follow(self._masks())

    def _masks(self) -> Iterator[Array]:
        axis, channel = self.settings["axis"], self.settings["channel_axis"]
        axis %= len(self.mask.shape) + (channel is not None)
        axis -= channel is not None and channel < axis
        for index in range(self.mask.shape[axis]):
            yield np.asarray(self.mask[(*(slice(None),) * axis, index)])
