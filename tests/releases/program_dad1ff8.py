"""A program for what this release added to the public surface. It passes there; never edit it."""

import dataclasses
from pathlib import Path

import nibabel
import numpy as np
import pandas

import napari_ftnn as ft
from tests.releases import surface

CLIP = surface.clip()
TIMES = np.arange(len(CLIP)) / 10
TISSUE = np.indices((12, 40, 40))[2] < 28
HOLE = np.zeros(TISSUE.shape, bool)
HOLE[5:8, 18:23, 10:15] = True
SOUND = np.where(TISSUE, 100, 40) + np.random.default_rng(0).normal(0, 1, TISSUE.shape)
SCAN = np.where(HOLE, 60, SOUND).astype(np.float32)


def _save(path, data):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(data.T, np.eye(4)), path)


def tissue_fill():
    for tissue in (None, TISSUE):
        result = ft.complete(SCAN, HOLE, fill="tissue", tissue=tissue, grow=1)
        assert abs(result.recovered[HOLE].mean() - 100) < 3
        assert result.settings["fill"] == "tissue"
        assert "tissue" not in result.settings
        assert result.estimated_psnr > 20


def times_and_events():
    ft.write("clip.mkv", CLIP)
    assert np.allclose(ft.read("clip.mkv").times, np.arange(len(CLIP)) / 25)
    result = ft.subtract_background(CLIP, times=TIMES)
    assert np.array_equal(result.times, TIMES)
    assert np.array_equal(dataclasses.replace(result, stopped=True).times, TIMES)
    objects = result.objects()
    assert np.allclose(objects["time"], objects["frame"] / 10)
    events = result.events(min_area=20, min_frames=3, gap=2)
    assert {"first", "last", "start", "end", "objects", "peak"} <= set(events.columns)
    assert (len(events), events["objects"][0]) == (1, 1)
    assert result.events(10_000, None, None).empty
    plain = ft.subtract_background(CLIP)
    assert plain.times is None
    assert "start" not in plain.events()


def studies():
    surface.assert_flags("complete", "--dry-run --report --skip-existing --threshold --tissue")
    for name in ("rpca", "background", "denoise"):
        surface.assert_flags(name, "--dry-run --skip-existing")
    for name in ("rpca", "degrade", "score"):
        surface.assert_flags(name, "--threshold")
    for subject in ("sub-1", "sub-2"):
        _save(f"{subject}/T1.nii.gz", SCAN)
        _save(f"{subject}/lesion.nii.gz", HOLE * np.float32(0.8))
    _save("tissue.nii.gz", TISSUE.astype(np.uint8))
    line = (
        "complete sub-1/T1.nii.gz sub-2/T1.nii.gz --mask {folder}/lesion.nii.gz --threshold 0.5 "
        "--fill tissue --tissue tissue.nii.gz --report -o filled"
    )
    assert "lesion.nii.gz" in surface.command(f"{line} --dry-run")
    assert not Path("filled").exists()
    surface.command(line)
    summary = pandas.read_csv("filled/summary.csv")
    assert {"input", "output", "mask", "millilitres", "warnings"} <= set(summary.columns)
    assert summary[["holes", "voxels", "outcome"]].values.tolist() == [[1, 75, "done"]] * 2
    assert Path("filled/report.html").exists()
    written = Path("filled/sub-2/T1.nii.gz").stat().st_mtime_ns
    surface.command(f"{line} --skip-existing")
    assert Path("filled/sub-2/T1.nii.gz").stat().st_mtime_ns == written


def a_folder_of_clips():
    surface.assert_flags("background", "--events --cut --report --min-area --min-frames --gap")
    Path("night").mkdir()
    ft.write("night/door.mkv", CLIP)
    surface.command("background night --results none --events --cut --report --gap 5 -o seen")
    events = pandas.read_csv("seen/events.csv")
    assert {"file", "event", "first", "last", "start", "end", "objects", "peak"} <= set(events)
    assert "clip" in events
    assert len(events) == 1
    assert Path("seen/door_event_001.mp4").exists()
    assert pandas.read_csv("seen/summary.csv")["frames"].tolist() == [len(CLIP)]


PARTS = [tissue_fill, times_and_events, studies, a_folder_of_clips]
