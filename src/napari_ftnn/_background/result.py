"""The result of background subtraction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from napari_ftnn._background import events, flicker, tracking
from napari_ftnn._background.events import EventOptions
from napari_ftnn._background.messages import describe_unjudged
from napari_ftnn._background.options import BackgroundOptions, first_level_over, score_threshold
from napari_ftnn._background.run import ClipRun
from napari_ftnn._background.tracking import Tracks
from napari_ftnn._engine.progress import Iteration
from napari_ftnn._engine.result import Result
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.threads import open_workers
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
        The scene without its moving objects, and the frames minus that background.
    mask : array of bool
        Where something moves, or stands that is no part of the scene. It has no channel axis.
    score : array
        From 0 to 1, how surely each pixel is foreground; `mask` is a threshold of it.
    activity : array, shape (frames,)
        The fraction of each frame that is foreground.
    unjudged : array of bool, shape (frames,)
        The frames in which nothing could be looked for, and nothing is marked: the lens is covered
        or sprayed, the light is out, the view is lost, or the file is damaged.
    times : array, shape (frames,), or None
        As they were given.
    {common attributes}

    Notes
    -----
    Each array is computed when it is first asked for. For a large input that is read on demand,
    that happens frame by frame, so leave its file as it is. In `settings`, `camera`, `preset` and
    `reduction` are those that were chosen.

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
    def _of(
        cls, run: ClipRun, history: tuple[Iteration, ...], *, stopped: bool, **stored: Any
    ) -> Self:
        """Return a run's result. Its arrays are those that are `stored`, or come from the run."""
        result = object.__new__(cls)
        vars(result).update(settings=run.settings, times=run.times, history=history)
        vars(result).update(stored, converged=not stopped, stopped=stopped)
        vars(result)["_run"] = None if stored else run
        return result

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _DEFERRED:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return vars(self).setdefault(name, vars(self)["_run"].array(name))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *_DEFERRED})

    def __getstate__(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in (*_DEFERRED, "unjudged")}
        return vars(self) | arrays | {"_run": None}

    def _success_message(self, description: str, iterations: str) -> str:
        return super()._success_message(description or describe_choices(self.settings), iterations)

    @cached_property
    def unjudged(self) -> Array:
        if (run := vars(self).get("_run")) is None:
            return np.zeros(self.mask.shape[self._time_axis], bool)
        if not (run.is_scored or self.stopped):
            self._tracks()  # one pass through a large input serves both
        return run.unjudged

    @cached_property
    def activity(self) -> Array:
        return np.array([np.mean(frame) for frame in self._masks()], np.float32)

    def mask_at(self, sensitivity: float) -> Sliceable:
        """Return the mask for another sensitivity, from 0 to 1, with no new fit.

        Parameters
        ----------
        sensitivity : float
            A higher value marks fainter objects, and more noise.

        Returns
        -------
        array of bool
            The mask, of the shape of `mask`.

        Raises
        ------
        ValueError
            If `sensitivity` is outside its range.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_ftnn as ft
        >>> frames = np.full((12, 40, 60), 40, np.uint8)
        >>> for t, frame in enumerate(frames):
        ...     frame[10:22, 4 * t : 4 * t + 12] = 220
        >>> result = ft.subtract_background(frames)
        >>> bool(result.mask_at(0.9).sum() >= result.mask_at(0.1).sum())
        True
        """
        threshold = score_threshold(BackgroundOptions(sensitivity=sensitivity).sensitivity)
        if (run := vars(self).get("_run")) is None:
            return np.asarray(self.score) > threshold
        return run.array("mask", threshold)

    def objects(self) -> "pandas.DataFrame":
        """Follow the regions of the mask through time.

        In surveillance, what changes in one place again and again is left out, and a warning names
        it. In a series of volumes, objects are followed in the projection of the mask along z.

        Returns
        -------
        pandas.DataFrame
            A row for each object in each frame: `track`, `frame`, its centre `y` and `x`, its
            box `top`, `left`, `bottom` and `right`, and its `area`, in pixels. With `times`,
            its `time` too. With `spacing`, `size` is its area in that unit, squared. In
            microscopy, `intensity` is its mean over the background, in the data's units; with
            several channels there are `intensity_0`, `intensity_1` and so on.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_ftnn as ft
        >>> frames = np.full((12, 40, 60), 40, np.uint8)
        >>> for t, frame in enumerate(frames):
        ...     frame[10:22, 4 * t : 4 * t + 12] = 220
        >>> result = ft.subtract_background(frames)
        >>> result.objects().track.nunique()
        1
        """
        table = objects_table(self._kept_tracks(), self.times, self.settings)
        if self.settings.get("preset") == "microscopy":
            return table.assign(**self._intensities(table))
        return table

    def events(
        self, min_area: int | None = None, min_frames: int | None = None, gap: int | None = None
    ) -> "pandas.DataFrame":
        """Find the stretches in which a lasting object appears or moves.

        In microscopy, an event lasts for as long as an object is seen. No event can be found in the
        frames that are `unjudged`.

        Parameters
        ----------
        min_area : int, optional
            The pixels that an object must cover at some time. By default, a dozen of those at
            which frames are analysed.
        min_frames : int, optional
            The frames for which it must last. By default 0.2 seconds, and in a time lapse 1.
        gap : int, optional
            More quiet frames than this separate two events. By default 2 seconds.

        Returns
        -------
        pandas.DataFrame
            A row for each event: its `first` and `last` frame, its count of `objects`, and
            `peak`, the largest fraction of a frame that they cover. With `times`, its `start` and
            `end` too; without, defaults take 25 frames for a second.

        Raises
        ------
        ValueError
            If an argument is outside its range.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_ftnn as ft
        >>> frames = np.full((12, 40, 60), 40, np.uint8)
        >>> for t, frame in enumerate(frames):
        ...     frame[10:22, 4 * t : 4 * t + 12] = 220
        >>> result = ft.subtract_background(frames)
        >>> result.events().objects.tolist()
        [1]
        """
        options = EventOptions(min_area=min_area, min_frames=min_frames, gap=gap)
        found = events.find_events(self._kept_tracks(), self.times, options)
        if not found and self.unjudged.any():
            warn(f"{describe_unjudged(self.unjudged, self.times)}. The others have no events.")
        return events.as_table(found, self.times)

    def _kept_tracks(self) -> Tracks:
        """Return the tracks without those that flicker in place, and warn of those."""
        tracks, places = flicker.set_aside(self._tracks(), self.times)
        if places:
            warn(flicker.describe(places))
        return tracks

    def _tracks(self, report: Callable[[float], object] = lambda fraction: None) -> Tracks:
        """Track the mask. A large input is gone through only once, without making its mask."""
        run: ClipRun | None = vars(self).get("_run")
        if run is None or run.eager:
            masks = (_planes(mask).any(axis=0) for mask in self._masks())
            return tracking.track(masks, _planes(next(self._masks())).shape[1:], self.settings)

        def small_masks() -> Iterator[Array]:
            with open_workers(run.resources.threads) as workers:
                for step in run.steps(workers):
                    report(step.fraction)
                    for _, levels in step.watched_levels():
                        yield levels >= first_level_over(run.threshold)

        if "_all_tracks" not in vars(self):
            tracks = tracking.track(small_masks(), run.clips[0].shape, self.settings)
            vars(self)["_all_tracks"] = tracks
        return vars(self)["_all_tracks"]

    def _intensities(self, table: "pandas.DataFrame") -> dict[str, Array]:
        """Return the mean foreground of the marked pixels in each row's box, by column name."""
        channel = self.settings["channel_axis"]
        count = 1 if channel is None else self.foreground.shape[channel]
        means = np.empty((count, len(table)))
        for frame, rows in table.groupby("frame"):
            values, mask = self._at(frame, self.foreground)
            for row in rows.itertuples():
                box = np.s_[..., row.top : row.bottom, row.left : row.right]
                means[:, row.Index] = values[box][:, mask[box]].mean(axis=1)
        names = ["intensity"] if count == 1 else [f"intensity_{k}" for k in range(count)]
        return dict(zip(names, means, strict=True))

    def _at(self, index: int, data: Sliceable) -> tuple[Array, Array]:
        """Return time point `index` of an array shaped like the input, and of the mask.

        Their shapes are (channels, planes, rows, columns) and (planes, rows, columns).
        """
        axis, channel = self.settings["axis"] % len(data.shape), self.settings["channel_axis"]
        values = np.asarray(data[(*(slice(None),) * axis, index)])
        if channel is not None:
            values = np.moveaxis(values, channel - (channel > axis), 0)
        mask = _planes(self._mask_of(index)) != 0
        return values.reshape(-1, *mask.shape), mask

    @property
    def _time_axis(self) -> int:
        """Return the mask's axis of frames."""
        axis, channel = self.settings["axis"], self.settings["channel_axis"]
        axis %= len(self.mask.shape) + (channel is not None)
        return axis - (channel is not None and channel < axis)

    def _mask_of(self, index: int) -> Array:
        return np.asarray(self.mask[(*(slice(None),) * self._time_axis, index)])

    def _masks(self) -> Iterator[Array]:
        return map(self._mask_of, range(self.mask.shape[self._time_axis]))


