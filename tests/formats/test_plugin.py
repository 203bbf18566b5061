"""The readers and writers, as napari finds them."""

import gzip
import struct

import av
import h5py
import nibabel
import npe2
import numpy as np
import pytest
import scipy.io

from napari_ftnn._io import video
from tests.files import OBLIQUE, save_dicom, save_mat73, save_nifti, save_video
from tests.helpers import colourised

VIDEOS = [
    ("avi", "mpeg4", {}),
    ("avi", "mpeg4", {"bf": "2"}),
    ("mp4", "libx264", {"g": "7"}),
    ("mov", "libx264", {"g": "7", "x264-params": "open-gop=1"}),
    ("mkv", "libx264", {"g": "7"}),
    ("mpg", "mpeg2video", {"bf": "2"}),
    ("ts", "libx264", {"g": "7"}),
    ("y4m", "rawvideo", {}),
]


@pytest.fixture(autouse=True, scope="module")
def plugin():
    npe2.PluginManager.instance().discover()


def read(path):
    return npe2.read([str(path)], stack=False, plugin_name="napari-ftnn")


def write(command, path, data, attributes):
    return npe2.PluginManager.instance().commands.execute(
        f"napari-ftnn.{command}", (str(path), data, attributes)
    )


def test_samples_are_credited():
    manager = npe2.PluginManager.instance()
    for sample in manager.get_manifest("napari-ftnn").contributions.sample_data:
        [(data, attributes, _)] = sample.open()
        assert data.ndim == 3
        assert "BSD-3-Clause" in attributes["metadata"]["credit"]


