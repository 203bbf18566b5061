"""A clip's frames keep their order and their times, however they are reached or saved."""

import warnings
from pathlib import Path

import av
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_ftnn as ft
from napari_ftnn._io.layers import layer_data, layer_volume
from tests.files import numbered_frames, numbers_of, save_nifti, save_video, save_with_sound

UNEVEN = np.r_[np.arange(30) * 0.2, 6 + np.arange(30) * 0.04]


@pytest.fixture
def on_demand(monkeypatch):
    monkeypatch.setattr("napari_ftnn._io.video.LAZY_FROM", 1)


def played(path):
    with av.open(str(path)) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)])


def assert_any_frame_is_as_played(path):
    expected, data = played(path), ft.read(path).data
    assert len(data) == len(expected)
    for index in np.random.default_rng(0).permutation(len(expected)):
        np.testing.assert_array_equal(data[index], expected[index], f"frame {index}")


@pytest.mark.parametrize("kind", ["mkv", "mp4", "ts"])
def test_a_varying_rate_gives_each_frame_its_time(tmp_path, kind):
    path = save_video(tmp_path / f"a.{kind}", numbered_frames(60), "libx264", seconds=UNEVEN)
    clip = ft.read(path)
    np.testing.assert_allclose(clip.times, UNEVEN, atol=1e-3)
    np.testing.assert_array_equal(layer_volume(*layer_data(clip)[:2]).times, clip.times)


@pytest.mark.parametrize(
    ("kind", "codec", "options"),
    [("avi", "mpeg4", {"bf": "2"}), ("mpg", "mpeg2video", {"bf": "2"}), ("h264", "libx264", {})],
)
def test_frames_without_sound_stamps_have_times_too(tmp_path, kind, codec, options):
    clip = ft.read(save_video(tmp_path / f"a.{kind}", numbered_frames(30), codec, **options))
    np.testing.assert_allclose(clip.times, np.arange(30) / 25, atol=1e-3)


def test_a_scan_has_no_times(tmp_path, small):
    assert ft.read(save_nifti(tmp_path / "a.nii", small)).times is None


@pytest.mark.parametrize("kind", ["mp4", "mov", "mkv", "avi", "tif", "ome.tif", "zarr"])
def test_times_are_saved(tmp_path, kind):
    clip = ft.read(save_video(tmp_path / "a.mkv", numbered_frames(60), "ffv1", seconds=UNEVEN))
    for array in (clip.data, clip.data[..., 0] > 127):
        with warnings.catch_warnings(action="error", category=UserWarning):
            ft.write(path := tmp_path / f"{array.dtype}.{kind}", array, like=clip)
            np.testing.assert_allclose(ft.read(path).times, UNEVEN, atol=1e-3)


def test_a_format_that_loses_the_times_says_so(tmp_path):
    clip = ft.read(save_video(tmp_path / "a.mkv", numbered_frames(60), "ffv1", seconds=UNEVEN))
    with pytest.warns(UserWarning, match="uneven times"):
        ft.write(tmp_path / "b.npy", clip.data, like=clip)


@given(st.lists(st.integers(1, 3000), min_size=2, max_size=12))
def test_any_steps_come_back(tmp_path, steps):
    seconds = np.cumsum([0, *steps]) / 1000
    path = save_video(tmp_path / "a.mkv", numbered_frames(len(seconds)), "ffv1", seconds=seconds)
    np.testing.assert_allclose(ft.read(path).times, seconds, atol=1.1e-3)


def test_a_trimmed_clips_table_leads_to_the_moment_in_the_file(command):
    frames = np.repeat(numbered_frames(1), 60, axis=0)
    for step in range(12):
        frames[40 + step, 14:28, 5 * step : 5 * step + 14] = 255
    save_video("a.mkv", frames, "ffv1", seconds=UNEVEN)
    command("background a.mkv --first 20 --every 2 --results mask --objects -o b.mp4")
    np.testing.assert_allclose(pandas.read_csv("b_objects.csv")["time"], UNEVEN[40:52:2])
    np.testing.assert_allclose(ft.read("b.mp4").times, UNEVEN[20::2] - UNEVEN[20], atol=1e-3)


