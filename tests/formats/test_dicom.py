import gzip
import shutil
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
from pydicom import uid
from pydicom.encaps import encapsulate

import napari_ftnn as ft
from napari_ftnn._io import nifti
from tests.files import grey_picture, save_series, world_points
from tests.helpers import ball, colourised

AXIAL = np.array([[-0.5, 0, 0, 10], [0, -0.75, 0, 12], [0, 0, 2, -6], [0, 0, 0, 1]])
SAGITTAL = np.array([[0, 0, 2, 10], [-1, 0, 0, 12], [0, -1, 0, -6], [0, 0, 0, 1.0]])
TILTED = np.array([[-1, 0, 0, 10], [0, -0.96, 0, 12], [0, -0.28, 2, -6], [0, 0, 0, 1]])
PYDICOM = Path(pydicom.__file__).parent / "data" / "test_files"
NIBABEL = Path(nibabel.__file__).parent / "nicom" / "tests" / "data"


@pytest.fixture
def scan(small):
    return small.astype(np.int16) * 7 - 300


def assert_reads(path, data, affine, name=None):
    volume = ft.read(path, name)
    np.testing.assert_array_equal(volume.data, data)
    np.testing.assert_allclose(volume.affine, affine, atol=1e-3)
    return volume


def item(**attributes):
    data = pydicom.Dataset()
    data.update(attributes)
    return [data]


@pytest.mark.parametrize("affine", [AXIAL, SAGITTAL, TILTED], ids=["axial", "sagittal", "tilted"])
def test_a_nested_series_is_filled_inside_a_mask_stored_another_way(command, scan, affine):
    save_series(Path("export/study/series"), scan, affine)
    assert_reads("export", scan, affine)
    hole = ball(scan.shape, (3, 8, 20), 2)
    mask = nibabel.Nifti1Image(hole.T.astype(np.uint8), affine)
    nibabel.save(mask.as_reoriented(np.array([[1, 1], [2, -1], [0, -1]])), "mask.nii.gz")
    assert not command("complete export --mask mask.nii.gz --first 1 -o out.nii.gz")
    out = nibabel.load("out.nii.gz")
    changed = scan[1:] != out.get_fdata().T
    np.testing.assert_allclose(
        world_points(changed, out.affine), world_points(hole, affine), atol=1e-3
    )


def test_rounded_cosines_do_not_split_a_series(tmp_path, scan):
    def jitter(data):
        tilt = 0.005 + 1e-6 * (-1) ** data.InstanceNumber
        data.ImageOrientationPatient = [0.999987, tilt, 0, -tilt, 0.999987, 0]

    np.testing.assert_array_equal(ft.read(save_series(tmp_path, scan, AXIAL, jitter)).data, scan)


@pytest.mark.parametrize("numbering", ["by volume", "by slice", "echoes"])
def test_a_series_in_time(tmp_path, scan, numbering):
    series = np.stack([scan, scan // 2, scan // 3])

    def renumber(data):
        t, z = divmod(data.InstanceNumber - 1, len(scan))
        if numbering != "by volume":
            data.InstanceNumber = 3 * z + t + 1
        if numbering == "echoes":
            data.EchoNumbers, data.EchoTime = t + 1, 10 * (t + 1)

    folder = save_series(tmp_path, series, AXIAL, renumber, RepetitionTime=2500)
    volume = assert_reads(folder, series, AXIAL)
    assert (volume.axis, volume.spacing[1:]) == (1, pytest.approx((2, 0.75, 0.5)))
    assert numbering == "echoes" or volume.frame_rate == pytest.approx(0.4)


def test_a_mosaic(tmp_path, scan):
    tiles = np.concatenate([scan[:, :28, :28], 0 * scan[:1, :28, :28]])
    for t in (1, 2):
        sheet = (tiles // t).reshape(3, 3, 28, 28).swapaxes(1, 2).reshape(84, 84)
        data = grey_picture(sheet, InstanceNumber=t, Manufacturer="SIEMENS", PixelSpacing=[1, 1])
        data.ImageType, data.SpacingBetweenSlices = ["ORIGINAL", "PRIMARY", "M", "MOSAIC"], 2
        data.ImageOrientationPatient, data.ImagePositionPatient = [1, 0, 0, 0, 1, 0], [-38, -40, -6]
        data.private_block(0x19, "SIEMENS MR HEADER", create=True).add_new(0x0A, "US", 8)
        data.save_as(tmp_path / f"{t}.dcm", enforce_file_format=True)
    assert_reads(tmp_path, [tiles[:8], tiles[:8] // 2], AXIAL * [2, 4 / 3, 1, 1])


def test_an_enhanced_file(tmp_path, scan):
    data = grey_picture(scan, SOPClassUID=uid.EnhancedMRImageStorage)
    data.SharedFunctionalGroupsSequence = item(
        PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
        PixelMeasuresSequence=item(PixelSpacing=[0.75, 0.5], SliceThickness=1.5),
    )
    data.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[-10, -12, 8 - 2 * z]),
            PixelValueTransformationSequence=item(RescaleSlope=2, RescaleIntercept=-100),
        )[0]
        for z in range(len(scan))
    ]
    data.save_as(tmp_path / "one", enforce_file_format=True)
    assert_reads(tmp_path / "one", 2 * scan[::-1] - 100, AXIAL)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            uid.JPEGLosslessSV1,
            lambda a: imagecodecs.jpeg8_encode(a, lossless=True, bitspersample=16),
        ),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEG2000Lossless, lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k")),
        (uid.DeflatedExplicitVRLittleEndian, None),
    ],
    ids=["JPEG", "JPEG-LS", "JPEG 2000", "deflated"],
)
def test_compressed_pixels(tmp_path, small, syntax, encode):
    def compress(data):
        if encode:
            data.PixelData = encapsulate([encode(data.pixel_array)])
            data["PixelData"].VR = "OB"
        data.file_meta.TransferSyntaxUID = syntax

    scan = small.astype(np.uint16) * 250
    assert_reads(save_series(tmp_path, scan, SAGITTAL, compress), scan, SAGITTAL)


