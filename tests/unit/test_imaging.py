"""The image operations, against SciPy or a known answer."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_ftnn._imaging import masks
from napari_ftnn._imaging.biharmonic_energy import dilate_once
from napari_ftnn._imaging.interpolation import interpolate, roughness
from napari_ftnn._imaging.local_means import blurred, local_mean
from napari_ftnn._imaging.multilevel import Multilevel
from napari_ftnn._imaging.soft_masks import has_fractions, is_soft
from tests.unit.problems import random_mask, smooth_stack


@given(
    radius=st.sampled_from([0, 1, 1.5, 2, 3.7]),
    spacing=st.tuples(*[st.sampled_from([0.5, 1, 3])] * 3),
    seed=st.integers(0, 9),
)
def test_dilation_is_by_euclidean_distance(radius, spacing, seed):
    mask = random_mask((7, 9, 11), 0.02, seed)
    expected = ndimage.distance_transform_edt(~mask, spacing) <= radius
    np.testing.assert_array_equal(masks.dilate(mask, radius, spacing), expected)


def test_an_infinite_spacing_stops_dilation_along_its_axis():
    mask = np.zeros((3, 5, 5), bool)
    mask[1, 2, 2] = True
    assert masks.dilate(mask, 1, (np.inf, 1, 1)).sum(axis=(1, 2)).tolist() == [0, 5, 0]


def test_dilating_once_adds_the_face_neighbours():
    mask = random_mask((5, 6, 7), 0.05)
    np.testing.assert_array_equal(dilate_once(mask), ndimage.binary_dilation(mask))


def test_the_box_the_depth_and_the_runs_of_a_hole():
    mask, box = np.zeros((9, 9, 9), bool), np.s_[1:6, 2:7, 1:8]
    mask[box] = True
    assert masks.bounding_box(mask) == box
    assert masks.hole_depth(mask)[:, 4, 4].tolist() == [0, 1, 2, 3, 2, 1, 0, 0, 0]
    assert masks.run_count(mask) == 5 * 7
    assert masks.run_count(np.array([True, False, True, True])) == 2


def ramp_with_a_hole(size, margin):
    """Return a linear ramp, which is biharmonic, and a cube that lies inside it."""
    z, y, x = np.indices((size,) * 3)
    missing = np.zeros(z.shape, bool)
    missing[(slice(margin, -margin),) * 3] = True
    return np.float32((z + 2 * y + 3 * x) / (6 * size)), missing


@pytest.mark.parametrize(("steps", "tolerance"), [(0, 0.1), (200, 1e-4)])
def test_interpolation_continues_a_ramp(workers, steps, tolerance):
    truth, missing = ramp_with_a_hole(14, 4)
    stack = truth * ~missing
    interpolate(stack, missing, np.ones(3), workers, steps=steps, tol=0.0)
    np.testing.assert_allclose(stack, truth, atol=tolerance)
    np.testing.assert_array_equal(stack[~missing], truth[~missing])


def test_interpolation_follows_the_axis_weights(workers):
    truth = np.float32(np.arange(6) % 2)[:, None, None] * np.ones((12, 12), np.float32)
    missing = random_mask(truth.shape, 0.2)
    stack = truth * ~missing
    interpolate(stack, missing, np.array([1e-3, 1, 1]), workers, steps=100, tol=0.0)
    np.testing.assert_allclose(stack, truth, atol=0.01)


def test_the_multilevel_solver_fills_a_wide_hole_in_few_steps(workers):
    truth, missing = ramp_with_a_hole(40, 3)
    stack, solver = truth * ~missing, Multilevel(missing, np.ones(3), workers)
    *_, estimated_error = itertools.islice(solver.descend(stack), 60)
    assert solver.widest == 8
    assert estimated_error < 1e-3
    np.testing.assert_allclose(stack, truth, atol=1e-3)


def test_roughness_is_measured_between_observed_neighbours():
    z, _, x = np.indices((6, 8, 10))
    missing = random_mask(z.shape, 0.2)
    stack = np.float32(3 * z + x) * ~missing
    np.testing.assert_allclose(roughness(stack, missing), [9, 0, 1])
    assert np.isnan(roughness(stack[:1], missing[:1])[0])


@pytest.mark.parametrize(("sigma", "tolerance"), [(1.0, 1e-6), (4.0, 0.01)])
def test_the_blur_is_gaussian_even_on_a_coarser_grid(sigma, tolerance):
    stack = smooth_stack((20, 30, 32))
    expected = ndimage.gaussian_filter(stack, sigma, truncate=3)
    np.testing.assert_allclose(blurred(stack, np.full(3, sigma)), expected, atol=tolerance)


def test_the_local_mean_ignores_unweighted_voxels_and_tends_to_the_prior():
    known = np.zeros((1, 4, 30), bool)
    known[..., :5] = True
    mean = local_mean(np.where(known, 2.0, 100.0), known, np.ones(3), prior=7.0)
    np.testing.assert_allclose(mean[..., :6], 2, atol=1e-3)
    np.testing.assert_allclose(mean[..., 10:], 7, atol=1e-3)


def test_probabilities_are_told_from_labels():
    y, x = np.indices((32, 32))
    blob = np.exp(-((y - 16) ** 2 + (x - 16) ** 2) / 40)
    atlas = y // 8 * 4 + x // 8
    assert is_soft(blob)
    assert is_soft(np.uint8(255 * blob))
    assert not is_soft(atlas)
    assert not is_soft(blob > 0.5)
    assert not has_fractions(atlas + 1e-5)
    assert has_fractions(np.array([0, np.nan]))