@pytest.mark.parametrize("second_start", [200.013, 200, 201, 5], ids=str)
@pytest.mark.usefixtures("on_demand")
def test_recordings_that_were_joined(tmp_path, second_start):
    parts = [
        save_video(
            tmp_path / f"{first}.ts",
            numbered_frames(40, first),
            "libx264",
            seconds=start + np.arange(40) / 25,
            g="10",
        )
        for first, start in ((0, 200), (40, second_start))
    ]
    (path := tmp_path / "a.ts").write_bytes(b"".join(map(Path.read_bytes, parts)))
    assert numbers_of(ft.read(path).data) == list(range(80))
    np.testing.assert_allclose(ft.read(path).times, np.arange(80) / 25, atol=1e-3)
    assert_any_frame_is_as_played(path)


@pytest.mark.parametrize("kind", ["mp4", "mkv", "ts"])
@pytest.mark.parametrize("coding", ["intra-refresh=1:bframes=0", "open-gop=1:bframes=3:b-adapt=0"])
@pytest.mark.usefixtures("on_demand")
def test_seeking_gives_what_playing_does(tmp_path, kind, coding):
    options = {"x264-params": f"keyint=10:{coding}"}
    path = save_video(tmp_path / f"a.{kind}", numbered_frames(60), "libx264", **options)
    assert_any_frame_is_as_played(path)


@pytest.mark.parametrize("kind", ["mkv", "mp4"])
def test_sound_that_outlasts_the_picture_is_no_truncation(tmp_path, kind):
    path = save_with_sound(tmp_path / f"a.{kind}", numbered_frames(50), sound_seconds=4)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert numbers_of(ft.read(path).data) == list(range(50))


def test_tags_that_are_not_utf8(tmp_path):
    def title(stream):
        stream.container.metadata["title"] = "cafX"

    path = save_video(tmp_path / "a.avi", numbered_frames(5), "mpeg4", title)
    path.write_bytes(path.read_bytes().replace(b"cafX", b"caf\xe9"))
    assert numbers_of(ft.read(path).data) == list(range(5))


def test_colours_follow_the_streams_matrix(tmp_path):
    red_in_bt709 = np.array([63, 102, 240], np.uint8)[:, None, None] * np.ones((32, 32), np.uint8)
    with av.open(str(path := tmp_path / "a.mp4"), "w") as container:
        stream = container.add_stream("libx264", 25, options={"qp": "0"})
        codec = stream.codec_context
        codec.height, codec.width, codec.pix_fmt, codec.colorspace = 32, 32, "yuv444p", 1
        container.mux(stream.encode(av.VideoFrame.from_ndarray(red_in_bt709, "yuv444p")))
        container.mux(stream.encode())
    clip = ft.read(path)
    np.testing.assert_allclose(clip.data[0, 9, 9], (255, 0, 0), atol=2)
    ft.write(tmp_path / "b.mp4", clip.data, like=clip)
    np.testing.assert_allclose(ft.read(tmp_path / "b.mp4").data[0, 9, 9], (255, 0, 0), atol=4)


@pytest.mark.parametrize(("matrix", "value_range"), [(1, 1), (1, 2), (5, 1), (2, 0)])
@pytest.mark.parametrize("shape", [(32, 48), (21, 31)])
def test_frames_decoded_smaller_keep_their_colours(tmp_path, on_demand, matrix, value_range, shape):
    planes = np.array([90, 100, 190], np.uint8)[:, None, None] * np.ones((64, 96), np.uint8)
    with av.open(str(path := tmp_path / "a.mp4"), "w") as container:
        stream = container.add_stream("libx264", 25, options={"qp": "0"})
        codec = stream.codec_context
        codec.height, codec.width, codec.pix_fmt = 64, 96, "yuv420p"
        codec.colorspace, codec.color_range = matrix, value_range
        container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv444p")))
        container.mux(stream.encode())
    video = ft.read(path).data
    expected = video[0][: shape[0], : shape[1]]
    np.testing.assert_allclose(video.reduced(shape)[0].astype(int), expected, atol=3)
