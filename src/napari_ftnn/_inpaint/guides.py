"""Registering guides to the data, once, before any piece is solved."""

import dataclasses
import math
from typing import Any

import numpy as np

from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.job import Job
from napari_ftnn._inpaint.registration import register
from napari_ftnn._inpaint.source import FillSource
from napari_ftnn._utils.arrays import as_numpy_or_dask, full_region
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.threads import Workers, open_workers
from napari_ftnn._utils.types import Mask, Sliceable

_BYTES_PER_VOXEL = 40  # the peak memory of a registration


class InRegister(list[Sliceable]):
    """Guides that have been aligned already, or crops of such guides."""


def aligned_guides(source: FillSource, job: Job, budget: int, workers: Workers) -> InRegister:
    """Return the guides, each moved rigidly onto the data if it was out of register."""
    layout, guides = job.layout, InRegister(guide.array for guide in source.guides)
    sizes = [math.prod(layout.stack_shape), *(math.prod(guide.shape) for guide in guides)]
    if not guides or layout.colour_image or _BYTES_PER_VOXEL * max(sizes) > budget:
        return guides
    everything = full_region(layout.shape)
    values, missing = (layout.to_stack(x)[0] for x in source.read(next(layout.stacks(everything))))
    fixed, spacing = values.astype(np.float32), np.asarray(job.stack_spacing or (1.0, 1.0, 1.0))
    for index, guide in enumerate(source.read_guides(everything)):
        workers.check()
        if layout.along_stack(guide.shape) != layout.stack_shape:
            continue
        stacks = np.moveaxis(guide, layout.stack_axes, (-3, -2, -1))
        members = stacks.reshape(-1, *layout.stack_shape)
        if (move := register(fixed, ~missing, members[0], spacing)) is None:
            continue
        moved = np.reshape([move.applied(member) for member in members], stacks.shape)
        guides[index] = np.moveaxis(moved, (-3, -2, -1), layout.stack_axes)
        which = f"Guide {index + 1}" if len(guides) > 1 else "The guide"
        unit = "voxels" if job.spacing is None else "(in the units of the voxel size)"
        warn(
            f"{which} was out of register. It was aligned by a shift of {move.shift:.1f} {unit} "
            f"and a turn of {move.degrees:.1f}°."
        )
    return guides


def in_register(data: Sliceable, missing: Mask, guides: Any, job: Job, stop: Any) -> InRegister:
    """Return the guides aligned and broadcast to the data, for filling it part by part."""
    with open_workers(None, stop) as workers:
        ungrown = dataclasses.replace(job, shared=dataclasses.replace(job.shared, grow=0))
        source = FillSource(data, missing, ungrown, guides)
        moved = aligned_guides(source, job, memory_budget(None), workers)
    return InRegister(np.broadcast_to(as_numpy_or_dask(guide), job.layout.shape) for guide in moved)
