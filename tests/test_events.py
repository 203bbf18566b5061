"""When something happened: the table, the clips that are cut, and the report."""

import base64
import re
from pathlib import Path

import av
import imageio.v3 as iio
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_ftnn as ft
from napari_ftnn._background.report_html import event_figure
from napari_ftnn._cli import main
from tests.browser import needs_browser, seen_in_browser
from tests.files import save_video, save_with_sound


@pytest.fixture(scope="module")
def night(street):
    """At 25 frames a second: someone crosses at 2 s; at 6 s a bag is brought, and stays."""
    noise = np.random.default_rng(0).normal(0, 1.5, (400, 96, 128))
    clip = (np.median(street, axis=0)[:96, :128] * 0.7 + noise).clip(0, 255).astype(np.uint8)
    for t in range(50, 80):
        clip[t, 10:34, 3 * t - 140 : 3 * t - 126] = 255
    for t in range(150, 400):
        left = 4 * min(t - 150, 20)
        clip[t, 60:72, left : left + 12] = 250
    return clip


@pytest.fixture(scope="module")
def result(night):
    return ft.subtract_background(night, times=10 + np.arange(400) / 25)


def test_something_left_standing_does_not_make_the_rest_one_event(result):
    events = result.events()
    assert list(events) == ["first", "last", "start", "end", "objects", "peak"]
    np.testing.assert_allclose(events[["first", "last"]], [(50, 79), (150, 170)], atol=3)
    np.testing.assert_allclose(events["start"], 10 + events["first"] / 25)
    assert events["objects"].tolist() == [1, 1]
    assert events["peak"][0] == pytest.approx(24 * 14 / (96 * 128), rel=0.15)
    assert result.mask[-1, 60:72, 80:92].mean() > 0.8


@pytest.mark.parametrize(
    ("limits", "starts"),
    [
        ({"min_area": 250}, [50]),
        ({"min_frames": 40}, [150]),
        ({"gap": 100}, [50]),
        ({"min_area": 999}, []),
    ],
)
def test_the_least_area_the_least_duration_and_the_gap(result, limits, starts):
    assert result.events(**limits)["first"].tolist() == starts


def test_bad_limits_are_named(result):
    with pytest.raises(ValueError, match="min_frames must be a whole number of at least 1"):
        result.events(min_frames=0)


def of_mask(mask, times=None):
    arrays = dict.fromkeys(("background", "foreground", "mask", "score"), mask)
    ended = {"history": (), "converged": True, "stopped": False}
    return ft.BackgroundResult(
        settings={"axis": 0, "channel_axis": None}, times=times, **arrays, **ended
    )


def test_what_stands_and_drops_out_of_the_mask_for_a_while_is_not_new():
    mask = np.zeros((600, 40, 60), bool)
    mask[20:200, 10:20, 10:20] = mask[300:350, 10:20, 10:20] = mask[500:, 11:20, 10:21] = True
    assert of_mask(mask).events()["first"].tolist() == [20]


def test_in_a_time_lapse_one_frame_is_an_event():
    mask = np.zeros((30, 40, 60), bool)
    mask[7, 10:20, 10:20] = mask[22, 20:30, 40:50] = True
    assert of_mask(mask, 5.0 * np.arange(30)).events()["start"].tolist() == [35, 110]
    assert of_mask(mask).events().empty


@given(st.integers(0, 99), st.integers(1, 40), st.integers(0, 9))
def test_events_are_in_order_and_apart(seed, frames, gap):
    rng = np.random.default_rng(seed)
    mask = (rng.random((frames, 4, 4)) < 0.1).repeat(6, 1).repeat(6, 2)
    events = of_mask(mask).events(min_frames=1, gap=gap)
    first, last = events["first"].to_numpy(), events["last"].to_numpy()
    assert np.all(first <= last)
    assert np.all(first[1:] - last[:-1] > gap + 1)
    assert mask[[*first, *last]].any(axis=(1, 2)).all()


def test_a_folder_to_its_events_cuts_and_report(tmp_path, monkeypatch, night, capsys):
    monkeypatch.chdir(tmp_path)
    Path("day/later").mkdir(parents=True)
    save_with_sound("day/a.mp4", night, 16)
    save_video("day/later/b.mp4", night[:45], "libx264")
    Path("day/broken.mp4").write_bytes(b"not a video")
    line = [
        "background",
        "day",
        "--results",
        "none",
        "--events",
        "--cut",
        "--report",
        "-o",
        "day/seen",
    ]
    assert main(line) == 1
    said = capsys.readouterr()
    assert "a.mp4: 2 events." in said.out
    assert "b.mp4: 0 events." in said.out
    assert "broken.mp4" in said.err
    events = pandas.read_csv("day/seen/events.csv")
    assert [Path(name).name for name in events["file"]] == ["a.mp4"] * 2
    np.testing.assert_allclose(events[["start", "end"]], [(2, 3.16), (6, 6.8)], atol=0.15)
    assert Path("day/seen/report.html").read_text().count("<img") == 2

    cut = ft.read(events["clip"][0])
    before = events["first"][0] - 37
    assert np.abs(cut.data[45, ..., 0] - night[before + 45].astype(int)).mean() < 2
    with av.open(events["clip"][0]) as file:
        sound = np.hstack([frame.to_ndarray() for frame in file.decode(audio=0)])
    assert sound.shape[1] / 48_000 == pytest.approx(len(cut.data) / 25, abs=0.1)
    assert sound.std() > 0.3

    Path("day/broken.mp4").unlink()
    assert main([*line, "--skip-existing"]) == 0
    assert capsys.readouterr().out.count("skipped") == 2
    pandas.testing.assert_frame_equal(pandas.read_csv("day/seen/events.csv"), events)


