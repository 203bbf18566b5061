"""Failures can be reported, and a napari without a private part loses only that feature."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

import napari_ftnn as ft
from napari_ftnn._gui.state import napari_internals
from napari_ftnn._gui.state.rasterisation import rasterise
from napari_ftnn._gui.state.side_by_side import ComparisonView
from tests.widgets.driving import add_damaged, press


def broken(*_, **__):
    raise KeyError("a bug")


@pytest.mark.parametrize(
    "where",
    ["napari_ftnn.tensor._patches.invert_pooled", "napari_ftnn._gui.state.plan.Plan.request"],
    ids=["in the worker", "in the button"],
)
def test_a_failure_is_logged_and_can_be_copied(
    viewer, dock, qtbot, small, monkeypatch, caplog, where
):
    add_damaged(viewer, small)
    widget = dock("Complete")
    copy_button = widget.context.status.copy_button
    assert copy_button.isHidden()
    with monkeypatch.context() as patch:
        patch.setattr(where, broken)
        assert "a bug" in press(qtbot, widget)
    assert not copy_button.isHidden()
    copy_button.click()
    copied = QApplication.clipboard().text()
    for expected in ("Traceback", "in broken", f"napari-ftnn {ft.__version__}", "napari 0."):
        assert expected in copied
    assert copied in caplog.text
    assert "Done" in press(qtbot, widget)
    assert copy_button.isHidden()


def test_a_missing_choice_is_no_failure(dock, qtbot, caplog):
    widget = dock("Complete")
    assert "layer first" in press(qtbot, widget)
    assert widget.context.status.copy_button.isHidden()
    assert "Traceback" not in caplog.text


@pytest.fixture
def nothing_reported(monkeypatch):
    monkeypatch.setattr(napari_internals, "_reported", set())
    napari_internals._caption_type.cache_clear()


@pytest.mark.usefixtures("nothing_reported")
@pytest.mark.parametrize(
    ("removed", "feature"),
    [
        ("napari._vispy.overlays.text.VispyLayerNameOverlay", "Captioning"),
        ("napari._vispy.utils.visual.overlay_to_visual", "Captioning"),
        ("napari.layers.utils._link_layers.layer_is_linked", "Linking"),
    ],
)
def test_side_by_side_without_a_private_part(small, monkeypatch, caplog, removed, feature):
    viewer = ViewerModel()
    first, second = (viewer.add_image(small) for _ in range(2))
    monkeypatch.delattr(removed)
    view = ComparisonView.of(viewer)
    view.side_by_side([first, second], holder=1)
    view.show_scores({first: {"psnr": 30.0}, second: {"psnr": 20.0}})
    first.gamma = 0.5
    assert viewer.canvas.grid.enabled
    assert bool(napari_internals.caption(first)) == (feature != "Captioning")
    assert (second.gamma == 0.5) == (feature != "Linking")
    assert caplog.text.count("turned off") == caplog.text.count(feature) == 1
    view.restore()
    assert not viewer.canvas.grid.enabled


@pytest.mark.usefixtures("nothing_reported")
def test_shapes_are_rasterised_without_their_slice_input(caplog):
    line = np.array([[0.0, 0.0], [4.0, 4.0]])
    shapes = SimpleNamespace(ndim=2, data=[line], shape_type=["line"], edge_width=[1])
    np.testing.assert_array_equal(rasterise(shapes, (5, 5), np.eye(3)), np.eye(5, dtype=bool))
    assert "turned off" in caplog.text


@pytest.mark.usefixtures("nothing_reported")
def test_a_layer_is_removed_without_the_private_window(viewer, dock, small, monkeypatch, caplog):
    dock("Complete")
    layer = viewer.add_image(small)
    with monkeypatch.context() as patch:
        patch.delattr(viewer.window, "_qt_window")
        viewer.layers.remove(layer)
    assert not viewer.layers
    assert "OpenGL workaround" in caplog.text


def test_the_docks_load_without_napari_s_private_modules():
    program = """
import sys, napari.viewer, napari.qt.threading, napari.experimental
for name in [n for n in sys.modules if n.startswith("napari.") and "._" in n]:
    if "_vispy" in name or "_link_layers" in name:
        sys.modules[name] = None
from napari_ftnn._gui.docks import compare, complete, damage, separate, trim
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
