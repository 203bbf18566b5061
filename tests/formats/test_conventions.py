"""Calibrations, units, shared extensions, and the conventions of operating systems."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import napari_ftnn as ft
from napari_ftnn._batch.discovery import clips_in
from napari_ftnn._engine import budget
from napari_ftnn._io import formats
from napari_ftnn._io.plugin import get_reader
from napari_ftnn._io.table import write_csv
from napari_ftnn._io.trim import Trim
from napari_ftnn._utils.atomic import atomic_path
from tests.files import numbered_frames, save_video


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("stored", "tags", "value"),
    [
        (np.uint16(31768), {"cf": 0, "c0": -32768.0, "c1": 1.0}, -1000),
        (np.int16(-1000), {"cf": 0, "c0": -32768.0, "c1": 1.0}, -1000),
        (np.uint8(10), {"cf": 1, "c0": 0.5, "c1": 2, "c2": 3}, 320.5),
        (np.float32(7), {"cf": 0, "c0": 5, "c1": 2}, 7),
    ],
)
@pytest.mark.parametrize("lazy_from", [1, 2**30])
def test_values_are_those_that_imagej_shows(monkeypatch, stored, tags, value, lazy_from):
    monkeypatch.setattr("napari_ftnn._io.tiff.LAZY_FROM", lazy_from)
    tifffile.imwrite("a.tif", np.full((5, 8, 8), stored), imagej=True, metadata=tags)
    volume = ft.read("a.tif")
    for name in ("b.tif", "b.nii"):
        ft.write(name, volume.data, like=volume)
        np.testing.assert_array_equal(ft.read(name).data, value)


def test_an_unknown_calibration_is_said():
    tifffile.imwrite("a.tif", np.ones((5, 8, 8), "u1"), imagej=True, metadata={"cf": 21})
    with pytest.warns(UserWarning, match="calibration of its values"):
        ft.read("a.tif")


@pytest.mark.parametrize(("unit", "seconds"), [("d", 172800), ("ns", 2e-9)])
def test_omes_units_of_time(unit, seconds):
    tags = {"axes": "TYX", "TimeIncrement": 2, "TimeIncrementUnit": unit}
    tifffile.imwrite("a.ome.tif", numbered_frames(5), metadata=tags)
    assert ft.read("a.ome.tif").times[1] == pytest.approx(seconds)


def test_ome_zarr_starts_at_a_time_in_seconds():
    clip = Trim(first=10, every=2).apply(ft.read(save_video("a.mkv", numbered_frames(20), "ffv1")))
    formats.write(Path("a.ome.zarr"), clip)
    group = zarr.open_group("a.ome.zarr")
    level = group.attrs["ome"]["multiscales"][0]["datasets"][0]
    assert level["coordinateTransformations"][1]["translation"][0] == pytest.approx(0.4)
    del group["0"].attrs["geometry"]  # as another program would write it
    np.testing.assert_allclose(ft.read("a.ome.zarr").times, clip.times)


def test_the_reader_declines_other_formats_of_the_same_extension():
    noise = np.random.default_rng(0).bytes(200_000)
    others = {
        "cell.dv": bytes(96) + b"\xa0\xc0" + noise + b"\x1f\x07\x00\x3f" + noise,
        "cell.mod": b"IMODV1.2" + noise,
        "cube.hdr": b"ENVI\nsamples = 4\n" * 40,
        "cube.img": noise,
        "code.ts": b"let a = 1;\n",
        "log.01": b"started\n",
    }
    for name, content in others.items():
        Path(name).write_bytes(content)
    assert [name for name in others if get_reader(name)] == []
    ft.write("scan.hdr", numbered_frames(5))
    save_video("a.mpg", numbered_frames(5), "mpeg2video")
    assert all(map(get_reader, ["scan.hdr", "scan.img", str(Path("a.mpg").rename("a.mod"))]))


def test_tables_hold_any_path():
    write_csv(Path("a.csv"), ["file"], [[Path(r"\\server\share\a.mp4")], [Path("caf\udce9.mp4")]])
    lines = Path("a.csv").read_text("utf-8-sig").splitlines()
    assert lines[1:] == [r"\\server\share\a.mp4", r"caf\udce9.mp4"]


@pytest.mark.parametrize("bin_name", [".Trashes", ".Trash-1000", "$RECYCLE.BIN", "#recycle"])
def test_deleted_files_are_not_searched(tmp_path, bin_name):
    Path(bin_name).mkdir()
    Path(bin_name, "a.mp4").touch()
    assert clips_in(tmp_path) == list(formats.files_below(tmp_path)) == []


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "4000"}),
        ("0::/", {"memory.max": "4000"}),
        (
            "5:cpu:/\n4:memory:/job/step\n0::/",
            {
                "memory/job/step/memory.limit_in_bytes": "9223372036854771712",
                "memory/job/memory.limit_in_bytes": "4000",
            },
        ),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": "4000"}),
    ],
    ids=["nested", "container", "version 1", "version 1 container"],
)
def test_the_budget_heeds_every_control_group(tmp_path, monkeypatch, own, files):
    for name, text in (files | {"own": own}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(budget, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(budget, "_CGROUP_ROOT", tmp_path)
    assert 0 < budget.memory_budget(None) <= 2000


def test_outputs_are_made_in_a_folder_with_the_usual_permissions():
    Path("usual").mkdir()
    with atomic_path(Path("a.txt")) as scratch:
        scratch.touch()
        assert scratch.parent.stat().st_mode == Path("usual").stat().st_mode
    assert sorted(os.listdir()) == ["a.txt", "usual"]
