"""Validating the arguments other than the frames, and choosing the size for analysis."""

import math
import numbers
from typing import Any

import numpy as np

from napari_ftnn._background.clip import Clip
from napari_ftnn._background.fitting import MAX_BORROWED, MAX_SAMPLES
from napari_ftnn._background.reduction import reduced_shape
from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.inputs import mask_axes
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.layout import Layout
from napari_ftnn._utils.arrays import as_sliceable, format_bytes
from napari_ftnn._utils.types import Array, Mask

_WORKING_PIXELS = 250_000
_FIT_BYTES = 40  # for each pixel of the sample


def plan(job: Job, max_memory: Any) -> tuple[int, int]:
    """Return the least reduction that the frames' size and the memory allow, and its peak bytes."""
    options: Any = job.options
    layout, asked = job.layout, options.reduction
    count, height, width = layout.stack_shape
    budget, samples = memory_budget(max_memory), min(count, MAX_SAMPLES + MAX_BORROWED)
    channels = 1 if layout.channel_axis is None else layout.shape[layout.channel_axis]

    def needed(reduction: int) -> int:
        pixels = math.prod(reduced_shape((height, width), reduction))
        return _FIT_BYTES * samples * pixels * max(channels, 3) // 3

    reduction = asked or math.ceil(math.sqrt(height * width / _WORKING_PIXELS))
    while needed(reduction) > budget and not asked and min(height, width) > 32 * reduction:
        reduction += 1
    if needed(reduction) > budget:
        raise ValueError(
            f"The memory budget is {format_bytes(budget)}, but fitting the scene needs "
            f"{format_bytes(needed(reduction))}. Raise max_memory to that or more."
        )
    return reduction, needed(reduction)


def colour_channels(frames: list[Array]) -> tuple[int, float | None]:
    """Return the number of channels to analyse, and the value of an opaque alpha channel."""
    if all(frame.dtype.kind == "f" and np.isnan(frame).all() for frame in frames):
        raise ValueError("Every voxel of the sampled frames is missing, so there is no scene.")
    channels, alpha = frames[0].shape[2], frames[0][0, 0, -1]
    if channels == 4 and all(np.all(frame[..., 3] == alpha) for frame in frames):
        return 3, float(alpha)
    return channels, None


def checked_times(times: Any, count: int) -> Array:
    """Return each frame's seconds, or raise a ValueError that says what is wrong with them."""
    seconds = np.array(as_sliceable(times, "times"), float)
    if seconds.shape != (count,):
        raise ValueError(
            f"times has shape {seconds.shape}, but the clip has {count} frames. Give one time for "
            "each, cut as the frames are."
        )
    if not (np.isfinite(seconds).all() and np.all(np.diff(seconds) >= 0)):
        raise ValueError("times must be seconds that never fall, with no NaN.")
    return seconds


def watched_region(region: Any, ignore: Any, layout: Layout) -> Mask | None:
    """Return `region` without `ignore`, as (frames or 1, rows, columns); None for everywhere."""

    def flags_of(array: Any, name: str) -> Mask:
        flags = np.asarray(as_sliceable(array, name)) != 0
        axes = mask_axes(flags.shape, layout, name)
        flags = np.expand_dims(flags, tuple(a for a in range(len(layout.shape)) if a not in axes))
        stack = layout.to_stack(flags).max(axis=0)
        return np.broadcast_to(stack, (len(stack), *layout.stack_shape[1:]))

    watched = None if region is None else flags_of(region, "region")
    if watched is not None and not watched.any():
        raise ValueError("The region is empty. Mark where to watch, or leave the region out.")
    if ignore is None:
        return watched
    rest = ~flags_of(ignore, "mask to ignore")
    watched = rest if watched is None else watched & rest
    if not watched.any():
        raise ValueError("ignore covers all that is watched. Mark only where not to watch.")
    return watched


def empty_picture(empty: Any, clip: Clip, example: Array) -> Array:
    """Return the user's empty scene, given as a picture or a frame's number, as a frame."""
    if isinstance(empty, numbers.Integral) and not isinstance(empty, bool):
        if not -clip.count <= int(empty) < clip.count:
            raise ValueError(f"empty must be a frame from 0 to {clip.count - 1}, not {empty}.")
        return clip.for_analysis(int(empty) % clip.count)
    picture = np.squeeze(np.asarray(as_sliceable(empty, "empty scene")))
    if picture.ndim == 3 and clip.layout.channel_axis in (0, 1):
        picture = picture if picture.shape[:2] == clip.shape else np.moveaxis(picture, 0, -1)
    picture, channels = np.atleast_3d(picture), example.shape[2]
    if picture.shape[:2] != clip.shape or picture.shape[2] < (3 if channels == 4 else channels):
        wanted = (*clip.shape, channels) if channels > 1 else clip.shape
        raise ValueError(
            f"The empty scene has shape {np.shape(empty)}, but a frame has shape {wanted}. Give "
            "one picture of that shape, or a frame's number."
        )
    if picture.shape[2] >= 3 and channels == 1:
        picture = picture[..., :3] @ np.array([[0.299], [0.587], [0.114]])
    return picture
