"""Limits on the size that a file's header may claim, so that a corrupt one cannot fill memory."""

import math
from typing import Any

import numpy as np

from napari_ftnn._utils.arrays import format_bytes
from napari_ftnn._utils.types import Shape

EAGER_LIMIT = 8 * 10**9  # bytes, for formats that must be read whole
LAZY_LIMIT = 10**13  # bytes, for formats that are read on demand
LAZY_FROM = 256 * 10**6  # bytes; smaller files are read whole


def checked_size(shape: Shape, dtype: Any, limit: int = EAGER_LIMIT) -> int:
    """Return the size in bytes of an array, or raise a ValueError if it exceeds `limit`."""
    shape = tuple(map(int, shape))
    if not shape or min(shape) < 1:
        raise ValueError(f"its header gives the impossible shape {shape}")
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > limit:
        raise ValueError(
            f"its header claims {format_bytes(size)} (shape {shape}), above the limit of "
            f"{format_bytes(limit)}. If the file is valid, convert it to Zarr"
        )
    return size
