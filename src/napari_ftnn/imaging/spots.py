"""The bright or dark spot around a voxel."""

import numpy as np
from scipy import ndimage

from napari_ftnn._types import Array, Mask, Shape

REACH = 64  # voxels: a spot ends within this of its seed
_BLUR = 0.7
_SURROUNDINGS = (8, 16, 32, 64)  # half-widths, of which the first that differs enough is used
_LEVELS = np.linspace(0.2, 0.5, 7)  # from the spot's value towards its surroundings'
_LEAK = 1.8  # a spot that grows by this factor from one level to the next has leaked
_FEWEST_TO_LEAK = 100


def spot(values: Array, seed: Shape) -> Mask:
    """What joins `seed` and is nearer to its value than to the surroundings'."""
    finite = np.isfinite(values)
    if not finite[seed]:
        return _joined(~finite, seed)
    values = np.where(finite, values, np.median(values[finite])).astype(np.float32)
    smooth = ndimage.gaussian_filter(values, _BLUR)
    noise = np.median(np.abs(values - smooth))
    for reach in _SURROUNDINGS:
        around = tuple(slice(max(at - reach, 0), at + reach + 1) for at in seed)
        contrast = np.median(smooth[around]) - smooth[seed]
        if (
            abs(contrast) > 6 * noise
            and (found := _grown((smooth - smooth[seed]) / contrast, seed)) is not None
        ):
            return found
    raise ValueError("Nothing stands out there. Click the middle of a bright or dark spot.")


def _grown(unlike: Array, seed: Shape) -> Mask | None:
    found = None
    for level in _LEVELS:
        wider = _joined(unlike <= level, seed)
        size = 0 if found is None else np.count_nonzero(found)
        if wider.mean() > 0.25 or _FEWEST_TO_LEAK < size < np.count_nonzero(wider) / _LEAK:
            break
        found = wider
    return None if found is None else np.asarray(ndimage.binary_fill_holes(found))


def _joined(flags: Mask, seed: Shape) -> Mask:
    labels, _ = ndimage.label(flags)
    return np.asarray(labels == labels[seed])
