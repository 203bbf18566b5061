import codecs
import csv
import json
import shutil
import signal
from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_ftnn as ft
from napari_ftnn._cli import main
from tests.files import OBLIQUE, save_dicom, save_nifti, save_video
from tests.helpers import ball, colourised, psnr_in, scattered

DATA = Path(__file__).parent / "data"
SETTINGS = (DATA / "settings-format-1.json").read_text()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    np.save("true.npy", small)
    np.save("in.npy", np.where(scattered(small.shape), np.float32("nan"), small))


@pytest.fixture
def fails(capsys):
    def run(command):
        capsys.readouterr()
        assert main(command.split()) == 1
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run


def run(command):
    assert main(command.split()) == 0


def test_a_lesion_is_filled_from_its_label_with_a_guide(brain, fails):
    hole = ball(brain.shape, (8, 30, 30), 4)
    save_nifti("t2.nii", brain * ~ndimage.binary_dilation(hole), np.eye(4), (1, 0))
    scan = ft.read("t2.nii")
    ft.write("seg.nrrd", np.uint8(3 * hole + np.roll(hole, 20, axis=2)), like=scan)
    ft.write("t1.nii", (255 - brain)[:, ::-1], like=scan.flipped([1]))
    command = "complete t2.nii --mask seg.nrrd --grow 1 --guide t1.nii --uncertainty"
    run(f"{command} --labels 2-3 -o out.nii --save-settings")
    assert psnr_in(ft.read("out.nii").data, brain, hole) > 45
    filled = ft.read("out_uncertainty.nii").data > 0
    np.testing.assert_array_equal(filled, ndimage.binary_dilation(hole))
    assert json.loads(Path("out_settings.json").read_text())["settings"]["grow"] == 1
    assert "no label 2." in fails(f"{command} --labels 2 -o other.nii")
    assert "never overwritten" in fails(f"{command} -o t1.nii --overwrite")


@pytest.mark.parametrize("suffix", ["nii", "nrrd", "mha", "tif", "ome.tif", "mkv", "zarr"])
def test_the_header_says_that_it_was_filled(suffix):
    run(f"complete in.npy --fill natural -o out.{suffix}")
    ft.write(f"api.{suffix}", ft.complete(np.load("in.npy")))
    for name, words in (("out", b"invented tissue"), ("api", b"Filled by napari-ftnn")):
        assert words in Path(f"{name}.{suffix}", "zarr.json" * (suffix == "zarr")).read_bytes()


def test_degrade_complete_and_score_a_nifti_file(small, capsys):
    save_nifti("scan.nii.gz", small)
    run("degrade scan.nii.gz --sampling-rate 0.5 -o bad.nii.gz --source-type")
    run("complete bad.nii.gz --mask bad_mask.nii.gz -o good.nii.gz --source-type")
    assert "expected PSNR" in capsys.readouterr().out
    good = nibabel.load("good.nii.gz")
    np.testing.assert_allclose(good.affine, OBLIQUE, atol=1e-6)
    assert psnr_in(good.dataobj.get_unscaled().T, small) > 38
    run("score bad.nii.gz good.nii.gz -r scan.nii.gz -o scores.csv")
    with open("scores.csv", encoding="utf-8-sig") as file:
        before, after = csv.DictReader(file)
    assert all(float(after[name]) > float(before[name]) for name in ("psnr", "ssim", "fsim"))


@pytest.mark.parametrize("suffix", ["npy", "TIF", "zarr", "mat", "nii"])
def test_lossless_formats_carry_a_result(suffix):
    assert main(["complete", "in.npy", "-o", f"é a.{suffix}"]) == 0
    assert main(["complete", f"é a.{suffix}", "-o", "back.npy"]) == 0
    np.testing.assert_array_equal(np.load("back.npy"), ft.complete(np.load("in.npy")).recovered)
    assert len(list(Path().iterdir())) == 4


def test_a_folder_of_frames_is_read_in_natural_order(street, fails):
    Path("frames").mkdir()
    for index in range(12):
        iio.imwrite(f"frames/frame{index}.png", street[index])
    iio.imwrite("frames/thumbnail.png", street[0, :9, :9])
    Path("frames/notes.txt").write_text("stray")
    Path("frames/._frame3.png").write_text("stray")
    assert "is an input" in fails("denoise frames -o frames/frame1.png --overwrite")
    run("background frames -o out.tif")
    expected = ft.subtract_background(street[:12])
    for path, name in (
        ("out.tif", "background"),
        ("out_foreground.tif", "foreground"),
        ("out_mask.tif", "mask"),
    ):
        np.testing.assert_array_equal(tifffile.imread(path), getattr(expected, name))


