"""Arrays as they come."""

import json
import subprocess
import sys

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_ftnn as ft
from tests.helpers import colourised, psnr_in, scattered

FUNCTIONS = {
    ft.complete: "recovered",
    ft.rpca: "low_rank",
    ft.subtract_background: "background",
    ft.remove_impulse_noise: "recovered",
}
# How a picture is stored, as (gain, offset, conversion), and the results' type.
FORMS = {
    "CT": (8, -1000, lambda a: a.astype(np.int16), np.float32),
    "12 bits": (16, 0, lambda a: a.astype(np.uint16), np.float32),
    "float16": (1, 0, lambda a: a.astype(np.float16), np.float32),
    "big-endian": (1, 0, lambda a: a.astype(">f4"), np.float32),
    "int64": (1, 0, lambda a: a.astype(np.int64), np.float64),
    "Fortran": (1, 0, np.asfortranarray, np.float64),
    "Dask": (1, 0, lambda a: dask.array.from_array(a, 7), np.float64),
    "offset": (1, 1e9, np.asarray, np.float64),
    "tiny": (1e-20, 0, np.asarray, np.float64),
    "list": (1, 0, np.ndarray.tolist, np.float64),
}


@pytest.fixture(scope="module")
def missing(small):
    return scattered(small.shape)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_same_picture_gives_the_same_result(small, missing, function, form):
    gain, offset, convert, dtype = FORMS[form]
    picture = ft.degrade.add_noise(small) if function is ft.remove_impulse_noise else small
    mask = [missing] if function is ft.complete else []
    expected = getattr(function(picture, *mask), FUNCTIONS[function])
    result = getattr(function(convert(picture * float(gain) + offset), *mask), FUNCTIONS[function])
    assert result.dtype == dtype
    np.testing.assert_allclose((result - offset) / gain, expected, atol=0.05)


def test_bool_data(small, missing):
    binary = small > 80
    expected = ft.complete(binary * np.uint8(255), missing).recovered / 255
    np.testing.assert_allclose(ft.complete(binary, missing).recovered, expected, atol=1e-5)


def test_every_way_to_mark_missing_voxels_agrees(small, missing):
    expected = ft.complete(small, missing).recovered
    data, masked = small.astype(np.float32), np.ma.array(small, mask=missing)
    for arguments in (
        [np.where(missing, np.nan, data)],
        [masked],
        [dask.array.from_array(masked, 9, asarray=False)],
        [small, missing * np.uint8(255)],
        [small, missing * np.arange(1, small.size + 1).reshape(small.shape)],
        [small, dask.array.from_array(missing, 5)],
        [np.where(missing, np.inf, data), missing],
        [np.where(missing, -1e30, data), missing.astype(float)],
    ):
        np.testing.assert_array_equal(ft.complete(*arguments).recovered, expected)


@pytest.mark.parametrize("method", ["ftnn+", "ftnn"])
@pytest.mark.parametrize("axis", [1, -1])
def test_any_axis_and_a_2d_mask(small, missing, method, axis):
    expected = ft.complete(small, np.broadcast_to(missing[0], small.shape), method=method).recovered
    result = ft.complete(np.moveaxis(small, 0, axis), missing[0], method=method, axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result.recovered, axis, 0), expected)


@pytest.mark.parametrize("method", ["ftnn+", "ftnn"])
def test_one_hot_voxel_does_not_wreck_the_scaling(brain, method):
    missing, hot = scattered(brain.shape), brain.astype(np.float32)
    missing[3, 9, 9], hot[3, 9, 9] = False, 1e9
    clean, result = (ft.complete(data, missing, method=method).recovered for data in (brain, hot))
    assert result[3, 9, 9] == 1e9
    assert psnr_in(result, brain, missing) > psnr_in(clean, brain, missing) - 0.3


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("video", [False, True])
def test_an_opaque_alpha_channel_changes_nothing(small, missing, function, video):
    if function is ft.subtract_background and not video:
        with pytest.raises(ValueError, match="single colour image"):
            function(colourised(small[0]), channel_axis=-1)
        return
    rgb, gaps = (colourised(small), missing) if video else (colourised(small[0]), missing[0])
    rgba = np.concatenate([rgb, np.full_like(rgb[..., :1], 255)], axis=-1)
    mask = [gaps] if function is ft.complete else []
    plain, with_alpha = (
        getattr(function(a, *mask, channel_axis=-1), FUNCTIONS[function]) for a in (rgb, rgba)
    )
    np.testing.assert_array_equal(with_alpha[..., :3], plain)
    assert (with_alpha[..., 3] == 255).all()
    assert psnr_in(plain, rgb) > 24


