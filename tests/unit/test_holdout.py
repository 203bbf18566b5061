"""The choice and scoring of held-back voxels."""

import numpy as np
import pytest

from napari_ftnn._engine.holdout import Holdout, is_solid, shifted_masks
from tests.unit.problems import problem_for, random_mask, smooth_stack

SHAPE = (20, 24, 24)
SCATTERED = random_mask(SHAPE, 0.3)
HOLE = np.zeros(SHAPE, bool)
HOLE[8:12, 10:14, 10:14] = True


def holdout_of(missing, workers, seed=0):
    return Holdout(problem_for(smooth_stack(missing.shape), missing, workers), seed)


@pytest.mark.parametrize("missing", [SCATTERED, HOLE], ids=["scattered", "hole"])
def test_a_few_observed_voxels_are_held_back_in_the_shape_of_the_damage(workers, missing):
    holdout = holdout_of(missing, workers)
    held = holdout.hidden & ~missing
    np.testing.assert_array_equal(np.flatnonzero(held), holdout.held)
    assert holdout.hidden[missing].all()
    assert 0 < held.sum() <= 0.05 * np.sum(~missing)
    assert is_solid(held) == is_solid(missing) == (missing is HOLE)


def test_the_seed_decides_the_choice(workers):
    first, again, other = (holdout_of(SCATTERED, workers, seed).held for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_error_is_the_mean_square_and_restoring_removes_it(workers):
    holdout, estimate = holdout_of(SCATTERED, workers), smooth_stack(SHAPE) + np.float32(0.1)
    assert holdout.error(estimate) == pytest.approx(0.01, rel=1e-4)
    holdout.restore(estimate)
    assert holdout.error(estimate) == 0
    assert np.sum(estimate == smooth_stack(SHAPE)) == len(holdout.held)


def test_there_is_no_error_if_no_voxel_can_be_spared(workers):
    missing = np.array([[[True, False], [False, False]]])
    assert holdout_of(missing, workers).error(np.zeros(missing.shape)) is None


def test_shifted_masks_lie_clear_of_the_hole():
    copies = shifted_masks(HOLE)
    assert len(copies) == 6
    assert copies[0].sum() == HOLE.sum()
    assert not any((copy & HOLE).any() for copy in copies)
