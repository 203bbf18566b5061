"""The peak value that PSNR, SSIM and FSIM are relative to."""

from typing import Any

import numpy as np

from napari_ftnn._utils.arrays import chunk_regions
from napari_ftnn._utils.types import Sliceable


def nominal_range(dtype: np.dtype[Any], low: float, high: float) -> float:
    """Return 255 for uint8, 1 or 255 for values that fill half of that range, or else the span."""
    if dtype == np.uint8:
        return 255.0
    for peak in (1.0, 255.0):
        if low >= 0 and high <= peak and high - low >= peak / 2:
            return peak
    return high - low or abs(high) or 1.0


def nominal_limits(data: Sliceable) -> tuple[float, float]:
    """Return the ends of the nominal range of the finite values in `data`."""
    ends: list[float] = []
    for region in chunk_regions(data) if data.dtype != np.uint8 else ():
        block = np.asarray(data[region])
        if (finite := block[np.isfinite(block)]).size:
            ends += [float(finite.min()), float(finite.max())]
    low, high = min(ends, default=0.0), max(ends, default=0.0)
    span = nominal_range(data.dtype, low, high)
    return (0.0, span) if low >= 0 and high <= span else (low, low + span)
