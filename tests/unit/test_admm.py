"""Singular value thresholding, the penalties and ADMM, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from napari_ftnn._lowrank.admm import ConvergenceMonitor, admm, warm_start
from napari_ftnn._lowrank.nuclear import NuclearOptions
from napari_ftnn.tensor import _framelets, _penalties
from napari_ftnn.tensor._svt import svt
from tests.unit.problems import problem_for, random_mask, rms, smooth_stack

TIGHT = NuclearOptions(tol=1e-6, max_iter=2000)


def svt_by_definition(matrix, threshold, spared=0):
    left, values, right = np.linalg.svd(matrix.astype(float), full_matrices=False)
    values[spared:] = np.maximum(values[spared:] - threshold, 0)
    return left * values @ right


@given(
    rows=st.sampled_from([1, 5, 30]),
    columns=st.sampled_from([1, 7, 40]),
    threshold=st.sampled_from([1e-3, 0.5, 3.0, 100.0]),
    spared=st.integers(0, 1),
)
def test_svt_shrinks_the_singular_values(rows, columns, threshold, spared):
    matrix = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    [shrunk] = svt(matrix[None], np.float32([threshold]), 1e-4, np.array([spared]))
    np.testing.assert_allclose(shrunk, svt_by_definition(matrix, threshold, spared), atol=2e-4)


@pytest.mark.parametrize("axis", range(3))
def test_fold_inverts_unfold(axis):
    stack = np.arange(24).reshape(2, 3, 4)
    matrix = _penalties.unfold(stack, axis)
    np.testing.assert_array_equal(np.sort(matrix[1]), stack.take(1, axis).ravel())
    np.testing.assert_array_equal(_penalties.fold(matrix, axis, stack.shape), stack)


def framelet_penalty(shape, workers, *, staggered=False):
    bands = _framelets.framelet_bands(shape[0], "linear", 2)
    weights = np.repeat(_framelets.band_norms("linear", 2), shape[0])
    if not staggered:
        return _penalties.TubePenalty(shape, bands, weights, workers)
    periods = _framelets.band_periods("linear", 2, 4)
    return _penalties.StaggeredPenalty(shape, bands, weights, periods, workers)


@pytest.mark.parametrize(
    "make",
    [
        framelet_penalty,
        lambda shape, workers: _penalties.FourierPenalty(shape, 1.0, workers),
        lambda shape, workers: _penalties.UnfoldingPenalty(shape, (0, 1, 2), workers),
    ],
    ids=["framelet", "fourier", "unfoldings"],
)
def test_a_penalty_s_transform_is_a_tight_frame(workers, make):
    stack = smooth_stack()
    penalty = make(stack.shape, workers)
    # So high a threshold shrinks everything to zero, which leaves R = WX.
    penalty.shrink(stack, _penalties.StepSettings(beta=1e-6, relaxation=1.0, tol=1e-4))
    np.testing.assert_allclose(penalty.adjoint(), stack, atol=1e-5)


def rank_one_slices(workers):
    rng = np.random.default_rng(0)
    truth = np.float32(rng.uniform(0.3, 0.9, (2, 30, 1)) * rng.uniform(0.3, 0.9, (2, 1, 30)))
    identity = sparse.csr_array(np.eye(2))
    return truth, _penalties.TubePenalty(truth.shape, identity, np.ones(2), workers)


def test_admm_completes_low_rank_slices_exactly(workers):
    truth, penalty = rank_one_slices(workers)
    problem = problem_for(truth, random_mask(truth.shape, 0.3), workers)
    *_, last = admm(problem, warm_start(problem), penalty, TIGHT)
    assert last.converged
    np.testing.assert_allclose(last.estimate, truth, atol=1e-3)
    np.testing.assert_array_equal(last.estimate[~problem.missing], truth[~problem.missing])


def test_admm_separates_sparse_outliers_exactly(workers):
    truth, penalty = rank_one_slices(workers)
    corrupted = np.where(random_mask(truth.shape, 0.03), np.float32(1), truth)
    problem = problem_for(corrupted, np.zeros(truth.shape, bool), workers)
    *_, last = admm(problem, corrupted.copy(), penalty, TIGHT, lam=30**-0.5)
    np.testing.assert_allclose(last.estimate, truth, atol=1e-3)


@pytest.mark.parametrize("change", [{"beta": 3.0}, {"staggered": True}])
def test_neither_the_step_size_nor_staggering_changes_the_solution(workers, change):
    truth = smooth_stack()
    problem = problem_for(truth, random_mask(truth.shape, 0.5), workers)

    def solve(beta=None, staggered=False):
        penalty = framelet_penalty(truth.shape, workers, staggered=staggered)
        options = NuclearOptions(tol=1e-5, max_iter=500)
        *_, last = admm(problem, warm_start(problem), penalty, options, beta=beta)
        return last.estimate

    assert rms(solve(**change) - solve()) < 1e-3


def test_admm_stops_at_its_iteration_limit(workers):
    truth, penalty = rank_one_slices(workers)
    problem = problem_for(truth, random_mask(truth.shape, 0.3), workers)
    steps = list(admm(problem, warm_start(problem), penalty, NuclearOptions(tol=0, max_iter=3)))
    assert [step.converged for step in steps] == [False] * 3


def test_progress_never_falls_and_ends_at_the_tolerance():
    monitor = ConvergenceMonitor(NuclearOptions(tol=1e-4, max_iter=100))
    steps = [monitor.step(None, change) for change in (1, 1e-2, 1e-1, 1e-4)]
    assert [step.fraction for step in steps] == pytest.approx([0.01, 0.25, 0.25, 1])
    assert [step.converged for step in steps] == [False, False, False, True]
    with pytest.raises(FloatingPointError):
        monitor.step(None, np.nan)
