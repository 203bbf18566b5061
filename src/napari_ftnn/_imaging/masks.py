"""Measuring and widening masks."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.types import Array, Mask, Region


def anywhere(flags: Mask) -> Mask:
    """What is true in any entry of the first axis."""
    return np.asarray(flags.any(axis=0))


def everywhere(flags: Mask) -> Mask:
    return np.asarray(flags.all(axis=0))


def run_count(lines: Mask) -> int:
    """How many unbroken runs of true voxels there are along the first axis."""
    return int(np.count_nonzero(lines[0]) + np.count_nonzero(lines[1:] & ~lines[:-1]))


def bounding_box(flags: Mask) -> Region:
    """The smallest box that holds the true voxels, of which there must be some."""
    others = ({*range(flags.ndim)} - {axis} for axis in range(flags.ndim))
    marked = (np.flatnonzero(flags.any(axis=tuple(axes))) for axes in others)
    return tuple(slice(int(at[0]), int(at[-1]) + 1) for at in marked)


def depth_of(missing: Mask) -> Array:
    """How many steps along the axes each voxel lies from an observed one."""
    depth = np.zeros(missing.shape, np.int32)
    box = pad_region(bounding_box(missing), 1, missing.shape)
    depth[box] = ndimage.distance_transform_cdt(missing[box], "taxicab")
    return depth


def dilation_radius(radius: float, spacing: Sequence[float]) -> tuple[int, ...]:
    """How many voxels along each axis lie within `radius`. An infinite spacing ties none."""
    return tuple(int(min(radius * (1 + 1e-6) / size, 2**31)) for size in spacing)


def dilate(flags: Mask, radius: float, spacing: Sequence[float]) -> Mask:
    """The voxels whose centres lie within `radius` of a true voxel's."""
    reach = dilation_radius(radius, spacing)
    if not (any(reach) and flags.any()):
        return flags
    box = pad_region(bounding_box(flags), reach, flags.shape)
    squares = np.where(flags[box], np.float32(0), np.float32(np.inf))
    for axis, (size, steps) in enumerate(zip(spacing, reach, strict=True)):
        lines = np.moveaxis(squares, axis, 0)
        before = lines.copy(order="K")
        for step in range(1, min(steps + 1, len(lines))):
            cost = np.float32((step * size / radius) ** 2)
            np.minimum(lines[step:], before[:-step] + cost, out=lines[step:])
            np.minimum(lines[:-step], before[step:] + cost, out=lines[:-step])
    wider = np.zeros(flags.shape, bool)
    wider[box] = squares <= 1 + 1e-5
    return wider
