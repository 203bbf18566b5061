import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import Qt

import napari_ftnn as ft
from tests.helpers import colourised, psnr_in
from tests.widgets.driving import TIMEOUT, finish, names, press, run_copied_python


@pytest.fixture
def spoilt(brain):
    data = ft.degrade.add_noise(brain[:12, :48, :48], "gaussian", amount=0.03)
    data[[3, 8]] *= 0.4
    return data


@pytest.mark.parametrize("rgb", [False, True])
def test_findings_are_visited_and_rejected(viewer, dock, qtbot, spoilt, rgb):
    data = np.repeat(spoilt[..., None], 3, axis=-1) if rgb else spoilt
    viewer.add_image(data.copy(), name="scan", rgb=rgb)
    widget = dock("Restore")
    widget.noise.value = "none"
    assert "2 slices had lost signal" in press(qtbot, widget)
    assert set(names(viewer)) == {"scan", "scan recovered", "scan removed", "scan damage"}
    lines = widget.findings.lines
    assert [lines.item(n).text() for n in range(lines.count())] == [
        "Dimmed slice: slice 3",
        "Dimmed slice: slice 8",
    ]
    lines.setCurrentRow(1)
    assert viewer.dims.current_step[0] == 8

    lines.item(1).setCheckState(Qt.CheckState.Unchecked)
    viewer.layers["scan damage"].paint((5, 20, 20), 1)
    press(qtbot, widget)
    recovered = widget.solver.result.data
    np.testing.assert_array_equal(recovered[8], data[8])
    assert recovered[3].mean() > 2 * data[3].mean()
    assert np.all(recovered[5, 20, 20] != data[5, 20, 20])
    assert len(viewer.layers) == 4
    np.testing.assert_array_equal(run_copied_python(widget, viewer)["result"].recovered, recovered)

    lines.item(1).setCheckState(Qt.CheckState.Checked)
    press(qtbot, widget)
    assert widget.solver.result.data[8].mean() > 2 * data[8].mean()
    np.testing.assert_array_equal(viewer.layers["scan"].data, data)


def test_strength_is_tried_near_the_slice_in_view(viewer, dock, qtbot, spoilt):
    scan = viewer.add_image(spoilt, name="scan", scale=(2, 1, 1))
    widget = dock("Restore")
    viewer.dims.set_current_step(0, 11)
    widget.trial.button.click()
    qtbot.waitUntil(lambda: widget.trial.layer is not None, timeout=TIMEOUT)
    first = widget.trial.layer
    assert first.data_to_world((7, 0, 0)) == scan.data_to_world((11, 0, 0))
    widget.strength.value = 0.3
    qtbot.waitUntil(lambda: widget.trial.layer not in (None, first), timeout=TIMEOUT)
    assert np.std(widget.trial.layer.data - spoilt[4:]) < np.std(first.data - spoilt[4:]) / 2
    press(qtbot, widget)
    assert "scan trial" not in names(viewer)
    assert widget.solver.result.metadata["ftnn_settings"]["settings"]["strength"] == 0.3


def test_a_preview_shows_and_stop_keeps_it(viewer, dock, qtbot, spoilt, held):
    viewer.add_image(spoilt, name="scan")
    widget = dock("Restore")
    widget.run_button.click()
    qtbot.waitUntil(lambda: "scan recovered" in viewer.layers, timeout=TIMEOUT)
    widget.stop_button.click()
    finish(qtbot, widget)
    assert widget.status.text().startswith("Stopped")


def test_corrupt_offers_restore_and_the_result_is_saved(
    viewer, dock, qtbot, brain, dialog, tmp_path
):
    picture = colourised(brain[8])
    viewer.add_image(picture, name="photo", rgb=True)
    damage = dock("Mask / corrupt")
    damage.kind.value = "gaussian"
    assert "Now run Restore" in press(qtbot, damage, damage.apply_button)
    damage.repair_button.click()
    assert any(name.startswith("Restore") for name in viewer.window.dock_widgets)
    widget = dock("Restore")
    assert widget.image.value.name == "photo damaged"
    assert "Gaussian noise" in press(qtbot, widget)
    dialog.append(tmp_path / "clean.npy")
    press(qtbot, widget, widget.saver.button)
    assert psnr_in(np.load(tmp_path / "clean.npy"), picture) > 30


def test_an_absent_section_is_added(viewer, dock, qtbot, brain, tmp_path):
    for index in set(range(10)) - {5}:
        Image.fromarray(brain[index]).save(tmp_path / f"s{index}.png")
    widget = dock("Restore")
    with pytest.warns(ft.InputWarning, match="absent"):
        viewer.open(tmp_path, plugin="napari-ftnn")
    widget.noise.value = "none"
    assert "1 slice was absent" in press(qtbot, widget)
    assert psnr_in(widget.solver.result.data, brain[:10]) > 40


def test_a_stack_is_restored_after_a_series_in_one_window(viewer, dock, qtbot, spoilt):
    viewer.add_image(np.stack([spoilt] * 2), name="series", translate=(0, 0, 500, 500))
    widget = dock("Restore")
    widget.image.value = viewer.add_image(spoilt, name="scan")
    widget.noise.value = "none"
    assert "2 slices had lost signal" in press(qtbot, widget)
    widget.solver.view_button.click()
    qtbot.waitUntil(lambda: np.allclose(viewer.scene.camera.center[-2:], 23.5))
