"""Footage as cameras give it: changing light, weather, restless scenery and a moving camera."""

import warnings

import cv2
import numpy as np
import pytest
from scipy import ndimage

import napari_ftnn as ft
from benchmarks import conditions
from tests.helpers import colourised

f_measure = ft.metrics.f_measure


@pytest.fixture(scope="module")
def yard(street):
    """A colour scene with detail all over."""
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 60, (200, 280)), 1.5)
    scene = cv2.resize(np.median(street, axis=0), (280, 200), interpolation=cv2.INTER_CUBIC)
    return colourised((0.7 * scene + 50 + grain).clip(0, 255)).astype(float)


def filmed(scene, count=120, *, people=True):
    """One person walks to and fro. Another comes, and stands from frame 40 to the end."""
    rng = np.random.default_rng(1)
    clip = scene + rng.normal(0, 1.5, (count, *scene.shape))
    truth = np.zeros(clip.shape[:3], bool)
    coat = (235, 225, 120) + 20 * np.sin(np.indices((36, 20)).sum(axis=0) / 1.5)[..., None]
    for t in range(count if people else 0):
        for top, left in ((50, 60 + abs(3 * t % 280 - 140)), (105, 50 + 2 * min(t, 40))):
            clip[t, top : top + 36, left : left + 20] = coat
            truth[t, top : top + 36, left : left + 20] = True
    return clip.clip(0, 255).astype(np.uint8), truth


def separated(clip, **options):
    with warnings.catch_warnings(action="error", category=UserWarning):
        return ft.subtract_background(clip, channel_axis=-1 if clip.ndim == 4 else None, **options)


@pytest.mark.parametrize("condition", conditions.ALL)
def test_people_stay_marked_to_the_end_and_an_empty_scene_stays_quiet(yard, condition):
    clip, truth = conditions.under(condition, *filmed(yard))
    mask = separated(clip).mask
    for quarter in np.array_split(np.arange(len(clip)), 4):
        assert f_measure(mask[quarter], truth[quarter]) > 0.85
    empty = separated(conditions.under(condition, *filmed(yard, people=False))[0])
    assert empty.objects().empty


@pytest.mark.parametrize("reduction", [1, 2])
def test_a_moving_cameras_background_is_what_it_would_see(yard, reduction):
    large = cv2.resize(yard, None, fx=reduction, fy=reduction, interpolation=cv2.INTER_CUBIC)
    clip, _ = conditions.under("patrol", *filmed(large, 60))
    empty, _ = conditions.under("patrol", *filmed(large, 60, people=False))
    background = separated(clip, reduction=reduction).background
    assert np.abs(background[::7] - empty[::7]).mean() < 4


def test_a_long_pan_that_never_comes_back(yard):
    wide = np.hstack([yard, yard[::-1], yard[:, ::-1, ::-1]])[40:160]
    clip, truth = filmed(wide, 170, people=False)
    for t in range(170):
        top, left = 20 + abs(2 * t % 120 - 60), 4 * t + 30 + abs(3 * t % 160 - 80)
        clip[t, top : top + 24, left : left + 16] = 250
        truth[t, top : top + 24, left : left + 16] = True
    clip, truth = (
        np.array([x[t, :, 4 * t : 4 * t + 160] for t in range(170)]) for x in (clip, truth)
    )
    assert f_measure(separated(clip).mask, truth) > 0.9


def test_a_camera_that_is_turned_once_and_rests(yard):
    clip, truth = filmed(yard, 200)
    lefts = np.clip(4 * (np.arange(200) - 150), 0, 60)
    clip, truth = (
        np.array([f[:, x : x + 200] for f, x in zip(a, lefts, strict=True)]) for a in (clip, truth)
    )
    with pytest.warns(ft.InputWarning, match="knocked or turned at about frame 1(49|5[01])"):
        mask = ft.subtract_background(clip, channel_axis=-1).mask
    assert f_measure(mask, truth) > 0.9


def test_a_covered_lens_is_named_and_the_rest_is_judged(yard):
    clip, truth = filmed(yard, 200)
    clip[90:98] = np.random.default_rng(0).integers(0, 255, (8, 1, 280, 3))
    with pytest.warns(UserWarning, match=r"Frames 90 to 97 \(at 0:09\) could not be judged"):
        result = ft.subtract_background(clip, channel_axis=-1, times=np.arange(200) / 10)
    truth[90:98] = False
    assert f_measure(result.mask, truth) > 0.93


def test_drifting_water_is_no_pan(yard):
    rng = np.random.default_rng(0)
    waves = ndimage.gaussian_filter(rng.normal(0, 170, (40, 140, 300)), (2, 1, 3))
    clip = np.array([110 + waves[t, :, 2 * t : 2 * t + 200] for t in range(40)])
    truth = np.zeros(clip.shape, bool)
    for t in range(40):
        truth[t, 20 + 2 * t : 42 + 2 * t, 60 + t : 100 + t] = True
    assert f_measure(separated(np.where(truth, 230, clip)).mask, truth) > 0.8


def test_a_queue_that_never_ends_is_no_scenery(yard):
    clip, truth = filmed(yard, 60, people=False)
    paints = np.random.default_rng(0).choice([10, 60, 250], (40, 3, 3, 3)).repeat(6, 1).repeat(7, 2)
    for t in range(60):
        for car, paint in enumerate(paints):
            if 0 <= (left := 2 * t + 26 * car - 130) <= 259:
                clip[t, 90:108, left : left + 21], truth[t, 90:108, left : left + 21] = paint, True
    assert separated(clip).mask[truth].mean() > 0.8


def test_a_small_quick_light_is_one_track_or_else_a_warning(yard):
    sky = cv2.resize(ndimage.gaussian_filter(yard[..., 0], 6) / 5, (800, 450))
    clip = (sky + np.random.default_rng(0).normal(0, 3, (24, 450, 800))).clip(0, 255).astype("u1")
    for t, frame in enumerate(clip):
        frame[100 + t : 104 + t, 300 + 7 * t : 304 + 7 * t] += 60
    assert separated(clip, reduction=1).objects()["track"].tolist() == [1] * 24
    with pytest.warns(UserWarning, match="objects under about 8 pixels across are missed"):
        ft.subtract_background(clip)
