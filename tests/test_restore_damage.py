"""`restore` on damage that no mask marks, and on things that only look like it."""

from pathlib import Path

import nibabel
import numpy as np
import pandas
import pytest
from PIL import Image

import napari_ftnn as ft
from tests.helpers import ball, colourised, psnr_in, traffic

pytestmark = pytest.mark.filterwarnings("ignore:Nothing was changed")

KINDS = {
    "blank_slices": "lost slice",
    "dimmed_slices": "dimmed slice",
    "spikes": "stripes",
    "zippers": "line",
    "lines": "line",
    "flat_blocks": "block",
    "hot_pixels": "hot pixel",
}


def damaged(data, fault, **axes):
    amount = 0.003 if fault == "hot_pixels" else 0.12
    return ft.degrade.add_damage(data, fault, amount=amount, seed=1, **axes)


@pytest.mark.parametrize("fault", KINDS)
def test_each_fault_is_found_and_the_rest_comes_back_exactly(brain, fault):
    given = damaged(brain, fault)
    result, harmed = ft.restore(given, noise="none"), given != brain
    assert set(result.findings().kind) == {KINDS[fault]}
    assert result.findings().voxels.sum() == result.damage.sum()
    assert result.damage[harmed].all()
    assert result.damage[~harmed].mean() < 0.001
    np.testing.assert_array_equal(result.recovered[~result.damage], given[~result.damage])
    told = ft.complete(given, harmed).recovered
    assert psnr_in(result.recovered, brain, harmed) > psnr_in(told, brain, harmed) - 0.5


@pytest.mark.parametrize("fault", [fault for fault in KINDS if fault != "flat_blocks"])
def test_faults_are_found_under_noise(brain, fault):
    given = damaged(brain, fault)
    result = ft.restore(ft.degrade.add_noise(given, "gaussian", amount=0.02), strength=0)
    assert result.damage[given != brain].mean() > 0.95
    assert result.damage[given == brain].mean() < 0.001


def test_a_dimmed_slice_keeps_its_own_detail(brain):
    given = brain.astype(np.float32)
    given[7] *= 0.5
    result = ft.restore(given, noise="none")
    assert result.summary == "1 slice had lost signal, and was filled."
    filled = ft.complete(given, result.damage).recovered
    assert psnr_in(result.recovered, brain, 7) > psnr_in(filled, brain, 7) + 3


def test_clusters_and_a_dead_column_of_a_detector(brain):
    frames = np.random.default_rng(0).poisson(100 + 4.0 * brain).astype(np.uint16)
    frames[:, 10:12, 20:22] += 2000
    frames[:, 40, 50] = frames[:, :, 30] = 0
    found = ft.restore(frames, noise="none").findings()
    assert found.kind.tolist() == ["hot pixel", "dead pixel", "line"]
    assert found.voxels.tolist() == [16 * 4, 16, 16 * 64]
    assert found.slice.isna().all()
    assert found.column.tolist()[1:] == [50, 30]


@pytest.mark.parametrize(("noise", "amount"), [("salt_pepper", 0.2), ("impulse", 0.05)])
def test_impulse_noise(small, noise, amount):
    given = ft.degrade.add_noise(small, noise, amount=amount)
    result = ft.restore(given, noise="none")
    assert result.findings().voxels.sum() == pytest.approx(result.damage.sum(), rel=0.02)
    alone = ft.remove_impulse_noise(given).recovered
    assert psnr_in(result.recovered, small) > psnr_in(alone, small) - 1


def test_a_few_impulses_are_listed_by_slice(brain):
    given = brain.astype(np.float32)
    given[5, 30, 30] = given[9, 12, 50] = 900
    found = ft.restore(given, noise="none").findings()
    assert found[["slice", "row", "column"]].to_numpy().tolist() == [[5, 30, 30], [9, 12, 50]]


def test_colour_damage_counts_once(street):
    clip = colourised(street[:12, :64, :96])
    result = ft.restore(
        damaged(clip, "flat_blocks", channel_axis=-1), noise="none", channel_axis=-1
    )
    assert result.summary == "1 lost block was filled."


