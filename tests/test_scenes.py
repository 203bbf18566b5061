"""Any footage: a microscope's stacks, a plain floor, moving light, and what is no event."""

import warnings

import cv2
import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_ftnn as ft
from napari_ftnn._cli import main
from tests.files import save_video
from tests.test_events import of_mask

f_measure = ft.metrics.f_measure
Y, X = np.indices((72, 96))


def quietly(frames, **options):
    with warnings.catch_warnings(action="error", category=UserWarning):
        return ft.subtract_background(frames, **options)


def photographed(photons):
    """A 16-bit camera with an offset of 200."""
    return (200 + 3 * np.random.default_rng(0).poisson(photons)).astype(np.uint16)


def spots(count=50, speed=1.0):
    """Two Gaussian spots of height 1 that drift to the right."""
    return np.array(
        [
            sum(np.exp(-((Y - y) ** 2 + (X - 15 - speed * t) ** 2) / 18) for y in (20, 50))
            for t in range(count)
        ]
    )


@pytest.fixture(scope="module")
def room(street):
    """An empty grey scene of 120 frames."""
    scene = 30 + 0.7 * np.median(street, axis=0)[:120, :160]
    noise = np.random.default_rng(0).normal(0, 1.5, (120, *scene.shape))
    return (scene + noise).astype(np.uint8)


