"""The result of background subtraction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from napari_ftnn._background.driver import ClipRun
from napari_ftnn._background.events import EventOptions, as_table, find_events, least_frames
from napari_ftnn._background.model.options import BackgroundOptions, score_threshold
from napari_ftnn._background.tracking import SHORTEST, Tracker, scanned
from napari_ftnn._engine.result import Result
from napari_ftnn._utils.types import Array, Sliceable

if TYPE_CHECKING:
    import pandas

_DEFERRED = ("background", "foreground", "mask", "score")


@dataclass(frozen=True, kw_only=True, eq=False)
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
    times : array, shape (frames,), or None
        As they were given.
    {common attributes}

    Notes
    -----
    Each array is computed when it is first asked for. For a large input that is read on demand,
    that happens frame by frame, so leave its file as it is.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> bool(ft.subtract_background(np.ones((6, 20, 20))).mask.any())
    False
    """

    __module__ = "napari_ftnn"

    background: Sliceable = field(repr=False)
    foreground: Sliceable = field(repr=False)
    mask: Sliceable = field(repr=False)
    score: Sliceable = field(repr=False)
    times: Array | None = field(default=None, repr=False)

    @classmethod
    def _deferred(cls, run: ClipRun | None, **known: Any) -> Self:
        """Arrays that are not `known` come from the run."""
        result = object.__new__(cls)
        vars(result).update(known, _run=run)
        return result

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _DEFERRED:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return vars(self).setdefault(name, vars(self)["_run"].array(name))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_DEFERRED})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name) for name in _DEFERRED} | {"_run": None}

    @cached_property
    def activity(self) -> Array:
        return np.array([np.mean(frame) for frame in self._masks()], np.float32)

    def mask_at(self, sensitivity: float) -> Sliceable:
        """The mask for another sensitivity, from 0 to 1, with no new fit."""
        threshold = score_threshold(BackgroundOptions(sensitivity=sensitivity).sensitivity)
        if (run := vars(self).get("_run")) is None:
            return np.asarray(self.score) > threshold
        return run.array("mask", threshold)

    def objects(self) -> "pandas.DataFrame":
        """The regions of the mask, followed through time.

        Returns
        -------
        pandas.DataFrame
            A row for each object in each frame: `track`, `frame`, its centre `y` and `x`, its
            box `top`, `left`, `bottom` and `right`, and its `area`, in pixels. With `times`,
            its `time` too.
        """
        return self._tracked(SHORTEST).table(self.times)

    def events(
        self, min_area: int | None = None, min_frames: int | None = None, gap: int | None = None
    ) -> "pandas.DataFrame":
        """The stretches in which a lasting object appears or moves.

        Parameters
        ----------
        min_area : int, optional
            The pixels that an object must cover at some time. By default, a dozen of those at
            which frames are analysed.
        min_frames : int, optional
            The frames for which it must last. By default 0.2 seconds, and in a time lapse 1.
        gap : int, optional
            More quiet frames than this part two events. By default 2 seconds.

        Returns
        -------
        pandas.DataFrame
            A row for each event: its `first` and `last` frame, its count of `objects`, and
            `peak`, the largest share of a frame that they cover. With `times`, its `start` and
            `end` too; without, defaults take 25 frames for a second.
        """
        options = EventOptions(min_area=min_area, min_frames=min_frames, gap=gap)
        tracker = self._tracked(least_frames(self.times, options))
        return as_table(find_events(tracker, self.times, options), self.times)

    def _tracked(
        self, shortest: int, report: Callable[[float], object] = lambda share: None
    ) -> Tracker:
        """All tracks of `shortest` frames or more. A large input is gone through only once."""
        run, stride = vars(self).get("_run"), min(shortest, SHORTEST)
        if run is not None and not run.eager:
            if vars(self).get("_stride", np.inf) > stride:
                vars(self).update(_tracker=scanned(run, stride, report), _stride=stride)
            return cast(Tracker, vars(self)["_tracker"])
        if len(self.mask.shape) != 3:
            raise ValueError(
                f"Objects are followed in one clip, not in a mask of {self.mask.shape}."
            )
        tracker = Tracker(next(self._masks()).shape, self.settings.get("reduction") or 1)
        for mask in self._masks():
            tracker.add(mask)
        return tracker

    def _masks(self) -> Iterator[Array]:
        axis, channel = self.settings["axis"], self.settings["channel_axis"]
        axis %= len(self.mask.shape) + (channel is not None)
        axis -= channel is not None and channel < axis
        for index in range(self.mask.shape[axis]):
            yield np.asarray(self.mask[(*(slice(None),) * axis, index)])
