"""Texture synthesis: fine detail copied from similar patches, as much as the fill lacks."""

import itertools

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.masks import bounding_box
from napari_ftnn._inpaint.natural import patch_match
from napari_ftnn._inpaint.natural.canvas import Canvas
from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.threads import split_range
from napari_ftnn._utils.types import Array, Floats, Mask

_PATCH, _STRIDE = 5, 2
_MARGIN = 16  # voxels around the holes in which patches are sought
_BLUR = 0.7  # voxels: texture is what a blur of this width removes
# Copied texture differs from the true one and adds to the error, so only this fraction is used.
_TEXTURE_GAIN = 0.88
_MAX_DETAIL_RATIO = 0.63  # of the detail around a hole, which a smooth fill's error exceeds
_MOSTLY_DEEP = 0.5
_SIMILAR_RIM_FRACTION = 0.2  # of the rim
_RIM_GAIN = 0.6  # where the smooth fill has inherited some texture
_MIN_DONORS = 20
_PATCHES_PER_CALL = 4096


def add_texture(canvas: Canvas, power: float | None = None) -> bool:
    """Add texture to the canvas in place. Return False if there are too few donor patches.

    `power` is the mean square that the fill's Laplacian should have. By default it is a little
    under that of the donors.
    """
    box = pad_region(bounding_box(canvas.wanted), _MARGIN, canvas.wanted.shape)
    wanted, missing = canvas.wanted[box], canvas.missing[box]
    sides = np.where(canvas.fine_axes & (np.array(wanted.shape) >= 2 * _PATCH), _PATCH, 1)
    usable = _wholly_observed(missing, sides // 2)
    donors = np.flatnonzero(usable)
    if len(donors) < _MIN_DONORS or sides.max() == 1:
        return False
    blur = _BLUR * (sides > 1)
    coarse = ndimage.gaussian_filter(canvas.grey(box), blur, radius=2)
    centres, neighbours = _lattice(wanted, sides)
    signs = np.array([*itertools.product(*([1, -1][: 1 + (side > 1)] for side in sides))])
    taps = np.indices(sides.tolist()).reshape(3, -1).T - sides // 2
    offsets = (signs[:, None] * taps) @ (np.array(coarse.strides) // coarse.itemsize)
    first = np.unravel_index(canvas.rng.choice(donors, len(centres)), usable.shape)
    found = np.column_stack([*first, np.zeros(len(centres), int)])
    parts = split_range(len(centres), _PATCHES_PER_CALL)

    def search(work: tuple[slice, int]) -> None:
        part, seed = work
        near = neighbours[part] - part.start
        near[near >= part.stop - part.start] = -1
        patch_match.search(coarse, usable, centres[part], near, signs, offsets, found[part], seed)

    canvas.workers.map(search, [(part, int(canvas.rng.integers(2**31))) for part in parts])
    # What all donors of a voxel agree on is structure. Texture is its own donor's excess.
    own, every = ((taps >= 0) & (taps < _STRIDE)).all(axis=1) + 1e-4, np.ones(len(taps))
    depth, axes = canvas.depth(wanted), canvas.fine_axes
    near, touched = np.where(axes, 7, 1), np.where(axes, 3, 1)
    rim = np.argwhere(
        ndimage.maximum_filter(wanted, near) & ~ndimage.maximum_filter(missing, touched)
    )
    taper = np.where(depth == 1, np.float32(_RIM_GAIN), wanted)
    for layer in canvas.layers:
        canvas.workers.check()
        values = layer[box]
        is_grey = len(canvas.layers) == 1
        detail = values - (coarse if is_grey else ndimage.gaussian_filter(values, blur, radius=2))
        texture = patch_match.vote(detail, centres, offsets, found, own.astype(np.float32))
        texture -= patch_match.vote(detail, centres, offsets, found, every.astype(np.float32))
        texture *= taper
        if power is None:
            target = _target_power(values, depth, rim, found, axes)
            amount = _matching_gain(values, texture, depth, target, axes)
            amount = min(amount, _max_gain(coarse, detail, texture, depth, rim))
        else:
            amount = _matching_gain(values, texture, depth, power, axes)
        values += amount * texture
    return True


def _wholly_observed(missing: Mask, radii: Array) -> Mask:
    """Return the centres of the patches that lie in the stack and have no missing voxel."""
    clear = ~missing
    for axis, radius in enumerate(radii.tolist()):
        lines = np.moveaxis(clear, axis, 0)
        for _ in range(radius):
            lines[1:-1] &= lines[:-2] & lines[2:]
            lines[0] = lines[-1] = False
    return clear


def _lattice(wanted: Mask, sides: Array) -> tuple[Array, Array]:
    """Return the centres of patches that cover the holes, and each one's six neighbours (or -1)."""
    steps, radii = np.where(sides > 1, _STRIDE, 1), sides // 2
    cells = np.zeros(-(-np.array(wanted.shape) // steps) + 2, bool)
    cells[tuple((np.argwhere(wanted) // steps + 1).T)] = True
    places, numbers = np.argwhere(cells), np.full(cells.shape, -1)
    numbers[cells] = np.arange(len(places))
    beside = [
        numbers[tuple((places + sign * step).T)]
        for step in np.eye(3, dtype=int)
        for sign in (-1, 1)
    ]
    centres = np.clip((places - 1) * steps, radii, np.array(wanted.shape) - 1 - radii)
    return np.ascontiguousarray(centres), np.column_stack(beside)


def _deep_fraction(depth: Array) -> float:
    """Return the fraction of hole voxels so deep that their patches hold no observed voxel."""
    return float(np.mean(depth[depth > 0] >= _PATCH - 1))


def _target_power(values: Floats, depth: Array, rim: Array, found: Array, axes: Mask) -> float:
    """Return the mean squared Laplacian to aim for: the donors', or the rim's in deep holes."""
    power, deep = np.square(laplacian(values, found[:, :3], axes)).mean(), _deep_fraction(depth)
    if len(rim):
        power = power ** (1 - deep) * np.square(laplacian(values, rim, axes)).mean() ** deep
    return float(_TEXTURE_GAIN**2 * power)


def _max_gain(
    coarse: Floats, detail: Floats, texture: Floats, depth: Array, rim: Array
) -> np.float32:
    """Return the largest texture gain that keeps a shallow hole's error near the smooth fill's.

    That error is at least the fine detail of the similar voxels around the hole. A few donors on an
    edge may have much more detail.
    """
    deep, offered = _deep_fraction(depth), np.square(texture[depth > 0]).mean()
    if not len(rim) or deep > _MOSTLY_DEEP or not offered:
        return np.float32(np.inf)
    beside, (low, high) = coarse[*rim.T], np.quantile(coarse[depth > 0], (0.1, 0.9))
    apart = np.abs(beside - np.clip(beside, low, high))
    alike = apart <= np.quantile(apart, _SIMILAR_RIM_FRACTION)
    calm = 1.25 * np.mean(np.abs(detail[*rim[alike].T]))  # a standard deviation, if it is normal
    return np.float32(
        _MAX_DETAIL_RATIO * calm / np.sqrt(offered) / (1 - deep / _MOSTLY_DEEP + 1e-6)
    )


def _matching_gain(
    values: Floats, texture: Floats, depth: Array, power: float, axes: Mask
) -> np.float32:
    """Return the multiple of `texture` that brings the mean squared Laplacian to `power`."""
    wanted = depth > 0
    inner = np.argwhere(depth > 1 if (depth > 1).sum() > wanted.sum() / 20 else wanted)
    present, added = laplacian(values, inner, axes), laplacian(texture, inner, axes)
    lacking, offered = power - np.square(present).mean(), np.square(added).mean()
    if lacking <= 0 or offered < 1e-20:
        return np.float32(0)
    overlap = np.mean(added * present) / offered
    return np.float32(np.sqrt(overlap**2 + lacking / offered) - overlap)


def laplacian(values: Floats, places: Array, axes: Mask) -> Array:
    """Return the Laplacian along `axes` at the voxels `places`, of shape (count, 3)."""
    forward = np.eye(3, dtype=int)[axes]
    steps, last = np.vstack([forward, -forward]), np.add(values.shape, -1)
    around = sum(values[tuple(np.clip(places + step, 0, last).T)] for step in steps)
    return np.asarray(around - len(steps) * values[tuple(places.T)])
