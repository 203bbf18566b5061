"""Masks and references land on the same voxels in the world, whatever their files."""

import gzip
import struct
import tempfile
import tracemalloc
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scipy.io
import SimpleITK
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import napari_ftnn as ft
from tests.files import OBLIQUE, save_nifti, save_series, world_points
from tests.helpers import ball

LPS = np.diag([-1.0, -1, 1, 1])
PLACED = ["nii.gz", "hdr", "mgz", "nrrd", "mha", "mhd", "tif", "ome.tif", "zarr", "ome.zarr"]
SHIPPED = Path(nibabel.__file__).parent / "tests" / "data"
storages = st.tuples(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
makers = st.sampled_from(["nii", "hdr", "mgz", "nrrd", "nhdr", "mha", "dicom"])


def save_elsewhere(path, image):
    """A nibabel image, written by a library and not by us."""
    data, affine, kind = np.asarray(image.dataobj), image.affine, path.suffix[1:]
    if kind == "dicom":
        return save_series(path, data.T, affine)
    if kind in ("nii", "hdr", "mgz"):
        nibabel.save(
            (nibabel.MGHImage if kind == "mgz" else nibabel.Nifti1Image)(data, affine), path
        )
        return path
    made, to_lps = SimpleITK.GetImageFromArray(data.T), LPS @ affine
    made.SetSpacing(np.linalg.norm(to_lps[:3, :3], axis=0))
    made.SetDirection((to_lps[:3, :3] / made.GetSpacing()).ravel())
    made.SetOrigin(to_lps[:3, 3])
    SimpleITK.WriteImage(made, path)
    return path


def stored(data, affine, storage):
    return nibabel.Nifti1Image(data.T, affine).as_reoriented(np.column_stack(storage))


@given(st.integers(0, 999), storages, storages, makers, makers, st.sampled_from(PLACED))
def test_any_storage_through_any_formats_fills_the_same_voxels(
    command, seed, image_storage, mask_storage, image_kind, mask_kind, out_kind
):
    rng, affine = np.random.default_rng(seed), np.eye(4)
    affine[:3, :3] = Rotation.random(rng=rng).as_matrix() * rng.uniform(0.5, 3, 3)
    affine[:3, 3] = rng.uniform(-99, 99, 3)
    scan = rng.integers(0, 900, (9, 9, 11)).astype(np.int16)
    hole = ball(scan.shape, (3, 5, 7), 1.5)
    folder = Path(tempfile.mkdtemp(dir="."))
    image = stored(np.where(hole, np.int16(3000), scan), affine, image_storage)
    image = save_elsewhere(folder / f"scan.{image_kind}", image)
    mask = stored(hole.astype(np.int16), affine, mask_storage)
    mask = save_elsewhere(folder / f"mask.{mask_kind}", mask)
    out = folder / f"out.{out_kind}"
    assert not command(f"complete {image} --mask {mask} --method biharmonic -o {out}")
    before, after = ft.read(image), ft.read(out)
    changed = ft.read(out, like=before).data != before.data
    np.testing.assert_allclose(
        world_points(changed, before.affine), world_points(hole, affine), atol=5e-3
    )
    assert np.max(after.data) < 3000


@pytest.mark.parametrize("kind", PLACED)
@pytest.mark.parametrize("series", [False, True])
def test_every_writer_keeps_shear_and_repetition_time(tmp_path, small, kind, series):
    affine = OBLIQUE + np.array([[0, 0, 0.4, 0], *np.zeros((3, 4))])
    image = nibabel.Nifti1Image((np.stack([small] * 3) if series else small).T, affine)
    image.header["pixdim"][4] = 800
    image.header.set_xyzt_units("mm", "msec")
    nibabel.save(image, tmp_path / "a.nii")
    source = ft.read(tmp_path / "a.nii")
    ft.write(tmp_path / f"b.{kind}", source.data, like=source)
    back = ft.read(tmp_path / f"b.{kind}")
    np.testing.assert_array_equal(back.data, source.data)
    np.testing.assert_allclose(back.affine, affine, atol=1e-4)
    assert back.frame_rate == (pytest.approx(1.25) if series else None)


@pytest.mark.parametrize("kind", ["nrrd", "mha", "hdr"])
def test_itk_finds_what_we_write_in_its_place(tmp_path, small, kind):
    affine = np.array([[0, 0, 2, 10], [-1, 0, 0, 12], [0, 0.5, 0, -6], [0, 0, 0, 1.0]])
    source = ft.read(save_nifti(tmp_path / "a.nii", small, affine))
    ft.write(tmp_path / f"b.{kind}", source.data, like=source)
    theirs = SimpleITK.ReadImage(tmp_path / f"b.{kind}")
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(theirs), 2.0 * small - 100)
    corner = theirs.TransformIndexToPhysicalPoint((5, 3, 2))
    np.testing.assert_allclose(corner, (LPS @ affine @ (5, 3, 2, 1))[:3])


