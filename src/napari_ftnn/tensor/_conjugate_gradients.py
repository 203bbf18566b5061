"""Conjugate gradient minimisation of a quadratic form over the unknown voxels of a stack."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats


class QuadraticForm(Protocol):
    """The form xᵀQx on a stack, for a symmetric positive semi-definite Q."""

    unknown: Array  # flat indices of the voxels that may change

    def apply(self, stack: Floats, out: Floats) -> None:
        """Write (Q stack)[unknown] to `out`."""

    def diagonal(self) -> Floats:
        """Return diag(Q)[unknown]."""


def minimise(
    form: QuadraticForm, stack: Floats, workers: Workers, *, steps: int, tol: float = 0.0
) -> None:
    """Minimise `form` in place, for `steps` steps or until the residual is at most `tol`."""
    for step, residual in enumerate(descend(form, stack, workers), 1):
        if step >= steps or residual <= tol:
            return


def descend(form: QuadraticForm, stack: Floats, workers: Workers) -> Iterator[float]:
    """Minimise `form` in place by Jacobi-preconditioned conjugate gradients.

    After each step, yield the residual: the root mean square of diag(Q)⁻¹Qx. Stop when float32
    rounding prevents further progress.
    """
    unknown, count = form.unknown, len(form.unknown)
    flat, search = stack.reshape(-1), np.zeros(stack.size, np.float32)
    gradient, product = np.empty(count, np.float32), np.zeros(count, np.float32)
    inverse_diagonal = np.reciprocal(np.maximum(form.diagonal(), np.float32(1e-20)))
    form.apply(stack, gradient)

    def advance(length: float) -> tuple[float, float]:
        sums = workers.map_ranges(
            lambda part: _advance(
                flat,
                search,
                unknown[part],
                gradient[part],
                product[part],
                inverse_diagonal[part],
                np.float32(length),
            ),
            count,
        )
        energy, squares = np.sum(sums, axis=0)
        return float(energy), float(np.sqrt(squares / count))

    def update_direction(beta: float) -> None:
        workers.map_ranges(
            lambda part: _update_direction(
                search, unknown[part], gradient[part], inverse_diagonal[part], np.float32(beta)
            ),
            count,
        )

    energy, residual = advance(0.0)
    beta = 0.0
    while residual > 1e-9:
        update_direction(beta)
        form.apply(search.reshape(stack.shape), product)
        curvature = sum(
            workers.map_ranges(lambda part: _dot(search, unknown[part], product[part]), count)
        )
        if not curvature > 0:  # rounding errors dominate
            return
        previous = energy
        energy, residual = advance(energy / curvature)
        beta = energy / previous
        yield residual


@kernel
def _advance(
    flat: Floats,
    search: Floats,
    unknown: Array,
    gradient: Floats,
    product: Floats,
    inverse_diagonal: Floats,
    length: np.float32,
) -> tuple[float, float]:
    """Move `length` along `search`, updating the gradient g. Return gᵀD⁻¹g and ‖D⁻¹g‖²."""
    for i in range(len(unknown)):
        flat[unknown[i]] += length * search[unknown[i]]
    energy = squares = 0.0
    for i in range(len(unknown)):
        gradient[i] += length * product[i]
        scaled = gradient[i] * inverse_diagonal[i]
        energy += scaled * gradient[i]
        squares += scaled * scaled
    return energy, squares


@kernel
def _update_direction(
    search: Floats, unknown: Array, gradient: Floats, inverse_diagonal: Floats, beta: np.float32
) -> None:
    for i in range(len(unknown)):
        search[unknown[i]] = beta * search[unknown[i]] - gradient[i] * inverse_diagonal[i]


@kernel
def _dot(search: Floats, unknown: Array, product: Floats) -> float:
    total = 0.0
    for i in range(len(unknown)):
        total += search[unknown[i]] * product[i]
    return total


def flat_indices(mask: Array) -> Array:
    """Return the flat indices of a mask, unsigned so that Numba skips its negative-index test."""
    return np.flatnonzero(mask).astype(np.uint32 if mask.size < 2**32 else np.uint64)
