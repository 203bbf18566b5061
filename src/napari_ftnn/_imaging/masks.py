"""Measurement and dilation of boolean masks."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.types import Array, Mask, Region, Shape

_THICK = 2.5  # finest sides: slices this far apart share no noise and little detail


def anywhere(flags: Mask) -> Mask:
    """Return where `flags` is true for any index of the first axis."""
    return np.asarray(flags.any(axis=0))


def everywhere(flags: Mask) -> Mask:
    """Return where `flags` is true for every index of the first axis."""
    return np.asarray(flags.all(axis=0))


def run_count(lines: Mask) -> int:
    """Return the number of unbroken runs of true voxels along the first axis."""
    return int(np.count_nonzero(lines[0]) + np.count_nonzero(lines[1:] & ~lines[:-1]))


def bounding_box(flags: Mask) -> Region:
    """Return the smallest box that contains the true voxels, of which there must be some."""
    others = ({*range(flags.ndim)} - {axis} for axis in range(flags.ndim))
    marked = (np.flatnonzero(flags.any(axis=tuple(axes))) for axes in others)
    return tuple(slice(int(at[0]), int(at[-1]) + 1) for at in marked)


def fine_axes(spacing: Array, shape: Shape) -> Mask:
    """Return which axes are finely sampled: all but those across thick slices, or of length 1."""
    is_long = np.array(shape) > 1
    if np.count_nonzero(is_long) < 3:
        return is_long
    finest, second = np.sort(spacing)[:2]
    return spacing <= max(_THICK * finest, second)


def unit_length(spacing: Array, shape: Shape) -> float:
    """Return the length that anatomy is measured in, in the units of `spacing`.

    It is the voxel's shortest side. Thick slices are often sampled more finely than their detail,
    so it is nearer to 1 if it can be, up to the side of a cube of the voxel's volume.
    """
    is_long = np.array(shape) > 1
    sizes = spacing[is_long] if is_long.any() else spacing
    if np.array_equal(fine_axes(spacing, shape), is_long):
        return float(sizes.min())
    return float(np.clip(1.0, sizes.min(), np.cbrt(sizes.prod())))


def hole_depth(missing: Mask, axes: Mask | None = None) -> Array:
    """Return each voxel's taxicab distance from the nearest one that is not `missing`.

    `axes` says along which axes it is measured, by default all.
    """
    steps = ndimage.generate_binary_structure(missing.ndim, 1)
    for axis in [] if axes is None else np.flatnonzero(~axes):
        np.moveaxis(steps, axis, 0)[[0, 2]] = False
    depth = np.zeros(missing.shape, np.int32)
    box = pad_region(bounding_box(missing), 1, missing.shape)
    depth[box] = ndimage.distance_transform_cdt(missing[box], steps)
    if axes is not None:
        depth[depth < 0] = 1  # a whole slice is missing, and borders those beside it
    return depth


def dilation_radius(radius: float, spacing: Sequence[float]) -> tuple[int, ...]:
    """Convert `radius` to whole voxels along each axis. An infinite spacing gives zero."""
    return tuple(int(min(radius * (1 + 1e-6) / size, 2**31)) for size in spacing)


def dilate(flags: Mask, radius: float, spacing: Sequence[float]) -> Mask:
    """Return the voxels within `radius` of a true voxel, measured in the units of `spacing`."""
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


def runs_of(flags: Array) -> list[range]:
    """Return the stretches in which a row of flags is set."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(range, edges[::2], edges[1::2]))


def filled_with_nearest(values: Array) -> Array:
    """Return the array with each NaN replaced by the nearest value; itself, if it has none."""
    if not (gaps := np.isnan(values)).any():
        return values
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])
