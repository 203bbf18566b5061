"""Natural fills, error maps, growing, guides, and all axes together."""

import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

import napari_ftnn as ft
from napari_ftnn import _samples
from tests.helpers import ball, colourised, phantom, psnr_in, scattered

# Most holes here are cut from healthy tissue, so that there is a truth to compare with.
pytestmark = pytest.mark.filterwarnings("ignore:The mask covers nothing")


def texture(shape, scale=1.5, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), scale)
    return (128 + 30 * field / field.std()).astype(np.float32)


def likeness(fill, truth, hole):
    inner = ndimage.binary_erosion(hole)
    measures = (
        lambda x: ndimage.laplace(x.astype(float))[inner].std(),
        lambda x: ndimage.gaussian_gradient_magnitude(x.astype(float), 1.5)[inner].mean(),
    )
    return np.array([measure(fill) / measure(truth) for measure in measures])


@pytest.fixture(scope="module")
def head():
    whole = _samples.load("brain")
    return whole, ball(whole.shape, (12, 96, 110), 11)


def test_a_natural_fill_has_the_grain_and_structure_that_a_smooth_one_lacks(head):
    truth, hole = head
    smooth, natural = (ft.complete(truth, hole, fill=f).recovered for f in ("smooth", "natural"))
    assert likeness(smooth, truth, hole)[0] < 0.5
    assert np.all(np.abs(likeness(natural, truth, hole) - 1) < 0.4)
    assert psnr_in(natural, truth, hole) > psnr_in(smooth, truth, hole) - 2.5
    np.testing.assert_array_equal(natural[~hole], truth[~hole])


def test_a_natural_fill_repeats_and_never_sees_under_the_mask(head):
    truth, hole = head
    hole = hole | hole[..., ::-1]  # its mirror image is masked too
    first = ft.complete(np.where(hole, 255, truth), hole, fill="natural")
    again = ft.complete(truth * ~hole, hole, threads=1, **first.settings)
    np.testing.assert_array_equal(first.recovered, again.recovered)
    assert not np.array_equal(
        ft.complete(truth, hole, fill="natural", seed=1).recovered, again.recovered
    )


@pytest.mark.parametrize(("order", "tilt"), [((0, 1, 2), 0), ((2, 0, 1), 0), ((1, 2, 0), 20)])
def test_the_other_side_is_used_in_any_order_and_at_a_tilt(order, tilt):
    half = texture((56, 80, 40), 2)
    body = np.concatenate([half, half[..., ::-1]], axis=2) * ball((56, 80, 80), (28, 40, 39.5), 36)
    truth = ndimage.rotate(body, tilt, (1, 2), reshape=False, order=1).transpose(order)
    hole = ball(body.shape, (28, 40, 57), 9).transpose(order)
    smooth, natural = (ft.complete(truth, hole, fill=f).recovered for f in ("smooth", "natural"))
    assert psnr_in(natural, truth, hole) > psnr_in(smooth, truth, hole) + 5


@pytest.mark.parametrize("kind", ["volume", "colour clip", "colour picture"])
def test_a_natural_fill_needs_no_symmetry_and_keeps_colours_together(kind):
    grey = texture((160, 160) if kind == "colour picture" else (40, 72, 72))
    hole = ball(grey.shape, np.array(grey.shape) // 2, 10)
    data, axis = (grey, None) if kind == "volume" else (colourised(grey), -1)
    fill = ft.complete(data, hole, fill="natural", channel_axis=axis).recovered
    first = fill if axis is None else fill[..., 0]
    assert np.all(np.abs(likeness(first, grey.astype(data.dtype), hole) - 1) < 0.4)
    if axis:
        assert np.corrcoef(first[hole], fill[..., 2][hole])[0, 1] < -0.95


@pytest.mark.parametrize("fill", ["smooth", "natural"])
@pytest.mark.parametrize("damage", ["holes", "scattered", "slice"])
def test_the_error_map_is_right_on_average_and_ranks_the_errors(brain, damage, fill):
    lost = {
        "holes": sum(ball(brain.shape, (8, y, x), 4) for y in (10, 32, 54) for x in (12, 36, 60))
        > 0,
        "scattered": scattered(brain.shape, 0.7),
        "slice": np.indices(brain.shape)[0] == 7,
    }[damage]
    result = ft.complete(brain, lost, uncertainty=True, fill=fill)
    errors = np.abs(result.recovered - brain)
    assert abs(psnr_in(result.uncertainty, 0, lost) - psnr_in(errors, 0, lost)) < 2.5
    assert stats.spearmanr(result.uncertainty[lost], errors[lost])[0] > 0.2
    assert not result.uncertainty[~lost].any()
    np.testing.assert_array_equal(result.recovered, ft.complete(brain, lost, fill=fill).recovered)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0, 5), st.tuples(*[st.sampled_from([0.5, 1, 1.3, 3])] * 3), st.integers(0, 99))
