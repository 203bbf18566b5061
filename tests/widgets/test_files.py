import imageio.v3 as iio
import nibabel
import npe2
import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

from napari_ftnn._gui.docks.opening import ask_and_open
from tests.files import OBLIQUE, save_nifti, save_series, world_points
from tests.helpers import ball
from tests.widgets.driving import press

CORONAL = np.array([[-1, 0, 0, 10], [0, 0.28, -1.92, 12], [0, -0.96, -0.56, -6], [0, 0, 0, 1]])


def test_a_scan_and_its_mask_file_overlay_and_are_saved_in_place(
    viewer, dock, qtbot, small, tmp_path
):
    hole, widget = ball(small.shape, (3, 8, 20), 2), dock("Complete")
    mask = nibabel.Nifti1Image(hole.T.astype(np.float32), CORONAL)
    nibabel.save(mask.as_reoriented(np.array([[1, -1], [2, -1], [0, 1]])), tmp_path / "a.nii")
    [scan] = viewer.open(save_series(tmp_path / "scan", small, CORONAL), plugin="napari-ftnn")
    [lesion] = viewer.open(tmp_path / "a.nii", plugin="napari-ftnn")
    assert (widget.image.value, widget.mask.value) == (scan, lesion)
    np.testing.assert_allclose(scan.extent.world, lesion.extent.world, atol=1e-3)
    press(qtbot, widget)
    for name in ("1 residual", "a"):
        viewer.layers[name].save(str(tmp_path / "b.nii"), plugin="napari-ftnn")
        saved = nibabel.load(tmp_path / "b.nii")
        found = world_points(saved.get_fdata().T != 0, saved.affine)
        np.testing.assert_allclose(found, world_points(hole, CORONAL), atol=1e-3)


def test_a_layer_is_saved_where_the_user_has_put_it(viewer, small, tmp_path):
    placed = {"scale": (2, 1, 0.5), "translate": (1, 2, 3), "rotate": 30, "shear": (0, 0, 0.2)}
    layer = viewer.add_image(small, affine=np.diag([1.0, -1, 2, 1]), units=("um",) * 3, **placed)
    layer.save(str(tmp_path / "a.nii"), plugin="napari-ftnn")
    saved = nibabel.load(tmp_path / "a.nii")
    superior, posterior, right = layer.data_to_world((3, 5, 7))
    np.testing.assert_allclose(saved.affine @ (7, 5, 3, 1), (right, -posterior, superior, 1), 1e-5)
    assert saved.header.get_xyzt_units()[0] == "micron"


def test_a_trimmed_oblique_scan_is_saved_in_place(viewer, dock, small, tmp_path):
    viewer.open(save_nifti(tmp_path / "a.nii", small), plugin="napari-ftnn")
    widget = dock("Trim clip")
    widget.form.set_values({"first": 2, "downscale": 2})
    widget.apply_button.click()
    viewer.layers[-1].save(str(tmp_path / "b.nii"), plugin="napari-ftnn")
    corner = nibabel.load(tmp_path / "b.nii").affine @ (1, 1, 1, 1)
    np.testing.assert_allclose(corner, OBLIQUE @ (2.5, 2.5, 3, 1), atol=1e-4)


@pytest.mark.parametrize("opener", ["napari", "our command"])
def test_a_coloured_mask_picture_is_a_mask_at_once(
    viewer, dock, qtbot, brain, tmp_path, monkeypatch, opener
):
    hole, widget = ball(brain.shape[1:], (8, 20), 3), dock("Complete")
    iio.imwrite(tmp_path / "drawn.png", (hole[..., None] * (255, 0, 0)).astype(np.uint8))
    [scan] = viewer.open(save_nifti(tmp_path / "a.nii", brain), plugin="napari-ftnn")
    if opener == "napari":
        npe2.PluginManager.instance().discover()
        viewer.open(tmp_path / "drawn.png")
    else:
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([tmp_path / "drawn.png"],))
        ask_and_open(viewer)
    assert (widget.image.value, widget.mask.value.name) == (scan, "drawn")
    assert "Done" in press(qtbot, widget)
    assert ((viewer.layers["a recovered"].data != scan.data) == hole).all()


def test_a_folder_of_pictures_opens_with_our_reader(viewer, dock, small, tmp_path):
    for index, frame in enumerate(small):
        iio.imwrite(tmp_path / f"{index + 7}.png", frame)
    dock("Complete")
    np.testing.assert_array_equal(viewer.open(tmp_path, plugin="napari-ftnn")[0].data, small)