_PROBE = """<script>
const videos = [...document.querySelectorAll("video")];
// The page is dumped once it has loaded, which waits for videos that load from the start.
for (const video of videos) { video.preload = "auto"; video.load(); }
onload = () => document.title = JSON.stringify({
    videos: videos.map(video => [video.videoWidth, video.videoHeight, video.readyState >= 2]),
    text: document.body.innerText,
    folded: [...document.querySelectorAll("details:not([open]) h2")].map(x => x.textContent),
    lost: [...document.querySelectorAll("a[href^='#']")]
        .filter(link => !document.querySelector(link.hash)).length,
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth})
</script>"""


@needs_browser
def test_the_report_in_a_browser_after_two_calls_and_a_move(tmp_path, monkeypatch, night):
    monkeypatch.chdir(tmp_path)
    Path("day").mkdir()
    save_with_sound("day/gate #1%.mp4", night[:100], 4, {"creation_time": "2024-03-09T23:59:59Z"})
    save_video("day/quiet.mp4", night[:45], "libx264")
    covered = night[:45].copy()
    covered[30:] = 0
    save_video("day/covered.mp4", covered, "libx264")
    Path("day/broken.mp4").write_bytes(b"not a video")
    line = "background day --results none --report -o seen"
    main(line.split())
    ft.write("day/odd.mkv", night[:100, :95, :127])
    main(f"{line} --cut --skip-existing".split())
    seen = seen_in_browser(Path("seen").rename("moved") / "report.html", _PROBE, tmp_path)
    lines = list(filter(None, seen["text"].splitlines()))
    assert lines[1:4] == [
        "2 events in 2 of 5 clips.",
        "1 clip failed: day/broken.mp4",
        "1 clip had frames that could not be judged: day/covered.mp4",
    ]
    assert lines[5].startswith("2024-03-10 00:00:01 UTC\tday/gate #1%.mp4\t1\t0:02.0 to")
    assert (seen["folded"], seen["lost"], seen["overflow"]) == (["day/quiet.mp4"], 0, 0)
    assert seen["videos"] == [[128, 96, True]] * 2
    with av.open("moved/odd_event_001.mp4") as file:
        assert file.streams.video[0].codec_context.pix_fmt == "yuv420p"


@pytest.mark.parametrize("scene", [(255, 235, 0), (0, 0, 0), (255, 255, 255)])
def test_a_small_objects_outline_shows_on_any_footage(scene):
    mask = np.zeros((1080, 1920), bool)
    mask[500:503, 900:903] = True
    shown = event_figure(np.full((1080, 1920, 3), scene, np.uint8), mask, 1.0, "", None)
    picture = iio.imread(base64.b64decode(re.search('base64,(.*?)"', shown)[1]))
    assert (np.abs(picture.astype(int) - scene).max(axis=-1) > 200).sum() > 30


_APPLE, _CREATED = "com.apple.quicktime.creationdate", "creation_time"
_NOON = {_CREATED: "2024-03-09T12:00:00Z"}


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        (_NOON, "2024-03-09T12:00:02+00:00"),
        (_NOON | {_APPLE: "2024-03-08T23:59:59-0600"}, "2024-03-09T00:00:01-06:00"),
        (_NOON | {"date": "2024-03-09"}, "2024-03-09T12:00:02+00:00"),
        (_NOON | {"com.android.version": "14"}, "2024-03-09T11:59:58+00:00"),
        (_NOON | {"com.android.capture.fps": "240"}, ""),
        ({"date": "2024-03-09 12:00:00"}, "2024-03-09T12:00:02"),
        *(({"date": f"{day}T00:07:00Z"}, "") for day in ("1904-01-01", "1970-01-01", "2000-01-01")),
        ({"date": "2999-05-05T05:05:05Z"}, ""),
        ({"date": "last night"}, ""),
    ],
)
def test_the_time_of_day_of_a_trimmed_clips_event(tmp_path, monkeypatch, night, tags, expected):
    monkeypatch.chdir(tmp_path)
    save_with_sound("a.mp4", night[:100, :48], 4, tags)
    line = "background a.mp4 --first 30 --every 2 --results none --events -o out"
    main(line.split())
    events = pandas.read_csv("out/events.csv", keep_default_na=False)
    assert events["time_of_day"].tolist() == [expected]


def test_a_trimmed_clips_events_are_where_the_file_has_them(tmp_path, monkeypatch, night):
    monkeypatch.chdir(tmp_path)
    seconds = np.arange(400) / 25 + 30 * (np.arange(400) >= 100)  # the recorder paused
    save_video("a.mkv", night, "libx264", seconds=seconds)
    assert (
        main(
            [
                "background",
                "a.mkv",
                "--first",
                "90",
                "--last",
                "250",
                "--every",
                "2",
                "--results",
                "mask",
                "--events",
                "-o",
                "m.mkv",
            ]
        )
        == 0
    )
    assert pandas.read_csv("m_events.csv")[["first", "start"]].to_numpy().tolist() == [[150, 36]]


@pytest.mark.parametrize(
    ("flags", "cause"), [("-o out", "nothing would be written"), ("--events -o a.mp4", "a folder")]
)
def test_no_results_need_events_and_a_folder(tmp_path, monkeypatch, capsys, street, flags, cause):
    monkeypatch.chdir(tmp_path)
    np.save("clip.npy", street)
    assert main(f"background clip.npy --results none {flags}".split()) == 1
    assert cause in capsys.readouterr().err
