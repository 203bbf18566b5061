"""A regular sample of blocks from one channel, and their DCT coefficients.

Noise has about the same power in every block, and signal does not. So noise is measured at the
high frequencies of the blocks that have least at the middle ones (Ponomarenko et al., 2007).
"""

import dataclasses
import itertools
import math

import numpy as np
from scipy import fft, ndimage

from napari_ftnn._restore.axes import Channel
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Shape

# Voxels along a block's sides. Large blocks resolve the spectrum, and small ones fit between edges.
LARGE, SMALL = 8, 4
_MOST_VOLUMES = 16  # of a series, in one block
_SAMPLED_VOXELS = 3_000_000  # gives the level to a few percent at each place, in a second
_INTERPOLATION_WIDTH = 1.5  # voxels; wide enough that a missing voxel gets little of the noise
_FLOOR = 4.0  # standard deviations; the mean of pure noise's magnitude is about half of this
_LEAST_ABOVE_FLOOR = 0.15  # of the blocks
_MOST_MISSING = 0.8  # of a block's voxels
# Padding, such as the zeros round a stripped brain, fills whole slices of this fraction of the
# blocks, and borders on under this fraction of the other voxels, as a photon count's zeros do not.
_LEAST_PADDING, _MOST_BORDERING = 0.005, 0.1


@dataclasses.dataclass(frozen=True)
class Blocks:
    """The usable blocks of a grid over (volumes, slices, rows, columns)."""

    centres: tuple[Array, ...]  # of the grid's blocks along each axis, in voxels
    usable: Mask  # of the grid's shape; the arrays below have an entry for each that is
    coefficients: Floats  # orthonormal DCT; (blocks, *block shape)
    means: Array
    gapless: Mask
    lowest: float  # value in any of them
    dark: float  # the first percentile of their values
    step: float  # the smallest between two of their values
    at_lowest: Array  # the fraction of each block's voxels that have that value
    padding: tuple[float, ...]  # values that fill whole areas, and so have no noise

    @property
    def sides(self) -> Shape:
        return self.coefficients.shape[1:]

    def above_floor(self, variances: Array) -> Mask:
        """Return the blocks that are not the magnitude of noise alone, or all if few are.

        Taking a magnitude whitens noise where there is no signal, so those blocks mislead.
        """
        above = (self.lowest < 0) | (self.means > _FLOOR * np.sqrt(variances))
        return np.asarray(above | (above.mean() < _LEAST_ABOVE_FLOOR))


