"""What every reader returns and every writer takes, and the limits they share."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_ftnn._arrays import format_bytes
from napari_ftnn._types import Array, Shape, Sliceable
from napari_ftnn.metrics._range import nominal_limits

EAGER_LIMIT = 8 * 10**9  # for what must be read whole
LAZY_LIMIT = 10**13
LAZY_FROM = 256 * 10**6  # smaller files are simply read


class FileError(ValueError):
    """A file that cannot be read or written. The message names it and the cause."""


@dataclass(frozen=True)
class Volume:
    """An array in napari's order: slices first, colour last."""

    data: Sliceable
    name: str = ""
    rgb: bool = False
    scale: tuple[float, ...] | None = None  # this and the next three have no colour axis
    affine: Array | None = None
    axis_labels: tuple[str, ...] | None = None
    units: tuple[str, ...] | None = None
    # What a writer needs to match the source: "nifti_header", "frame_rate".
    metadata: dict[str, Any] = field(default_factory=dict)
    # The values that become black and white in a format of 8 bits.
    limits: tuple[float, float] | None = None


def checked_size(shape: Shape, dtype: Any, limit: int = EAGER_LIMIT) -> int:
    """The bytes that a header claims, or a ValueError if they pass the limit."""
    shape = tuple(map(int, shape))
    if not shape or min(shape) < 1:
        raise ValueError(f"its header gives the impossible shape {shape}")
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > limit:
        raise ValueError(
            f"its header claims {format_bytes(size)} (shape {shape}), above the limit of "
            f"{format_bytes(limit)}. If the file is sound, convert it to Zarr"
        )
    return size


def native(array: Array) -> Array:
    """`array` in this machine's byte order."""
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def rounded(values: Array, dtype: Any) -> Array:
    """`values` as `dtype`; for an integer type rounded and clipped, with NaN as zero."""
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
    """An 8-bit picture in which `limits` are black and white."""
    low, high = limits
    return rounded((np.asarray(picture, float) - low) * (255 / (high - low or 1)), np.uint8)


def display_limits(volume: Volume) -> tuple[float, float]:
    """The volume's own limits, or else its nominal range."""
    return volume.limits or nominal_limits(volume.data)