@pytest.mark.parametrize("name", ["anatomical.nii", "reoriented_anat_moved.nii", "standard.nii.gz"])
def test_nibabels_files_read_as_itk_reads_them(tmp_path, name):
    SimpleITK.WriteImage(SimpleITK.ReadImage(SHIPPED / name), tmp_path / "a.nrrd")
    ours, theirs = ft.read(SHIPPED / name), ft.read(tmp_path / "a.nrrd")
    np.testing.assert_allclose(ours.data, theirs.data)
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-3)


def test_another_grid_is_resampled_and_one_that_misses_is_refused(command, small):
    save_nifti("scan.nii", small, np.diag([1.0, 1, 2, 1]))
    coarse, affine = np.zeros((4, 14, 16, 1), int), np.diag([2.0, 2, 4, 1])
    coarse[1, 3, 5], affine[:3, 3] = 1, (0.5, 0.5, 1)
    save_nifti("coarse.nii", np.moveaxis(coarse, -1, 0), affine, (1, 0))
    assert "resampled by nearest" in command("complete scan.nii --mask coarse.nii -o a.nii")
    changed = np.argwhere(ft.read("a.nii").data != ft.read("scan.nii").data)
    assert (len(changed), *changed.min(0), *changed.max(0)) == (8, 2, 6, 10, 3, 7, 11)
    affine[0, 3] = 66
    save_nifti("far.nii", coarse[..., 0], affine, (1, 0))
    assert "outside the image" in command("complete scan.nii --mask far.nii -o b.nii", 1)


@pytest.mark.parametrize("kind", ["npy", "mat"])
def test_a_bare_mask_that_fits_in_two_ways_names_the_flag(command, brain, kind):
    cube, hole = brain[:, 20:36, 20:36], ball((16, 16, 16), (4, 7, 11), 2)
    save_nifti("scan.nii", cube)
    np.save("mask.npy", hole.T)
    scipy.io.savemat("mask.mat", {"mask": hole.T})
    line = f"complete scan.nii --mask mask.{kind} -o a.nii"
    assert "--match index, or --match nibabel" in command(line)
    assert not command(f"{line} --match nibabel --overwrite")
    np.testing.assert_array_equal(ft.read("a.nii").data != 2.0 * cube - 100, hole)


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 2, 0]], ids=["axial", "sagittal"])
def test_the_mask_that_degrade_wrote_fits_a_cube(command, brain, order):
    save_nifti("cube.nii", brain[:, 20:36, 20:36], OBLIQUE[:, [*order, 3]])
    command("degrade cube.nii --sampling-rate 0.5 -o placed.nii")
    command("degrade cube.nii --sampling-rate 0.5 -o bare.npy")
    assert "more than one way" in command("complete cube.nii --mask bare_mask.npy -o a.nii")
    command("complete cube.nii --mask placed_mask.nii -o b.nii")
    np.testing.assert_array_equal(ft.read("a.nii").data, ft.read("b.nii").data)