def test_grow_takes_what_lies_within_that_distance(radius, spacing, seed):
    data, mask = texture((12, 30, 34), 0.5), np.zeros((12, 30, 34), bool)
    mask[tuple(np.random.default_rng(seed).integers(12, size=(3, 2)))] = True
    wider = ndimage.distance_transform_edt(~mask, spacing) <= radius + 1e-6
    options = {"spacing": spacing, "method": "biharmonic", "max_iter": 1}
    lazy = dask.array.from_array(mask, 5)
    np.testing.assert_array_equal(
        ft.complete(data, lazy, grow=radius, **options).recovered,
        ft.complete(data, wider, **options).recovered,
    )


def test_a_guide_helps_and_a_useless_one_does_no_harm(brain):
    hole = ball(brain.shape, np.array(brain.shape) // 2, 7)
    alone = psnr_in(ft.complete(brain, hole).recovered, brain, hole)
    other_contrast = 1e4 * np.exp(-brain / 40.0)
    other_contrast[:, :5] = np.nan
    for guide, gain in ((other_contrast, 8), (texture(brain.shape), -0.1), (brain * np.nan, -0.1)):
        assert psnr_in(ft.complete(brain, hole, guide=guide).recovered, brain, hole) > alone + gain


def test_a_guide_out_of_register_is_aligned_and_a_useless_one_is_named(head):
    truth, hole = head
    moved = ndimage.shift(ndimage.rotate(255.0 - truth, 5, (1, 2), reshape=False), (0, 4, -3))
    with pytest.warns(
        UserWarning, match=r"shift of (4\.[89]|5\.[012]) voxels and a turn of (4\.[89]|5\.[012])"
    ):
        guided = ft.complete(truth, hole, guide=moved).recovered
    with pytest.warns(UserWarning, match="guide does not help"):
        alone = ft.complete(truth, hole, guide=texture(truth.shape)).recovered
    assert psnr_in(guided, truth, hole) > psnr_in(alone, truth, hole) + 6


def test_a_natural_fill_stays_within_the_range_round_it_whatever_the_margins():
    truth, _, lesion, tissues = phantom()
    truth[:4] = 2 * (np.indices(truth.shape)[1, :4] % 4 < 2)  # stripes, far away
    hole = ndimage.binary_dilation(lesion, iterations=3) & (tissues == 2)
    fills = [
        ft.complete(np.pad(truth, n), np.pad(hole, n), fill="natural").recovered[np.pad(hole, n)]
        for n in (0, 24)
    ]
    assert max(map(np.max, fills)) <= truth[4:].max()
    assert min(map(np.min, fills)) >= truth[4:][tissues[4:] == 0].min()


def test_the_zeros_round_a_stripped_brain_are_no_tissue():
    brain = texture((48, 64, 64)) * ball((48, 64, 64), (24, 32, 26), 24)
    hole, inside = ball(brain.shape, (24, 32, 47), 11), brain > 0
    cavity = ft.complete(brain, hole & inside, fill="natural").recovered
    assert cavity[hole & inside].mean() == pytest.approx(brain[hole & inside].mean(), rel=0.08)
    np.testing.assert_array_equal(cavity[~inside], 0)
    beyond = ft.complete(brain, hole, fill="natural").recovered
    assert np.mean((beyond > 0)[hole] == inside[hole]) > 0.85


@pytest.mark.parametrize("fill", ["tissue", "natural"])
@pytest.mark.parametrize("background", ["zero", "undershoot", "standardised"])
@pytest.mark.parametrize("blanked", [False, True])
def test_no_tissue_grows_past_a_stripped_brain(fill, background, blanked):
    inside = ball((44, 56, 64), (22, 28, 24), 26)
    brain, hole = texture(inside.shape), ball(inside.shape, (22, 28, 46), 11)
    brain = (brain - 128 * (background == "standardised")) * inside
    if background == "undershoot":  # as cubic resampling leaves it
        brain[ndimage.binary_dilation(inside) & ~inside & scattered(brain.shape, 0.05)] = -20
    filled = ft.complete(np.where(hole & blanked, np.nan, brain), hole, fill=fill).recovered
    assert np.mean(filled[hole & ~inside] != 0) < (0.1 if blanked else 0.001)
    assert np.mean(filled[hole & inside] == 0) < (0.25 if blanked else 0.001)
    assert np.median(filled[hole & inside]) == pytest.approx(np.median(brain[inside]), abs=25)


def test_a_small_hole_at_the_surface_keeps_the_outlines_dark_edge():
    inside = ball((32, 48, 48), (16, 24, 20), 20)
    brain = ndimage.gaussian_filter(texture(inside.shape, 3) * inside, 1.5) * inside
    hole = ball(brain.shape, (16, 24, 37), 3)
    smooth, natural = (ft.complete(brain, hole, fill=f).recovered for f in ("smooth", "natural"))
    assert psnr_in(natural, brain, hole) > psnr_in(smooth, brain, hole) - 3


def test_thick_slices_get_their_own_grain():
    rng = np.random.default_rng(0)
    anatomy = ndimage.gaussian_filter(rng.normal(size=(12, 96, 96)), (0.5, 8, 8))
    truth = 128 + 30 * anatomy / anatomy.std() + rng.normal(0, 3, anatomy.shape)
    hole = np.zeros(truth.shape, bool)
    hole[4:7] = ball((96, 96), (48, 48), 16)
    fill = ft.complete(truth, hole, fill="natural", spacing=(5, 0.45, 0.45)).recovered
    ours, theirs = (np.diff(x, 2)[hole[..., 1:-1]].std() for x in (fill, truth))
    assert 0.65 < ours / theirs < 1.4


def test_no_small_hole_pays_much_for_its_grain(head):
    truth = head[0][:, 60:130, 90:140]
    calm = ndimage.minimum_filter(truth, 5) > 0.85 * np.percentile(truth, 95)
    for centre in np.random.default_rng(0).choice(np.argwhere(calm), 6):
        hole = ball(truth.shape, centre, 4)
        smooth, natural = (
            ft.complete(truth, hole, fill=f).recovered for f in ("smooth", "natural")
        )
        assert psnr_in(natural, truth, hole) > psnr_in(smooth, truth, hole) - 1.7


def series_of(volume, count=8):
    rng = np.random.default_rng(0)
    gains = 1 + 0.1 * np.sin(np.arange(count) / 2)[:, None, None, None]
    return (volume * gains + rng.normal(0, 0.3, (count, *volume.shape))).astype(np.float32)


def test_lost_slices_come_from_the_other_volumes(small):
    truth, lost = (
        series_of(small + texture(small.shape, 0.3)),
        np.zeros((8, len(small), 1, 1), bool),
    )
    lost[[0, 3, 4], [2, 4, 4]] = True
    lost = np.broadcast_to(lost, truth.shape) | ball(small.shape, (6, 8, 8), 2)
    fill = ft.complete(truth, lost, axis=1).recovered
    assert psnr_in(fill, truth, lost & ~lost.all(axis=0)) > 48


def test_a_part_that_most_volumes_lack_comes_from_the_rest(small):
    truth, lost = series_of(small), np.zeros((8, *small.shape), bool)
    lost[1:7] = ball(small.shape, (4, 14, 16), 4)
    assert psnr_in(ft.complete(truth, lost, axis=1).recovered, truth, lost) > 50


@pytest.mark.parametrize("method", ["ftnn+", "biharmonic"])
@pytest.mark.parametrize("volume", [0, 14, 15])
def test_a_lost_volume_comes_from_its_neighbours(small, method, volume):
    truth = series_of(small, 30)
    damaged = truth.copy()
    damaged[volume] = np.nan
    result = ft.complete(damaged, axis=1, method=method, uncertainty=True)
    assert psnr_in(result.recovered[volume], truth[volume]) > (48 if volume else 33)
    assert result.uncertainty[volume].all()


def test_channels_with_their_own_gaps_inform_each_other(street):
    truth = colourised(street[:10, :48, :64])
    lost = scattered(truth.shape, 0.8)
    together = ft.complete(truth, lost, channel_axis=-1).recovered
    apart = np.stack([ft.complete(truth[..., c], lost[..., c]).recovered for c in range(3)], -1)
    assert psnr_in(together, truth, lost) > psnr_in(apart, truth, lost) + 2


def test_a_hidden_scene_comes_from_other_frames():
    scene = texture((48, 56), 0.7)
    truth = scene + np.random.default_rng(0).normal(0, 1, (70, 48, 56))
    truth[20:23, 10:30, 10:30] = 250  # a passer-by, just before
    hidden = np.zeros(truth.shape, bool)
    hidden[23:48, 12:36, 14:40] = True
    assert psnr_in(ft.complete(truth, hidden).recovered, truth, hidden) > 42


def test_all_options_stream_in_tiles_and_a_new_guide_is_another_run(brain, tmp_path):
    hole = ball(brain.shape, np.array(brain.shape) // 2, 4)
    options = {"fill": "natural", "grow": 1, "uncertainty": True, "tile_shape": (20, 40, 40)}
    kept = ft.complete(brain, hole, guide=255 - brain, **options)
    stored = ft.complete(brain, hole, guide=255 - brain, out=tmp_path / "a.zarr", **options)
    for name in ("recovered", "uncertainty"):
        np.testing.assert_array_equal(getattr(stored, name)[...], getattr(kept, name))
    with pytest.raises(ValueError, match="other data"):
        ft.complete(brain, hole, guide=brain // 2, out=tmp_path / "a.zarr", **options)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.tuples(st.integers(1, 3), *[st.sampled_from([2, 3, 9, 20])] * 3),
    st.sampled_from(["box", "own", "shared"]),
    st.booleans(),
    st.integers(0, 999),
)
def test_every_option_gives_finite_values_and_keeps_the_observed(shape, damage, flat, seed):
    rng = np.random.default_rng(seed)
    data = np.round(rng.random(shape) ** (1 + 30 * flat))
    lost = np.broadcast_to(rng.random(shape[damage == "shared" :]) < rng.random(), shape).copy()
    if damage == "box":
        lost[...] = False
        lost[rng.integers(shape[0]) :, *(slice(rng.integers(n // 2), n - 1) for n in shape[1:])] = (
            True
        )
    lost[0, -1, -1, -1] = False
    options = {"fill": "natural", "uncertainty": True, "axis": 1}
    result = ft.complete(data, lost, guide=rng.random(shape[1:]) if seed % 2 else None, **options)
    assert np.isfinite([result.recovered, result.uncertainty]).all()
    np.testing.assert_array_equal(result.recovered[~lost], data[~lost])
    assert not result.uncertainty[~lost].any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fill": "real"}, "fill must be one of"),
        ({"grow": -1}, "grow must be a number of at least 0"),
        ({"grow": 1e9}, "Nothing is observed"),
        ({"uncertainty": "yes"}, "True or False"),
        ({"guide": np.ones((5, 5, 5))}, "The guide has shape"),
        ({"guide": "t1.nii"}, "guide must hold real numbers"),
    ],
)
def test_bad_options_name_their_cause(small, change, cause):
    with pytest.raises(ValueError, match=cause):
        ft.complete(small, scattered(small.shape, 0.1), **change)