def test_a_series_is_solved_volume_by_volume(small, missing):
    series = np.stack([small, small[:, ::-1]])
    result = ft.complete(series, missing, axis=1)
    assert {record.tile for record in result.history} == {0, 1}
    assert psnr_in(result.recovered, series) > 35


def test_singleton_axes(small, missing):
    result = ft.complete(small[None, :, None], missing[None, :, None]).recovered
    np.testing.assert_array_equal(result[0, :, 0], ft.complete(small, missing).recovered)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_constant_volume(function):
    data = np.full((4, 9, 9), -7.0)
    data[1, 2, 3] = np.nan
    result = function(data)
    assert result.converged
    assert (getattr(result, FUNCTIONS[function]) == -7).all()


def test_nothing_missing_gives_a_copy(small):
    result = ft.complete(small)
    np.testing.assert_array_equal(result.recovered, small)
    assert (result.converged, result.estimated_psnr) == (True, None)


shapes = st.tuples(*[st.integers(2, 13)] * 3)
methods = st.sampled_from(["ftnn+", "ftnn", "tnn", "pstnn", "halrtc", "tmac", "tctv", "biharmonic"])


@given(shapes, methods, st.floats(0, 1), st.integers(0, 2), st.integers(0, 99))
def test_completion_keeps_observed_voxels_for_any_shape(shape, method, share, axis, seed):
    data = np.random.default_rng(seed).normal(size=shape) * 10.0 ** (seed % 9 - 4)
    missing, original = scattered(shape, share, seed), data.copy()
    missing.flat[seed % missing.size] = False
    result = ft.complete(data, missing, method=method, axis=axis)
    np.testing.assert_array_equal(data, original)
    np.testing.assert_array_equal(result.recovered[~missing], data[~missing])
    assert np.abs(result.recovered).max() <= 5 * np.abs(data).max()
    assert json.loads(json.dumps(result.settings)) == result.settings


@given(shapes, st.sampled_from(list(FUNCTIONS)[1:]), st.integers(0, 99))
def test_separations_are_finite_for_any_shape(shape, function, seed):
    data = np.random.default_rng(seed).integers(0, 2 + seed, shape).astype(float)
    data[scattered(shape, 0.1 * (seed % 3), seed)] = np.nan
    data.flat[0] = 0
    assert np.abs(getattr(function(data), FUNCTIONS[function])).max() < 3 * (2 + seed)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": np.ones((8, 8))}, "grey 2D image"),
        ({"data": np.ones((1, 8, 8))}, "grey 2D image"),
        ({"data": None}, "real numbers"),
        ({"data": np.ones((0, 8, 8))}, "empty"),
        ({"data": np.ones((4, 8, 8), complex)}, "magnitude"),
        ({"data": np.full((4, 8, 8), np.inf)}, "infinite"),
        ({"missing": np.ones((4, 8, 8))}, "Nothing is observed"),
        ({"missing": np.ones((4, 8, 7))}, r"mask has shape \(4, 8, 7\)"),
        ({"missing": np.full((4, 8, 8), 0.5)}, "fractions"),
        ({"data": np.ones((4, 4, 8, 8)), "missing": np.zeros((4, 8, 8))}, "more than one way"),
        ({"method": "FTNN+"}, "Choose from: ftnn+"),
        ({"effort": "max"}, "effort must be one of"),
        ({"method": "ftnn", "level": 2}, "Did you mean 'levels'"),
        ({"method": "ftnn", "levels": 6}, "levels must be a whole number from 1 to 5"),
        ({"method": "ftnn", "levels": 2.5}, "levels"),
        ({"method": "ftnn", "beta": float("nan")}, "beta"),
        ({"method": "ftnn", "max_iter": True}, "max_iter"),
        ({"axis": 3}, "axis must be"),
        ({"spacing": (1, 0, 1)}, "spacing"),
        ({"max_memory": "lots"}, "max_memory"),
        ({"tile_shape": (2, 2, 2)}, "tile_shape"),
        ({"threads": 0}, "threads"),
        ({"progress": 3}, "progress"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        ft.complete(**{"data": np.ones((4, 8, 8))} | change)


def test_the_library_and_the_command_line_import_no_gui():
    code = "import sys, napari_ftnn.cli; sys.exit(bool({'napari', 'qtpy'} & set(sys.modules)))"
    assert subprocess.call([sys.executable, "-c", code]) == 0
