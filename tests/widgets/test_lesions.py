"""Filling a lesion in Complete: its mask, the two fills, guides and the error map."""

from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from tests.helpers import ball, colourised, psnr_in
from tests.widgets.driving import TIMEOUT, names, press, run_copied_python


def click(layer, position):
    event = SimpleNamespace(position=position, type="mouse_press")
    steps = layer.mouse_drag_callbacks[-1](layer, event)
    next(steps)
    event.type = "mouse_release"
    assert not list(steps)


@pytest.mark.parametrize("value", [5, 250])
def test_a_click_masks_a_spot_and_undo_takes_it_back(viewer, dock, qtbot, brain, value):
    spot = ball(brain.shape, (8, 20, 15), 5)
    viewer.add_image(np.where(spot, value, brain // 2 + 70), name="scan", scale=(2, 1, 1))
    widget = dock("Complete")
    widget.masking.spot_button.click()
    click(mask := viewer.layers["scan region"], (16, 21, 14))
    qtbot.waitUntil(mask.data.any, timeout=TIMEOUT)
    assert np.count_nonzero((mask.data > 0) ^ spot) < 0.2 * spot.sum()
    mask.undo()
    assert not mask.data.any()


def test_chosen_labels_are_grown_previewed_and_filled(viewer, dock, qtbot, brain):
    viewer.add_image(brain, name="scan", scale=(2, 1, 1))
    labels = 2 * ball(brain.shape, (8, 20, 20), 2) + 3 * ball(brain.shape, (8, 40, 40), 2)
    segments = viewer.add_labels(labels.copy(), name="seg", scale=(2, 1, 1))
    widget = dock("Complete")
    tools = widget.masking
    widget.labels.value, tools.grow.value, tools.preview.value = "3", 2, True
    qtbot.waitUntil(lambda: "scan to fill" in names(viewer), timeout=TIMEOUT)
    wider = ndimage.distance_transform_edt(labels != 3, (2, 1, 1)) <= 2
    np.testing.assert_array_equal(viewer.layers["scan to fill"].data, wider)
    press(qtbot, widget)
    np.testing.assert_array_equal(viewer.layers["scan recovered"].data != brain, wider)
    np.testing.assert_array_equal(segments.data, labels)
    tools.preview.value, widget.labels.value = False, "4"
    assert "scan to fill" not in names(viewer)
    assert "Its labels are: 2, 3" in press(qtbot, widget)


def test_a_guided_natural_fill_with_its_errors(viewer, dock, qtbot, brain, tmp_path, dialog):
    hole = ball(brain.shape, (8, 30, 30), 5)
    guide = viewer.add_image(255 - brain[..., ::-1], name="t2", scale=(1, 1, -1))
    guide.translate = (0, 0, brain.shape[2] - 1)
    viewer.add_image(brain * ~hole, name="scan")
    viewer.add_labels(hole)
    widget = dock("Complete")
    widget.guides[0].value, widget.fill.value, widget.uncertainty.value = guide, "natural", True
    assert "not for diagnosis" in press(qtbot, widget)
    fill, errors = viewer.layers["scan recovered"], viewer.layers["scan uncertainty"]
    assert psnr_in(fill.data, brain, hole) > 38
    assert (errors.visible, errors.colorbar.visible, errors.blending) == (True, True, "additive")
    np.testing.assert_array_equal(run_copied_python(widget, viewer)["result"].recovered, fill.data)
    dialog.append(path := tmp_path / "a.nii")
    press(qtbot, widget, widget.saver.button)
    assert b"invented tissue" in nibabel.load(path).header["descrip"].item()


def test_the_error_map_of_colour_has_one_value(viewer, dock, qtbot, street):
    viewer.add_image(colourised(street[:6, :30, :30]), name="clip", rgb=True)
    viewer.add_labels(ball((6, 30, 30), (3, 15, 15), 2))
    widget = dock("Complete")
    widget.uncertainty.value = True
    press(qtbot, widget)
    assert viewer.layers["clip uncertainty"].data.shape == (6, 30, 30)


def test_live_follows_the_fill_and_the_margin(viewer, dock, qtbot, brain):
    viewer.add_image(brain, name="scan")
    hole = ball(brain.shape, (8, 30, 30), 4)
    viewer.add_labels(hole)
    widget = dock("Complete")
    widget.live.switch.value, fills = True, []
    for widget.fill.value, widget.masking.grow.value in (("smooth", 1), ("natural", 1)):
        qtbot.waitUntil(lambda: widget.live.idle, timeout=TIMEOUT)
        fills.append(viewer.layers["scan recovered"].data.copy())
        np.testing.assert_array_equal(fills[-1] != brain, ndimage.binary_dilation(hole))
    smooth, natural = (ndimage.laplace(fill)[hole].std() for fill in fills)
    assert natural > 1.2 * smooth
