"""Checking what a call gives beside the frames, and choosing the size for their analysis."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from napari_ftnn._background.clip import Clip
from napari_ftnn._background.fitting import MOST_BORROWED, MOST_SAMPLES
from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.inputs import mask_axes
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.layout import Layout
from napari_ftnn._utils.arrays import as_sliceable, format_bytes
from napari_ftnn._utils.types import Array

_WORKING_PIXELS = 250_000
_FIT_BYTES = 40  # for each pixel of the sample


def plan(job: Job, max_memory: Any) -> tuple[Job, int]:
    """The job with its reduction chosen, and the peak bytes of fitting."""
    options: Any = job.options
    count, height, width = job.layout.stack_shape
    budget, samples = memory_budget(max_memory), min(count, MOST_SAMPLES + MOST_BORROWED)

    def needed(reduction: int) -> int:
        return _FIT_BYTES * samples * max(height // reduction, 1) * max(width // reduction, 1)

    reduction = options.reduction or math.ceil(math.sqrt(height * width / _WORKING_PIXELS))
    while (
        needed(reduction) > budget and not options.reduction and min(height, width) > 32 * reduction
    ):
        reduction += 1
    if needed(reduction) > budget:
        raise ValueError(
            f"The memory budget is {format_bytes(budget)}, but fitting the scene needs "
            f"{format_bytes(needed(reduction))}. Raise max_memory to that or more."
        )
    options = dataclasses.replace(options, reduction=reduction)
    return dataclasses.replace(job, options=options), needed(reduction)


def checked_times(times: Any, count: int) -> Array:
    seconds = np.array(as_sliceable(times, "times"), float)
    if seconds.shape != (count,):
        raise ValueError(
            f"times has shape {seconds.shape}, but the clip has {count} frames. Give one time for "
            "each, cut as the frames are."
        )
    if not (np.isfinite(seconds).all() and np.all(np.diff(seconds) >= 0)):
        raise ValueError("times must be seconds that never fall, with no NaN.")
    return seconds


def checked_region(region: Any, layout: Layout) -> Array:
    """As (frames or 1, rows, columns)."""
    flags = np.asarray(as_sliceable(region, "region")) != 0
    if not flags.any():
        raise ValueError("The region is empty. Mark where to watch, or leave the region out.")
    axes = mask_axes(flags.shape, layout)
    flags = np.expand_dims(flags, tuple(a for a in range(len(layout.shape)) if a not in axes))
    stack = layout.to_stack(flags).max(axis=0)
    return np.broadcast_to(stack, (len(stack), *layout.stack_shape[1:]))


def empty_picture(empty: Any, clip: Clip, example: Array) -> Array:
    """The user's empty scene, from a picture or a frame's number, as the clip gives its frames."""
    if isinstance(empty, numbers.Integral) and not isinstance(empty, bool):
        if not -clip.count <= int(empty) < clip.count:
            raise ValueError(f"empty must be a frame from 0 to {clip.count - 1}, not {empty}.")
        return clip.for_analysis(int(empty) % clip.count)
    picture = np.squeeze(np.asarray(as_sliceable(empty, "empty scene")))
    if picture.ndim == 3 and clip.layout.channel_axis in (0, 1):
        picture = picture if picture.shape[:2] == clip.shape else np.moveaxis(picture, 0, -1)
    picture, channels = np.atleast_3d(picture), example.shape[2]
    if picture.shape[:2] != clip.shape or picture.shape[2] < min(channels, 3):
        wanted = (*clip.shape, channels) if channels > 1 else clip.shape
        raise ValueError(
            f"The empty scene has shape {np.shape(empty)}, but a frame has shape {wanted}. Give "
            "one picture of that shape, or a frame's number."
        )
    if picture.shape[2] >= 3 and channels == 1:
        picture = picture[..., :3] @ np.array([[0.299], [0.587], [0.114]])
    return picture