def test_colour_slices_keep_their_places(tmp_path, small):
    scan = colourised(small)
    volume = assert_reads(save_series(tmp_path, scan, SAGITTAL, photometric="RGB"), scan, SAGITTAL)
    assert volume.channel_axis == -1


def test_a_negative_is_said_to_be_one(command, scan):
    save_series(Path("scan"), scan, AXIAL, photometric="MONOCHROME1")
    assert "negative" in command("complete scan -o out.nii")
    np.testing.assert_array_equal(ft.read("out.nii").data, scan)


def test_an_odd_series_does_not_stop_the_others(tmp_path, scan):
    save_series(tmp_path, scan, AXIAL, SeriesDescription="T1")
    scout = {"SeriesNumber": 2, "SeriesInstanceUID": "2.25.9"}
    save_series(tmp_path, np.stack([scan[:3]] * 2), AXIAL, **scout)
    (tmp_path / "2-006").unlink()
    (tmp_path / "notes.txt").write_text("stray")
    shutil.copy(tmp_path / "1-001", tmp_path / "copy")
    assert_reads(tmp_path, scan, AXIAL, "1 T1")
    with pytest.warns(UserWarning, match="left out: series '2' has several pictures"):
        assert_reads(tmp_path, scan, AXIAL)


def test_an_absent_slice_moves_no_other(tmp_path, scan):
    (save_series(tmp_path, scan, AXIAL) / "1-003").unlink()
    expected = np.where(np.arange(8)[:, None, None] == 2, np.nan, scan)
    with pytest.warns(UserWarning, match="Slices 2 have no file"):
        assert_reads(tmp_path, expected, AXIAL)


def test_slices_of_two_thicknesses_are_put_on_one_grid(tmp_path, scan):
    depths = np.array([0, 2, 4, 6, 11, 16, 21, 26])

    def move(data):
        data.ImagePositionPatient[2] = int(depths[data.InstanceNumber - 1]) - 6

    ramp = np.broadcast_to(depths[:, None, None] * 10, scan.shape).astype(np.int16)
    with pytest.warns(UserWarning, match="interpolated to 14 slices"):
        volume = ft.read(save_series(tmp_path, ramp, AXIAL, move))
    np.testing.assert_allclose(volume.data[:, 0, 0], 20 * np.arange(14), atol=1e-3)
    np.testing.assert_allclose(volume.affine, AXIAL, atol=1e-3)


def test_an_enormous_header_is_refused(tmp_path, scan):
    data = grey_picture(scan[0], Rows=60000, Columns=60000, NumberOfFrames=900)
    data.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    with pytest.raises(ValueError, match="claims 13 TB"):
        ft.read(tmp_path / "a.dcm")


SHIPPED = """693_J2KI CT_small ExplVR_BigEnd JPEG2000 JPEGLSNearLossless_16 JPGExtended MR_small
MR_small_RLE MR_small_bigendian MR_small_implicit MR_small_jp2klossless MR_small_jpeg_ls_lossless
SC_rgb_jpeg_gdcm SC_rgb_rle_2frame SC_ybr_full_422_uncompressed SC_rgb_gdcm_KY
examples_jpeg2k examples_palette examples_rgb_color image_dfl"""


@pytest.mark.parametrize("name", SHIPPED.split())
def test_pydicoms_files_read_as_gdcm_reads_them(name):
    path = PYDICOM / f"{name}.dcm"
    ours, theirs = ft.read(path), SimpleITK.ReadImage(path, imageIO="GDCMImageIO")
    values = ours.data >> 8 if "palette" in name else ours.data  # GDCM keeps only 8 bits of it
    np.testing.assert_allclose(values, SimpleITK.GetArrayFromImage(theirs), atol=2)
    if ours.affine is not None:
        corner = theirs.TransformIndexToPhysicalPoint((5, 3, 0)) * np.array([-1, -1, 1])
        np.testing.assert_allclose((ours.affine @ (5, 3, 0, 1))[:3], corner, atol=1e-2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["siemens_dwi_1000", "philips_mprage"])
