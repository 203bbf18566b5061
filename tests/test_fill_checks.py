"""The automatic choice of the fill, and the checks: bad fills are doubted, and good ones not."""

import pickle
import warnings

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_ftnn as ft
from napari_ftnn import _samples, _warm_up
from tests.helpers import ball, colourised, phantom, scattered

QUICK = {"method": "biharmonic", "max_iter": 3}


def completed(*arrays, **options):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always", category=ft.InputWarning) as said:
        result = ft.complete(*arrays, **QUICK | options)
    assert result.doubts == tuple(str(warning.message) for warning in said)
    return result, " ".join(result.doubts)


@pytest.fixture(scope="module")
def spots():
    """A real T1, the same with small dark lesions in its white matter, and their mask."""
    truth = _samples.load("brain")[:, 30:150, 20:130].astype(np.float32)
    white = np.argwhere(ndimage.minimum_filter(truth, 5) > 0.85 * np.percentile(truth, 95))
    centres = np.random.default_rng(0).choice(white, 14)
    mask = np.any([ball(truth.shape, centre, 2.5) for centre in centres], axis=0)
    return truth, truth * (1 - 0.45 * ndimage.gaussian_filter(mask * 1.0, 1)), mask


@pytest.mark.parametrize("contrast", ["dark", "bright", "offset"])
@pytest.mark.parametrize("margin", [0, 2])
def test_lesions_get_the_tissue_fill_and_no_doubt(spots, contrast, margin):
    truth, scan, mask = spots
    scan = {"dark": scan, "bright": 2 * truth - scan, "offset": scan - 1000}[contrast]
    drawn = ndimage.distance_transform_edt(~mask) <= margin
    result, said = completed(scan, drawn, fill="auto")
    assert (result.settings["fill"], said) == ("tissue", "")
    assert "within a tissue" in result.fill_reason
    assert result.checks["contrast_left"] < 0.3
    assert result.estimated_psnr > 20


def test_the_settings_repeat_the_choice_and_the_result_pickles(spots):
    result = completed(*spots[1:], fill="auto")[0]
    again = ft.complete(*spots[1:], **result.settings)
    np.testing.assert_array_equal(again.recovered, result.recovered)
    assert pickle.loads(pickle.dumps(result)).checks == result.checks


def test_the_smooth_fill_of_lesions_names_the_better_one_and_promises_nothing(spots):
    result, said = completed(*spots[1:])
    assert "The tissue fill suits them" in said
    assert result.checks["contrast_left"] > 0.2
    assert result.estimated_psnr is None


@pytest.mark.parametrize("marker", ["intact", 0, 255, np.nan])
def test_the_smooth_fill_of_lost_voxels_is_not_doubted(spots, marker):
    truth, _, mask = spots
    result, said = completed(truth if marker == "intact" else np.where(mask, marker, truth), mask)
    assert not said
    assert result.estimated_psnr > 20


@pytest.mark.parametrize("fill", ["auto", "tissue"])
@pytest.mark.parametrize(
    ("misplace", "cause"),
    [
        (lambda mask: mask[:, ::-1], "its rows reversed"),
        (lambda mask: mask[..., ::-1], "its columns reversed"),
        (lambda mask: np.roll(mask, 9, 1), "nothing unusual"),
    ],
)
def test_a_misplaced_mask_is_doubted(spots, fill, misplace, cause):
    result, said = completed(spots[1], misplace(spots[2]), fill=fill)
    assert cause in said
    assert result.estimated_psnr is None


def test_a_mask_beside_the_subject_is_doubted():
    scan = np.pad(phantom()[1], ((0, 0), (0, 0), (0, 30)))
    assert (
        "outside the subject" in completed(scan, ball(scan.shape, (20, 30, 90), 4), fill="auto")[1]
    )


