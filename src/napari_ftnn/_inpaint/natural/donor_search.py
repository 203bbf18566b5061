"""Search for donor regions whose surroundings match a hole's, given as 3 × 4 affine maps."""

import numpy as np
from scipy import fft, ndimage

from napari_ftnn._imaging.masks import bounding_box
from napari_ftnn._inpaint.natural.pyramid import Pyramid
from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.types import Array, Floats, Mask, Region

_CELLS = 120_000  # at most, in the pyramid level that is searched, to bound the time
_SHELL = 2  # cells
_MIN_OBSERVED = 0.9  # the fraction of a donor region
_NEWTON_STEPS = 6
_STIFFNESS = 0.01  # against stretching, in units of the mismatch


def transform_points(matrix: Array, points: Array) -> Array:
    """Apply a 3 × 4 affine map to points of shape (..., 3)."""
    return np.asarray(points @ matrix[:, :3].T + matrix[:, 3])


def find_donors(pyramid: Pyramid, hole: Mask, box: Region, free_axes: Mask) -> list[Array]:
    """Return the best-matching shift of the stack, and of its mirror image along each axis.

    `hole` is a mask of the region `box`. All shifts are compared by FFT at a coarse level.
    """
    level = pyramid.level_of(_CELLS)
    coarse, steps = pyramid.level(level), pyramid.steps(level)
    inside = np.zeros(coarse.shape, bool)
    inside[tuple(((np.argwhere(hole) + [part.start for part in box]) // steps).T)] = True
    around = pad_region(bounding_box(inside), _SHELL + 1, coarse.shape)
    inside, target = inside[around], coarse[around]
    shell = ndimage.binary_dilation(inside, iterations=_SHELL + 1) & np.isfinite(target) & ~inside
    if not shell.any():
        return []
    target, known = np.where(shell, target, 0), np.isfinite(coarse)
    size = [fft.next_fast_len(n, real=True) for n in coarse.shape]
    shifts = tuple(slice(0, n - m + 1) for n, m in zip(coarse.shape, shell.shape, strict=True))
    values = np.where(known, coarse, 0)
    seen, plain, squared = (
        fft.rfftn(x.astype(np.float32), size) for x in (known, values, values**2)
    )

    def correlated(*pairs: tuple[Array, Array]) -> Floats:
        products = (
            whole * fft.rfftn(part.astype(np.float32), size).conj() for whole, part in pairs
        )
        return np.asarray(fft.irfftn(sum(products), size)[shifts])

    places = []
    for axes in [(), *((axis,) for axis in np.flatnonzero(free_axes).tolist())]:
        rim, wanted, core = (np.flip(x, axes) for x in (shell, target, inside))
        squares = correlated((squared, rim), (plain, -2 * wanted), (seen, wanted**2))
        count, given = correlated((seen, rim)), correlated((seen, core))
        usable = (given >= _MIN_OBSERVED * core.sum()) & (count > rim.sum() / 2)
        if usable.any():
            errors = np.where(usable, squares / np.maximum(count, 1), np.inf)
            signs, corner = np.ones(3), np.array(np.unravel_index(errors.argmin(), errors.shape))
            signs[list(axes)] = -1
            origin = np.array([part.start for part in around])
            first = corner + (signs < 0) * (np.array(shell.shape) - 1)
            places.append(np.column_stack([np.diag(signs), (first - signs * origin) * steps]))
    return places


def refine_donor(
    pyramid: Pyramid, matrix: Array, shell: Array, free_axes: Mask, levels: range
) -> Array:
    """Refine the affine `matrix` by Gauss–Newton steps, so that the `shell` points match best."""
    centre, free = shell.mean(axis=0), np.flatnonzero(free_axes)
    radius = np.sqrt(np.square(shell - centre).sum(axis=1).mean())
    terms = np.column_stack([(shell - centre)[:, free] / radius, np.ones(len(shell))])
    stretches = np.tile(np.arange(len(free) + 1) < len(free), len(free))
    start, change = transform_points(matrix, shell), np.zeros((len(free), len(free) + 1))
    for level in levels:
        target, reach = pyramid.at(shell, level), 2.0**level
        probes = np.eye(3)[free, None] * reach / 2
        for _ in range(_NEWTON_STEPS):
            points = start.copy()
            points[:, free] += terms @ change.T
            slopes = (
                pyramid.at(points + probes, level) - pyramid.at(points - probes, level)
            ) / reach
            errors = target - pyramid.at(points, level)
            usable = np.isfinite(errors) & np.isfinite(slopes).all(axis=0)
            if np.count_nonzero(usable) < 4 * change.size:
                break
            errors = errors[usable] - errors[usable].mean()
            rows = np.einsum("ap,pt->pat", slopes[:, usable], terms[usable]).reshape(
                len(errors), -1
            )
            rows -= rows.mean(axis=0)
            stiffness = np.diag(stretches * _STIFFNESS * (errors @ errors) * (10 / radius) ** 2)
            normal = rows.T @ rows + stiffness
            normal += np.diag(1e-3 * normal.diagonal() + 1e-12)
            step = np.linalg.solve(normal, rows.T @ errors - stiffness @ change.ravel())
            change += np.clip(step, -reach, reach).reshape(change.shape)
    linear = np.zeros((3, 3))
    linear[np.ix_(free, free)] = change[:, :-1] / radius
    offset = -linear @ centre
    offset[free] += change[:, -1]
    return np.asarray(matrix + np.column_stack([linear, offset]))
