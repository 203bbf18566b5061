"""The second patient and the third: each case keeps its own, and what is seen is what is saved."""

import nibabel
import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QMessageBox

import napari_ftnn as ft
from napari_ftnn._io.subject_matching import SubjectMatch, match_files
from tests.files import save_nifti
from tests.helpers import ball, phantom, traffic
from tests.widgets.driving import TIMEOUT, add_damaged, names, press

PATIENTS = ("p01", "p02", "p03")


@pytest.fixture
def lesions(tmp_path, brain):
    """Three patients with one grid and the same file names; each one's lesion."""
    found = {}
    for number, patient in enumerate(PATIENTS):
        (folder := tmp_path / patient).mkdir()
        found[patient] = ball(brain.shape, (8, 15 + 10 * number, 20), 3)
        for name, data in (("T1", brain + number), ("FLAIR", 255 - brain)):
            save_nifti(folder / f"{name}.nii.gz", data, np.eye(4))
        save_nifti(folder / "lesions.nii.gz", found[patient], np.eye(4), scaling=(1, 0))
    return found


def open_files(viewer, folder, *stems):
    return [viewer.open(folder / f"{stem}.nii.gz", plugin="napari-ftnn")[0] for stem in stems]


def changed(folder):
    before, after = (
        nibabel.load(folder / f"{x}.nii.gz").get_fdata() for x in ("T1", "T1_recovered")
    )
    return (before != after).T


def top_image(viewer):
    return [x for x in viewer.layers if x.visible and not getattr(x, "contour", 0)][-1]


@pytest.mark.parametrize("order", [("T1", "lesions", "FLAIR"), ("lesions", "T1", "FLAIR")])
def test_each_patient_is_filled_through_their_own_mask(
    viewer, dock, qtbot, lesions, tmp_path, dialog, order
):
    widget, opened = dock("Complete"), {}
    for patient, lesion in lesions.items():
        own = dict(zip(order, open_files(viewer, tmp_path / patient, *order), strict=True))
        assert (widget.image.value, widget.mask.value) == (own["T1"], own["lesions"])
        assert widget.guides[0].value is None
        assert widget.fill.value == ("natural" if opened else "auto")
        assert {x for x in viewer.layers if x.visible} == set(own.values())
        widget.guides[0].value, widget.fill.value = own["FLAIR"], "natural"
        assert "Filled 123 voxels (0.123 ml) in 1 hole, from “lesions" in press(qtbot, widget)
        assert top_image(viewer) is widget.solver.result
        assert own["lesions"].contour
        viewer.layers.selection.active = own["FLAIR"]
        assert "Saved" in press(qtbot, widget, widget.saver.button)
        filled = changed(tmp_path / patient)
        assert filled[lesion].mean() > 0.5  # a borrowed patch may hit a value exactly
        assert not filled[~lesion].any()
        opened[patient] = own

    viewer.window.remove_dock_widget(widget)
    widget, first = dock("Complete"), opened["p01"]
    viewer.layers.selection.active = first["lesions"]
    shown = widget.image.value, widget.mask.value, widget.guides[0].value
    assert shown == (first["T1"], first["lesions"], first["FLAIR"])
    assert top_image(viewer) is widget.solver.result
    assert not opened["p03"]["T1"].visible


def test_a_mask_from_nowhere_is_asked_about(viewer, dock, lesions, tmp_path):
    widget = dock("Complete")
    for patient in PATIENTS[:2]:
        open_files(viewer, tmp_path / patient, "T1")
    open_files(viewer, tmp_path / "p03", "lesions")
    assert widget.mask.value is None
    assert "unclear which image" in widget.status.text()


@pytest.mark.parametrize(
    ("image", "other", "together"),
    [
        ("p01/T1.nii", "p01/lesions.nii", True),
        ("p01/T1.nii", "p02/lesions.nii", False),
        ("all/p01_T1.nii", "all/p01_mask.nii", True),
        ("all/p1_T1.nii", "all/p11_mask.nii", False),
        ("imagesTr/case_007_0000.nii", "labelsTr/case_007.nii", True),
        ("sub-01/anat/sub-01_T1w.nii", "derivatives/sub-01/anat/sub-01_mask.nii", True),
        ("sub-01/sub-01_ses-1_T1w.nii", "sub-01/sub-01_ses-2_mask.nii", False),
    ],
)
def test_whose_a_file_is(tmp_path, image, other, together):
    assert (match_files(tmp_path / other, tmp_path / image) >= SubjectMatch.LIKELY) == together


