"""How large a file's header may say that it is."""

import math
from typing import Any

import numpy as np

from napari_ftnn._utils.arrays import format_bytes
from napari_ftnn._utils.types import Shape

EAGER_LIMIT = 8 * 10**9  # for what must be read whole
LAZY_LIMIT = 10**13
LAZY_FROM = 256 * 10**6  # smaller files are simply read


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
