import csv

import imageio.v3 as iio
import numpy as np
import pytest
from qtpy.QtCore import QPointF, Qt

import napari_ftnn as ft
from napari_ftnn._gui.state.napari_internals import caption
from tests.helpers import ball
from tests.widgets.driving import TIMEOUT, add_damaged, finish, names, press


@pytest.fixture
def scored(viewer, on_screen, dock, qtbot, small):
    viewer.add_image(small, name="truth", scale=(2, 1, 1))
    for name, amount in (("=1+1", 0.4), ("mild", 0.02)):
        viewer.add_image(
            ft.degrade.add_noise(small, "gaussian", amount=amount), name=name, scale=(2, 1, 1)
        )
    widget = dock("Compare")
    press(qtbot, widget, widget.score_button)
    return widget


def column(widget, index):
    table = widget.table.view
    return [table.item(row, index).text() for row in range(table.rowCount())]


def test_the_table_sorts_by_value_and_exports(scored, viewer, qtbot, small, tmp_path):
    scored.table.view.sortItems(1, Qt.SortOrder.DescendingOrder)
    assert column(scored, 0) == ["mild", "=1+1"]  # as text, "8.0" would come before "34.0"
    mild = viewer.layers["mild"].data
    assert column(scored, 3)[0] == f"{ft.metrics.fsim(mild, small):.3f}"
    scored.export_csv(tmp_path / "t.csv")
    with open(tmp_path / "t.csv", encoding="utf-8-sig") as file:
        first, second = csv.DictReader(file)
    assert float(first["SSIM"]) == pytest.approx(ft.metrics.ssim(mild, small), abs=1e-5)
    assert second["Layer"] == "'=1+1"
    scored.viewing.export_png(tmp_path / "v.png")
    assert iio.imread(tmp_path / "v.png").std() > 10

    hole = ball(small.shape, (4, 14, 14), 3)
    scored.inside.value = viewer.add_labels(hole, scale=(2, 1, 1))
    assert column(scored, 1) == ["", ""]
    press(qtbot, scored, scored.score_button)
    assert column(scored, 1)[0] == f"{ft.metrics.psnr(mild, small, mask=hole):.2f}"
    viewer.layers["mild"].data = mild + 1
    assert column(scored, 1).count("") == 1


def test_the_plots_follow_the_click_and_the_cursor(scored, viewer, qtbot, small):
    plot, tube = scored.profiles.by_slice, scored.profiles.tube
    qtbot.wait(50)
    box = plot.getPlotItem().vb
    spot = plot.mapFromScene(box.mapViewToScene(QPointF(6, np.mean(box.viewRange()[1]))))
    qtbot.mouseClick(plot.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    assert viewer.dims.point[0] == 12
    viewer.cursor.position = (12, 5, 9)
    qtbot.waitUntil(lambda: len(tube.getPlotItem().listDataItems()) == 3)
    np.testing.assert_array_equal(tube.getPlotItem().listDataItems()[0].yData, small[:, 5, 9])


def test_a_score_leaves_its_panel_when_the_layer_changes(scored, viewer):
    _, rough, mild = viewer.layers
    scored.viewing.grid_button.click()
    mild.data = rough.data.copy()
    assert (caption(mild), caption(rough)[:4]) == ("", "PSNR")


def test_new_damage_ends_the_comparison(scored, viewer, dock, qtbot):
    scored.viewing.grid_button.click()
    damage = dock("Mask / corrupt")
    press(qtbot, damage, damage.apply_button)
    assert not viewer.canvas.grid.enabled
    assert not any(map(caption, viewer.layers))


def test_side_by_side_flicker_difference_and_back(scored, viewer, qtbot, small):
    truth, rough, mild = viewer.layers
    rough.visible, viewer.scene.camera.zoom = False, 7

    def state():
        shown = [
            (x.visible, x.name_overlay.visible, tuple(x.contrast_limits)) for x in viewer.layers
        ]
        return shown, viewer.canvas.grid.enabled, viewer.scene.camera.zoom

    before = state()
    scored.viewing.grid_button.click()
    assert (caption(truth), caption(mild)[:7]) == ("", "PSNR 33")
    truth.contrast_limits = (20, 90)
    assert state()[:2] == ([(True, True, (20, 90))] * 3, True)
    scored.viewing.flicker_button.click()
    showing = mild.visible
    qtbot.waitUntil(lambda: mild.visible != showing)
    assert (truth.visible, rough.visible) == (showing, False)
    scored.viewing.restore_button.click()
    qtbot.wait(150)
    assert state() == before
    assert not caption(mild)
    truth.contrast_limits = (20, 90)
    assert state()[0][1:] == before[0][1:]
    press(qtbot, scored, scored.viewing.difference_button)
    np.testing.assert_allclose(viewer.layers["mild minus truth"].data, mild.data - small)


def test_masks_are_scored_as_masks(viewer, dock, qtbot):
    viewer.add_labels(np.array([[1, 1, 0, 0]] * 2))
    viewer.add_labels(np.array([[1, 0, 0, 0]] * 2))
    widget = dock("Compare")
    press(qtbot, widget, widget.score_button)
    assert [column(widget, index)[0] for index in (1, 2, 3)] == ["1.000", "0.500", "0.667"]


def test_methods_and_a_sweep_run_in_turn(viewer, dock, qtbot, small):
    viewer.add_image(small, name="truth")
    add_damaged(viewer, small)
    widget = dock("Compare")
    widget.bench.methods["complete"].boxes["tnn"].value = True
    widget.bench.levels.boxes[1].value = True
    assert press(qtbot, widget) == "Done."
    runs = ["scan ftnn+", "scan ftnn cubic 1", "scan ftnn cubic 4", "scan tnn"]
    assert names(viewer)[2:] == column(widget, 0)[1:] == runs
    psnrs = [float(text) for text in column(widget, 1)[1:]]
    assert psnrs[0] == max(psnrs) > min(psnrs) > 25
    assert all(column(widget, 4)[1:])


def test_stop_ends_the_whole_queue(viewer, dock, qtbot, small, held):
    viewer.add_image(small, name="truth")
    add_damaged(viewer, small)
    widget = dock("Compare")
    widget.run_button.click()
    qtbot.waitUntil(lambda: "Running" in widget.status.text(), timeout=TIMEOUT)
    widget.stop_button.click()
    finish(qtbot, widget)
    assert (widget.status.text(), len(viewer.layers)) == ("Stopped.", 2)
    widget.reference.value = viewer.layers["scan"]
    assert "undamaged image" in press(qtbot, widget)


def test_the_rank_view(viewer, dock, qtbot, small):
    viewer.add_image(small)
    widget = dock("Compare")
    press(qtbot, widget, widget.rank_button)
    for row, transform in enumerate(["none", "fourier", "dct", "framelet"]):
        tol = 0.02 * (len(small) ** 0.5 if transform == "fourier" else 1)
        expected = ft.tensor.multi_rank(small / 255, transform=transform, tol=tol).mean()
        assert widget.rank.table.item(row, 1).text() == f"{expected:.1f}"