def test_a_study_is_stepped_through_and_unsaved_work_is_asked_about(
    viewer, dock, qtbot, lesions, tmp_path, dialog, monkeypatch
):
    asked = []

    def cancel(_parent, _title, text, *_buttons):
        asked.append(text)
        return QMessageBox.StandardButton.Cancel

    monkeypatch.setattr(QMessageBox, "question", cancel)
    widget = dock("Complete")
    bar = widget.case_bar
    bar.open_study({"images": f"{tmp_path}/*/T1.nii.gz", "mask": "{folder}/lesions.nii.gz"})
    qtbot.waitUntil(lambda: not widget.runner.busy, timeout=TIMEOUT)
    for number, (patient, lesion) in enumerate(lesions.items(), 1):
        assert bar.heading.text() == f"Data: {patient}/T1 ({number} of 3)"
        assert names(viewer) == ["T1", "lesions"]
        press(qtbot, widget)
        if number == 1:
            press(qtbot, widget, bar.next_button)
        press(qtbot, widget, widget.saver.button)
        np.testing.assert_array_equal(changed(tmp_path / patient), lesion)
        last = press(qtbot, widget, bar.next_button)
    assert asked == ["You have not saved the fill of p01/T1. Discard that, and go on?"]
    assert last == "This is the last case."


def test_painting_goes_on_from_a_loaded_mask_which_can_be_saved(
    viewer, dock, qtbot, lesions, tmp_path, dialog
):
    widget = dock("Complete")
    _, loaded = open_files(viewer, tmp_path / "p01", "T1", "lesions")
    widget.masking.paint_button.click()
    widget.mask.value.paint((3, 45, 45), 1)
    painted = np.asarray(widget.mask.value.data) > 0
    np.testing.assert_array_equal(loaded.data, lesions["p01"])
    assert painted[lesions["p01"]].all()
    assert painted[3, 45, 45]
    widget.uncertainty.value = True
    press(qtbot, widget)
    for kind in ("mask", "uncertainty"):
        widget.export.value = kind
        dialog.append(tmp_path / f"{kind}.nii")
        assert "Saved" in press(qtbot, widget, widget.saver.button)
        np.testing.assert_array_equal(ft.read(tmp_path / f"{kind}.nii").data > 0, painted)


def test_a_stopped_result_is_not_saved(viewer, dock, qtbot, small, held, tmp_path, dialog):
    add_damaged(viewer, small)
    widget = dock("Complete")
    widget.run_button.click()
    qtbot.waitUntil(lambda: "Working" in widget.status.text(), timeout=TIMEOUT)
    press(qtbot, widget, widget.stop_button)
    dialog.append(tmp_path / "out.npy")
    assert "was stopped" in press(qtbot, widget, widget.saver.button)
    assert not list(tmp_path.glob("out*"))


def test_each_clip_stands_alone_and_keeps_its_corrections(
    viewer, dock, qtbot, street, tmp_path, dialog
):
    widget = dock("Separate (RPCA)")
    viewer.add_image(traffic(street[0], 30)[1], name="yard")
    widget.empty_frame.value = "25"
    door = viewer.add_image(traffic(street[0, :96, :90], 12)[1], name="door")
    assert (widget.image.value, widget.empty_frame.value) == (door, "")
    assert viewer.dims.range[0].stop == 11
    np.testing.assert_allclose(viewer.scene.camera.center[-2:], (47.5, 44.5))
    press(qtbot, widget)
    widget.tools.mask.paint((0, 5, 80), 1)
    press(qtbot, widget)
    dialog.append(tmp_path / "mask.npy")
    press(qtbot, widget, widget.saver.button)
    np.testing.assert_array_equal(np.load(tmp_path / "mask.npy"), widget.tools.mask.data[:])
    assert np.load(tmp_path / "mask.npy")[0, 5, 80]


