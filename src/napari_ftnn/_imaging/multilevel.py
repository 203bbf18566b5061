"""Conjugate gradients on the bending energy at all scales at once, for holes of any width.

The preconditioner adds a Jacobi step in quadratic B-splines of each doubled width, of those
that lie wholly inside the holes (Bramble, Pasciak and Xu, 1990).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_ftnn._imaging.biharmonic_energy import BendingEnergy
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask
from napari_ftnn.tensor._conjugate_gradients import descend

_ERROR_PER_RESIDUAL = 20  # about the condition number that the preconditioner leaves


@dataclass(frozen=True)
class _Level:
    enlargers: dict[int, sparse.csr_array]  # to the finer level, for each axis that is halved
    steps: Floats  # one over a spline's energy where it lies inside a hole, else 0


class Multilevel:
    """The bending energy of a stack with these holes."""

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
            enlargers = {axis: _enlarger(splines[axis].shape[1]) for axis in halved}
            for axis, enlarger in enlargers.items():
                splines[axis] = splines[axis] @ enlarger
                moments[axis] = _moments(splines[axis])
            steps = inside / _energies(moments, weights)
            self._levels.append(_Level(enlargers, steps.astype(np.float32)))

    @property
    def widest(self) -> int:
        """The grid step, in voxels, of the coarsest splines that fit into the holes."""
        return int(2 ** max(sum(a in level.enlargers for level in self._levels) for a in range(3)))

    def descend(self, stack: Floats) -> Iterator[float]:
        """Lower the energy in place. Each step yields an estimate of the error that is left."""
        form = BendingEnergy(self._missing, self._weights, self._workers)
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
        if depth == len(self._levels):
            return np.zeros_like(gradient)
        level = self._levels[depth]
        for axis, enlarger in level.enlargers.items():
            gradient = _along(enlarger.T, gradient, axis)
        steps = gradient * level.steps + self._coarse_steps(gradient, depth + 1)
        for axis, enlarger in reversed(level.enlargers.items()):
            steps = _along(enlarger, steps, axis)
        return steps


def _dot(a: Floats, b: Floats) -> float:
    return float(np.einsum("i,i->", a, b, dtype=np.float64))


def _along(matrix: sparse.sparray, stack: Floats, axis: int) -> Floats:
    lines = np.moveaxis(stack, axis, 0)
    mapped = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(mapped.reshape(-1, *lines.shape[1:]), 0, axis)


def _enlarger(length: int) -> sparse.csr_array:
    """Each fine cell takes ¾ of its coarse cell and ¼ of the next nearest."""
    fine, count = np.arange(length), (length + 1) // 2
    columns = np.concatenate([fine // 2, np.clip(fine // 2 + 2 * (fine % 2) - 1, 0, count - 1)])
    shares = np.repeat(np.array([0.75, 0.25], np.float32), length)
    return sparse.csr_array((shares, (np.tile(fine, 2), columns)), shape=(length, count))


def _wholly_inside(inside: Mask, axis: int) -> Mask:
    length = inside.shape[axis]
    taps = (np.clip(np.arange(0, length, 2) + tap, 0, length - 1) for tap in (-1, 0, 1, 2))
    return np.asarray(np.logical_and.reduce([inside.take(at, axis) for at in taps]))


def _moments(splines: sparse.csr_array) -> Array:
    """For each spline along one axis, the squared norms of its 0th, 1st and 2nd differences."""
    slopes = splines[1:] - splines[:-1]
    edge = sparse.csr_array((1, splines.shape[1]))  # mirrored edges have no slope
    bends = sparse.vstack([slopes, edge]) - sparse.vstack([edge, slopes])
    return np.array([part.power(2).sum(axis=0) for part in (splines, slopes, bends)])


def _energies(moments: list[Array], weights: Array) -> Array:
    """The bending energy of each product of three splines."""
    total = np.zeros([len(norms) for norms, *_ in moments])
    for first, second in itertools.product(range(3), repeat=2):
        orders = np.bincount([first, second], minlength=3)
        factors = (moment[order] for moment, order in zip(moments, orders, strict=True))
        total += weights[first] * weights[second] * np.einsum("i,j,k->ijk", *factors)
    return total