def test_a_mask_with_an_identity_affine_needs_a_flag(command, small):
    save_nifti("scan.nii", small)
    save_nifti("mask.nii", hole := ball(small.shape, (4, 7, 11), 2), np.eye(4), (1, 0))
    assert "--match index" in command("complete scan.nii --mask mask.nii -o a.nii", 1)
    command("complete scan.nii --mask mask.nii -o a.nii --match index")
    np.testing.assert_array_equal(ft.read("a.nii").data != 2.0 * small - 100, hole)


def test_a_flipped_copy_scores_as_the_same_scan(command, small):
    image = nibabel.load(save_nifti("a.nii", small))
    nibabel.save(image.as_reoriented(np.array([[0, -1], [2, 1], [1, -1]])), "b.mgz")
    command("score b.mgz -r a.nii -o scores.csv")
    assert Path("scores.csv").read_text().split()[-1] == "b.mgz,inf,1,1"


def test_a_mask_does_not_inherit_the_display_window(command, small):
    image = nibabel.Nifti1Image(small.T, OBLIQUE)
    image.header["cal_min"], image.header["cal_max"] = 100, 200
    nibabel.save(image, "a.nii")
    command("degrade a.nii -o b.nii")
    windows = [nibabel.load(name).header["cal_max"] for name in ("b.nii", "b_mask.nii")]
    assert windows == [200, 0]


def test_neither_half_of_an_input_pair_is_overwritten(command, small):
    nibabel.save(nibabel.Nifti1Pair(small.T, OBLIQUE), "a.hdr")
    assert "is an input" in command("complete a.hdr -o a.img --overwrite", 1)
    Path("a.img").unlink()
    assert "Put a.img beside it" in command("complete a.hdr -o b.nii", 1)


def test_enormous_headers_are_refused(tmp_path):
    headers = {
        "a.nrrd": b"NRRD0004\ntype: float\ndimension: 3\nsizes: 30000 30000 30000\n"
        b"endian: little\nencoding: raw\n\n",
        "a.mha": b"ObjectType = Image\nNDims = 3\nDimSize = 30000 30000 30000\n"
        b"ElementType = MET_FLOAT\nElementDataFile = LOCAL\n",
        "a.mgz": gzip.compress(struct.pack(">7i", 1, *[30000] * 3, 1, 3, 0).ljust(400, b"\0")),
    }
    for name, header in headers.items():
        (tmp_path / name).write_bytes(header)
        with pytest.raises(ValueError, match="claims 108 TB"):
            ft.read(tmp_path / name)


@pytest.mark.parametrize("kind", ["nrrd", "mha", "mgz", "mgh"])
def test_a_truncated_scan_is_called_so(tmp_path, brain, kind):
    ft.write(path := tmp_path / f"a.{kind}", brain)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(ValueError, match="truncated"):
        ft.read(path)


@given(st.floats(-5, 2), st.floats(-1e5, 1e5), st.sampled_from(["i2", "u2", "u1", "i4"]))
def test_untouched_voxels_keep_their_bits_under_any_scaling(command, small, power, intercept, kind):
    limits, hole = np.iinfo(kind), ball(small.shape, (4, 7, 11), 2)
    raw = np.random.default_rng(0).integers(limits.min, limits.max, small.shape, kind)
    image = nibabel.Nifti1Image(raw.T, OBLIQUE)
    image.header.set_slope_inter(10**power, intercept)
    image.to_filename("a.nii")
    save_nifti("mask.nii", hole, scaling=(1, 0))
    command("complete a.nii --mask mask.nii --source-type --method biharmonic --overwrite -o b.nii")
    np.testing.assert_array_equal(nibabel.load("b.nii").dataobj.get_unscaled().T[~hole], raw[~hole])


def test_a_scaled_scan_is_read_without_spare_copies(tmp_path):
    raw = np.zeros((128, 128, 128), np.int16)
    ft.read(path := save_nifti(tmp_path / "a.nii.gz", raw))
    tracemalloc.start()
    ft.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * raw.nbytes
