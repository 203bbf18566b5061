"""Whole clips: what stands still, shadows, long recordings, and what is done with a mask."""

import gc
import json
import shutil
import tempfile
import threading
import tracemalloc
from pathlib import Path

import dask.array
import imageio.v3 as iio
import numpy as np
import pandas
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_ftnn as ft
from napari_ftnn._background import recording, run
from napari_ftnn._cli import main
from tests.files import save_video
from tests.helpers import colourised, traffic

DATA = Path(__file__).parent / "data"
f_measure = ft.metrics.f_measure


@pytest.fixture(scope="module")
def scene(street):
    return np.median(street, axis=0)


def filmed(scene, count, seed=0):
    noise = np.random.default_rng(seed).normal(0, 1.5, (count, *scene.shape))
    return scene + noise, np.zeros(noise.shape, bool)


def put(clip, truth, frames, top, left, size=(26, 14)):
    box = np.s_[frames, top : top + size[0], left : left + size[1]]
    clip[box], truth[box] = 245 - 40 * (np.indices(size).sum(axis=0) // 3 % 2), True


@pytest.mark.parametrize("stay", [slice(0, 48), slice(12, 60)], ids=["from the start", "left"])
def test_what_stands_for_most_of_the_clip_is_foreground(scene, stay):
    clip, truth = filmed(scene, 60)
    put(clip, truth, stay, 100, 60)
    result = ft.subtract_background(clip)
    assert f_measure(result.mask, truth) > 0.93
    assert np.abs(result.background[30] - scene).max() < 25


def test_someone_who_pauses_before_a_bright_gap_is_not_taken_for_the_scene(scene):
    scene = scene.copy()
    scene[80:130, 40:100], scene[95:115, 60:80] = 20, 230
    clip, truth = filmed(scene, 60)
    clip[25:32, 95:115, 60:80], truth[25:32, 95:115, 60:80] = 25, True
    assert f_measure(ft.subtract_background(clip).mask, truth) > 0.93


@pytest.mark.parametrize("empty", ["picture", "frame"])
def test_an_empty_scene_settles_what_never_moves(scene, empty):
    clip, truth = filmed(scene, 100)
    put(clip, truth, slice(empty == "frame", None), 100, 60)
    result = ft.subtract_background(clip, empty=scene if empty == "picture" else 0)
    assert f_measure(result.mask, truth) > 0.93
    assert result.settings.get("empty") == (0 if empty == "frame" else None)


def test_shadows_are_ignored_or_included(scene):
    _, clip, truth = traffic(scene, cars=1)
    shade = np.zeros(clip.shape)
    for t in range(len(clip)):
        shade[t, 95:125, 4 * t : 4 * t + 40] = 1
    clip *= 1 - 0.4 * ndimage.gaussian_filter(shade, (0, 3, 3))
    ignored, included = (
        ft.subtract_background(clip, shadows=s).mask for s in ("ignore", "include")
    )
    assert f_measure(ignored, truth) > 0.9
    assert included[shade > 0].mean() > 0.5


def test_the_sun_goes_in_on_the_ground_but_not_the_sky(scene):
    sun = np.where(np.indices(scene.shape)[0] > 15 + np.arange(192) % 40 // 2, 1.0, 0)
    clip, truth = filmed(scene, 60)
    for t in range(60):
        put(clip, truth, t, 90, 3 * t, (26, 12))
    clip *= 1 - 0.6 * sun * np.clip(np.arange(60) / 15 - 1.5, 0, 1)[:, None, None]
    assert f_measure(ft.subtract_background(clip).mask, truth) > 0.9


def test_a_cut_is_named_and_each_side_is_learnt(scene):
    (_, first, before), (_, second, after) = traffic(scene, 70), traffic(scene[::-1, ::-1], 53)
    with pytest.warns(UserWarning, match="cuts, or the camera has moved, at frame 70"):
        result = ft.subtract_background(np.concatenate([first, second]))
    assert f_measure(result.mask, np.concatenate([before, after])) > 0.93


def test_the_region_the_activity_and_the_objects(scene):
    clip, truth = filmed(scene, 40)
    for t in range(5, 35):
        put(clip, truth, t, 20, 5 * t)
        put(clip, truth, t, 100, 175 - 5 * t)
    result = ft.subtract_background(clip)
    np.testing.assert_allclose(result.activity, result.mask.mean(axis=(1, 2)))
    table = result.objects()
    assert table.groupby("track")["frame"].agg(["min", "max"]).to_numpy().tolist() == [[5, 34]] * 2
    row = table.query("frame == 10 and y < 50").iloc[0]
    np.testing.assert_allclose(row["y":"right"], (32.5, 56.5, 20, 50, 46, 64), atol=1.5)
    region = np.indices(scene.shape)[0] > 70
    np.testing.assert_array_equal(
        ft.subtract_background(clip, region=region).mask, result.mask & region
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"region": np.zeros((144, 192))}, "region is empty"),
        ({"region": np.ones((9, 9))}, r"shape \(9, 9\)"),
        ({"empty": 99}, "frame from 0 to 39"),
        ({"empty": np.ones((9, 9))}, r"shape \(9, 9\)"),
        ({"empty": np.random.default_rng(0).random((144, 192)) * 255}, "does not show"),
        ({"times": np.arange(39)}, "the clip has 40 frames"),
        ({"times": -np.arange(40)}, "never fall"),
        ({"shadows": "yes"}, "'ignore', 'include'"),
    ],
)
def test_bad_options_are_named(street, options, cause):
    with pytest.raises(ValueError, match=cause):
        ft.subtract_background(street, **options)


