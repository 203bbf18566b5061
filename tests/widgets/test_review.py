"""Judging a fill in the window: what the status says, where the view goes, and what it shows."""

import numpy as np
import pytest

import napari_ftnn as ft
from tests.files import save_nifti
from tests.helpers import ball, phantom, traffic
from tests.widgets.driving import TIMEOUT, add_damaged, finish, names, press


def save_patient(folder, scan, mask):
    folder.mkdir()
    files = {"T1": scan, "lesions": mask.astype(np.uint8)}
    return [save_nifti(folder / f"{x}.nii", data, np.eye(4), (1, 0)) for x, data in files.items()]


def open_all(viewer, paths):
    return [viewer.open(path, plugin="napari-ftnn")[0] for path in paths]


def test_run_and_save_give_a_right_fill_and_the_next_patients_doubt_shows(
    viewer, dock, qtbot, tmp_path, dialog
):
    truth, scan, lesion, _ = phantom(contrast=(150, 550, 850))
    scan = scan + np.random.default_rng(0).normal(0, 10, scan.shape) * (scan > 0)
    open_all(viewer, save_patient(tmp_path / "p01", scan, lesion))
    widget = dock("Complete")
    said = press(qtbot, widget)
    assert said.startswith("Done. ")
    assert "Chose the tissue fill" in said
    press(qtbot, widget, widget.saver.button)
    assert np.abs(ft.read(tmp_path / "p01/T1_recovered.nii").data - truth)[lesion].mean() < 60

    open_all(viewer, save_patient(tmp_path / "p02", scan, lesion[..., ::-1]))
    said = press(qtbot, widget)
    assert said.startswith("Done, but check the result. The mask covers nothing")
    assert "PSNR" not in said
    assert "p02 T1 recovered" in names(viewer)


def test_a_score_says_which_voxels_it_covers(viewer, dock, qtbot, small):
    truth, scan = viewer.add_image(small), add_damaged(viewer, small)
    widget = dock("Complete")
    widget.image.value, widget.reference.value = scan, truth
    press(qtbot, widget)
    filled = ft.metrics.psnr(widget.solver.result.data, small, mask=np.isnan(scan.data))
    whole, own = widget.solver.scores.text().splitlines()
    assert (whole[:17], own) == ("Whole image: PSNR", f"Filled voxels: PSNR {filled:.2f} dB")


@pytest.mark.parametrize("as_study", [True, False])
def test_next_case_keeps_the_chosen_labels(viewer, dock, qtbot, small, tmp_path, as_study):
    labels = 2 * ball(small.shape, (4, 8, 8), 2) + 3 * ball(small.shape, (4, 18, 20), 2)
    files = [save_patient(tmp_path / name, small, labels) for name in ("p01", "p02")]
    widget = dock("Complete")
    if as_study:
        widget.case_bar.open_study({"images": f"{tmp_path}/*/T1.nii", "mask": "{folder}/les*"})
        finish(qtbot, widget)
    else:
        open_all(viewer, files[0] + files[1])
        press(qtbot, widget, widget.case_bar.previous_button)
    widget.labels.value, widget.fill.value = "3", "smooth"
    press(qtbot, widget, widget.case_bar.next_button)
    assert widget.case_bar.heading.text().startswith("Data: p02")
    assert "in 1 hole" in press(qtbot, widget)


def test_a_scan_is_shown_the_same_way_with_and_without_the_dock(viewer, dock, small, tmp_path):
    def view():
        sides = (viewer.canvas.overlays[f"ftnn middle_{side}"].text for side in ("left", "right"))
        return *viewer.scene.camera.orientation2d, *sides

    viewer.open(save_nifti(tmp_path / "a.nii", small), plugin="napari-ftnn")
    assert view() == ("down", "left", "R", "L")
    widget = dock("Complete")
    assert view() == ("down", "left", "R", "L")
    viewer.window.remove_dock_widget(widget)
    assert view() == ("down", "left", "R", "L")


@pytest.mark.usefixtures("on_screen")
def test_side_by_side_goes_to_the_hole_and_outlines_it_in_each_cell(viewer, dock, qtbot, small):
    def outlined_halves():
        qtbot.wait(150)
        is_outline = (viewer.screenshot(flash=False)[..., :3] == (255, 159, 28)).all(axis=-1)
        return [half.any() for half in np.array_split(is_outline, 2, axis=1)]

    viewer.add_image(small)
    viewer.add_labels(ball(small.shape, (6, 8, 20), 1))
    widget = dock("Complete")
    press(qtbot, widget)
    viewer.dims.set_current_step(0, 0)
    widget.solver.view_button.click()
    assert (viewer.dims.current_step[0], outlined_halves()) == (6, [True, True])
    viewer.dims.set_current_step(0, 1)
    assert outlined_halves() == [False, False]
    viewer.dims.set_current_step(0, 6)
    widget.solver.view_button.click()
    assert outlined_halves() == [False, False]


@pytest.mark.parametrize("button", ["Three planes", "Next hole"])
def test_the_hole_is_found_beside_a_layer_in_other_units(viewer, dock, qtbot, small, button):
    viewer.add_image(small[:4], name="cells", units=("um",) * 3)
    placed = {"scale": (2, 1, 1), "translate": (5, 0, 0), "units": ("mm",) * 3}
    viewer.add_image(small, name="scan", **placed)
    viewer.add_labels(ball(small.shape, (6, 8, 20), 1), name="scan mask", **placed)
    widget = dock("Complete")
    assert viewer.scene.camera.center[1:] == pytest.approx((13_500, 15_500))
    (widget.tools.hole_button if button == "Next hole" else widget.tools.planes.button).click()
    qtbot.waitUntil(lambda: not widget.tools.runner.busy, timeout=TIMEOUT)
    assert viewer.dims.point == pytest.approx((17_000, 8_000, 20_000))


def test_a_mask_without_units_is_shown_in_its_scans(viewer, dock, qtbot, small, tmp_path):
    hole = ball(small.shape, (4, 8, 20), 2)
    ft.write(tmp_path / "mask.tif", hole)
    scan, _ = open_all(viewer, [save_nifti(tmp_path / "a.nii", small), tmp_path / "mask.tif"])
    assert viewer.layers.units == scan.units
    widget = dock("Complete")
    widget.fill.value = "smooth"
    press(qtbot, widget)
    np.testing.assert_array_equal(widget.solver.result.data != scan.data, hole)


def test_the_study_dialog_asks_for_what_the_dock_takes(dock):
    fields = {}
    for name in ("Complete", "Separate (RPCA)"):
        bar = dock(name).case_bar
        bar.study_button.click()
        fields[name] = list(bar.dialog.lines)
        bar.dialog.reject()
    assert fields["Complete"] == ["images", "mask", "guide", "tissue", "reference"]
    assert fields["Separate (RPCA)"] == ["images", "region", "ignore"]


def test_a_region_stays_over_the_footage(viewer, dock, qtbot, street):
    clip = viewer.add_image(traffic(street[0], 12)[1].astype(np.float32), name="clip")
    widget = dock("Separate (RPCA)")
    press(qtbot, widget)
    widget.draw_button.click()
    (region := viewer.layers["clip region"]).add_rectangles([[5, 5], [70, 90]])
    press(qtbot, widget)
    pictures = [x for x in viewer.layers if x.visible and isinstance(x, type(clip))]
    assert viewer.layers.index(region) > max(map(viewer.layers.index, pictures))
