"""Seeded damage for experiments: masks of missing voxels, noise, and unmarked damage."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_ftnn._imaging.faults import FAULTS
from napari_ftnn._utils.arrays import as_sliceable, checked_axis, result_dtype
from napari_ftnn._utils.options import Option
from napari_ftnn._utils.types import Array, Mask
from napari_ftnn.metrics._range import nominal_limits

__all__ = ["add_damage", "add_noise", "missing_mask"]

PATTERN = Option(
    str,
    "Pattern",
    "Random voxels, whole slices, tubes through every slice, blocks, or stripes within slices.",
    "random",
    choices=("random", "slices", "tubes", "blocks", "stripes"),
)
SAMPLING_RATE = Option(
    float, "Sampling rate", "The fraction of the voxels that is kept.", 0.1, low=0.0, high=1.0
)
SIZE = Option(
    int, "Size", "The width of each block, tube or stripe, in voxels.", low=1, high=100_000
)
NOISE = Option(
    str,
    "Noise",
    "The lowest or highest value, any value, or Gaussian, Rician or Poisson noise on every voxel.",
    "salt_pepper",
    choices=("salt_pepper", "impulse", "gaussian", "rician", "poisson"),
    aliases=(("random", "impulse"),),
)
DAMAGE = Option(str, "Damage", "The fault to imitate.", "dimmed_slices", choices=tuple(FAULTS))
AMOUNT = Option(
    float,
    "Amount",
    "The fraction of the values, slices or pixels that is damaged. For Gaussian, Rician and "
    "Poisson noise, the standard deviation as a fraction of the data's range.",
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
    """Return a mask that is true where voxels are to be removed.

    Parameters
    ----------
    shape : sequence of int
        The data's shape, without any channel axis.
    pattern : {"random", "slices", "tubes", "blocks", "stripes"}
        Tubes run along `axis` through every slice. Stripes run down the rows of a slice,
        and differ from slice to slice.
    sampling_rate : float
        The fraction of the voxels, slices, tubes, blocks or stripes that is kept.
    size : int, optional
        The width of a block (by default 8), or of a tube or stripe (by default 1).
    axis : int
        The slice axis.
    seed : int
        The same seed gives the same mask.

    Returns
    -------
    ndarray of bool
        The mask, of shape `shape`.

    Raises
    ------
    ValueError
        If an argument is out of its range, or `shape` is not that of a picture or a stack.

    Examples
    --------
    >>> from napari_ftnn.degrade import missing_mask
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
    """Return a noisy copy of `data`.

    Parameters
    ----------
    data : array
        Real numbers, of any shape.
    noise : {"salt_pepper", "impulse", "gaussian", "rician", "poisson"}
        Salt and pepper are the ends of the data's range. Impulses, also called "random", are
        uniform within it. Rician noise is that of a magnitude MRI, and Poisson noise a camera's.
    amount : float
        The fraction of the values that impulses replace. For the other kinds, the standard
        deviation as a fraction of the range; for Poisson noise, that at the top of the range.
    seed : int
        The same seed gives the same noise.

    Returns
    -------
    ndarray
        Of the data's type for impulses, and else of floats, which are not clipped.

    Raises
    ------
    ValueError
        If an argument is out of its range, or the data is not real numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn.degrade import add_noise
    >>> grey = np.full((200, 200), 128, np.uint8)
    >>> round(float(add_noise(grey, "gaussian", amount=0.04).std()))
    10
    """
    noise, amount = NOISE.checked("noise", noise), AMOUNT.checked("amount", amount)
    rng = np.random.default_rng(SEED.checked("seed", seed))
    values = np.asarray(as_sliceable(data))
    low, high = nominal_limits(values)
    span = high - low
    sigma, floats = amount * span, result_dtype(values.dtype)
    if noise == "poisson":
        photon = max(amount**2, 1e-12) * span
        counts = rng.poisson(np.maximum(np.nan_to_num(values.astype(float) - low), 0) / photon)
        return np.where(np.isnan(values), np.nan, low + photon * counts).astype(floats)
    if noise in ("gaussian", "rician"):
        noisy = values + rng.normal(0, sigma, values.shape)
        if noise == "rician":
            noisy = np.hypot(noisy, rng.normal(0, sigma, values.shape))
        return noisy.astype(floats)
    hit = rng.random(values.shape) < amount
    levels = rng.random(np.count_nonzero(hit))
    replaced = low + span * (levels.round() if noise == "salt_pepper" else levels)
    noisy = values.copy()
    noisy[hit] = replaced if values.dtype.kind == "f" else replaced.round()
    return noisy


def add_damage(
    data: Any,
    damage: str = "dimmed_slices",
    *,
    amount: float = 0.1,
    axis: int = 0,
    channel_axis: int | None = None,
    seed: int = 0,
) -> Array:
    """Return a copy of `data` with a scanner's or a camera's fault, which no mask marks.

    Parameters
    ----------
    data : array
        A picture, a stack or a series, with or without channels.
    damage : str
        One of "blank_slices", "dimmed_slices", "spikes" (stripes from a spike in k-space),
        "zippers", "lines" (dead or bright columns), "flat_blocks" (lost packets) and "hot_pixels".
    amount : float
        The fraction of the slices that are damaged, or of the pixels that are hot; at least one.
    axis : int
        The slice axis.
    channel_axis : int, optional
        The colour axis. All channels are damaged alike.
    seed : int
        The same seed gives the same damage.

    Returns
    -------
    ndarray
        The damaged data, as floats.

    Raises
    ------
    ValueError
        If an argument is out of its range, or the data is not an image.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn.degrade import add_damage
    >>> damaged = add_damage(np.ones((10, 8, 8)), "blank_slices", amount=0.2)
    >>> int((damaged == 0).all(axis=(1, 2)).sum())
    2
    """
    fault, amount = FAULTS[DAMAGE.checked("damage", damage)], AMOUNT.checked("amount", amount)
    rng = np.random.default_rng(SEED.checked("seed", seed))
    values = np.asarray(as_sliceable(data))
    damaged, limits = values.astype(result_dtype(values.dtype)), nominal_limits(values)
    view = damaged[..., None] if channel_axis is None else damaged
    channel = view.ndim - 1
    if channel_axis is not None:
        channel = checked_axis("channel_axis", channel_axis, values.shape)
    spatial = [a for a in range(view.ndim) if a != channel]
    if len(spatial) < 2:
        raise ValueError(f"The data is not an image: its shape is {values.shape}.")
    if len(spatial) > 2:
        spatial.remove(checked_axis("axis", axis, values.shape))
    fault(np.moveaxis(view, (channel, *spatial[-2:]), (-3, -2, -1)), amount, limits, rng)
    return damaged