def test_only_results_of_the_same_damage_are_ranked(viewer, dock, qtbot, small):
    viewer.add_image(small, name="scan")
    damage, complete, compare = (dock(x) for x in ("Mask / corrupt", "Complete", "Compare"))
    complete.solver.keep.value, results = True, []
    for rate in (0.5, 0.2):
        damage.form.set_value("sampling_rate", rate)
        press(qtbot, damage, damage.apply_button)
        for method in ("ftnn+", "biharmonic"):
            complete.method.value = method
            press(qtbot, complete)
            results.append(complete.solver.result)
    assert len(set(results)) == 4
    assert set(compare.table.ticked()) & set(results) == set(results[2:])


def test_a_soft_mask_gets_a_threshold_and_a_tissue_fill_goes_live(viewer, dock, qtbot):
    truth, scan, lesion, tissues = phantom()
    viewer.add_image(scan, name="scan")
    widget = dock("Complete")
    assert widget.threshold.native.isHidden()
    chances = np.where(lesion, 230, np.random.default_rng(0).integers(0, 90, lesion.shape))
    chances = (chances * ball(lesion.shape, (20, 36, 43), 16)).astype(np.uint8)
    widget.mask.value = viewer.add_labels(chances, name="chances")
    assert not widget.threshold.native.isHidden()
    widget.threshold.value, widget.fill.value = "128", "tissue"
    widget.tissue.value = viewer.add_labels((tissues == 2).view(np.uint8), name="white")
    press(qtbot, widget)
    np.testing.assert_array_equal(widget.solver.result.data != scan, lesion)
    widget.live.switch.value = True
    qtbot.waitUntil(lambda: widget.live.idle, timeout=TIMEOUT)
    assert abs(np.mean((widget.solver.result.data - truth)[lesion])) < 0.05


@pytest.mark.usefixtures("on_screen")
def test_three_planes_share_a_crosshair_and_take_the_brush(viewer, dock, qtbot, lesions, tmp_path):
    widget = dock("Complete")
    open_files(viewer, tmp_path / "p01", "T1")
    widget.tools.planes.button.click()
    views = widget.tools.planes.views
    qtbot.wait(100)

    def click(name, down, across):
        frame = views[name].frame()
        x, y = frame.left() + across * frame.width(), frame.top() + down * frame.height()
        qtbot.mouseClick(views[name], Qt.MouseButton.LeftButton, pos=QPoint(round(x), round(y)))

    before = np.array(viewer.dims.point)
    click("Coronal", 0.25, 0.25)
    assert (np.array(viewer.dims.point) != before).tolist() == [True, False, True]
    widget.masking.paint_button.click()
    click("Sagittal", 0.5, 0.5)
    mask = widget.mask.value
    painted = np.argwhere(mask.data)
    assert abs(np.median(painted[:, 2]) - mask.world_to_data(viewer.dims.point)[2]) <= 1
    assert np.ptp(painted[:, 0]) > 2
    mask.undo()
    assert not mask.data.any()


def test_a_scan_with_a_few_bright_voxels_opens_bright(viewer, brain, tmp_path):
    scan = brain.astype(np.int16)
    scan[8, 20, 20:23] = 900
    layer = viewer.open(save_nifti(tmp_path / "T1.nii", scan, scaling=(1, 0)), plugin="napari-ftnn")
    assert layer[0].contrast_limits[1] <= brain.max()


def test_a_spot_that_leaks_into_other_tissue_stops_or_is_refused(viewer, dock, qtbot):
    _, scan, lesion, _ = phantom()
    viewer.add_image(scan, name="scan")
    widget = dock("Complete")
    widget.masking.take_spot(np.argwhere(lesion).mean(axis=0))
    qtbot.waitUntil(lambda: "Added" in widget.status.text(), timeout=TIMEOUT)
    marked = widget.mask.value.data > 0
    assert marked[lesion].mean() > 0.6
    assert marked.sum() < 2 * lesion.sum()
    qtbot.waitUntil(lambda: not widget.masking.spot_runner.busy, timeout=TIMEOUT)
    widget.masking.take_spot((20, 36, 20))  # plain white matter
    qtbot.waitUntil(lambda: "No spot with a clear outline" in widget.status.text(), timeout=9000)
    np.testing.assert_array_equal(widget.mask.value.data > 0, marked)
