"""Segmentation of the bright or dark spot around a clicked voxel, by region growing."""

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.types import Array, Mask, Shape

REACH = 64  # voxels: a spot ends within this of its seed
_BLUR = 0.7
_SURROUNDINGS = (4, 8, 16, 32, 64)  # half-widths, within which a spot is looked for in turn
_MIN_CONTRAST = 3  # times the noise
_LEVELS = np.linspace(0.1, 0.55, 19)  # from the spot's value towards its surroundings'
_BEYOND = 0.8  # this far past the spot's value lies something else, as fluid beside a lesion
_LARGEST_CORE = 400  # voxels: a smaller such region is the spot's own middle
_MAX_FRACTION = 0.3  # of its surroundings, whose median would otherwise be its own
_LEAK = 1.5  # a region that grows by this factor from one level to the next has leaked
_MIN_LEAK_VOXELS = 30  # voxels
_MAX_SPREAD = 1.75  # its radius of gyration, over that of a ball of its size
_SHARP = 2.0  # a large spot grows by less than this over the upper half of the levels
_LARGE = 2000  # voxels
_TISSUE_FRACTION = 0.1  # a large region that takes more of the scan is a tissue, however sharp


def grow_spot(values: Array, seed: Shape) -> Mask:
    """Return the connected region around `seed` that is more like it than like its surroundings.

    Growth stops before the region leaks. Raise a ValueError if no clearly outlined spot is there.
    """
    finite = np.isfinite(values)
    if not finite[seed]:
        return _component_at(~finite, seed)
    values = np.where(finite, values, np.median(values[finite])).astype(np.float32)
    smooth = ndimage.gaussian_filter(values, _BLUR)
    best = np.zeros(values.shape, bool)
    for reach in _SURROUNDINGS:
        around, window = _box(seed, reach), _box(seed, 2 * reach)
        contrast = np.median(smooth[around]) - smooth[seed]
        if abs(contrast) <= _MIN_CONTRAST * np.median(np.abs(values[around] - smooth[around])):
            continue
        centre = tuple(at - part.start for at, part in zip(seed, window, strict=True))
        most = _MAX_FRACTION * smooth[around].size
        found, whole = _grow_until_leak((smooth[window] - smooth[seed]) / contrast, centre, most)
        if np.count_nonzero(found) > np.count_nonzero(best):
            best[...] = False
            best[window] = ndimage.binary_fill_holes(found)
        if whole and np.count_nonzero(found) < most / 4:  # it hardly sways the median
            break
    if not 0 < np.count_nonzero(best) <= max(_LARGE, _TISSUE_FRACTION * values.size):
        raise ValueError(
            "No spot with a clear outline is there. Click the middle of a bright or dark one, or "
            "paint it."
        )
    return best


def _grow_until_leak(unlike: Array, seed: Shape, most: float) -> tuple[Mask, bool]:
    """Return the widest region before a leak, and whether it stayed within `most` voxels.

    `unlike` is 0 at the seed's value and 1 at that of its surroundings.
    """
    found, sizes = np.zeros(unlike.shape, bool), [0]
    open_to_it = ~_other_structures(unlike)
    for level in _LEVELS:
        wider = _component_at((unlike <= level) & open_to_it, seed)
        size = int(np.count_nonzero(wider))
        # At first a region spreads fast, within the noise of the spot itself.
        settled = level > _LEVELS[len(_LEVELS) // 4] and size - sizes[-1] > _MIN_LEAK_VOXELS
        leaked = settled and size > _LEAK * sizes[-1]
        if size > most or leaked or _is_elongated(wider, seed):
            break
        found = wider
        sizes.append(size)
    blurred = len(sizes) < len(_LEVELS) // 2 or sizes[-1] > _SHARP * sizes[len(sizes) // 2]
    if sizes[-1] > _LARGE and blurred:  # a tissue, rather than a spot in one
        return np.zeros_like(found), False
    return found, bool(sizes[-1]) and size <= most


def _other_structures(unlike: Array) -> Mask:
    """Return large regions far beyond the spot's value, and their blurred edges."""
    labels, _ = ndimage.label(unlike < -_BEYOND)
    large = np.bincount(labels.ravel()) > _LARGEST_CORE
    large[0] = False
    return np.asarray(ndimage.binary_dilation(large[labels], iterations=2))


def _is_elongated(region: Mask, seed: Shape) -> bool:
    """Return whether a region is too far from compact, or too wide, to be one spot."""
    places = np.argwhere(region)
    if len(places) < 3 * _MIN_LEAK_VOXELS:
        return False
    if np.abs(places - seed).max() >= REACH:
        return True
    variances = places.var(axis=0)
    count = np.count_nonzero(variances)
    radius = (len(places) / (4 / 3 * np.pi if count == 3 else np.pi)) ** (1 / count)
    return bool(variances.sum() > _MAX_SPREAD**2 * radius**2 * count / (count + 2))


def _box(seed: Shape, reach: int) -> tuple[slice, ...]:
    return tuple(slice(max(at - reach, 0), at + reach + 1) for at in seed)


def _component_at(flags: Mask, seed: Shape) -> Mask:
    labels, _ = ndimage.label(flags)
    return np.asarray(labels == labels[seed])
