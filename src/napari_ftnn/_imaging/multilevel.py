"""Multilevel-preconditioned conjugate gradients on the biharmonic energy, for wide holes.

The preconditioner adds one Jacobi step for each scale of quadratic B-splines, using the splines
that lie wholly inside the holes (Bramble, Pasciak and Xu, 1990).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_ftnn._imaging.biharmonic_energy import BiharmonicEnergy
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask
from napari_ftnn.tensor._conjugate_gradients import descend

_ERROR_PER_RESIDUAL = 20  # about the condition number that the preconditioner leaves


@dataclass(frozen=True)
class _Level:
    """One level of the preconditioner."""

    prolongations: dict[int, sparse.csr_array]  # to the finer level, for each axis that is halved
    steps: Floats  # one over a spline's energy where it lies inside a hole, else 0


class Multilevel:
    """A solver that minimises a stack's biharmonic energy over its `missing` voxels."""

    def __init__(self, missing: Mask, axis_weights: Array, workers: Workers) -> None:
        self._missing, self._weights, self._workers = missing, axis_weights, workers
        self._levels: list[_Level] = []
        weights = np.where(np.array(missing.shape) > 1, axis_weights, 0)
        splines = [sparse.eye_array(length, format="csr") for length in missing.shape]
        moments, inside = [_moments(basis) for basis in splines], missing
        while max(inside.shape) > 1:
            slopes = [np.mean(slope / norm) for norm, slope, _ in moments]
            coupling = np.where(np.array(inside.shape) > 1, weights * slopes, 0)
            halved = np.flatnonzero(coupling >= coupling.max() / 3).tolist()
            for axis in halved:
                inside = _wholly_inside(inside, axis)
            if not inside.any():
                break
            prolongations = {axis: _prolongation(splines[axis].shape[1]) for axis in halved}
            for axis, prolongation in prolongations.items():
                splines[axis] = splines[axis] @ prolongation
                moments[axis] = _moments(splines[axis])
            steps = inside / _energies(moments, weights)
            self._levels.append(_Level(prolongations, steps.astype(np.float32)))

    @property
    def widest(self) -> int:
        """Return the grid step, in voxels, of the coarsest splines that fit into the holes."""
        return int(
            2 ** max(sum(a in level.prolongations for level in self._levels) for a in range(3))
        )

    def descend(self, stack: Floats) -> Iterator[float]:
        """Lower the energy of `stack` in place, yielding each step's estimated RMS error."""
        form = BiharmonicEnergy(self._missing, self._weights, self._workers)
        if not self._levels:
            yield from descend(form, stack, self._workers)
            return
        unknown, diagonal = form.unknown.astype(np.intp), form.diagonal()[0]
        flat, scratch = stack.reshape(-1), np.zeros(stack.shape, np.float32)
        gradient, product, search = np.zeros((3, len(unknown)), np.float32)
        form.apply(stack, gradient)
        previous = np.inf
        while True:
            scratch.reshape(-1)[unknown] = gradient
            scaled = gradient / diagonal + self._coarse_steps(scratch).reshape(-1)[unknown]
            yield _ERROR_PER_RESIDUAL * float(np.sqrt(_dot(scaled, scaled) / len(scaled)))
            energy = _dot(scaled, gradient)
            search *= np.float32(energy / previous)
            search -= scaled
            scratch.reshape(-1)[unknown] = search
            form.apply(scratch, product)
            if not (curvature := _dot(search, product)) > 1e-30:
                return
            flat[unknown] += np.float32(energy / curvature) * search
            gradient += np.float32(energy / curvature) * product
            previous = energy

    def _coarse_steps(self, gradient: Floats, depth: int = 0) -> Floats:
        """Return the sum of the Jacobi steps of all levels from `depth` on."""
        if depth == len(self._levels):
            return np.zeros_like(gradient)
        level = self._levels[depth]
        for axis, prolongation in level.prolongations.items():
            gradient = _apply_along(prolongation.T, gradient, axis)
        steps = gradient * level.steps + self._coarse_steps(gradient, depth + 1)
        for axis, prolongation in reversed(level.prolongations.items()):
            steps = _apply_along(prolongation, steps, axis)
        return steps


def _dot(a: Floats, b: Floats) -> float:
    return float(np.einsum("i,i->", a, b, dtype=np.float64))


def _apply_along(matrix: sparse.sparray, stack: Floats, axis: int) -> Floats:
    lines = np.moveaxis(stack, axis, 0)
    mapped = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(mapped.reshape(-1, *lines.shape[1:]), 0, axis)


def _prolongation(length: int) -> sparse.csr_array:
    """Return the matrix that upsamples by two, to `length` cells, with weights ¾ and ¼."""
    fine, count = np.arange(length), (length + 1) // 2
    columns = np.concatenate([fine // 2, np.clip(fine // 2 + 2 * (fine % 2) - 1, 0, count - 1)])
    weights = np.repeat(np.array([0.75, 0.25], np.float32), length)
    return sparse.csr_array((weights, (np.tile(fine, 2), columns)), shape=(length, count))


def _wholly_inside(inside: Mask, axis: int) -> Mask:
    """Downsample a mask along `axis`, keeping the splines whose support is all inside it."""
    length = inside.shape[axis]
    taps = (np.clip(np.arange(0, length, 2) + tap, 0, length - 1) for tap in (-1, 0, 1, 2))
    return np.asarray(np.logical_and.reduce([inside.take(at, axis) for at in taps]))


def _moments(splines: sparse.csr_array) -> Array:
    """Return the squared norms of the 0th, 1st and 2nd differences of each 1D spline."""
    slopes = splines[1:] - splines[:-1]
    edge = sparse.csr_array((1, splines.shape[1]))  # mirrored edges have no slope
    curvatures = sparse.vstack([slopes, edge]) - sparse.vstack([edge, slopes])
    return np.array([part.power(2).sum(axis=0) for part in (splines, slopes, curvatures)])


def _energies(moments: list[Array], weights: Array) -> Array:
    """Return the biharmonic energy of each tensor product of three splines."""
    total = np.zeros([len(norms) for norms, *_ in moments])
    for first, second in itertools.product(range(3), repeat=2):
        orders = np.bincount([first, second], minlength=3)
        factors = (moment[order] for moment, order in zip(moments, orders, strict=True))
        total += weights[first] * weights[second] * np.einsum("i,j,k->ijk", *factors)
    return total
