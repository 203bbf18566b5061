"""Position and time place a DICOM picture, and gradients follow the saved file's axes."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from pydicom import uid

import napari_ftnn as ft
from napari_ftnn._io.diffusion import gradients_of
from napari_ftnn._io.layers import layer_data
from napari_ftnn._io.plugin import write_layer
from tests.files import grey_picture, save_series
from tests.formats.test_dicom import AXIAL, SAGITTAL, assert_reads, item

SERIES = np.random.default_rng(0).integers(1, 999, (4, 6, 16, 16)).astype(np.int16)
SHUFFLED = np.random.default_rng(1).permutation(24).reshape(4, 6)
NUMBERINGS = {
    "in order": lambda t, z: 6 * t + z,
    "descending": lambda t, z: 6 * t + 5 - z,
    "interleaved": lambda t, z: 6 * t + [0, 3, 1, 4, 2, 5][z],
    "to and fro": lambda t, z: 6 * t + (5 - z if t % 2 else z),
    "restarting": lambda t, z: z,
    "by slice": lambda t, z: 4 * z + t,
    "shuffled": lambda t, z: int(SHUFFLED[t, z]),
}
TIMINGS = {
    "acquisitions": (lambda t, z: {"AcquisitionNumber": t + 1}, 0.5),
    "positions": (lambda t, z: {"TemporalPositionIdentifier": t + 1}, 0.5),
    "cine": (lambda t, z: {"TriggerTime": 40 * t + z, "AcquisitionTime": f"10100{z}"}, 0.04),
    "midnight": (
        lambda t, z: {
            "AcquisitionTime": ["235940", "235950", "000000", "000010"][t] + f".{z}",
            "TriggerTime": 200 - t,
        },
        10,
    ),
}
B_VALUES = [0, 1000, 1000, 2000]
DIRECTIONS = np.array([[0, 0, 0], [0.6, 0.8, 0], [0, 0.6, -0.8], [-0.48, 0.6, 0.64]])  # LPS
OBLIQUE = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(0.3, 0.2, 0.1)) @ AXIAL


def saved(folder, numbering, tags, affine=AXIAL, maker="SIEMENS"):
    def change(data):
        t, z = divmod(data.InstanceNumber - 1, 6)
        data.update(tags(t, z) | {"InstanceNumber": NUMBERINGS[numbering](t, z) + 1})

    return save_series(folder, SERIES, affine, change, RepetitionTime=500, Manufacturer=maker)


@pytest.mark.parametrize("numbering", NUMBERINGS)
@pytest.mark.parametrize("timing", TIMINGS)
def test_numbers_place_nothing(tmp_path, numbering, timing):
    tags, step = TIMINGS[timing]
    volume = assert_reads(saved(tmp_path, numbering, tags), SERIES, AXIAL)
    assert volume.frame_rate == pytest.approx(1 / step)


def test_echoes_in_time_have_an_axis_each(tmp_path):
    def tags(t, z):
        return {"EchoTime": 10 + 10 * (t // 2), "AcquisitionNumber": t % 2 + 1}

    assert_reads(saved(tmp_path, "shuffled", tags), SERIES.reshape(2, 2, 6, 16, 16), AXIAL)


def weighting(t, z):
    return {
        "AcquisitionNumber": t + 1,
        "ImageType": ["ORIGINAL", "PRIMARY", "DIFFUSION", "NONE"],
        "DiffusionBValue": B_VALUES[t],
        "DiffusionGradientOrientation": DIRECTIONS[t].tolist(),
    }


def assert_gradients(name, kept=slice(None)):
    affine, vectors = nibabel.load(f"{name}.nii.gz").affine[:3, :3], np.loadtxt(f"{name}.bvec")
    vectors[0] *= -np.sign(np.linalg.det(affine))
    in_lps = (affine / np.linalg.norm(affine, axis=0) @ vectors).T * [-1, -1, 1]
    np.testing.assert_allclose(in_lps, DIRECTIONS[kept], atol=1e-3)
    np.testing.assert_array_equal(np.loadtxt(f"{name}.bval"), B_VALUES[kept])


@pytest.mark.parametrize("affine", [AXIAL, SAGITTAL, OBLIQUE], ids=["axial", "sagittal", "oblique"])
@pytest.mark.parametrize("numbering", ["in order", "descending", "shuffled"])
@pytest.mark.parametrize("maker", ["SIEMENS", "Philips"])
def test_gradients_point_where_the_scanner_said(tmp_path, affine, numbering, maker):
    scan = assert_reads(saved(tmp_path / "in", numbering, weighting, affine, maker), SERIES, affine)
    ft.write(tmp_path / "a.nii.gz", scan.data, like=scan)
    assert_gradients(tmp_path / "a")
    write_layer(str(tmp_path / "b.nii.gz"), *layer_data(scan)[:2])
    assert_gradients(tmp_path / "b")
    np.testing.assert_array_equal(gradients_of(scan, {})[:, 0], B_VALUES)
    header = nibabel.load(tmp_path / "b.nii.gz").header
    assert header["sform_code"] == header["qform_code"] == 1


def test_a_command_writes_the_gradients_of_the_volumes_that_it_keeps(command):
    saved(Path("scan"), "interleaved", weighting)
    command("complete scan --first 1 -o out.nii.gz")
    assert_gradients("out", slice(1, None))
    scan = ft.read("scan")
    ft.write("mask.nii.gz", scan.data > 500, like=scan)
    assert not Path("mask.bval").exists()
    with pytest.warns(UserWarning, match="without its diffusion gradients"):
        ft.write("scan.tif", scan.data, like=scan)


def test_slices_that_lack_different_times_are_doubted(tmp_path):
    files = sorted(saved(tmp_path, "in order", TIMINGS["acquisitions"][0]).iterdir())
    for z in range(6):
        files[6 * (z % 4) + z].unlink()
    with pytest.warns(UserWarning, match="its volumes mix times"):
        ft.read(tmp_path)


def enhanced(path, numbering, groups):
    order = sorted(np.ndindex(4, 6), key=lambda at: NUMBERINGS[numbering](*at))
    data = grey_picture(np.array([SERIES[at] for at in order]))
    data.SOPClassUID = uid.EnhancedMRImageStorage
    data.SharedFunctionalGroupsSequence = item(
        PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
        PixelMeasuresSequence=item(PixelSpacing=[0.75, 0.5], SliceThickness=1.5),
    )
    data.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=item(ImagePositionPatient=[-10, -12, 2 * z - 6]), **groups(t))[0]
        for t, z in order
    ]
    data.save_as(path, enforce_file_format=True)
    return path


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_the_frames_of_an_enhanced_cine(tmp_path, numbering):
    def groups(t):
        return {"CardiacSynchronizationSequence": item(NominalCardiacTriggerDelayTime=40.0 * t)}

    cine = assert_reads(enhanced(tmp_path / "a.dcm", numbering, groups), SERIES, AXIAL)
    assert cine.frame_rate == pytest.approx(25)


def test_the_gradients_of_an_enhanced_file(tmp_path):
    def groups(t):
        direction = item(DiffusionGradientOrientation=DIRECTIONS[t].tolist())
        weighting = item(DiffusionBValue=B_VALUES[t], DiffusionGradientDirectionSequence=direction)
        content = item(DimensionIndexValues=[1, t + 1])
        return {"MRDiffusionSequence": weighting, "FrameContentSequence": content}

    scan = assert_reads(enhanced(tmp_path / "a.dcm", "shuffled", groups), SERIES, AXIAL)
    ft.write(tmp_path / "a.nii.gz", scan.data, like=scan)
    assert_gradients(tmp_path / "a")
