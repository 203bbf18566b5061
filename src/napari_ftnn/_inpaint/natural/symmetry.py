"""Search for a stack's plane of mirror symmetry, at any tilt."""

import numpy as np

from napari_ftnn._inpaint.natural.canvas import Canvas
from napari_ftnn._inpaint.natural.pyramid import Pyramid
from napari_ftnn._utils.types import Array

_CELLS = 30_000  # at most, in the pyramid level that is searched, to bound the time
_POINTS, _NORMALS = 500, 200
_SHIFTS = (-1.5, 0.0, 1.5)  # of the plane from the centre of mass, in cells
_FINALISTS, _ROUNDS, _TRIES = 3, 6, 40
_MIN_OVERLAP = 0.5  # the fraction of the points whose mirror image must be observed


def find_reflection(canvas: Canvas, pyramid: Pyramid) -> Array | None:
    """Return the best reflection as a 3 × 4 map of voxel positions, or None if data is scarce."""
    level, rng, spacing = pyramid.level_of(_CELLS), canvas.rng, canvas.spacing
    coarse = pyramid.level(level)
    known = np.isfinite(coarse)
    if np.count_nonzero(known) < _POINTS / 10 or not np.ptp(coarse[known]):
        return None
    # The subject is what differs from the edge of the view, and has its centre on the plane.
    mass = np.where(known, np.abs(coarse - np.nanquantile(coarse, 0.1)), 0).astype(np.float64)
    mass = np.minimum(mass, mass[known].mean())
    places = np.indices(coarse.shape).reshape(3, -1).T * pyramid.steps(level) * spacing
    points = places[rng.choice(mass.size, _POINTS, p=mass.ravel() / mass.sum())]
    values, centre = pyramid.at(points / spacing, level), mass.ravel() @ places / mass.sum()
    cell = float((pyramid.steps(level) * spacing)[canvas.free_axes].mean())

    def mismatch(planes: Array) -> Array:
        """Return the mean absolute error of each plane, given as a row (normal, shift)."""
        normals = planes[:, :3] / np.linalg.norm(planes[:, :3], axis=1, keepdims=True)
        heights = normals @ (points - centre).T - planes[:, 3:] * cell
        images = pyramid.at((points - 2 * heights[..., None] * normals[:, None]) / spacing, level)
        errors = np.abs(images - values)
        count = np.isfinite(errors).sum(axis=1)
        means = np.nansum(errors, axis=1) / np.maximum(count, 1)
        return np.where(count > _MIN_OVERLAP * _POINTS, means, np.inf)

    free = np.append(canvas.free_axes, True)
    normals = np.vstack(
        [np.eye(3)[canvas.free_axes], rng.standard_normal((_NORMALS, 3)) * free[:3]]
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    planes = np.vstack([np.column_stack([normals, np.full(len(normals), s)]) for s in _SHIFTS])
    finalists = planes[np.argsort(mismatch(planes), kind="stable")[:_FINALISTS]]
    for plane in finalists:
        for done in range(_ROUNDS):
            canvas.workers.check()
            moves = rng.standard_normal((_TRIES, 4)) * (0.1, 0.1, 0.1, 0.7) * free * 0.65**done
            tried = np.vstack([plane, plane + moves])
            plane[:] = tried[mismatch(tried).argmin()]
    *normal, shift = finalists[mismatch(finalists).argmin()]
    unit = np.array(normal) / np.linalg.norm(normal)
    linear = (np.eye(3) - 2 * np.outer(unit, unit)) * spacing / spacing[:, None]
    return np.column_stack([linear, 2 * (unit @ centre + shift * cell) * unit / spacing])
