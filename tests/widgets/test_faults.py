"""Whatever happens during a run: no crash, hang, orphaned thread or changed source."""

import numpy as np
import pytest
from qtpy.QtCore import QEvent, QThreadPool
from qtpy.QtWidgets import QApplication

import napari_ftnn as ft
from tests.helpers import psnr_in, scattered
from tests.widgets.driving import TIMEOUT, finish, names, press


@pytest.fixture
def running(viewer, dock, qtbot, small, held):
    """Complete, held in mid-run with its preview showing."""
    source = viewer.add_image(small.copy(), name="scan")
    viewer.add_labels(scattered(small.shape).astype(np.uint8), name="mask")
    widget = dock("Complete")
    widget.run_button.click()
    qtbot.waitUntil(lambda: "scan recovered" in names(viewer), timeout=TIMEOUT)
    assert widget.runner.busy
    return widget, source


def workers_end(qtbot):
    qtbot.waitUntil(lambda: not QThreadPool.globalInstance().activeThreadCount(), timeout=TIMEOUT)
    qtbot.wait(100)


def test_stop_keeps_the_result_so_far(running, viewer, qtbot, small):
    widget, _ = running
    assert "Stopped. The result so far is kept" in press(qtbot, widget, widget.stop_button)
    assert psnr_in(viewer.layers["scan recovered"].data, small) > 28
    assert (widget.run_button.isEnabled(), widget.bar.isHidden()) == (True, True)


def test_closing_the_widget(running, viewer, qtbot, small):
    widget, source = running
    viewer.window.remove_dock_widget(widget)
    widget.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    workers_end(qtbot)
    viewer.add_image(small).name = "events reach no dead widget"
    viewer.theme = "light"
    np.testing.assert_array_equal(source.data, small)


@pytest.mark.usefixtures("on_screen")
def test_closing_the_viewer(running, viewer, qtbot, small):
    viewer.close()
    workers_end(qtbot)
    assert not viewer.layers
    np.testing.assert_array_equal(running[1].data, small)


def test_nothing_comes_back_after_all_layers_are_cleared(running, viewer, qtbot, held):
    viewer.layers.clear()
    held.set()
    finish(qtbot, running[0])
    assert not viewer.layers


@pytest.mark.parametrize("fault", ["delete", "rename", "edit"])
@pytest.mark.parametrize("name", ["scan", "mask", "scan recovered"])
def test_meddling_with_a_layer(running, viewer, qtbot, small, held, fault, name):
    widget, source = running
    layer = viewer.layers[name]
    if fault == "delete":
        viewer.layers.remove(layer)
    elif fault == "rename":
        layer.name = "renamed"
    else:
        if name != "scan recovered":
            layer.data[...] = 1
        layer.data = np.ones((3, 5, 5), layer.data.dtype)
    held.set()
    finish(qtbot, widget)
    meddled = fault if name == "scan recovered" else None
    if meddled == "delete":
        assert names(viewer) == ["scan", "mask"]
        return
    named = {"rename": "renamed", "edit": "scan recovered [1]"}.get(meddled, "scan recovered")
    expected = ft.complete(small, scattered(small.shape)).recovered
    np.testing.assert_array_equal(viewer.layers[named].data, expected)
    assert len(viewer.layers) == 4 - (fault == "delete") + (meddled == "edit")
    assert fault != "edit" or layer.data.shape == (3, 5, 5)
    assert (fault, name) == ("edit", "scan") or np.array_equal(source.data, small)


@pytest.mark.usefixtures("on_screen")
def test_run_twice_another_widget_at_once_and_3d(running, viewer, dock, qtbot, small, held):
    widget, source = running
    widget.run_button.click()
    widget.solver.run()
    other = dock("Separate (RPCA)")
    other.run_button.click()
    viewer.dims.ndisplay = 3
    qtbot.wait(100)
    assert other.runner.busy
    held.set()
    finish(qtbot, widget)
    finish(qtbot, other)
    assert [panel.status.text()[:4] for panel in (widget, other)] == ["Done", "Done"]
    assert len(viewer.layers) == 2 + 2 + 4
    assert psnr_in(viewer.layers["scan recovered"].data, small) > 38
    np.testing.assert_array_equal(source.data, small)


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (MemoryError(), "ran out of memory"),
        (np.linalg.LinAlgError("no luck"), "failed to converge"),
    ],
)
def test_a_failure_puts_the_earlier_result_back(
    running, viewer, qtbot, held, monkeypatch, error, said
):
    widget, _ = running
    held.set()
    finish(qtbot, widget)
    earlier = viewer.layers["scan recovered"].data.copy()
    record = viewer.layers["scan recovered"].metadata["ftnn_settings"]

    def fail(*_):
        raise error

    monkeypatch.setattr("napari_ftnn.tensor._patches.invert_pooled", fail)
    assert said in press(qtbot, widget)
    np.testing.assert_array_equal(viewer.layers["scan recovered"].data, earlier)
    assert viewer.layers["scan recovered"].metadata["ftnn_settings"] == record
    monkeypatch.undo()
    assert "Done" in press(qtbot, widget)
