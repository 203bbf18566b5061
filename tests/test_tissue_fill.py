"""Lesions where they really lie: against fluid, with a rim outside their mask."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_ftnn as ft
from tests.helpers import ball, colourised, phantom, psnr_in

CONTRASTS = {
    "T1": ((0.15, 0.55, 0.85), -0.35),
    "T2": ((0.95, 0.5, 0.3), 0.8),
    "FLAIR": ((0.1, 0.7, 0.55), 0.5),
}


def filled(scan, lesion, **options):
    with warnings.catch_warnings(action="error", category=UserWarning):
        return ft.complete(scan, lesion, fill="tissue", **options).recovered


def near(lesion, spacing=None):
    return ndimage.distance_transform_edt(~lesion, spacing) <= 2


@pytest.mark.parametrize("contrast", CONTRASTS)
@pytest.mark.parametrize("hardship", ["none", "bias field", "thick slices", "skull"])
def test_the_lesion_and_its_rim_become_sound_and_the_fluid_stays(contrast, hardship):
    values, harm = CONTRASTS[contrast]
    truth, scan, lesion, tissues = phantom(values, harm=harm)
    spacing = None
    if hardship == "bias field":
        field = np.exp(0.4 * np.linspace(-1, 1, 72, dtype=np.float32))[:, None]
        truth, scan = truth * field, scan * field
    elif hardship == "thick slices":
        truth, scan, lesion, tissues = (x[::4] for x in (truth, scan, lesion, tissues))
        spacing = (4, 1, 1)
    elif hardship == "skull":
        truth, scan = (np.where(x == 0, np.float32(1.2), x) for x in (truth, scan))
    fill, zone = filled(scan, lesion, grow=2, spacing=spacing), near(lesion, spacing)
    assert psnr_in(fill, truth, zone, 1) > psnr_in(scan, truth, zone, 1) + 9
    assert psnr_in(fill, truth, zone & ~lesion, 1) > psnr_in(scan, truth, zone & ~lesion, 1) + 4
    assert abs(np.mean((fill - truth)[ndimage.binary_erosion(lesion)])) < 0.02
    assert np.abs(fill - scan)[zone & (tissues == 0)].mean() < 0.01
    np.testing.assert_array_equal(fill[~zone], scan[~zone])


def test_it_has_the_tissues_grain_repeats_and_never_sees_under_the_mask():
    truth, scan, lesion, _ = phantom()
    first, inner = filled(scan, lesion), ndimage.binary_erosion(lesion, iterations=2)
    assert 0.65 < ndimage.laplace(first)[inner].std() / ndimage.laplace(truth)[inner].std() < 1.4
    np.testing.assert_array_equal(first[~lesion], scan[~lesion])
    np.testing.assert_array_equal(first, filled(np.where(lesion, np.nan, scan), None, threads=1))


def test_the_users_own_mask_says_which_tissue():
    _, scan, lesion, tissues = phantom()
    fill = ft.complete(scan, lesion, fill="tissue", tissue=tissues == 1).recovered
    assert fill[lesion].mean() == pytest.approx(0.55, abs=0.04)
    with pytest.raises(ValueError, match="only the tissue fill"):
        ft.complete(scan, lesion, tissue=tissues == 1)
    with pytest.warns(UserWarning, match="Too little healthy tissue"):
        ft.complete(scan, lesion, fill="tissue", tissue=lesion)


def test_a_stroke_through_the_cortex_is_sent_to_the_natural_fill():
    truth, *_ = phantom()
    with pytest.warns(UserWarning, match="natural fill"):
        ft.complete(truth, ball(truth.shape, (20, 36, 60), 12), fill="tissue")


@pytest.mark.parametrize("levels", [(100, 200), (200, 100)])
def test_each_lesion_gets_the_tissue_that_it_lies_in(levels):
    truth = np.repeat(levels, 40) + np.random.default_rng(0).normal(0, 3, (20, 40, 80))
    large, small = ball(truth.shape, (10, 20, 18), 5), ball(truth.shape, (10, 20, 62), 3)
    fill = filled(truth - 40 * (large | small), large | small, grow=1)
    assert [fill[large].mean(), fill[small].mean()] == pytest.approx(levels, abs=4)


def test_a_rim_that_the_lesion_has_spared_gets_no_bright_specks():
    truth, scan, lesion, _ = (np.kron(x[::5], np.ones((1, 2, 2), x.dtype)) for x in phantom())
    spared = np.random.default_rng(0).random(scan.shape) < 0.2
    scan = np.where(spared & ~lesion, truth, scan)
    fill = filled(scan, lesion, grow=2, spacing=(5, 0.45, 0.45))
    assert fill.max() <= truth.max()


def test_the_error_map_is_right_on_average():
    truth, scan, lesion, _ = phantom()
    result = ft.complete(scan, lesion, fill="tissue", grow=2, uncertainty=True)
    expected, real = (
        psnr_in(result.uncertainty, 0, lesion),
        psnr_in(result.recovered, truth, lesion),
    )
    assert abs(expected - real) < 2.5
    assert not result.uncertainty[~near(lesion)].any()


def test_a_guide_adds_the_tissues_own_pattern_but_not_its_lesion():
    truth, scan, lesion, tissues = phantom()
    pattern = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=truth.shape), 1.2)
    pattern = (0.03 * pattern / pattern.std() * (tissues == 2)).astype(np.float32)
    truth, scan, guide = truth + pattern, scan + pattern, phantom(seed=2)[0] - 2 * pattern
    alone, inner = filled(scan, lesion, grow=2), ndimage.binary_erosion(lesion)
    guided, harmed = (filled(scan, lesion, grow=2, guide=g) for g in (guide, guide + lesion))
    assert psnr_in(guided, truth, inner, 1) > psnr_in(alone, truth, inner, 1) + 1
    assert abs(np.mean((harmed - truth)[inner])) < 0.03


def test_a_series_tiles_and_a_store(tmp_path):
    truth, scan, lesion, _ = phantom()
    gains, zone = np.float32([1, 0.5])[:, None, None, None], near(lesion)
    options = {"grow": 2, "axis": 1, "tile_shape": (40, 40, 72), "out": tmp_path / "a.zarr"}
    fill = ft.complete(scan * gains, lesion, fill="tissue", **options).recovered[:]
    for volume, gain in zip(fill, gains, strict=True):
        assert psnr_in(volume / gain, truth, zone, 1) > 25


def test_a_colour_picture():
    truth, scan, lesion, _ = (x[20] for x in phantom())
    fill = filled(colourised(200 * scan), lesion, channel_axis=-1)
    assert np.abs(fill - colourised(200 * truth))[lesion].mean() < 8


@given(st.tuples(*[st.sampled_from([2, 5, 20])] * 3), st.floats(0, 2), st.integers(0, 999))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_data_gives_finite_values_and_keeps_what_is_out_of_reach(shape, grow, seed):
    rng = np.random.default_rng(seed)
    data = np.round(9 * rng.random((*shape[:2], 20)) ** (1 + seed % 7)) - seed % 3
    lost = rng.random(data.shape) < rng.random() / 3
    lost[..., -4:], lost[0, 0, 0] = False, True
    result = ft.complete(data, lost, fill="tissue", grow=grow, uncertainty=True)
    assert np.isfinite([result.recovered, result.uncertainty]).all()
    far = ndimage.distance_transform_edt(~lost) > grow + 1e-3
    np.testing.assert_array_equal(result.recovered[far], data[far])