def test_a_video_is_trimmed_before_the_run(street):
    save_video(Path("clip.mp4"), street, "libx264")
    run("background clip.mp4 --first 4 --last 23 --every 2 --grey --downscale 2 -o b.mp4")
    run("complete b_mask.mp4 --grey -o mask.npy")
    assert np.load("mask.npy").shape == (10, 72, 96)
    run("complete b.mp4 --grey -o b.npy")
    assert (
        psnr_in(np.load("b.npy")[5], np.median(street, 0).reshape(72, 2, 96, 2).mean((1, 3))) > 26
    )


def test_a_colour_mask_is_trimmed_with_its_clip(small):
    clip = colourised(small)
    missing = scattered(clip.shape)
    np.save("clip.npy", clip)
    np.save("mask.npy", missing)
    run("complete clip.npy --mask mask.npy --channel-axis -1 --first 2 -o part.npy")
    expected = ft.complete(clip[2:], missing[2:], channel_axis=-1).recovered
    np.testing.assert_array_equal(np.load("part.npy"), expected)


def test_a_trimmed_nifti_file_stays_in_place(small):
    save_nifti("scan.nii", small, np.diag([-1.0, 2, 3, 1]))
    save_nifti("mask.nii", scattered(small.shape), np.diag([-1.0, 2, 3, 1]), (1, 0))
    run("complete scan.nii --mask mask.nii --first 2 -o part.nii")
    part = nibabel.load("part.nii")
    np.testing.assert_allclose(part.affine @ (1, 1, 0, 1), (-1, 2, 6, 1))
    assert 35 < psnr_in((part.get_fdata().T + 100) / 2, small[2:]) < 70


def test_denoise_and_rpca_take_a_colour_picture(brain):
    picture = colourised(brain[8])
    iio.imwrite("noisy.png", ft.degrade.add_noise(picture))
    run("denoise noisy.png -o clean.png")
    run("rpca noisy.png --method dctnn -o low.png")
    assert psnr_in(iio.imread("clean.png"), picture) > 40
    assert psnr_in(iio.imread("low.png"), picture) > 25
    assert np.median(iio.imread("low_sparse.png")) == pytest.approx(127.5, abs=1)


def test_a_series_is_chosen_by_name(small, fails):
    save_dicom(save_dicom(Path("study"), small), small[:3], 2, "neck")
    assert "--name: '1 head', '2 neck'" in fails("complete study -o a.npy")
    assert main(["complete", "study", "--name", "2 neck", "-o", "a.npy"]) == 0
    assert len(np.load("a.npy")) == 3


def test_a_bad_file_does_not_stop_the_rest(fails):
    Path("bad.npy").write_bytes(Path("in.npy").read_bytes()[:999])
    assert "bad.npy: it is truncated" in fails("complete in.npy bad.npy true.npy -o out")
    written = {path.name for path in Path("out").iterdir()}
    assert written == {"in.npy", "true.npy", "summary.csv", ".napari-ftnn"}


def test_nothing_is_overwritten_unasked(fails):
    before = Path("in.npy").read_bytes()
    for output in ("in.npy", ".", "sub/../in.npy"):
        assert "is an input" in fails(f"complete in.npy -o {output} --overwrite")
    assert "is an input" in fails("complete in.npy --mask true.npy -o true.npy --overwrite")
    assert "--overwrite" in fails("complete in.npy -o true.npy")
    assert Path("in.npy").read_bytes() == before
    for _ in range(2):
        run("complete in.npy -o out.zarr --overwrite")
    assert not np.isnan(zarr.open("out.zarr")[:]).any()


def test_ctrl_c_while_writing_keeps_the_old_file_and_leaves_nothing(monkeypatch):
    def interrupt(path, *_, **__):
        Path(path).write_bytes(b"half")
        raise KeyboardInterrupt

    Path("out.tif").write_bytes(b"old")
    monkeypatch.setattr(tifffile, "imwrite", interrupt)
    assert main(["complete", "in.npy", "-o", "out.tif", "--overwrite"]) == 130
    assert sorted(path.name for path in Path().iterdir()) == ["in.npy", "out.tif", "true.npy"]
    assert Path("out.tif").read_bytes() == b"old"


def test_sigterm_is_as_ctrl_c(monkeypatch):
    before = signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr(tifffile, "imwrite", lambda *_, **__: signal.raise_signal(signal.SIGTERM))
    assert main(["complete", "in.npy", "-o", "out.tif"]) == 130
    assert sorted(path.name for path in Path().iterdir()) == ["in.npy", "true.npy"]
    assert signal.getsignal(signal.SIGTERM) == before