def test_a_fill_from_the_wrong_tissue_is_doubted():
    truth, _, _, tissues = phantom()
    lesion = ball(truth.shape, (20, 36, 52), 3)
    said = completed(truth - 0.3 * lesion, lesion, fill="tissue", tissue=tissues == 1)[1]
    assert "Over half of the contrast is left in 1 of 1 hole" in said
    assert "darker than all around it in 1 of 1 hole (the largest at slice 20, row 36" in said


def test_a_stroke_gets_the_natural_fill():
    [(scan, *_)], truth = _samples.lesion(), _samples.load("brain")
    result, said = completed(scan, scan != truth, fill="auto")
    assert (result.settings["fill"], said) == ("natural", "")
    assert "The natural fill suits them" in completed(scan, scan != truth)[1]


@pytest.mark.parametrize("damage", ["scattered", "slice", "lines", "NaN", "clip", "colour"])
def test_what_is_no_lesion_gets_the_smooth_fill(brain, street, damage):
    data, mask, options = brain, np.zeros(brain.shape, bool), {}
    if damage == "scattered":
        mask = scattered(brain.shape, 0.2)
    elif damage == "slice":
        mask[7] = True
    elif damage == "lines":
        mask[:, 20:22] = True
    elif damage == "NaN":
        data, mask = np.where(ball(brain.shape, (8, 30, 30), 7), np.nan, brain), None
    else:
        data = street[:20, :64, :64] if damage == "clip" else brain
        mask = ball(data.shape, (8, 30, 30), 5)
        data = np.where(mask, data // 8, data)
        if damage == "colour":
            data, options = colourised(data), {"channel_axis": -1}
    result, said = completed(data, mask, fill="auto", **options)
    assert (result.settings["fill"], said) == ("smooth", "")


def test_a_lazy_stack_over_the_budget_is_examined_around_its_mask(tmp_path):
    _, scan, lesion, _ = (np.pad(x, ((0, 0), (0, 200), (0, 200))) for x in phantom())
    lazy = dask.array.from_array(scan, 40)
    result, said = completed(lazy, lesion, fill="auto", max_memory="40 MB", out=tmp_path / "a.zarr")
    assert (result.settings["fill"], said) == ("tissue", "")
    assert result.checks["contrast_left"] < 0.2


def test_warming_up_gives_no_warning(monkeypatch):
    monkeypatch.setattr(_warm_up, "_loaded", type(_warm_up._loaded)())
    with warnings.catch_warnings(action="error", category=ft.InputWarning):
        _warm_up.load()


@given(
    st.tuples(*[st.sampled_from([2, 6, 24])] * 3),
    st.sampled_from(["u1", "i2", "f2", "f8", "?"]),
    st.sampled_from([(1, 1, 1), (5, 0.45, 0.45), (1e-3, 1e-3, 0.02)]),
    st.integers(0, 999),
)
def test_any_hole_gives_a_choice_and_finite_checks(shape, kind, spacing, seed):
    rng = np.random.default_rng(seed)
    shape = (*shape[:2], 24)
    mask = ball(shape, rng.integers(shape), rng.uniform(1, 5))
    data = (9 * rng.random(shape) ** (1 + seed % 5) * (seed % 7 > 0) + 20 * mask).astype(kind)
    result = completed(data, mask, fill="auto", spacing=spacing)[0]
    assert np.isfinite([*result.checks.values(), *result.recovered.ravel()]).all()
    np.testing.assert_array_equal(result.recovered[~mask], data[~mask])


@pytest.mark.parametrize("wrong", ["inverted", "the whole brain"])
def test_a_mask_over_most_of_the_subject_is_doubted(wrong):
    _, scan, lesion, _ = phantom(shape=(12, 40, 40))
    with pytest.warns(ft.InputWarning, match="not inverted"):
        result = ft.complete(scan, ~lesion if wrong == "inverted" else scan > 0, fill="auto")
    assert result.doubts
    assert result.estimated_psnr is None
