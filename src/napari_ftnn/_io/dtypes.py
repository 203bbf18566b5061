"""Conversion of dtypes and display ranges for reading and writing."""

from typing import Any

import numpy as np

from napari_ftnn._utils.types import Array, Sliceable

_WINDOW_SLICES, _WINDOW_VOXELS, _WINDOW_QUANTILE = 9, 500_000, 0.995
_FLOAT32_STEPS = 2**22  # a quarter of those that it can count, so that rounding is safe


def native(array: Array) -> Array:
    """Return `array` in this machine's byte order."""
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def rounded(values: Array, dtype: Any) -> Array:
    """Convert `values` to `dtype`. For an integer type, round and clip, and turn NaN into zero."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return values.astype(dtype)
    if dtype.kind == "b":
        return np.asarray(values > 0.5)
    info = np.iinfo(dtype)
    # The largest 64-bit integers round up as floats, and would wrap around.
    top = info.max if info.bits < 64 else np.nextafter(float(info.max), 0)
    return np.asarray(np.clip(np.rint(np.nan_to_num(values.astype(float))), info.min, top), dtype)


def to_bytes(picture: Array, limits: tuple[float, float]) -> Array:
    """Convert an image to uint8, mapping `limits` to 0 and 255."""
    low, high = limits
    if picture.dtype == np.uint8 and limits == (0, 255):
        return np.ascontiguousarray(picture)
    values = np.subtract(picture, low, dtype=np.result_type(picture.dtype, np.float32), order="C")
    values *= 255 / (high - low or 1)
    return np.rint(np.clip(np.nan_to_num(values, copy=False), 0, 255)).astype(np.uint8)


def rescaled_type(stored: np.dtype[Any], slope: float, intercept: float) -> type[np.floating[Any]]:
    """Return float32 if it keeps all stored values distinct after rescaling, or else float64."""
    if stored.kind == "f" or stored.itemsize > 2:
        return np.float64
    largest = 2**16 * abs(slope) + abs(intercept)
    return np.float32 if largest < _FLOAT32_STEPS * abs(slope) else np.float64


def percentile_window(data: Sliceable) -> tuple[float, float]:
    """Return contrast limits for a scan that ignore a few bright voxels of fat or flow."""
    count = _WINDOW_SLICES if len(data.shape) < 4 else 1  # of a series, one whole volume
    picks = np.unique(np.linspace(0, data.shape[0] - 1, count + 2).astype(int)[1:-1])
    sample = np.concatenate([np.asarray(data[int(index)]).ravel() for index in picks])
    sample = sample[:: 1 + sample.size // _WINDOW_VOXELS].astype(float)
    if not (sample := sample[np.isfinite(sample)]).size:
        return 0.0, 1.0
    low = float(np.quantile(sample, 1 - _WINDOW_QUANTILE))
    subject = sample[sample > low]  # the background may be most of the voxels
    return low, float(np.quantile(subject, _WINDOW_QUANTILE)) if subject.size else low + 1