def sample_blocks(channel: Channel, side: int, workers: Workers) -> Blocks:
    """Read blocks from all over the channel, and transform those that can show noise."""
    volumes, slices = channel.shape[:2]
    # With no depth, a block of 4 x 4 has too few coefficients to tell noise from texture.
    in_plane = side if volumes * slices >= side else max(side, 6)
    depth = side // 2 if volumes >= side else side
    sides = tuple(map(min, (_MOST_VOLUMES, depth, in_plane, in_plane), channel.shape))
    starts = _grid(channel.shape, sides, min(_SAMPLED_VOXELS, channel.most_voxels))
    values = _read(channel, starts, sides, workers)
    grid_shape, values = values.shape[:4], values.reshape(-1, *sides)
    within = (1, 2, 3, 4)

    padding = _padding_values(values)
    missing = np.isnan(values).mean(within)
    usable = (missing <= _MOST_MISSING) & ~np.isin(values, padding).any(within)
    usable &= ~np.isinf(values).any(within)
    usable &= np.fmax.reduce(values, within) > np.fmin.reduce(values, within)
    values, missing = values[usable], missing[usable]
    lowest = float(np.nanmin(values, initial=np.inf))
    at_lowest = (values == lowest).mean(within)
    some = np.sort(values.ravel()[::7])
    some = some[~np.isnan(some)]
    dark = float(some[len(some) // 100]) if len(some) else 0.0
    steps = np.diff(some)
    step = float(steps.min(where=steps > 0, initial=np.inf))

    gapless = missing == 0
    values[~gapless] = _interpolated(values[~gapless])
    means = values.mean(within, dtype=float)
    values -= means.astype(np.float32).reshape(-1, 1, 1, 1, 1)
    # Interpolated voxels carry next to no noise, so the observed ones must stand for them.
    values /= np.sqrt(1 - missing).astype(np.float32).reshape(-1, 1, 1, 1, 1)
    coefficients = fft.dctn(values, axes=within[1:], norm="ortho", overwrite_x=True)
    if sides[0] > 1 and len(coefficients):
        coefficients = _principal_components(coefficients)
    centres = tuple(along + (side - 1) / 2 for along, side in zip(starts, sides, strict=True))
    return Blocks(
        centres,
        usable.reshape(grid_shape),
        coefficients,
        means,
        gapless,
        lowest,
        dark,
        step,
        at_lowest,
        padding,
    )


def _principal_components(blocks: Floats) -> Floats:
    """Rotate the volume axis to its principal components, the strongest first.

    They play the part of frequencies: the volumes of a diffusion series are in no smooth order.
    """
    flat = blocks.reshape(*blocks.shape[:2], -1)
    covariance = np.matmul(flat, flat.transpose(0, 2, 1)).sum(axis=0, dtype=float)
    basis = np.linalg.eigh(covariance)[1][:, ::-1].astype(np.float32)
    return np.matmul(basis.T, flat).reshape(blocks.shape)


def _grid(shape: Shape, sides: Shape, most_voxels: int) -> list[Array]:
    """Return where blocks start along each axis: overlapping by half, or as dense as allowed."""
    counts = [1 + 2 * (size - side) // side for size, side in zip(shape, sides, strict=True)]
    # The level is mapped over space, so volumes are given up first.
    while math.prod(counts) > max(most_voxels // math.prod(sides), 64):
        axis = 0 if counts[0] > 1 else int(np.argmax(counts))
        counts[axis] -= max(counts[axis] // 16, 1)
    return [
        np.unique(np.linspace(0, size - side, count).round().astype(int))
        for size, side, count in zip(shape, sides, counts, strict=True)
    ]


def _read(channel: Channel, starts: list[Array], sides: Shape, workers: Workers) -> Floats:
    """Return the grid's blocks, with the grid's four axes and then a block's four."""
    values = np.empty((*map(len, starts), *sides), np.float32)
    columns = starts[3][:, None] + np.arange(sides[3])
    slab_fits = sides[0] * sides[1] * channel.slice_voxels <= channel.most_voxels
    for (i, volume), (j, first) in itertools.product(*map(enumerate, starts[:2])):
        workers.check()
        where = slice(volume, volume + sides[0]), slice(first, first + sides[1])
        slab = channel.read(*where) if slab_fits else None
        for k, row in enumerate(starts[2]):
            rows = slice(row, row + sides[2])
            strip = channel.read(*where, rows) if slab is None else slab[:, :, rows]
            values[i, j, k] = np.moveaxis(strip[..., columns], 3, 0)
    return values


def _padding_values(values: Floats) -> tuple[float, ...]:
    """Return the values that fill whole areas of the blocks, with a simple border."""
    planes = values.reshape(-1, values.shape[-2] * values.shape[-1])
    levels, counts = np.unique(planes[planes.min(1) == planes.max(1), 0], return_counts=True)
    padding = []
    for level in levels[counts >= _LEAST_PADDING * len(planes)][:8]:
        inside = values == level
        bordering = np.count_nonzero(inside[..., 1:] != inside[..., :-1])
        if bordering <= _MOST_BORDERING * np.count_nonzero(~inside):
            padding.append(float(level))
    return tuple(padding)


def _interpolated(blocks: Floats) -> Floats:
    """Return the blocks with each NaN replaced by a Gaussian mean of the voxels around it."""
    observed = ~np.isnan(blocks)
    means = np.nanmean(blocks, (1, 2, 3, 4), keepdims=True)
    deviations, weights = (
        ndimage.gaussian_filter(array.astype(np.float32), (0, 0, *[_INTERPOLATION_WIDTH] * 3))
        for array in (np.where(observed, blocks - means, 0), observed)
    )
    return np.where(observed, blocks, means + deviations / (weights + np.float32(1e-4)))