def _planes(mask: Array) -> Array:
    """Return the mask of one time point as (planes, rows, columns)."""
    mask = mask.squeeze() if mask.ndim > 2 else mask
    return mask.reshape(-1, *mask.shape[-2:])


def describe_choices(settings: dict[str, Any]) -> str:
    """Return a sentence that names the preset and camera, or "" for an earlier release's run."""
    if "preset" not in settings:
        return ""
    return f"Taken as {settings['preset']} with a {settings['camera']} camera."


def objects_table(
    found: Tracks, times: Array | None, settings: dict[str, Any]
) -> "pandas.DataFrame":
    """Return the table of the tracks that last, with their physical size if spacing is known."""
    min_frames = min(tracking.MIN_FRAMES, found.frames)
    table = tracking.as_table([rows for rows in found.tracks if len(rows) >= min_frames], times)
    if (spacing := settings.get("spacing")) is not None:
        channel, axes = settings["channel_axis"], list(range(len(spacing) + 1))
        axes.remove(len(spacing) if channel is None else channel)
        time_axis = settings["axis"] % (len(spacing) + (channel is not None))
        sizes = [size for axis, size in zip(axes, spacing, strict=True) if axis != time_axis]
        table["size"] = table["area"] * sizes[-2] * sizes[-1]
    return table
