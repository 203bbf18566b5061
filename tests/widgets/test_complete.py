import dask.array
import nibabel
import numpy as np
import pytest

import napari_ftnn as ft
from tests.files import OBLIQUE, save_nifti
from tests.helpers import ball, colourised, psnr_in, scattered
from tests.widgets.driving import TIMEOUT, add_damaged, names, press, run_copied_python

PLACED = {
    "scale": (2, 0.5, 0.5),
    "translate": (1, 2, 3),
    "rotate": 30,
    "shear": (0, 0, 0.2),
    "affine": np.diag([1.0, -1, 2, 1]),
    "units": ("mm",) * 3,
    "axis_labels": ("z", "y", "x"),
}


@pytest.mark.usefixtures("on_screen")
def test_damage_then_run_is_two_clicks(viewer, dock, qtbot, brain):
    source = viewer.add_image(brain, name="scan", contrast_limits=(10, 150), **PLACED)
    damage, widget = dock("Mask / corrupt"), dock("Complete")
    press(qtbot, damage, damage.apply_button)
    assert "MB" in widget.solver.forecast.text()
    assert "expected PSNR" in press(qtbot, widget)
    recovered, residual = (viewer.layers[f"scan {role}"] for role in ("recovered", "residual"))
    assert f"PSNR {ft.metrics.psnr(recovered.data, brain):.2f} dB" in widget.solver.scores.text()
    assert "SSIM 0.9" in widget.solver.scores.text()
    np.testing.assert_allclose(residual.data, recovered.data - brain)
    assert recovered.contrast_limits == source.contrast_limits
    assert residual.contrast_limits[0] == -residual.contrast_limits[1]
    assert residual.colormap.name == "coolwarm"
    for layer in viewer.layers:
        np.testing.assert_allclose(layer.data_to_world((3, 5, 7)), source.data_to_world((3, 5, 7)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    record = recovered.metadata["ftnn_settings"]
    assert (record["version"], record["settings"]["seed"]) == (ft.__version__, 0)
    assert record["settings"]["spacing"] == [2, 0.5, 0.5]
    np.testing.assert_array_equal(
        run_copied_python(widget, viewer)["result"].recovered, recovered.data
    )

    widget.solver.view_button.click()
    assert viewer.canvas.grid.enabled
    assert [x.name_overlay.visible for x in viewer.layers] == [True, True, True, True, False]
    widget.solver.view_button.click()
    assert not viewer.canvas.grid.enabled


def test_a_second_run_updates_unless_both_are_kept(viewer, dock, qtbot, small):
    add_damaged(viewer, small)
    widget = dock("Complete")
    press(qtbot, widget)
    first = viewer.layers["scan recovered"].data
    widget.method.value = "ftnn"
    widget.solver.settings.form.set_value("max_iter", 2)
    assert "Reached the iteration limit" in press(qtbot, widget)
    assert names(viewer) == ["scan", "scan recovered", "scan residual"]
    assert not np.array_equal(viewer.layers["scan recovered"].data, first)
    widget.solver.keep.value = True
    press(qtbot, widget)
    assert len(viewer.layers) == 5


def test_a_value_marks_the_gaps_and_the_residual_is_the_fill(viewer, dock, qtbot, small, tmp_path):
    missing = scattered(small.shape)
    viewer.add_image(np.where(missing, 0, small), name="scan")
    widget = dock("Complete")
    assert "nothing to fill in" in press(qtbot, widget)
    widget.missing.value = "value"
    press(qtbot, widget)
    recovered = viewer.layers["scan recovered"].data
    assert psnr_in(recovered, small) > 38
    np.testing.assert_array_equal(viewer.layers["scan residual"].data, recovered * missing)
    np.testing.assert_array_equal(run_copied_python(widget, viewer)["result"].recovered, recovered)

    widget.method.value = "ftnn"
    widget.solver.settings.form.set_value("tol", 1.2345e-5)
    before = widget.solver.config()
    widget.solver.configs.save(tmp_path / "s.json")
    widget.solver.settings.form.set_value("tol", 1)
    widget.method.value, widget.missing.value = "tnn", "nan"
    widget.solver.configs.load(tmp_path / "s.json")
    assert widget.solver.config() == before


@pytest.mark.parametrize("kind", ["2D", "coarser and shifted", "unplaced"])
def test_a_mask_on_another_grid(viewer, dock, qtbot, small, kind):
    viewer.add_image(small, name="scan", scale=(1, 2, 2))
    expected = np.zeros(small.shape, bool)
    expected[:, 8:12, 10:16] = True
    if kind == "2D":
        viewer.add_labels(expected[0] * 7, scale=(2, 2))
    elif kind == "unplaced":
        viewer.add_labels(expected)
    else:
        viewer.add_labels(np.ones((8, 2, 3), int), scale=(1, 4, 4), translate=(0, 17, 21))
    widget = dock("Complete")
    if kind == "unplaced":
        assert "could mean two things" in press(qtbot, widget)
        widget.solver.match.value = "index"
    press(qtbot, widget)
    recovered = viewer.layers["scan recovered"].data
    np.testing.assert_array_equal(recovered != small, expected)
    np.testing.assert_array_equal(run_copied_python(widget, viewer)["result"].recovered, recovered)


@pytest.mark.parametrize("kind", ["RGB picture", "RGB video", "series", "multiscale"])
def test_layers_as_they_come(viewer, dock, qtbot, small, kind):
    data = {
        "RGB picture": colourised(small[0]),
        "RGB video": colourised(small),
        "series": np.stack([small] * 2),
    }.get(kind, small)
    pyramid = [dask.array.from_array(small, 9), small[:, ::2, ::2]]
    viewer.add_image(pyramid if kind == "multiscale" else data, name="scan", rgb="RGB" in kind)
    viewer.add_labels(scattered(small.shape[1:], 0.2))
    press(qtbot, dock("Complete"))
    assert 35 < psnr_in(viewer.layers["scan recovered"].data, data) < 70


@pytest.mark.usefixtures("on_screen")
def test_results_stream_into_zarr(viewer, dock, qtbot, brain, tmp_path):
    add_damaged(viewer, brain)
    widget = dock("Complete")
    widget.solver.settings.memory.value = "1 MB"
    assert "budget is 1.0 MB" in press(qtbot, widget)
    widget.solver.settings.memory.value = "7 MB"
    widget.solver.settings.store.value = str(tmp_path / "r.zarr")
    assert "in tiles" in widget.solver.forecast.text()
    assert "Done" in press(qtbot, widget)
    assert psnr_in(viewer.layers["scan recovered"].data[:], brain) > 40


def test_a_nifti_file_is_opened_repaired_and_saved(viewer, dock, qtbot, small, tmp_path):
    widget = dock("Complete")
    viewer.open(save_nifti(tmp_path / "SCAN.NII.GZ", small), plugin="napari-ftnn")
    widget.masking.paint_button.click()
    viewer.layers.selection.active.paint((3, 12, 14), 1)
    press(qtbot, widget)
    viewer.layers["SCAN recovered"].save(str(tmp_path / "out.nii.gz"), plugin="napari-ftnn")
    saved = nibabel.load(tmp_path / "out.nii.gz")
    np.testing.assert_allclose(saved.affine, OBLIQUE, atol=1e-6)
    assert 40 < psnr_in(saved.get_fdata().T, 2.0 * small - 100) < 90


def test_bad_input_gets_a_sentence(viewer, dock, qtbot, small):
    widget = dock("Complete")
    for image, mask, cause in (
        (small[0], None, "grey 2D image"),
        (small, np.ones((8, 9, 9), int), "has shape (8, 9, 9)"),
        (small, np.ones(small.shape, int), "Nothing is observed"),
        (np.where(ball(small.shape, (0, 0, 0), 0), np.inf, small), None, "infinite"),
    ):
        viewer.add_image(image, contrast_limits=(0, 255))
        if mask is not None:
            viewer.add_labels(mask)
        count = len(viewer.layers)
        assert cause in press(qtbot, widget)
        assert widget.run_button.isEnabled()
        assert len(viewer.layers) == count
        viewer.layers.clear()
    add_damaged(viewer, small)
    widget.method.value = "ftnn"
    widget.solver.settings.form.set_value("beta", -1)
    assert "Step size β must be" in press(qtbot, widget)


def settle(qtbot, widget):
    qtbot.waitUntil(lambda: widget.live.idle, timeout=TIMEOUT)


def test_live_fills_strokes_and_restores_on_erase_and_undo(viewer, dock, qtbot, brain):
    viewer.add_image(brain, name="scan")
    widget = dock("Complete")
    widget.live.switch.value = True
    settle(qtbot, widget)
    mask, result = viewer.layers.selection.active, viewer.layers["scan recovered"]
    assert (mask is viewer.layers[-1], mask.mode) == (True, "paint")
    for edit in (
        lambda: mask.paint((8, 20, 20), 1),
        lambda: mask.paint((8, 50, 55), 1),
        lambda: mask.paint((8, 22, 22), 0),
        mask.undo,
        mask.undo,
        mask.redo,
    ):
        edit()
        settle(qtbot, widget)
        np.testing.assert_array_equal(result.data != brain, mask.data)
        assert psnr_in(result.data, brain, mask.data > 0) > 33
    viewer.layers.remove(mask)
    assert not widget.live.switch.value


def test_a_new_stroke_replaces_a_pending_run(viewer, dock, qtbot, brain, held):
    viewer.add_image(brain, name="scan")
    widget = dock("Complete")
    widget.live.switch.value = True
    settle(qtbot, widget)
    mask = viewer.layers.selection.active
    mask.paint((8, 20, 20), 1)
    qtbot.waitUntil(lambda: "Filling" in widget.status.text(), timeout=TIMEOUT)
    with qtbot.waitSignal(widget.live.runner.cancelled, timeout=TIMEOUT):
        mask.paint((8, 50, 55), 1)
    held.set()
    settle(qtbot, widget)
    np.testing.assert_array_equal(viewer.layers["scan recovered"].data != brain, mask.data)