def sound_inputs(brain, street):
    yield brain * ball(brain.shape, (8, 32, 36), 7.5)  # it ends in blank slices
    yield np.where(ball(brain.shape, (8, 30, 30), 9), 0, brain)  # a black lesion
    yield street
    yield traffic(street[0])[1]
    square = street[:16].copy()
    for t, frame in enumerate(square):
        frame[40:56, 6 * t : 6 * t + 16] = 128  # a drawn object is as flat as a lost block
    yield square
    yield np.concatenate([street[:8], street[8:16] // 2])  # the light goes down
    fence = 40 * np.sin(1.3 * np.arange(street.shape[2]) + np.arange(16)[:, None, None])
    yield street[:16] + fence
    yield np.random.default_rng(0).poisson(brain / 1000)  # single photons


def test_anatomy_lesions_and_moving_objects_are_no_damage(brain, street):
    for number, data in enumerate(sound_inputs(brain, street)):
        assert ft.restore(data, noise="none").damage.mean() <= 1e-4, number


def test_find_damage_can_be_turned_off(brain):
    given = damaged(brain, "blank_slices")
    result = ft.restore(given, noise="none", find_damage=False)
    np.testing.assert_array_equal(result.recovered, given)


@pytest.fixture(scope="module")
def diffusion(small):
    """A series of a b0 and 18 directions, and its table."""
    directions = np.random.default_rng(0).normal(size=(19, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    angle = np.broadcast_to(np.linspace(0, 3, small.shape[-1]), small.shape)
    fibres = np.stack([np.cos(angle), np.sin(angle), 0 * angle])
    b_values = np.r_[0, np.full(18, 1000)]
    along = np.tensordot(directions, fibres, 1) ** 2
    series = small * np.exp(-b_values[:, None, None, None] * (5e-4 + 5e-4 * along))
    return series.astype(np.float32), np.column_stack([b_values, directions])


def test_a_dropped_slice_of_a_diffusion_series_is_placed(diffusion):
    given = diffusion[0].copy()
    given[6, 3] *= 0.5
    found = ft.restore(given, noise="none", axis=1).findings()
    assert found[["kind", "volume", "slice"]].to_numpy().tolist() == [["dimmed slice", 6, 3]]


def test_a_lost_diffusion_volume_is_predicted_from_its_like(diffusion, command):
    series, table = diffusion
    given = series.copy()
    given[1] = np.nan
    blind = ft.complete(given, axis=1).recovered[1]
    assert blind.mean() == pytest.approx(series[2:].mean(), rel=0.15)  # and not half the b0's
    given[1] = 0
    nibabel.save(nibabel.Nifti1Image(given.T, np.eye(4)), "dwi.nii")
    np.savetxt("dwi.bval", table[None, :, 0])
    np.savetxt("dwi.bvec", table[:, 1:].T)
    command("restore dwi.nii --noise none -o restored.nii")
    command("complete dwi.nii --missing-value 0 -o filled.nii")
    for name in ("restored.nii", "filled.nii"):
        predicted = nibabel.load(name).get_fdata().T[1]
        assert psnr_in(predicted, series[1]) > psnr_in(blind, series[1]) + 10


def test_a_section_that_is_absent_from_a_numbered_series(brain, command):
    Path("sections").mkdir()
    for index in set(range(12)) - {5}:
        Image.fromarray(brain[index]).save(f"sections/s{index:03}.png")
    command("restore sections --noise none -o whole.tif")
    whole = ft.read("whole.tif").data
    np.testing.assert_array_equal(np.delete(whole, 5, axis=0), np.delete(brain[:12], 5, axis=0))
    assert psnr_in(whole[5], brain[5]) > 30


def test_a_study_has_a_report_a_table_and_settings(brain, command):
    np.save("a.npy", ft.degrade.add_noise(damaged(brain, "spikes"), "gaussian", amount=0.03))
    np.save("b.npy", np.zeros((8, 32, 32)))
    command("restore a.npy b.npy --report --save-settings --results recovered,damage -o out")
    summary, found = (pandas.read_csv(f"out/{name}.csv") for name in ("summary", "findings"))
    assert summary.noise.tolist() == ["gaussian", "none"]
    assert found.kind.tolist() == ["stripes"] * 2
    assert (
        np.load("out/a_damage.npy").all(axis=(1, 2)).nonzero()[0].tolist() == found.slice.tolist()
    )
    report = Path("out/report.html").read_text()
    assert "2 slices had stripes" in report
    assert "removed, ±" in report
    command("restore a.npy --settings out/a_settings.json -o again.npy")
    np.testing.assert_array_equal(np.load("again.npy"), np.load("out/a.npy"))


def test_slices_too_small_to_search_are_not_called_sound(brain):
    with pytest.warns(ft.InputWarning, match="Damage was not looked for"):
        assert "no damage" not in ft.restore(brain[:, :8], noise="none").summary.lower()


def test_a_dimmed_volume_of_a_steady_series_is_repaired(small):
    series = small + np.random.default_rng(0).normal(0, 1, (8, *small.shape))
    series[5] *= 0.5
    result = ft.restore(series, noise="none", axis=1)
    assert set(result.findings().volume) == {5}
    assert psnr_in(result.recovered[5], small) > 40


@pytest.mark.parametrize(("slices", "gain"), [(8, 1.5), (slice(1, None, 2), 0.5)])
def test_a_flash_or_a_flicker_is_reported_and_left(brain, slices, gain):
    given = brain.astype(np.float32)
    given[slices] *= gain
    with pytest.warns(ft.InputWarning, match="brightness jumps"):
        np.testing.assert_array_equal(ft.restore(given, noise="none").recovered, given)
