"""Each job from an open file to a saved one."""

from types import SimpleNamespace

import nibabel
import numpy as np
import pytest

import napari_ftnn as ft
from tests.files import OBLIQUE, save_nifti, save_series, save_video
from tests.helpers import ball
from tests.widgets.driving import TIMEOUT, add_damaged, names, press


def test_an_inpainting_is_saved_in_four_clicks(viewer, dock, qtbot, small, tmp_path, dialog):
    widget = dock("Complete")
    viewer.open(source := save_nifti(tmp_path / "scan.nii.gz", small), plugin="napari-ftnn")
    assert widget.missing.value == "mask"
    widget.masking.paint_button.click()
    viewer.layers.selection.active.paint((3, 12, 14), 1)
    press(qtbot, widget)
    assert "Saved" in press(qtbot, widget, widget.saver.button)
    saved = nibabel.load(tmp_path / "scan_recovered.nii.gz")
    np.testing.assert_allclose(saved.affine, OBLIQUE, atol=1e-6)
    np.testing.assert_array_equal(saved.get_fdata().T, viewer.layers["scan recovered"].data)
    dialog.append(source)
    assert "never overwritten" in press(qtbot, widget, widget.saver.button)
    widget.solver.source_type.value = True
    press(qtbot, widget, widget.saver.button)
    assert nibabel.load(tmp_path / "scan_recovered_2.nii.gz").get_data_dtype().kind == "i"


def test_a_foreground_mask_is_saved_in_three_clicks(viewer, dock, qtbot, street, tmp_path, dialog):
    widget = dock("Separate (RPCA)")
    viewer.open(save_video(tmp_path / "a.mp4", street[:14], "libx264"), plugin="napari-ftnn")
    press(qtbot, widget)
    assert [layer.name for layer in viewer.layers if layer.visible] == ["a", "a foreground mask"]
    viewer.layers[-1].paint((3, 5, 5), 1)
    press(qtbot, widget, widget.saver.button)
    saved = ft.read(tmp_path / "a_foreground_mask.mp4")
    np.testing.assert_array_equal(saved.data, viewer.layers[-1].data)
    assert (saved.data[3, 5, 5], saved.frame_rate) == (1, 25)


@pytest.mark.parametrize("name", ["Mask / corrupt", "Trim clip", "Compare"])
def test_the_other_docks_save_dicom_as_nifti(viewer, dock, qtbot, small, tmp_path, dialog, name):
    widget, affine = dock(name), np.diag([-1.0, -1, 2, 1])
    [scan] = viewer.open(save_series(tmp_path / "scan", small, affine), plugin="napari-ftnn")
    if name == "Compare":
        viewer.add_image(*scan.as_layer_data_tuple()[:1], **scan.as_layer_data_tuple()[1])
    else:
        if name == "Trim clip":
            widget.form.set_value("last", 5)
        press(qtbot, widget, widget.apply_button)
    press(qtbot, widget, widget.saver.button)
    [saved] = tmp_path.glob("scan_*.nii.gz")
    np.testing.assert_allclose(nibabel.load(saved).affine, affine)


def marks(viewer):
    overlays = viewer.canvas.overlays
    return "".join(o.text for key, o in overlays.items() if key.startswith("ftnn") and o.visible)


@pytest.mark.usefixtures("on_screen")
def test_the_planes_are_upright_and_marked(viewer, dock, qtbot, tmp_path):
    head = np.zeros((20, 20, 20))
    head[10:, 10:, 10:], head[0, 0, :] = 100, np.arange(20)  # bright above, in front, on the right
    widget = dock("Complete")
    viewer.open(save_nifti(tmp_path / "a.nii", head, np.eye(4), (1, 0)), plugin="napari-ftnn")
    viewer.dims.point = (15, -15, 15)
    for plane, letters in (("Axial", "APRL"), ("Coronal", "SIRL"), ("Sagittal", "SIAP")):
        widget.tools.plane_buttons[plane].click()
        assert marks(viewer) == letters
        qtbot.wait(30)
        shown = viewer.screenshot(flash=False)[..., :3].min(axis=-1) > 250
        assert np.all(np.argwhere(shown).mean(axis=0) < np.array(shown.shape) * 0.45)
    viewer.window.remove_dock_widget(widget)
    assert marks(viewer) == "SIAP"
    viewer.add_image(head, name="no orientation")
    assert (marks(viewer), viewer.dims.order) == ("", (0, 1, 2))
    assert viewer.scene.camera.orientation2d == ("down", "right")


def test_with_no_orientation_there_are_no_marks(viewer, dock, small):
    viewer.add_image(small)
    widget = dock("Complete")
    assert (marks(viewer), widget.tools.plane_buttons["Axial"].isVisibleTo(widget)) == ("", False)


def test_the_next_hole_and_a_brush_in_millimetres(viewer, dock, qtbot, brain):
    viewer.add_image(brain, scale=(2, 0.5, 0.5), units=("mm",) * 3)
    widget = dock("Complete")
    widget.masking.paint_button.click()
    mask, tools = viewer.layers[-1], widget.tools
    widget.masking.brush.ball.value, widget.masking.brush.width.value = True, 10
    mask.paint((4, 20, 20), 1)
    assert np.ptp(np.argwhere(mask.data), axis=0).tolist() == [4, 20, 20]
    mask.data |= ball(brain.shape, (12, 50, 50), 1)
    for depth in (8, 24, 8):
        tools.hole_button.click()
        qtbot.waitUntil(lambda: not tools.runner.busy, timeout=TIMEOUT)
        assert viewer.dims.point[0] == depth


def test_the_original_the_wipe_and_the_colour_bar(viewer, dock, qtbot, small):
    source, widget = add_damaged(viewer, small), dock("Complete")
    press(qtbot, widget)
    result, before = viewer.layers["scan recovered"], names(viewer)
    assert viewer.layers["scan residual"].colorbar.visible
    widget.solver.inspector.original_button.pressed.emit()
    assert not result.visible
    widget.solver.inspector.original_button.released.emit()
    [hold] = [action for key, action in viewer.keymap.items() if str(key) == "O"]
    held = hold(viewer)
    assert (result.visible, next(held), result.visible) == (True, None, False)
    assert (list(held), result.visible) == ([], True)

    widget.solver.inspector.wipe_button.click()
    wipe = viewer.layers[-1]
    next(wipe.mouse_drag_callbacks[0](wipe, SimpleNamespace(position=(0, 0, 9))))
    np.testing.assert_array_equal(wipe.data[3, :, :9], source.data[3, :, :9])
    np.testing.assert_array_equal(wipe.data[3, :, 10:], result.data[3, :, 10:])
    widget.solver.inspector.wipe_button.click()
    assert names(viewer) == before
