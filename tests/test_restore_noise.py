"""`restore` on noise: what it measures, what it removes, and what it keeps."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_ftnn as ft
from tests.helpers import ball, colourised, psnr_in, scattered

pytestmark = pytest.mark.filterwarnings("error::napari_ftnn.InputWarning")


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def gain(result, noisy, truth, where=...):
    return psnr_in(result.recovered, truth, where) - psnr_in(noisy, truth, where)


@pytest.fixture(scope="module")
def head(brain):
    """The crop, with air beside it."""
    return brain * (np.arange(brain.shape[-1]) >= 16).astype(np.float32)


@pytest.mark.parametrize("kind", ["gaussian", "rician"])
def test_the_kind_and_level_are_measured(head, kind):
    noisy = head + 10 * normal(head.shape)
    noisy = np.hypot(noisy, 10 * normal(head.shape, 1)) if kind == "rician" else noisy
    result = ft.restore(noisy)
    assert result.summary.startswith(f"{kind.capitalize()} noise of")
    assert result.sigma == pytest.approx(10, rel=0.05)
    assert gain(result, noisy, head, head > 0) > 7
    assert abs(result.recovered[..., :12].mean()) < 3  # Rician noise alone has a mean of 12.5
    np.testing.assert_allclose(result.removed, noisy - result.recovered)
    assert not result.damage.any()
    assert result.findings().empty


def test_poisson_noise_grows_with_the_light(head):
    light = head / 2 + 10
    counts = np.random.default_rng(0).poisson(light).astype(np.uint16) + 100  # a camera's offset
    result = ft.restore(counts)
    assert result.summary.startswith("Poisson")
    assert np.median(result.sigma / np.sqrt(light)) == pytest.approx(1, rel=0.1)
    assert np.median(result.sigma[..., :12]) == pytest.approx(10**0.5, rel=0.2)
    assert gain(result, counts, light + 100) > 6


def test_a_level_that_varies_is_mapped(brain):
    sigma = np.linspace(4, 16, brain.shape[1])[:, None]
    result = ft.restore(brain + sigma * normal(brain.shape))
    assert "varying across the image" in result.summary
    assert np.median(np.abs(result.sigma / sigma - 1)) < 0.1


def test_noise_that_neighbours_share_is_removed(brain):
    shared = ndimage.gaussian_filter(normal(brain.shape), (0, 0.7, 0.7))
    noisy = brain + 12 * shared / shared.std()
    result = ft.restore(noisy)
    assert "shared by neighbours" in result.summary
    assert result.sigma == pytest.approx(12, rel=0.2)
    assert gain(result, noisy, brain) > 4


@pytest.mark.parametrize("form", ["picture", "colour picture", "grey as colour", "colour clip"])
def test_pictures_and_colour(brain, form):
    truth = {"picture": brain[8], "colour clip": colourised(brain[:8])}.get(
        form, colourised(brain[8])
    )
    noisy = truth + 12 * normal(truth.shape)
    if form == "grey as colour":
        truth, noisy = (np.repeat(array[..., :1], 3, axis=-1) for array in (truth, noisy))
    result = ft.restore(noisy, channel_axis=None if form == "picture" else -1)
    assert result.recovered.shape == result.sigma.shape == result.damage.shape == truth.shape
    assert gain(result, noisy, truth) > 4.5


def test_a_series_is_filtered_together_and_keeps_an_activation(small):
    active, spot = np.arange(16) // 4 % 2 == 1, ball(small.shape, (4, 14, 16), 2.2)
    truth = small + 8.0 * active[:, None, None, None] * spot
    noisy = truth + 5 * normal(truth.shape)
    result = ft.restore(noisy, axis=1)
    assert gain(result, noisy, truth) > 8
    inside = result.recovered[:, spot]
    assert inside[active].mean() - inside[~active].mean() > 0.75 * 8


def test_small_lesions_keep_their_contrast(brain):
    lesions = sum(ball(brain.shape, (8, row, 8 + row), 1.8) for row in range(8, 57, 12)) > 0
    result = ft.restore(brain + 30.0 * lesions + 8 * normal(brain.shape))
    assert (result.recovered - brain)[lesions].mean() > 0.7 * 30


def test_the_zeros_round_a_stripped_brain_stay_zero(brain):
    inside = ball(brain.shape, (8, 32, 36), 28)
    noisy = (brain + 8 * normal(brain.shape)) * inside
    result = ft.restore(noisy)
    assert not result.recovered[~inside].any()
    assert not result.sigma[~inside].any()
    assert gain(result, noisy, brain, inside) > 5


def test_missing_voxels_are_filled_in_the_same_run(brain):
    missing, noisy = scattered(brain.shape), brain + 10 * normal(brain.shape)
    result = ft.restore(np.where(missing, np.nan, noisy))
    np.testing.assert_array_equal(result.damage, missing)
    assert result.sigma.mean() == pytest.approx(10, rel=0.15)
    assert gain(result, noisy, brain) > 4
    np.testing.assert_array_equal(ft.restore(noisy, missing).recovered, result.recovered)


def test_a_known_level_and_the_strength(small):
    noisy = small + 10 * normal(small.shape)
    number, mapped = (ft.restore(noisy, sigma=s) for s in (10, np.full(small.shape[1:], 10)))
    np.testing.assert_allclose(number.sigma, 10, rtol=1e-5)
    np.testing.assert_allclose(mapped.recovered, number.recovered, atol=0.01)
    np.testing.assert_array_equal(ft.restore(noisy, **number.settings).recovered, number.recovered)
    removed = [ft.restore(noisy, strength=s).removed.std() for s in (0, 0.5, 1, 2)]
    assert removed[0] == 0
    assert np.all(np.diff(removed) > 0)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"sigma": -1}, "at least 0"),
        ({"sigma": np.full((28, 32), -1)}, "negative"),
        ({"sigma": np.ones((5, 5))}, "map of sigma has shape"),
        ({"sigma": 3, "noise": "none"}, "no use"),
        ({"noise": "rice"}, "'rician'"),
        ({"gradients": np.ones((3, 4))}, "b, x, y and z"),
    ],
)
def test_bad_arguments_are_named(small, arguments, said):
    with pytest.raises(ValueError, match=said):
        ft.restore(small, **arguments)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (np.full((8, 32, 32), 7.0), "constant"),
        (normal((2, 4, 4)), "too small"),
        (np.indices((8, 32, 32))[1] > 15, "flat"),
        (np.indices((8, 32, 32)).sum(axis=0).astype(np.uint8), "no noise or damage was found"),
    ],
)
def test_data_that_it_cannot_improve_comes_back_with_the_reason(data, said):
    with pytest.warns(ft.InputWarning) as warned:
        result = ft.restore(data)
    assert any(said in str(warning.message) for warning in warned)
    np.testing.assert_array_equal(result.recovered, data)


def test_pure_noise_is_beyond_repair():
    with pytest.warns(ft.InputWarning, match="nearly all noise"):
        ft.restore(normal((16, 48, 48)))


@settings(max_examples=3)
@given(st.sampled_from([1e-25, 1e-3, 1e25]), st.sampled_from([0, -5e3, 1e9]))
def test_units_do_not_matter(small, scale, offset):
    noisy = small + 10 * normal(small.shape)
    plain, other = (ft.restore(a, noise="gaussian") for a in (noisy, (noisy + offset) * scale))
    assert np.std(other.recovered / scale - offset - plain.recovered) < 0.3


@settings(max_examples=30)
@given(st.lists(st.integers(1, 14), min_size=2, max_size=4), st.booleans(), st.integers(0, 9))
def test_any_shape_gives_numbers_or_a_clear_error(shape, has_channels, seed):
    shape = [*shape[:-1], 2 * shape[-1]]
    data = np.indices(shape).sum(axis=0) + normal(shape, seed)
    data.flat[seed % data.size] = np.nan
    data.flags.writeable = False
    warnings.simplefilter("ignore", ft.InputWarning)
    try:
        result = ft.restore(
            data, channel_axis=0 if has_channels else None, axis=len(shape) // 4 + has_channels
        )
    except ValueError as error:
        assert str(error).startswith(("The data", "Nothing", "axis"))  # noqa: PT017
    else:
        assert np.isfinite(result.recovered).all()
        assert np.isfinite(result.sigma).all()


def test_threads_tiles_and_stores_agree(brain, tmp_path):
    noisy = ft.degrade.add_damage(brain, "dimmed_slices") + 10 * normal(brain.shape)
    whole = ft.restore(noisy, threads=2)
    np.testing.assert_array_equal(ft.restore(noisy, threads=1).recovered, whole.recovered)
    tiled = ft.restore(noisy, tile_shape=(16, 40, 48), out=tmp_path / "a.zarr")
    assert tiled.history[-1].tile == 3
    assert tiled.summary == whole.summary
    np.testing.assert_array_equal(tiled.damage, whole.damage)
    assert psnr_in(tiled.recovered, brain) > psnr_in(whole.recovered, brain) - 0.3
    again = ft.restore(noisy, tile_shape=(16, 40, 48), out=tmp_path / "a.zarr")
    assert not again.history
    assert again.findings().equals(whole.findings())


def test_it_stays_within_max_memory(brain):
    noisy = (np.tile(brain, (1, 2, 2)) + 10 * normal((16, 128, 144))).astype(np.float32)
    ft.restore(noisy[:8, :32, :32])
    tracemalloc.start()
    result = ft.restore(noisy, max_memory="12 MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.history[-1].tile > 0
    assert peak < 12e6


def test_denoise_says_what_it_changed_and_points_to_restore(small, command):
    with pytest.warns(ft.InputWarning, match="Gaussian noise.*Use restore"):
        ft.remove_impulse_noise(small + 12 * normal(small.shape))
    result = ft.remove_impulse_noise(ft.degrade.add_noise(small, amount=0.05))
    assert result.changed == pytest.approx(np.count_nonzero(result.sparse), abs=2)


def test_robust_pca_of_a_matrix():
    rng = np.random.default_rng(0)
    low = rng.normal(size=(400, 2)) @ rng.normal(size=(2, 60))
    result = ft.rpca(low + (rng.random(low.shape) < 0.03) * rng.normal(0, 10, low.shape))
    assert result.settings["method"] == "mrpca"
    assert np.std(result.low_rank - low) < 0.05 * low.std()