def test_ctrl_c_inside_a_compiled_kernel_is_still_ctrl_c(monkeypatch):
    def interrupt(*_):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr("napari_ftnn.tensor._svt._eigh", interrupt)
    assert main(["complete", "in.npy", "-o", "out.tif", "--method", "ftnn"]) == 130
    assert not Path("out.tif").exists()


def test_failures_are_one_line(small, fails):
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    np.save("colour.npy", colourised(small[0]))
    tifffile.imwrite("whole.tif", small)
    Path("cut.tif").write_bytes(Path("whole.tif").read_bytes()[:4000])
    save_nifti("a.nii", small)
    save_nifti("far.nii", small > 90, OBLIQUE * [1, 1, 1, 9] / [[1], [1], [1], [9]], (1, 0))
    for command, cause in {
        "complete objects.npy -o a.npy": "never loaded",
        "complete absent.npy -o a.npy": "absent.npy: there is no such file",
        "complete cut.tif -o a.npy": "cut.tif: it is truncated",
        "complete colour.npy -o a.npy": "--channel-axis -1",
        "complete a.nii --mask far.nii -o a.npy": "outside the image",
        "complete in.npy -o a.xyz": "must end in one of",
        "complete in.npy -o a.png": "holds one picture",
        "complete in.npy true.npy -o a.npy": "need a folder",
        "complete in.npy --levels 2 -o a.npy": "no setting 'levels'",
        "complete in.npy --max-memory 1kB -o a.npy": "budget is 1 kB",
        "complete in.npy --last 99 -o a.npy": "frames 0 to 7",
    }.items():
        assert cause in fails(command)
    assert not Path("a.npy").exists()


@pytest.mark.parametrize(
    "command", ["complete", "rpca", "background", "denoise", "degrade", "score", "demo"]
)
def test_help_has_examples(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"examples:\n  napari-ftnn {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    "raw",
    [
        SETTINGS.encode(),
        codecs.BOM_UTF8 + SETTINGS.replace("\n", "\r\n").encode(),
        SETTINGS.encode("utf-16"),
        SETTINGS.encode("utf-16-be"),
        SETTINGS.replace('"levels": 2', '"levels": 2.0').replace('s": 0', 's": 0.0').encode(),
    ],
    ids=["plain", "Notepad", "UTF-16", "UTF-16 unmarked", "2.0 for 2"],
)
def test_a_settings_file_of_format_1_repeats_its_run(raw):
    Path("s.json").write_bytes(raw)
    run("complete in.npy --settings s.json --save-settings -o out.npy")
    settings = json.loads(SETTINGS)["settings"]
    np.testing.assert_array_equal(
        np.load("out.npy"), ft.complete(np.load("in.npy"), **settings).recovered
    )
    assert json.loads(Path("out_settings.json").read_text())["settings"] == settings


def test_a_result_store_of_format_1_opens(small):
    shutil.unpack_archive(DATA / "store-format-1.zip", "old.zarr")
    stored = ft.complete(small, scattered(small.shape), out="old.zarr")
    assert not stored.history
    assert psnr_in(stored.recovered[:], small) > 38
    run("score old.zarr -r true.npy")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"levels"', '"levles"', "'levles'. Did you mean 'levels'"),
        ('"task"', '"job"', "unknown key 'job'"),
        ('"levels": 2', '"levels": 2, "levels": 3', "'levels' appears twice"),
        ('"levels": 2', '"levels": "2"', "levels must be a whole number"),
        ('"levels": 2', '"levels": 2, "out": "elsewhere"', "no setting 'out'"),
        ('"format_version": 1', '"format_version": 2', "newer napari-ftnn"),
        ('"complete"', '"rpca"', "task is 'rpca'"),
        ('"levels": 2,', '"levels": 2,,', "line 8"),
    ],
)
def test_a_bad_settings_file_names_its_fault(fails, old, new, cause):
    Path("s.json").write_text(SETTINGS.replace(old, new))
    line = fails("complete in.npy --settings s.json -o out.npy")
    assert "s.json" in line
    assert cause in line


@given(
    st.binary(max_size=40)
    | st.text(max_size=20).map(lambda t: json.dumps({"format_version": 1, t: 1}).encode())
)
def test_any_bytes_as_settings_fail_cleanly(fails, raw):
    Path("s.json").write_bytes(raw)
    assert "s.json" in fails("complete in.npy --settings s.json -o out.npy")
