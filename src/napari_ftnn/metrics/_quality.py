"""PSNR, SSIM and FSIM: for each slice, and as means over slices."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from napari_ftnn._utils.arrays import as_sliceable, checked_axis
from napari_ftnn._utils.options import unknown_name_message
from napari_ftnn._utils.types import Array, Sliceable
from napari_ftnn.metrics._masks import check_same_shape
from napari_ftnn.metrics._range import nominal_limits
from napari_ftnn.metrics._similarity import fsim_map, ssim_map


def _squared_error_map(
    result: Array, reference: Array, inside: Array | None
) -> tuple[Array, Array]:
    return (result - reference) ** 2, np.ones(result.shape) if inside is None else inside


_MAPS = {"psnr": _squared_error_map, "ssim": ssim_map, "fsim": fsim_map}


def psnr(
    result: Any,
    reference: Any,
    *,
    axis: int = 0,
    data_range: float | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
) -> float:
    """Return the peak signal-to-noise ratio in dB, as a mean over slices.

    Parameters
    ----------
    result, reference : array
        Of one shape: a picture, a stack or a series. They are read a slice at a time.
    axis : int
        The axis that runs through the slices.
    data_range : float, optional
        The peak. By default 255 for a uint8 reference; 1 or 255 for a reference that fills
        at least half of [0, 1] or [0, 255]; otherwise its maximum less its minimum.
    mask : array, optional
        Score only where this is non-zero. Those voxels are then pooled over all slices,
        so that a slice with few of them counts for little.
    channel_axis : int, optional
        The colour axis. A slice's channels are pooled; a single picture's are its slices.

    Returns
    -------
    float
        Slices that match exactly are left out of the mean. It is infinite only if all match.

    Raises
    ------
    ValueError
        If the shapes differ, a value is NaN or infinite, or the mask is empty.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.indices((2, 32, 32)).sum(axis=0) / 64
    >>> round(ft.metrics.psnr(stack + 0.1, stack, data_range=1))
    20
    """
    return score("psnr", result, reference, axis, data_range, mask, channel_axis)[0]


def ssim(
    result: Any,
    reference: Any,
    *,
    axis: int = 0,
    data_range: float | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
) -> float:
    """Return the structural similarity (Wang et al., 2004), as a mean over slices.

    Parameters
    ----------
    result, reference : array
        Of one shape: a picture, a stack or a series. They are read a slice at a time.
    axis : int
        The axis that runs through the slices.
    data_range : float, optional
        The peak. By default 255 for a uint8 reference; 1 or 255 for a reference that fills
        at least half of [0, 1] or [0, 255]; otherwise its maximum less its minimum.
    mask : array, optional
        Score only where this is non-zero. Those voxels are then pooled over all slices,
        so that a slice with few of them counts for little.
    channel_axis : int, optional
        The colour axis. A slice's channels are pooled; a single picture's are its slices.

    Returns
    -------
    float
        At most 1, which means that the two are equal.

    Raises
    ------
    ValueError
        If the shapes differ, a value is NaN or infinite, or the mask is empty.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.indices((2, 32, 32)).sum(axis=0) / 64
    >>> round(ft.metrics.ssim(stack, stack), 3)
    1.0
    """
    return score("ssim", result, reference, axis, data_range, mask, channel_axis)[0]


def fsim(
    result: Any,
    reference: Any,
    *,
    axis: int = 0,
    data_range: float | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
) -> float:
    """Return the feature similarity (Zhang et al., 2011), as a mean over slices.

    Parameters
    ----------
    result, reference : array
        Of one shape: a picture, a stack or a series. They are read a slice at a time.
    axis : int
        The axis that runs through the slices.
    data_range : float, optional
        The peak. By default 255 for a uint8 reference; 1 or 255 for a reference that fills
        at least half of [0, 1] or [0, 255]; otherwise its maximum less its minimum.
    mask : array, optional
        Score only where this is non-zero. Those voxels are then pooled over all slices,
        so that a slice with few of them counts for little.
    channel_axis : int, optional
        The colour axis. A slice's channels are pooled; a single picture's are its slices.

    Returns
    -------
    float
        From 0 to 1, which means that the two are equal.

    Raises
    ------
    ValueError
        If the shapes differ, a value is NaN or infinite, or the mask is empty.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.indices((2, 32, 32)).sum(axis=0) / 64
    >>> round(ft.metrics.fsim(stack, stack), 3)
    1.0
    """
    return score("fsim", result, reference, axis, data_range, mask, channel_axis)[0]


def per_slice(
    metric: str,
    result: Any,
    reference: Any,
    *,
    axis: int = 0,
    data_range: float | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
) -> Array:
    """Return one metric for each slice.

    Parameters
    ----------
    metric : {"psnr", "ssim", "fsim"}
        The metric.
    result, reference : array
        Of one shape: a picture, a stack or a series. They are read a slice at a time.
    axis : int
        The axis that runs through the slices.
    data_range : float, optional
        The peak. By default 255 for a uint8 reference; 1 or 255 for a reference that fills
        at least half of [0, 1] or [0, 255]; otherwise its maximum less its minimum.
    mask : array, optional
        Score only where this is non-zero.
    channel_axis : int, optional
        The colour axis. A slice's channels are pooled; a single picture's are its slices.

    Returns
    -------
    ndarray
        One score for each slice; NaN for a slice with nothing in `mask`.

    Raises
    ------
    ValueError
        If the shapes differ, a value is NaN or infinite, or the mask is empty.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.indices((2, 32, 32)).sum(axis=0) / 64
    >>> ft.metrics.per_slice("psnr", stack + 0.1, stack, data_range=1).round().tolist()
    [20.0, 20.0]
    """
    return score(metric, result, reference, axis, data_range, mask, channel_axis)[1]


def score(
    metric: str,
    result: Any,
    reference: Any,
    axis: int = 0,
    data_range: float | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
    check: Callable[[], None] = lambda: None,
) -> tuple[float, Array]:
    """Return a metric overall and by slice. `check` is called before each picture, to stop."""
    if metric not in _MAPS:
        raise ValueError(unknown_name_message("There is no metric", metric, list(_MAPS)))
    result, reference = as_sliceable(result, "result"), as_sliceable(reference, "reference")
    shape = tuple(reference.shape)
    check_same_shape("result", result.shape, shape)
    if len(shape) < 2 or 0 in shape:
        raise ValueError(f"The reference must be a picture or a stack, not of shape {shape}.")
    channel = None if channel_axis is None else checked_axis("channel_axis", channel_axis, shape)
    axis = checked_axis("axis", axis, shape)
    if len(shape) == 3 and channel is not None:
        axis, channel = channel, None
    elif axis == channel:
        raise ValueError(f"axis and channel_axis are both {axis}. Set axis to the slice axis.")
    peak = _checked_range(data_range, reference)
    inside = None if mask is None else _broadcast_mask(mask, shape, axis, channel_axis)

    sums = np.zeros((shape[axis] if len(shape) > 2 else 1, 2))
    for index, pictures in _pictures([result, reference, inside], axis, channel):
        check()
        ours, truth = (np.asarray(picture, np.float64) / peak for picture in pictures[:2])
        where = None if inside is None else np.asarray(pictures[2], bool)
        if where is not None and not where.any():
            continue
        if not (np.isfinite(ours).all() and np.isfinite(truth).all()):
            raise ValueError(
                "The result or the reference holds NaN or infinite values. Fill them first."
            )
        values, weights = _MAPS[metric](ours, truth, where)
        sums[index] += np.sum(values * weights), np.sum(weights)
    if not sums[:, 1].any():
        raise ValueError("The mask is empty, so there is nothing to score.")
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.append(sums[:, 0] / sums[:, 1], sums[:, 0].sum() / sums[:, 1].sum())
        *slices, pooled = -10 * np.log10(means) if metric == "psnr" else means
    finite = [value for value in slices if math.isfinite(value)]
    return float(np.mean(finite) if finite and mask is None else pooled), np.array(slices)


def _pictures(
    arrays: list[Sliceable], axis: int, channel: int | None
) -> Iterator[tuple[int, list[Array]]]:
    """Yield each slice's index, with the matching pictures of the arrays that are not None."""
    present = [array for array in arrays if array is not None]
    if len(present[0].shape) == 2:
        yield 0, [np.asarray(array) for array in present]
        return
    for index in range(present[0].shape[axis]):
        blocks = [np.asarray(array[(slice(None),) * axis + (index,)]) for array in present]
        if channel is not None:
            blocks = [np.moveaxis(block, channel - (channel > axis), 0) for block in blocks]
        for position in np.ndindex(blocks[0].shape[:-2]):
            yield index, [block[position] for block in blocks]


def _checked_range(data_range: Any, reference: Sliceable) -> float:
    if data_range is None:
        low, high = nominal_limits(reference)
        return high - low
    if not isinstance(data_range, numbers.Real) or not 0 < float(data_range) < math.inf:
        raise ValueError(f"data_range must be a positive number, not {data_range!r}.")
    return float(data_range)


def _broadcast_mask(mask: Any, shape: tuple[int, ...], axis: int, channel: int | None) -> Sliceable:
    mask = as_sliceable(mask, "mask")
    if tuple(mask.shape) == shape:
        return mask
    channels = set() if channel is None else {channel % len(shape)}
    for absent in (channels, channels | {axis}):
        if tuple(mask.shape) == tuple(n for a, n in enumerate(shape) if a not in absent):
            return np.broadcast_to(np.expand_dims(np.asarray(mask), tuple(absent)), shape)
    raise ValueError(
        f"The mask has shape {tuple(mask.shape)}, but the reference has shape {shape}. "
        "Use a mask of that shape, or of one slice."
    )
