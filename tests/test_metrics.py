import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from napari_ftnn import degrade, metrics
from tests.helpers import ball, colourised

ALL = [metrics.psnr, metrics.ssim, metrics.fsim]


@pytest.fixture
def noisy(brain):
    return degrade.add_noise(brain, "gaussian", amount=0.03).astype(float)


def test_psnr_and_ssim_match_scikit_image(brain, noisy):
    pairs = list(zip(brain.astype(float), noisy, strict=True))
    wang = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    psnr = [peak_signal_noise_ratio(*pair, data_range=255) for pair in pairs]
    ssim = [structural_similarity(*pair, data_range=255, **wang) for pair in pairs]
    np.testing.assert_allclose(metrics.per_slice("psnr", noisy, brain), psnr)
    assert metrics.psnr(noisy, brain) == pytest.approx(np.mean(psnr))
    assert metrics.ssim(noisy, brain) == pytest.approx(np.mean(ssim))


def test_fsim_falls_with_blur_and_is_symmetric(brain):
    blurred = [ndimage.gaussian_filter(brain, (0, s, s)) for s in (0.5, 1, 2, 4)]
    scores = [metrics.fsim(b, brain) for b in blurred]
    assert 1 > scores[0] > scores[1] > scores[2] > scores[3] > 0.3
    assert metrics.fsim(brain, blurred[2]) == pytest.approx(scores[2])


@pytest.mark.parametrize("metric", ALL)
def test_axis_and_units_do_not_matter(metric, brain, noisy):
    moved = metric(
        noisy.transpose(1, 2, 0) * 7, brain.transpose(1, 2, 0) * 7.0, axis=2, data_range=7 * 255
    )
    assert moved == pytest.approx(metric(noisy, brain), rel=1e-4)


def test_identical_and_empty_slices(brain, noisy):
    empty = np.zeros((2, 20, 20))
    for data in (brain, empty):
        assert [metric(data, data) for metric in ALL] == [
            np.inf,
            pytest.approx(1),
            pytest.approx(1),
        ]
    noisy[0] = brain[0]
    assert metrics.psnr(noisy, brain) == pytest.approx(metrics.psnr(noisy[1:], brain[1:]))


def test_a_mask_pools_its_voxels_and_ignores_the_rest(brain, noisy):
    mask = ball(brain.shape, (8, 30, 30), 5)
    expected = 10 * np.log10(255**2 / np.mean((noisy - brain)[mask] ** 2))
    assert metrics.psnr(noisy, brain, mask=mask) == pytest.approx(expected)
    assert np.isnan(metrics.per_slice("ssim", noisy, brain, mask=mask)[0])
    noisy[:, :50] = brain[:, :50]
    assert metrics.ssim(noisy, brain, mask=mask) == pytest.approx(1)
    assert metrics.fsim(noisy, brain, mask=mask[8]) > metrics.fsim(noisy, brain)


def test_a_colour_picture_is_scored_by_channel(brain):
    picture = colourised(brain[0])
    noisy = degrade.add_noise(picture)
    assert metrics.ssim(noisy, picture, channel_axis=-1) == metrics.ssim(noisy, picture, axis=2)


def test_mask_scores():
    found, wanted = [1, 1, 1, 0, 0, 0], [255, 255, 0, 255, 255, 0]
    assert metrics.precision(found, wanted) == pytest.approx(2 / 3)
    assert metrics.recall(found, wanted) == 0.5
    assert metrics.f_measure(found, wanted) == pytest.approx(4 / 7)
    assert metrics.f_measure(found, wanted, mask=[1, 1, 0, 0, 0, 1]) == 1
    assert metrics.f_measure([0, 0], [0, 0]) == 1
    assert metrics.precision([0, 0], [0, 1]) == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"result": np.ones((2, 5, 5))}, "shape"),
        ({"result": np.full((2, 4, 4), np.nan)}, "NaN"),
        ({"data_range": 0}, "data_range"),
        ({"mask": np.zeros((2, 4, 4))}, "empty"),
        ({"axis": 3}, "axis"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        metrics.psnr(**{"result": np.ones((2, 4, 4)), "reference": np.ones((2, 4, 4))} | change)


@given(
    st.sampled_from(["random", "slices", "tubes", "blocks", "stripes"]),
    st.floats(0.1, 0.9),
    st.integers(0, 2),
    st.integers(0, 99),
)
def test_masks_are_seeded_and_keep_their_share(pattern, rate, axis, seed):
    how = {"sampling_rate": rate, "axis": axis, "seed": seed}
    mask = degrade.missing_mask((24, 32, 40), pattern, **how)
    assert 1 - mask.mean() == pytest.approx(rate, abs=0.03)
    np.testing.assert_array_equal(mask, degrade.missing_mask((24, 32, 40), pattern, **how))
    stack = np.moveaxis(mask, axis, 0)
    constant_along = {"slices": (1, 2), "tubes": (0,), "stripes": (1,)}.get(pattern, ())
    np.testing.assert_array_equal(stack.any(axis=constant_along), stack.all(axis=constant_along))


def test_noise_has_its_amount(brain):
    salted = degrade.add_noise(brain, "salt_pepper", amount=0.2)
    assert salted.dtype == np.uint8
    assert np.mean(salted != brain) == pytest.approx(0.2, abs=0.01)
    assert set(salted[salted != brain]) == {0, 255}
    assert len(set(degrade.add_noise(brain, "impulse").ravel())) > 250
    assert np.std(degrade.add_noise(brain, "gaussian", amount=0.1) - brain) == pytest.approx(
        25.5, rel=0.02
    )
