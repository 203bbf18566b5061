"""Seeded damage for experiments: masks of missing voxels, and noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_ftnn._utils.arrays import as_sliceable, checked_axis, result_dtype
from napari_ftnn._utils.options import Option
from napari_ftnn._utils.types import Array, Mask
from napari_ftnn.metrics._range import nominal_limits

__all__ = ["add_noise", "missing_mask"]

PATTERN = Option(
    str,
    "Pattern",
    "Random voxels, whole slices, tubes through every slice, blocks, or stripes within slices.",
    "random",
    choices=("random", "slices", "tubes", "blocks", "stripes"),
)
SAMPLING_RATE = Option(
    float, "Sampling rate", "The share of the voxels that is kept.", 0.1, low=0.0, high=1.0
)
SIZE = Option(
    int, "Size", "The width of each block, tube or stripe, in voxels.", low=1, high=100_000
)
NOISE = Option(
    str,
    "Noise",
    "The lowest or highest value, any value, or Gaussian noise on every voxel.",
    "salt_pepper",
    choices=("salt_pepper", "impulse", "gaussian"),
)
AMOUNT = Option(
    float,
    "Amount",
    "The share of the values that is replaced; for Gaussian noise, its standard deviation "
    "as a share of the data's range.",
    0.1,
    low=0.0,
    high=1.0,
)
SEED = Option(int, "Seed", "The same seed gives the same damage.", 0, low=0, high=2**31 - 1)
_BLOCK_SIZE = 8


def missing_mask(
    shape: Sequence[int],
    pattern: str = "random",
    *,
    sampling_rate: float = 0.1,
    size: int | None = None,
    axis: int = 0,
    seed: int = 0,
) -> Mask:
    """A mask that is true where voxels are to be removed.

    Parameters
    ----------
    shape : sequence of int
        Without any channel axis.
    pattern : {"random", "slices", "tubes", "blocks", "stripes"}
        Tubes run along `axis` through every slice. Stripes run down the rows of a slice,
        and differ from slice to slice.
    sampling_rate : float
        The share of the voxels, slices, tubes, blocks or stripes that is kept.
    size : int, optional
        The width of a block (by default 8), or of a tube or stripe (by default 1).
    axis : int
        The slice axis.
    seed : int

    Examples
    --------
    >>> int(missing_mask((10, 8, 8), "slices", sampling_rate=0.8).all(axis=(1, 2)).sum())
    2
    """
    shape = tuple(shape)
    pattern = PATTERN.checked("pattern", pattern)
    rate = SAMPLING_RATE.checked("sampling_rate", sampling_rate)
    width = SIZE.checked("size", size) or (_BLOCK_SIZE if pattern == "blocks" else 1)
    rng = np.random.default_rng(SEED.checked("seed", seed))
    axis = checked_axis("axis", axis, shape)
    if len(shape) < 2 or min(shape) < 1:
        raise ValueError(f"shape must be that of a picture or a stack, not {shape}.")
    if pattern == "random":
        return rng.random(shape) >= rate

    # Each pattern removes whole cells of a grid; these are the cells' sides.
    stacked = len(shape) > 2
    rows, columns = [a for a in range(len(shape)) if a != axis or not stacked][-2:]
    sides = [1] * len(shape)
    if pattern == "slices":
        sides = [1 if a == axis else n for a, n in enumerate(shape)]
    else:
        if stacked:
            sides[axis] = {"tubes": shape[axis], "blocks": width, "stripes": 1}[pattern]
        sides[rows], sides[columns] = shape[rows] if pattern == "stripes" else width, width
    grid = [-(-n // side) for n, side in zip(shape, sides, strict=True)]
    cells = math.prod(grid)
    lost = round((1 - rate) * cells)
    if 0 < rate < 1:  # something is lost and something kept, however few the cells
        lost = min(max(lost, 1), cells - 1)
    removed = (rng.permutation(cells) < lost).reshape(grid)
    return removed[np.ix_(*(np.arange(n) // side for n, side in zip(shape, sides, strict=True)))]


def add_noise(
    data: Any, noise: str = "salt_pepper", *, amount: float = 0.1, seed: int = 0
) -> Array:
    """A noisy copy of `data`, of its own type but for Gaussian noise, which gives floats.

    Parameters
    ----------
    data : array
    noise : {"salt_pepper", "impulse", "gaussian"}
        Salt and pepper are the ends of the data's range; impulses are uniform within it.
    amount : float
        The share of the values that is replaced; for Gaussian noise, its standard deviation
        as a share of the range.
    seed : int
    """
    noise, amount = NOISE.checked("noise", noise), AMOUNT.checked("amount", amount)
    rng = np.random.default_rng(SEED.checked("seed", seed))
    values = np.asarray(as_sliceable(data))
    low, high = nominal_limits(values)
    span = high - low
    if noise == "gaussian":
        return (values + rng.normal(0, amount * span, values.shape)).astype(
            result_dtype(values.dtype)
        )
    hit = rng.random(values.shape) < amount
    levels = rng.random(np.count_nonzero(hit))
    replaced = low + span * (levels.round() if noise == "salt_pepper" else levels)
    noisy = values.copy()
    noisy[hit] = replaced if values.dtype.kind == "f" else replaced.round()
    return noisy
