"""Smooth interpolation of missing voxels, coarse to fine."""

import numpy as np

from napari_ftnn._imaging.biharmonic_energy import BiharmonicEnergy
from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask
from napari_ftnn.tensor._conjugate_gradients import flat_indices, minimise

_MIN_PAIRS = 30  # the mean of fewer is too noisy
_VARIOGRAM_VOXELS = 1 << 20  # larger stacks are subsampled, to bound the time


def interpolate(
    stack: Floats, missing: Mask, axis_weights: Array, workers: Workers, *, steps: int, tol: float
) -> None:
    """Fill the missing voxels of a 3D float32 stack in place, by biharmonic interpolation.

    Each level of a pyramid starts from the coarser one, and takes up to `steps` conjugate gradient
    steps, stopping at the residual `tol`. With `steps=0` the coarser level is only upsampled, which
    is quick and rough. At least one voxel must be observed.
    """
    unknown = flat_indices(missing)
    if not len(unknown):
        return
    # Axes are halved in the order of their coupling, as in semi-coarsened multigrid.
    coupling = np.where(np.array(stack.shape) > 1, axis_weights, 0)
    factors = np.where(coupling >= coupling.max() / 3, 2, 1)
    coarse, counts = _downsample(stack, missing, factors)
    interpolate(coarse, counts == 0, axis_weights / factors**2, workers, steps=steps, tol=tol)
    workers.map_ranges(lambda part: _upsample(coarse, factors, unknown[part], stack), len(unknown))
    if steps:
        form = BiharmonicEnergy(missing, axis_weights, workers)
        minimise(form, stack, workers, steps=steps, tol=tol)


def interpolate_roughly(stack: Floats, missing: Mask, workers: Workers) -> None:
    """Fill the missing voxels in place with a quick, isotropic guess from coarser levels."""
    interpolate(stack, missing, np.ones(3), workers, steps=0, tol=0.0)


def roughness(stack: Floats, missing: Mask) -> Array:
    """Return each axis's mean squared difference of observed neighbours, or NaN if too few."""
    steps = np.full(3, np.nan)
    stride = 1 + stack.size // _VARIOGRAM_VOXELS
    for axis in range(3):
        thinned = np.s_[:, :, ::stride] if axis == 1 else np.s_[:, ::stride]
        values = np.moveaxis(stack[thinned], axis, 0)
        known = np.moveaxis(~missing[thinned], axis, 0)
        pairs = known[1:] & known[:-1]
        if np.count_nonzero(pairs) >= _MIN_PAIRS:
            steps[axis] = np.mean((values[1:][pairs] - values[:-1][pairs]) ** 2)
    return steps


@kernel
def _downsample(stack: Floats, missing: Mask, factors: Array) -> tuple[Floats, Floats]:
    """Return the mean and the number of the observed voxels in each coarse cell."""
    depth, height, width = stack.shape
    a, b, c = factors[0] - 1, factors[1] - 1, factors[2] - 1
    shape = ((depth + a) >> a, (height + b) >> b, (width + c) >> c)
    means, counts = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                known = np.float32(not missing[z, y, x])
                means[z >> a, y >> b, x >> c] += known * stack[z, y, x]
                counts[z >> a, y >> b, x >> c] += known
    flat_means, flat_counts = means.reshape(-1), counts.reshape(-1)
    for i in range(means.size):
        flat_means[i] /= max(flat_counts[i], 1)
    return means, counts


@kernel
def _bracket(position: int, factor: int, length: int) -> tuple[int, int]:
    """Return the coarse cell that contains a position, and the next nearest one."""
    if factor == 1:
        return position, position
    near = position >> 1
    return near, min(max(near + 2 * (position & 1) - 1, 0), length - 1)


@kernel
def _upsample(coarse: Floats, factors: Array, unknown: Array, stack: Floats) -> None:
    """Set the `unknown` voxels of `stack` by trilinear interpolation of the coarse level."""
    _, height, width = stack.shape
    for index in unknown:
        row, x = divmod(np.int64(index), width)
        z, y = divmod(row, height)
        z0, z1 = _bracket(z, factors[0], coarse.shape[0])
        y0, y1 = _bracket(y, factors[1], coarse.shape[1])
        x0, x1 = _bracket(x, factors[2], coarse.shape[2])
        stack[z, y, x] = (
            27 * coarse[z0, y0, x0]
            + 9 * (coarse[z1, y0, x0] + coarse[z0, y1, x0] + coarse[z0, y0, x1])
            + 3 * (coarse[z0, y1, x1] + coarse[z1, y0, x1] + coarse[z1, y1, x0])
            + coarse[z1, y1, x1]
        ) / 64