def visited(room):
    """Someone crosses in frames 80 to 109."""
    clip, truth = room.copy(), np.zeros(room.shape, bool)
    for t in range(30):
        box = np.s_[80 + t, 80:110, 10 + 4 * t : 28 + 4 * t]
        clip[box], truth[box] = 250 - 60 * (np.indices((30, 18)).sum(axis=0) // 3 % 2), True
    return clip, truth


@pytest.mark.parametrize(("peak", "speed"), [(120, 1), (25, 1), (120, 0.25)])
def test_bright_dim_and_slow_cells_beside_a_hot_speck(peak, speed):
    shapes, bleaching = spots(speed=speed), np.geomspace(1, 0.4, 50)[:, None, None]
    stack = photographed((20 + X / 2 + peak * shapes) * bleaching)
    stack[:, 2:5, 2:5] = 60_000
    result = quietly(stack)
    assert result.settings["preset"] == "microscopy"
    assert f_measure(result.mask & ((shapes > 0.3) | (shapes < 0.08)), shapes > 0.3) > 0.85
    signal = 3 * peak * shapes[-10:] * bleaching[-10:]
    bright = shapes[-10:] > 0.5
    assert result.foreground[-10:][bright].mean() == pytest.approx(signal[bright].mean(), rel=0.15)


def test_a_cell_that_flashes_is_one_object_with_an_event_for_each_flash():
    body, lit = np.hypot(Y - 36, X - 48) < 6, np.arange(200) % 25 >= 20
    result = quietly(photographed(20 + X / 2 + body * (80 + 60 * lit[:, None, None])))
    assert result.objects()["track"].nunique() == 1
    assert result.events(gap=5)["first"].tolist() == list(range(20, 200, 25))


def haze():
    """Faint texture of 300 to 400 photons."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).random(Y.shape), 4)
    return 300 + 100 * (field - field.min()) / np.ptp(field)


def time_lapse(photons, seed=0, dark=0):
    """Subtract the background of photon counts that are 2 seconds apart."""
    stack = (dark + np.random.default_rng(seed).poisson(photons)).astype(np.uint16)
    return quietly(stack, times=2.0 * np.arange(len(stack)))


@pytest.mark.parametrize(("left", "dark"), [(0.74, 0), (0.74, 500), (0.3, 100)])
def test_a_still_bright_cell_that_bleaches_with_the_frame_is_no_event(left, dark):
    scene = haze() + 2000 * np.exp(-((Y - 50) ** 2 + (X - 70) ** 2) / 128)
    assert time_lapse(scene * np.geomspace(1, left, 60)[:, None, None], dark=dark).events().empty


@pytest.mark.parametrize("seed", range(5))
def test_photon_noise_is_no_event(seed):
    assert time_lapse(np.tile(haze(), (60, 1, 1)), seed).events().empty


def test_a_slow_cell_on_a_faint_texture_is_microscopy():
    shapes = np.exp(-((Y - 40) ** 2 + (X - 40 - 0.2 * np.arange(60)[:, None, None]) ** 2) / 72)
    result = time_lapse(haze() + 400 * shapes)
    assert result.settings["preset"] == "microscopy"
    assert result.mask.any(axis=(1, 2)).all()


@pytest.mark.parametrize("radius", [31, 38])
def test_a_flash_over_half_of_the_field_is_one_event(radius):
    disc, photons = np.hypot(Y - 36, X - 48) < radius, np.tile(haze(), (60, 1, 1))
    photons[25:32] += 600 * ndimage.gaussian_filter(1.0 * disc, 2)
    result = time_lapse(photons)
    assert result.events()[["first", "last"]].to_numpy().tolist() == [[25, 31]]
    assert f_measure(result.mask[28], disc) > 0.9


def test_a_flash_of_the_whole_field_is_named():
    photons = np.tile(haze(), (40, 1, 1))
    photons[25:32] *= 3
    stack = np.random.default_rng(0).poisson(photons).astype(np.uint16)
    with pytest.warns(ft.InputWarning, match="brightens suddenly in about frames 25 to 31"):
        ft.subtract_background(stack)


def test_a_series_of_volumes_has_objects_with_their_size_and_intensity():
    discs = spots(30) > 0.5
    series = photographed(20 + X / 2 + 100 * discs[:, None] * np.array([0, 1, 1])[:, None, None])
    result = quietly(series, spacing=(1, 2, 0.5, 0.5))
    table = result.objects()
    assert (table["track"].nunique(), result.activity.shape) == (2, (30,))
    np.testing.assert_allclose(table["size"], table["area"] / 4)
    expected = 300 * discs.sum() / result.mask[:, 1].sum()
    assert table["intensity"].mean() == pytest.approx(expected, rel=0.1)


@settings(max_examples=4)
@given(st.floats(0.01, 200), st.floats(-1000, 9000))
def test_units_and_a_lamp_do_not_matter(room, gain, offset):
    clip, truth = visited(room)
    clip = gain * clip[70:].astype(float)
    clip[:, 4:10, 4:10] = 50 * 255 * gain
    result = quietly(clip + offset)
    assert result.settings["preset"] == "surveillance"
    assert f_measure(result.mask, truth[70:]) > 0.95


def test_an_animal_on_a_plain_floor_is_no_pan():
    rng = np.random.default_rng(0)
    clip, truth = 90 + rng.normal(0, 2, (60, 90, 130)), np.zeros((60, 90, 130), bool)
    coat = 170 + ndimage.gaussian_filter(rng.normal(0, 120, (28, 28)), 1)
    for t in range(60):
        box = np.s_[t, 30:58, 5 + 3 * t // 2 : 33 + 3 * t // 2]
        clip[box], truth[box] = coat, True
    result = quietly(clip.astype(np.uint8))
    assert result.settings["camera"] == "fixed"
    assert f_measure(result.mask, truth) > 0.95


def test_a_belt_is_warned_of_and_the_camera_can_be_set():
    rng = np.random.default_rng(0)
    belt = 60 + ndimage.gaussian_filter(rng.normal(0, 40, (80, 300)), 1)
    belt[30:50, 150:175] = 170
    clip = np.array([belt[:, 3 * t : 3 * t + 120] for t in range(60)])
    with pytest.warns(ft.InputWarning, match='set the camera to "fixed"'):
        assert ft.subtract_background(clip).settings["camera"] == "moving"
    assert f_measure(quietly(clip, camera="fixed").mask, clip == 170) > 0.9


def test_a_moving_light_is_no_object(room):
    clip, truth = visited(room)
    rows, columns = np.indices(clip.shape[1:])
    centres = (np.arange(120) % 40 * 8 - 80)[:, None, None]
    beam = np.exp(-((columns - centres) ** 2 + (rows - 70) ** 2) / 2000)
    result = quietly(clip * (0.4 + 0.5 * beam))
    assert f_measure(result.mask, truth) > 0.9
    assert result.events()["first"].tolist() == [80]


@pytest.mark.parametrize("fault", ["covered", "sprayed", "blackout", "mostly covered"])
def test_frames_that_cannot_be_judged(room, fault):
    clip, truth = visited(room)
    frames = range(75) if fault == "mostly covered" else range(30, 60)
    dark = np.random.default_rng(1).normal(12, 3, clip[frames].shape).clip(0, 255)
    blurred = ndimage.gaussian_filter(clip[frames], (0, 5, 5))
    clip[frames] = {"sprayed": blurred, "blackout": 0}.get(fault, dark)
    with pytest.warns(ft.InputWarning, match=f"Frames {frames[0]} to {frames[-1]} could not be"):
        result = ft.subtract_background(clip)
    assert np.flatnonzero(result.unjudged).tolist() == list(frames)
    assert f_measure(result.mask, truth) > 0.95
    with pytest.warns(ft.InputWarning, match="The others have no events"):
        assert result.events(min_area=10_000).empty


def test_a_clip_of_nothing_but_noise_says_so():
    dark = np.random.default_rng(0).normal(6, 2, (40, 60, 80, 3)).clip(0, 255).astype(np.uint8)
    with pytest.warns(ft.InputWarning, match="nothing but noise"):
        assert ft.subtract_background(dark, channel_axis=-1).objects().empty


def test_a_knock_is_named(room):
    clip, truth = visited(room)
    clip, truth = (np.r_[a[:50, 5:, 6:], a[50:, :-5, :-6]] for a in (clip, truth))
    with pytest.warns(ft.InputWarning, match="knocked or turned at about frame (49|5[0-3])"):
        assert f_measure(ft.subtract_background(clip).mask, truth) > 0.9


def test_what_blinks_is_named_and_can_be_ignored(room):
    clip, _ = visited(room)
    clip[np.arange(120) % 12 < 3, 10:20, 100:108] = 255
    result = quietly(clip)
    with pytest.warns(ft.InputWarning, match=r"Set aside.*rows (9|10) to 2[01], columns (99|100)"):
        assert result.events()["first"].tolist() == [80]
    ignored = quietly(clip, ignore=np.indices(clip.shape[1:])[0] < 30)
    np.testing.assert_array_equal(ignored.mask[:, 30:], result.mask[:, 30:])
    assert not ignored.mask[:, :30].any()
    with pytest.raises(ValueError, match="ignore covers all"):
        ft.subtract_background(clip, ignore=np.ones(clip.shape[1:]))


def test_a_panning_cameras_caption_is_left_out(room):
    lefts = (20 + 20 * np.sin(np.arange(120) / 12)).astype(int)
    clip = np.array([frame[:, x : x + 120] for frame, x in zip(room, lefts, strict=True)])
    for t, frame in enumerate(clip):
        cv2.putText(frame, f"02:14:{t // 25:02}", (4, 110), cv2.FONT_HERSHEY_PLAIN, 1, 255)
    with pytest.warns(ft.InputWarning, match="Set aside as no event"):
        assert ft.subtract_background(clip).events().empty


def test_one_person_in_parts_and_behind_a_pillar_is_one_track():
    mask = np.zeros((150, 80, 200), bool)
    for t in range(150):
        mask[t, 20:60, t + 10 : t + 26] = True
    mask[20:40, 32:35] = False
    mask[:, :, 90:125] = False
    assert of_mask(mask).objects()["track"].nunique() == 1


def test_two_people_who_cross_are_two_tracks():
    mask = np.zeros((80, 80, 200), bool)
    for t in range(80):
        mask[t, 20:60, 2 * t + 10 : 2 * t + 26] = mask[t, 25:62, 170 - 2 * t : 186 - 2 * t] = True
    assert of_mask(mask).objects()["track"].nunique() == 2


@given(st.integers(1, 30), st.sampled_from([None, 0.001, 0.04, 300.0]))
@settings(max_examples=8)
def test_a_walk_is_one_event_at_any_speed_and_in_any_unit(frames_a_pixel, interval):
    mask = np.zeros((40 * frames_a_pixel, 30, 70), bool)
    for t, frame in enumerate(mask):
        frame[5:25, t // frames_a_pixel : t // frames_a_pixel + 12] = True
    times = interval and interval * np.arange(len(mask))
    events = of_mask(mask, times).events(min_frames=3)
    assert len(events) == 1
    assert events["last"][0] - events["first"][0] > 0.9 * len(mask)


def test_lost_packets_are_unjudged_in_the_tables_and_the_report(tmp_path, monkeypatch, room):
    monkeypatch.chdir(tmp_path)
    save_video("whole.ts", visited(room)[0], "libx264", g="20", bf="0", crf="12")
    whole = (tmp_path / "whole.ts").read_bytes()
    cut = 188 * (len(whole) // 188 // 3)
    (tmp_path / "a.ts").write_bytes(whole[:cut] + whole[cut + 2 * 188 :])
    line = "background a.ts --results none --events --report --camera fixed --preset surveillance"
    main(f"{line} -o seen".split())
    assert pandas.read_csv("seen/events.csv")["start"].tolist() == pytest.approx([3.2], abs=0.1)
    spans = pandas.read_csv(next(tmp_path.glob("seen/*unjudged.csv")))
    count = (spans["last"] - spans["first"] + 1).sum()
    assert 0 < count == pandas.read_csv("seen/summary.csv")["unjudged"][0] <= 20
    assert "could not be judged" in (tmp_path / "seen/report.html").read_text()
