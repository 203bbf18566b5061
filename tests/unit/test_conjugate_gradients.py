"""Conjugate gradients, and the quadratic forms that it minimises, against dense algebra."""

import numpy as np
import pytest

from napari_ftnn._imaging.biharmonic_energy import BiharmonicEnergy
from napari_ftnn.tensor._conjugate_gradients import descend, flat_indices, minimise
from napari_ftnn.tensor._local_rank import LocalRank, band_floors
from tests.unit.problems import random_mask, smooth_stack

SHAPE = (3, 4, 5)


class DenseForm:
    def __init__(self, missing):
        root = np.random.default_rng(0).standard_normal((2 * missing.size, missing.size))
        self.matrix, self.unknown = root.T @ root, flat_indices(missing)

    def apply(self, stack, out):
        out[:] = (self.matrix @ stack.ravel())[self.unknown]

    def diagonal(self):
        return self.matrix.diagonal()[self.unknown].astype(np.float32)


def test_it_reaches_the_exact_minimum_and_keeps_the_known_voxels(workers):
    missing, stack = random_mask(SHAPE, 0.4), smooth_stack(SHAPE)
    form, free, known = DenseForm(missing), missing.ravel(), stack[~missing]
    exact = np.linalg.solve(form.matrix[free][:, free], -form.matrix[free][:, ~free] @ known)
    minimise(form, stack, workers, steps=100)
    np.testing.assert_allclose(stack[missing], exact, atol=1e-5)
    np.testing.assert_array_equal(stack[~missing], known)


def test_each_step_lowers_the_form(workers):
    stack, form = smooth_stack(SHAPE), DenseForm(random_mask(SHAPE, 0.4))
    values = [stack.ravel() @ form.matrix @ stack.ravel()]
    for _ in zip(range(5), descend(form, stack, workers), strict=False):
        values.append(stack.ravel() @ form.matrix @ stack.ravel())
    assert len(values) == 6
    assert np.all(np.diff(values) < 0)


def test_it_ends_at_once_at_the_minimum(workers):
    form = DenseForm(random_mask(SHAPE, 0.4))
    assert not list(descend(form, np.zeros(SHAPE, np.float32), workers))


def dense_matrix(form, shape):
    """Return the matrix of a form in which every voxel is unknown."""
    units = np.eye(np.prod(shape), dtype=np.float32)
    matrix = np.empty_like(units)
    for unit, row in zip(units, matrix, strict=True):
        form.apply(unit.reshape(shape), row)
    return matrix


def test_the_biharmonic_energy_is_the_squared_laplacian(workers):
    weights = np.array([0.25, 1.0, 0.5])
    units = np.eye(np.prod(SHAPE)).reshape(-1, *SHAPE)
    laplacian = np.zeros_like(units)
    for axis, weight in enumerate(weights, 1):
        padding = [(1, 1) if other == axis else (0, 0) for other in range(4)]
        laplacian += weight * np.diff(np.pad(units, padding, "edge"), 2, axis)
    laplacian = laplacian.reshape(len(units), -1)
    form = BiharmonicEnergy(np.ones(SHAPE, bool), weights, workers)
    np.testing.assert_allclose(dense_matrix(form, SHAPE), laplacian @ laplacian, atol=1e-5)


@pytest.mark.parametrize("shape", [SHAPE, (4, 6, 12)], ids=["matrix product", "vector registers"])
def test_the_local_rank_is_a_semi_definite_form_that_ignores_constants(workers, shape):
    form = LocalRank(np.ones(shape, bool), (3, 3, 3), (4, 4, 8), workers, pooling=0.15)
    form.reweight(smooth_stack(shape), band_floors(form.patch, np.ones(3), 0.1))
    matrix = dense_matrix(form, shape)
    rounding = 1e-4 * matrix.max()
    np.testing.assert_allclose(matrix, matrix.T, atol=rounding)
    np.testing.assert_allclose(matrix.diagonal(), form.diagonal(), atol=rounding)
    np.testing.assert_allclose(matrix.sum(axis=1), 0, atol=rounding)
    assert np.linalg.eigvalsh(matrix)[0] > -rounding
