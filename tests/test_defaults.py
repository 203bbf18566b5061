"""The defaults beat their simple peers on the bundled samples."""

import numpy as np
import pytest
from scipy import ndimage

import napari_ftnn as ft
from tests.helpers import ball, colourised, psnr_in, scattered, traffic


@pytest.mark.parametrize(
    ("pattern", "rate", "size", "margin"),
    [
        ("random", 0.1, None, 1.5),
        ("slices", 0.85, None, 0.5),
        ("tubes", 0.95, 4, 0.5),
        ("blocks", 0.95, 5, 0.5),
        ("stripes", 0.8, None, 0.5),
    ],
)
def test_completion_beats_biharmonic_on_mri(brain, pattern, rate, size, margin):
    missing = ft.degrade.missing_mask(brain.shape, pattern, sampling_rate=rate, size=size)
    ours, peer = (ft.complete(brain, missing, method=m).recovered for m in ("ftnn+", "biharmonic"))
    assert psnr_in(ours, brain, missing) > psnr_in(peer, brain, missing) + margin


def test_completion_beats_its_peers_on_video(street):
    clip = street[:20, 30:94, 50:130]
    missing = scattered(clip.shape, 0.8)
    ours, *peers = (
        psnr_in(ft.complete(clip, missing, method=m).recovered, clip)
        for m in ("ftnn+", "biharmonic", "ftnn")
    )
    assert ours > max(peers) + 0.3


def test_best_beats_fast(brain):
    missing = scattered(brain.shape, 0.8)
    fast, best = (
        psnr_in(ft.complete(brain, missing, effort=e).recovered, brain) for e in ("fast", "best")
    )
    assert best > fast + 0.2


@pytest.mark.parametrize("share", [0.9, 0.5, 0.1])
def test_the_error_estimate_is_close_for_random_masks(brain, share):
    missing = scattered(brain.shape, share)
    result = ft.complete(brain, missing)
    assert result.estimated_psnr == pytest.approx(
        psnr_in(result.recovered, brain, missing), abs=1.5
    )


def test_the_error_estimate_holds_back_holes_for_holes(brain):
    # Single held-back voxels would promise 15 dB too much.
    holes = ball(brain.shape, (8, 20, 20), 5) | ball(brain.shape, (7, 44, 50), 5)
    result = ft.complete(brain, holes)
    assert result.estimated_psnr == pytest.approx(psnr_in(result.recovered, brain, holes), abs=6)


def test_spacing_helps_where_the_data_cannot_show_it(brain):
    # With every other row lost, no pair of rows tells how smooth that axis is.
    fine = ndimage.zoom(brain[:, :24].astype(float), (1, 4, 1), order=3)
    missing = np.broadcast_to((np.arange(96) % 2 == 1)[:, None], fine.shape) | scattered(
        fine.shape, 0.7
    )
    told, untold = (
        psnr_in(ft.complete(fine, missing, spacing=s).recovered, fine) for s in ((4, 1, 4), None)
    )
    assert told > untold + 0.3


@pytest.fixture(scope="module")
def scene(street):
    return np.median(street, axis=0)[:110, :150]


def median_f_measure(clip, truth):
    """The temporal median with clean-up, at its best threshold."""
    distance = np.abs(clip - np.median(clip, axis=0))
    masks = (ndimage.median_filter(distance > level, (1, 3, 3)) for level in (15, 25, 40))
    return max(ft.metrics.f_measure(mask, truth) for mask in masks)


@pytest.mark.parametrize("trouble", ["none", "heavy traffic", "shake", "light", "trees"])
def test_background_copes(scene, trouble):
    rng = np.random.default_rng(1)
    if trouble == "shake":
        scene = np.array(
            [ndimage.shift(scene, rng.uniform(-3, 3, 2), mode="nearest") for _ in range(30)]
        )
    elif trouble == "light":
        scene = scene * np.linspace(0.55, 1.1, 30)[:, None, None]
    elif trouble == "trees":
        scene = scene + np.pad(
            ndimage.gaussian_filter(rng.normal(0, 130, (30, 20, 150)), (0, 1, 1)),
            ((0, 0), (90, 0), (0, 0)),
        )
    still, clip, truth = traffic(scene, cars=8 if trouble == "heavy traffic" else 2)
    result = ft.subtract_background(clip)
    assert ft.metrics.f_measure(result.mask, truth) > max(0.9, median_f_measure(clip, truth) - 0.01)
    assert np.abs(result.background - still)[truth].mean() < 6  # no ghosts
    np.testing.assert_allclose(result.background + result.foreground, clip, atol=1e-9)


def test_colour_finds_what_grey_cannot(scene):
    _, _, truth = traffic(scene)
    clip = np.repeat(np.broadcast_to(scene, truth.shape)[..., None], 3, axis=-1)
    clip[truth] += (60, -60, 0)
    result = ft.subtract_background(clip, channel_axis=-1)
    assert result.background.shape == clip.shape
    assert ft.metrics.f_measure(result.mask, truth) > 0.9


def test_sensitivity_needs_no_new_solve(street):
    clip = street[:20, :100, :120]
    result = ft.subtract_background(clip)
    assert 0 < result.mask_at(0.2).sum() < result.mask.sum() < result.mask_at(0.8).sum()
    np.testing.assert_array_equal(
        result.mask_at(0.8), ft.subtract_background(clip, sensitivity=0.8).mask
    )


@pytest.mark.parametrize("noise", ["salt_pepper", "impulse"])
@pytest.mark.parametrize("colour", [False, True])
def test_impulse_removal_beats_a_switching_median(brain, street, noise, colour):
    truth = colourised(street[0]) if colour else brain
    noisy = ft.degrade.add_noise(truth, noise)
    median = ndimage.median_filter(noisy, (3, 3, 1) if colour else 3)
    peers = (
        np.where(np.abs(noisy - median.astype(float)) > level, median, noisy)
        for level in (15, 30, 60)
    )
    result = ft.remove_impulse_noise(noisy, channel_axis=-1 if colour else None)
    assert psnr_in(result.recovered, truth) > max(psnr_in(peer, truth) for peer in peers) + 2
    np.testing.assert_allclose(result.recovered + result.sparse, noisy, atol=1e-4)


def test_clean_data_is_all_but_untouched(brain, street):
    for clean in (brain, street[:6], np.clip(3.0 * brain - 120, 0, 255)):
        assert np.mean(ft.remove_impulse_noise(clean).recovered != clean) < 1e-3


def test_black_and_saturated_regions_survive_among_salt_and_pepper(brain):
    truth = brain.copy()
    truth[:, 5:25, 5:25], truth[:, 35:55, 40:60] = 0, 255
    noisy = ft.degrade.add_noise(truth)
    recovered = ft.remove_impulse_noise(noisy).recovered
    sound = (noisy == truth) & ((truth == 0) | (truth == 255))
    assert np.mean(np.abs(recovered - truth)[sound] > 2) < 0.005