@pytest.mark.parametrize("name", ["a.nii", "Tête 1.NII.GZ"])
@pytest.mark.parametrize("series", [False, True])
def test_nifti_is_scaled_and_placed(tmp_path, small, name, series):
    stack = np.stack([small, small // 2]) if series else small
    [(data, attributes, _)] = read(save_nifti(tmp_path / name, stack))
    np.testing.assert_array_equal(data, 2.0 * stack - 100)
    np.testing.assert_allclose(attributes["scale"][-3:], (2.5, 1.1, 0.9), atol=0.01)
    assert attributes["units"][-1] == "mm"


def test_nifti_orientation_puts_one_anatomy_in_one_place(tmp_path, small):
    upright = nibabel.Nifti1Image(small.T, np.diag([1.0, 2, 3, 1]))
    places = []
    for image in (upright, upright.as_reoriented(np.array([[2, -1], [0, 1], [1, -1]]))):
        nibabel.save(image, tmp_path / "a.nii")
        [(data, attributes, _)] = read(tmp_path / "a.nii")
        centre = [np.average(i, weights=data) for i in np.indices(data.shape)]
        places.append(attributes["affine"] @ [*np.multiply(centre, attributes["scale"]), 1])
        write("write_nifti", tmp_path / "b.nii", data, attributes)
        np.testing.assert_array_equal(nibabel.load(tmp_path / "b.nii").dataobj, image.dataobj)
    np.testing.assert_allclose(*places)


def test_a_result_keeps_its_nifti_header_and_may_keep_its_type(tmp_path, small):
    [(data, attributes, _)] = read(save_nifti(tmp_path / "a.nii", small))
    result = data + np.float32(1.2)
    result[0, 0, :2] = 1e9, -1e9
    write("write_nifti", tmp_path / "float.nii.gz", result, attributes)
    write("write_nifti_as_source", tmp_path / "int.nii", result, attributes)
    exact, typed = (nibabel.load(tmp_path / name) for name in ("float.nii.gz", "int.nii"))
    for image in (exact, typed):
        np.testing.assert_allclose(image.affine, OBLIQUE, atol=1e-6)
        assert image.header["descrip"] == b"a scan"
    np.testing.assert_array_equal(exact.get_fdata().T, result)
    expected = small.astype(np.int16) + 1
    expected[0, 0, :2] = 32767, -32768
    np.testing.assert_array_equal(typed.dataobj.get_unscaled().T, expected)
    assert (typed.dataobj.slope, typed.dataobj.inter) == (2, -100)


def test_dicom_series_are_told_apart_and_ordered_by_position(tmp_path, small):
    folder = save_dicom(tmp_path / "Étude 1", small)
    save_dicom(folder, small[:3] // 2, 2, "neck")
    (folder / "notes.txt").write_text("stray")
    (head, attributes, _), (neck, other, _) = read(folder)
    np.testing.assert_array_equal(head, 2.0 * small - 1024)
    np.testing.assert_array_equal(neck, 2.0 * (small[:3] // 2) - 1024)
    assert (attributes["name"], other["name"]) == ("1 head", "2 neck")
    assert attributes["scale"] == (2.5, 0.5, 0.75)
    write("write_nifti", tmp_path / "a.nii", head, attributes)
    np.testing.assert_allclose(
        np.diag(nibabel.load(tmp_path / "a.nii").affine), (-0.75, -0.5, 2.5, 1)
    )


def test_a_gap_in_a_dicom_series_is_mentioned(tmp_path, small):
    (save_dicom(tmp_path, small) / "IM0-1").unlink()
    with pytest.warns(UserWarning, match="unevenly spaced"):
        read(tmp_path)


@pytest.mark.parametrize(("suffix", "codec", "options"), VIDEOS)
def test_a_lazy_video_is_frame_exact(tmp_path, monkeypatch, street, suffix, codec, options):
    path = save_video(tmp_path / f"clip.{suffix}", street[:, :64, :96], codec, **options)
    with av.open(str(path)) as container:
        expected = np.array([f.to_ndarray(format="rgb24") for f in container.decode(video=0)])
    path = path.rename(tmp_path / f"Straße 1.{suffix.upper()}")
    assert len(expected) == len(street)
    np.testing.assert_array_equal(read(path)[0][0], expected)
    monkeypatch.setattr(video, "LAZY_FROM", 0)
    [(lazy, attributes, _)] = read(path)
    assert attributes["rgb"]
    assert not isinstance(lazy, np.ndarray)
    assert lazy.shape == expected.shape
    for index in (39, 0, 13, 14, 12, 27, 6, 7):
        np.testing.assert_array_equal(lazy[index], expected[index])


@pytest.mark.parametrize(("suffix", "error"), [("avi", 0), ("mkv", 0), ("mp4", 3), ("mov", 3)])
@pytest.mark.parametrize("rgb", [False, True])
def test_saved_video_reads_back(tmp_path, street, suffix, error, rgb):
    clip = colourised(street[:6, :45, :63]) if rgb else street[:6, :44, :64]
    write(
        "write_video", tmp_path / f"a.{suffix}", clip, {"rgb": rgb, "metadata": {"frame_rate": 10}}
    )
    [(data, attributes, _)] = read(tmp_path / f"a.{suffix}")
    data = data[..., 0] if data.ndim > clip.ndim else data
    assert np.abs(data - clip.astype(float)).mean() <= error
    assert attributes["metadata"]["frame_rate"] == 10


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_each_matlab_array_is_a_layer_with_its_slices_first(tmp_path, small, version):
    path, last = tmp_path / "a.MAT", np.moveaxis(small, 0, -1)
    arrays = {"X": last.astype(float), "omega": last > 90, "rate": np.ones((1, 1))}
    save_mat73(path, **arrays) if version == "7.3" else scipy.io.savemat(
        str(path), arrays, appendmat=False
    )
    (data, attributes, kind), (mask, _, mask_kind) = read(path)
    assert (attributes["name"], kind, mask_kind) == ("X", "image", "labels")
    np.testing.assert_array_equal(data, small)
    np.testing.assert_array_equal(mask, small > 90)
    write("write_matlab", tmp_path / "b.mat", data, {"name": "1 résultat"})
    np.testing.assert_array_equal(read(tmp_path / "b.mat")[0][0], small)


def sound_file(folder, suffix, stack):
    path = folder / f"broken.{suffix}"
    if suffix.startswith("nii"):
        return save_nifti(path, stack)
    if suffix == "mat":
        scipy.io.savemat(path, {"X": stack})
        return path
    if suffix == "dcm":
        return (save_dicom(folder, stack[:1]) / "IM0-1").rename(path)
    return save_video(path, stack, {s: codec for s, codec, _ in VIDEOS}[suffix])


@pytest.mark.parametrize("suffix", ["nii", "nii.gz", "mat", "dcm", "mp4"])
@pytest.mark.parametrize("fault", ["truncated", "mislabelled", "empty"])
def test_a_broken_file_is_named(tmp_path, street, suffix, fault):
    path = sound_file(tmp_path, suffix, street)
    whole = path.read_bytes()
    path.write_bytes(
        {"truncated": whole[: len(whole) * 3 // 5], "mislabelled": b"text\n" * 200, "empty": b""}[
            fault
        ]
    )
    with pytest.raises(ValueError, match=rf"broken\.{suffix}: .*(truncated|empty|header|not what)"):
        read(path)


def test_an_enormous_header_is_refused(tmp_path, small):
    header = bytearray(save_nifti(tmp_path / "a.nii", small, endian="<").read_bytes())
    struct.pack_into("<3h", header, 42, 30000, 30000, 30000)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header))
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("X", (30000,) * 3, float, chunks=(8, 8, 8))
    for name in ("a.nii.gz", "a.mat"):
        with pytest.raises(ValueError, match=r"claims \d+ TB .* limit of 8.0 GB"):
            read(tmp_path / name)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.npy", "a.tar.gz"])
def test_what_napari_opens_as_well_is_not_claimed(name):
    readers = npe2.PluginManager.instance().iter_compatible_readers(name)
    assert "napari-ftnn" not in {reader.plugin_name for reader in readers}


def test_a_folder_that_only_napari_reads_still_opens(tmp_path, small):
    for index, frame in enumerate(small):
        np.save(tmp_path / f"{index}.npy", frame)
    np.testing.assert_array_equal(read(tmp_path)[0][0], small)