def test_nibabels_files_lie_where_nibabel_puts_them(tmp_path, name):
    from nibabel.nicom.dicomwrappers import wrapper_from_file

    path = tmp_path / name
    path.write_bytes(gzip.decompress((NIBABEL / f"{name}.dcm.gz").read_bytes()))
    ours, theirs = ft.read(path), wrapper_from_file(path)
    images = (
        nibabel.Nifti1Image(ours.data.T, ours.affine),
        nibabel.Nifti1Image(theirs.get_unscaled_data(), np.diag([-1, -1, 1, 1]) @ theirs.affine),
    )
    first, second = map(nibabel.as_closest_canonical, images)
    np.testing.assert_array_equal(first.dataobj, second.dataobj)
    np.testing.assert_allclose(first.affine, second.affine, atol=0.02)


def test_only_a_truncated_file_is_called_so():
    with pytest.raises(ValueError, match="truncated"):
        ft.read(PYDICOM / "MR_truncated.dcm")
    with pytest.raises(ValueError, match=r"rtplan.dcm: it holds no DICOM image"):
        ft.read(PYDICOM / "rtplan.dcm")


@pytest.mark.parametrize("maker", ["SIEMENS", "Philips", "GE MEDICAL SYSTEMS", ""])
def test_each_slice_has_its_own_rescaling(tmp_path, scan, maker):
    def rescale(data):
        data.RescaleSlope, data.RescaleIntercept = data.InstanceNumber / 4, -data.InstanceNumber
        if maker == "Philips":  # its private scale must not replace the standard's
            data.private_block(0x2005, "Philips MR Imaging DD 001", True).add_new(0x0E, "FL", 0.3)

    numbers = np.arange(1, 9)[:, None, None]
    folder = save_series(tmp_path, scan, AXIAL, rescale, Manufacturer=maker)
    assert_reads(folder, scan * numbers / 4 - numbers, AXIAL)


def test_values_that_the_headers_do_not_give_are_refused(tmp_path, scan, monkeypatch):
    def rescale(data):
        data.RescaleSlope, data.RescaleIntercept = data.InstanceNumber, 0

    def with_the_first_slope(path, read=nifti.read_as_stored):
        return read(path).replace(data=scan)

    monkeypatch.setattr(nifti, "read_as_stored", with_the_first_slope)
    with pytest.raises(ValueError, match="other values than its headers give"):
        ft.read(save_series(tmp_path, scan, AXIAL, rescale))


def test_an_overlay_is_no_volume(tmp_path, scan):
    def draw(data):
        plane = [(0x10, "US", 28), (0x11, "US", 32), (0x40, "CS", "G"), (0x50, "SS", [1, 1])]
        plane += [(0x100, "US", 1), (0x102, "US", 0), (0x3000, "OW", b"\xff" * 112)]
        for element, kind, value in plane if data.InstanceNumber == 3 else ():
            data.add_new((0x6000, element), kind, value)

    assert_reads(save_series(tmp_path, scan, AXIAL, draw), scan, AXIAL)


def test_echoes_that_are_numbered_alike(tmp_path, scan):
    def renumber(data):
        echo, z = divmod(data.InstanceNumber - 1, len(scan))
        data.InstanceNumber, data.EchoNumbers, data.EchoTime = z + 1, echo + 1, 10 * (echo + 1)

    echoes = np.stack([scan, scan // 2])
    assert_reads(save_series(tmp_path, echoes, AXIAL, renumber), echoes, AXIAL)


def test_a_gated_scan_whose_timing_varies_is_one_stack(tmp_path, scan):
    def gate(data):
        data.RepetitionTime = 800 + 7 * data.InstanceNumber

    assert_reads(save_series(tmp_path, scan, AXIAL, gate), scan, AXIAL)


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
def test_a_uih_grid(tmp_path, scan, syntax):
    tiles = scan[:4, :28, :28]
    for t in (1, 2):
        sheet = (tiles // t).reshape(2, 2, 28, 28).swapaxes(1, 2).reshape(56, 56)
        data = grey_picture(sheet, InstanceNumber=t, Manufacturer="UIH", PixelSpacing=[0.75, 0.5])
        data.ImageOrientationPatient, data.SliceThickness = [1, 0, 0, 0, 1, 0], 2
        block = data.private_block(0x65, "Image Private Header", create=True)
        block.add_new(0x50, "DS", 4)
        places = [item(ImagePositionPatient=[-10, -12, 2 * z - 6])[0] for z in range(4)]
        block.add_new(0x51, "SQ", places)
        data[0x00651051].is_undefined_length = True
        data.file_meta.TransferSyntaxUID = syntax
        data.save_as(tmp_path / f"{t}.dcm", enforce_file_format=True)
    assert_reads(tmp_path, [tiles, tiles // 2], AXIAL)


def test_the_converters_doubts_are_passed_on(tmp_path, scan):
    with pytest.warns(UserWarning, match="Series '1': Anatomical Orientation.*QUADRUPED"):
        ft.read(save_series(tmp_path, scan, AXIAL, AnatomicalOrientationType="QUADRUPED"))
