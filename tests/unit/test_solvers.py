"""Each method's solver, called directly on a tiny problem."""

import numpy as np
import pytest

from napari_ftnn._inpaint import biharmonic, ftnn_plus
from napari_ftnn._lowrank import ftnn, nuclear, pstnn, tmac
from napari_ftnn._restore import impulse
from tests.unit.problems import problem_for, random_mask, rms, smooth_stack

COMPLETIONS = {
    "ftnn+": ftnn_plus.METHOD,
    "biharmonic": biharmonic.METHOD,
    "ftnn": ftnn.COMPLETION,
    "tnn": nuclear.TNN,
    "dctnn": nuclear.DCTNN,
    "tctv": nuclear.TCTV,
    "halrtc": nuclear.HALRTC,
    "lrmc": nuclear.LRMC,
    "pstnn": pstnn.METHOD,
    "tmac": tmac.METHOD,
}
SEPARATIONS = {
    "impulse": impulse.METHOD,
    "ftnn": ftnn.RPCA,
    "tnn": nuclear.TNN_RPCA,
    "dctnn": nuclear.DCTNN_RPCA,
    "snn": nuclear.SNN,
    "mrpca": nuclear.MRPCA,
}


def solve(method, problem):
    """Return the last step, after checking what every solver promises."""
    options = method.options()
    if method.resolve is not None:
        options = method.resolve(problem.stack.shape, False, options)
    stack, missing = problem.stack.copy(), problem.missing.copy()
    steps = list(method.solve(problem, options))
    fractions = [step.fraction for step in steps]
    assert fractions == sorted(fractions)
    assert (fractions[-1], steps[-1].converged) == (1, True)
    assert steps[-1].estimate.dtype == np.float32
    np.testing.assert_array_equal(problem.stack, stack)
    np.testing.assert_array_equal(problem.missing, missing)
    return steps[-1]


@pytest.mark.parametrize("name", COMPLETIONS)
def test_completion_recovers_a_smooth_low_rank_stack(workers, name):
    truth = smooth_stack()
    missing = random_mask(truth.shape, 0.3)
    estimate = solve(COMPLETIONS[name], problem_for(truth, missing, workers)).estimate
    np.testing.assert_allclose(estimate[~missing], truth[~missing], atol=1e-6)
    assert rms((estimate - truth)[missing]) < 0.15 * truth.std()


@pytest.mark.parametrize("name", SEPARATIONS)
def test_separation_removes_salt_and_pepper(workers, name):
    truth = smooth_stack()
    extremes = random_mask(truth.shape, 0.5, seed=1).astype(np.float32)
    noisy = np.where(random_mask(truth.shape, 0.05), extremes, truth)
    problem = problem_for(noisy, np.zeros(truth.shape, bool), workers)
    assert rms(solve(SEPARATIONS[name], problem).estimate - truth) < 0.3 * rms(noisy - truth)


def test_impulse_removal_leaves_a_clean_stack_alone(workers):
    truth = smooth_stack()
    problem = problem_for(truth, np.zeros(truth.shape, bool), workers)
    np.testing.assert_array_equal(solve(impulse.METHOD, problem).estimate, truth)