@given(
    st.lists(st.integers(2, 12), min_size=3, max_size=3),
    st.sampled_from([None, 1, 2, 3, 5]),
    st.permutations(range(3)),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_small_clip_adds_up(sides, channels, order):
    clip = np.random.default_rng(0).random((*sides, *[channels] * bool(channels)))
    clip = clip.transpose(*order, *range(3, clip.ndim))
    result = ft.subtract_background(clip, axis=order.index(0), channel_axis=channels and -1)
    np.testing.assert_allclose(result.background + result.foreground, clip, atol=1e-9)
    np.testing.assert_array_equal(result.mask, result.score > 0.38)
    assert result.activity.shape == (sides[0],)


def test_large_frames_are_analysed_smaller_but_come_back_sharp(scene):
    still, clip, truth = traffic(scene)
    result = ft.subtract_background(colourised(clip.clip(0, 255)), channel_axis=-1, reduction=2)
    assert f_measure(result.mask, truth) > 0.9
    assert np.abs(result.background[..., 0] - still).mean() < 1.5


@pytest.fixture
def lazily(monkeypatch):
    """As for a long recording: nothing is kept, and scenes are fitted piece by piece."""
    monkeypatch.setattr(run, "_SMALL_INPUT", 0)
    monkeypatch.setattr(recording, "PIECE_FRAMES", 60)


@pytest.mark.usefixtures("lazily")
def test_a_long_clip_is_lazy_follows_the_scene_and_needs_no_more_memory(scene):
    _, short, truth = traffic(scene[:90, :100], 60)
    peaks = []
    for repeats in (3, 3, 9):
        clip = dask.array.concatenate(
            [dask.array.from_array(short + 5 * n) for n in range(repeats)]
        )
        tracemalloc.start()
        result = ft.subtract_background(clip, threads=1)
        assert f_measure(result.mask[-60:], truth) > 0.93
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert not isinstance(result.mask, np.ndarray)
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.usefixtures("lazily")
@pytest.mark.filterwarnings(
    "error::ResourceWarning", "error::pytest.PytestUnraisableExceptionWarning"
)
def test_a_result_frees_its_temporary_folder(tmp_path, monkeypatch, scene):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = ft.subtract_background(dask.array.from_array(traffic(scene[:90, :100], 240)[1]))
    assert list(tmp_path.iterdir())
    del result
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("reduction", [1, 2])
def test_a_long_videos_objects_are_those_of_its_mask(tmp_path, monkeypatch, scene, reduction):
    clip, truth = filmed(scene, 600)
    for t in [*range(100, 130), *range(230, 600)]:
        put(clip, truth, t, 100 if t < 200 else 30, 4 * (t - 100 if t < 200 else min(t - 230, 30)))
    save_video(tmp_path / "a.mp4", clip.clip(0, 255).astype(np.uint8), "libx264", g="50", crf="10")
    monkeypatch.setattr(run, "_SMALL_INPUT", 0)
    monkeypatch.setattr("napari_ftnn._io.video.LAZY_FROM", 0)
    result = ft.subtract_background(
        ft.read(tmp_path / "a.mp4").data, channel_axis=-1, reduction=reduction
    )
    table = result.objects()
    assert table["frame"].tolist() == np.flatnonzero(truth.any(axis=(1, 2))).tolist()
    centres = [np.argwhere(result.mask[frame]).mean(axis=0) for frame in table["frame"][::20]]
    np.testing.assert_allclose(table[["y", "x"]][::20], centres, atol=0.6)
    np.testing.assert_allclose(result.events()[["first", "last"]], [(100, 129), (230, 260)], atol=3)


def test_an_interrupted_store_resumes(tmp_path, scene):
    clip, stop = traffic(scene[:90, :100], 100)[1], threading.Event()
    out, expected = tmp_path / "a.zarr", ft.subtract_background(clip)

    def interrupt(step):
        if step.fraction > 0.5:
            stop.set()

    assert ft.subtract_background(clip, out=out, stop=stop, progress=interrupt).stopped
    with pytest.raises(ValueError, match="other data"):
        ft.subtract_background(clip[::-1], out=out)
    written = (out / "mask" / "c" / "0" / "0" / "0").stat().st_mtime_ns
    result = ft.subtract_background(clip, out=out)
    assert (out / "mask" / "c" / "0" / "0" / "0").stat().st_mtime_ns == written
    np.testing.assert_array_equal(result.mask[:], expected.mask)
    np.testing.assert_array_equal(result.activity, expected.activity)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_saved_store_opens_unchanged(tmp_path, street, version):
    shutil.unpack_archive(
        DATA / f"background-store-format-{version}.zip", out := tmp_path / "a.zarr"
    )
    before = {name: array[:] for name, array in zarr.open(out).arrays()}
    result = ft.subtract_background(street[:8, 40:64, 60:92], out=out)
    for name, array in before.items():
        np.testing.assert_array_equal(getattr(result, name)[:], array)
        np.testing.assert_array_equal(ft.read(out, name).data[:], array)
    np.testing.assert_array_equal(result.mask_at(0.5), before["mask"])
    np.testing.assert_allclose(result.activity, before["mask"].mean(axis=(1, 2)))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_models_unfinished_store_starts_again(tmp_path, street, version):
    shutil.unpack_archive(
        DATA / f"background-store-format-{version}.zip", out := tmp_path / "a.zarr"
    )
    record = json.loads((out / "zarr.json").read_text())
    del record["attributes"]["napari-ftnn"]["summaries"]
    (out / "zarr.json").write_text(json.dumps(record))
    clip = street[:8, 40:64, 60:92]
    with pytest.raises(ValueError, match="other settings"):
        ft.subtract_background(clip, out=out, sensitivity=0.9)
    with pytest.warns(ft.InputWarning, match="earlier model, so it is started again"):
        result = ft.subtract_background(clip, out=out)
    np.testing.assert_array_equal(result.score[:], ft.subtract_background(clip).score)


def test_the_command_line_watches_a_region_and_exports(tmp_path, monkeypatch, scene):
    monkeypatch.chdir(tmp_path)
    _, clip, truth = traffic(scene)
    ft.write("in.mkv", clip.clip(0, 255).astype(np.uint8))
    iio.imwrite("empty.png", scene.astype(np.uint8))
    iio.imwrite(
        "top.png",
        np.where(np.indices(scene.shape)[0, ..., None] < 56, (255, 0, 0), 0).astype(np.uint8),
    )
    line = "background in.mkv --region top.png --empty empty.png --shadows include --downscale 2"
    assert main(f"{line} --results outlines,mask --objects -o out.mkv".split()) == 0
    mask, outlines = ft.read("out_mask.mkv").data, ft.read("out.mkv").data
    truth[:, 56:] = False
    assert f_measure(mask, truth[:, ::2, ::2]) > 0.85
    drawn = outlines[..., 0] != outlines[..., 2]
    assert drawn.any()
    assert mask[drawn].all()
    table = pandas.read_csv("out_objects.csv")
    np.testing.assert_allclose(table["time"], table["frame"] / 25)
    assert set(table["track"]) == {1}
