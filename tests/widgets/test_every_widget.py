import subprocess
import sys

import imageio.v3 as iio
import npe2
import pytest
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
    QScrollArea,
    QTabBar,
    QTableView,
)
from superqt import QCollapsible

WIDGETS = {
    "Mask / corrupt": "apply_button",
    "Complete": "run_button",
    "Restore": "run_button",
    "Separate (RPCA)": "run_button",
    "Compare": "score_button",
    "Trim clip": "apply_button",
}


def explained(control, widget):
    while control is not widget and not (control.toolTip() or isinstance(control, QTabBar)):
        control = control.parentWidget()
    return control is not widget


@pytest.mark.usefixtures("on_screen")
@pytest.mark.parametrize("name", WIDGETS)
def test_it_explains_itself_fits_a_laptop_and_asks_for_a_layer(viewer, dock, qtbot, name):
    viewer.window.resize(1280, 720)
    widget = dock(name)
    getattr(widget, WIDGETS[name]).click()
    assert "layer first" in widget.status.text()
    assert getattr(widget, WIDGETS[name]).isEnabled()
    kinds = (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QTableView)
    assert all(explained(c, widget) for kind in kinds for c in widget.findChildren(kind))
    for advanced in widget.findChildren(QCollapsible):
        assert not advanced.isExpanded()
        advanced.expand(animate=False)
    viewer.theme = "light"
    qtbot.wait(50)
    assert widget.window().height() <= 720
    scroller = widget.findChild(QScrollArea)
    assert scroller.widget().minimumSizeHint().width() <= scroller.viewport().width() <= 420


@pytest.mark.usefixtures("on_screen")
def test_three_docks_each_get_the_whole_height(viewer, dock, qtbot):
    viewer.window.resize(1360, 820)
    dock("Complete")
    viewer.open_sample("napari-ftnn", "brain")
    for name in ("Separate (RPCA)", "Compare"):
        widget = dock(name)
        qtbot.waitUntil(lambda w=widget: w.height() > 700)
        qtbot.wait(50)
        assert not widget.findChild(QScrollArea).verticalScrollBar().maximum()
        assert not widget.visibleRegion().isEmpty()
    assert widget.window().height() <= 820


def test_every_widget_is_in_the_layers_menu():
    contributions = npe2.PluginManifest.from_distribution("napari-ftnn").contributions
    listed = {
        item.command
        for menu, items in contributions.menus.items()
        for item in items
        if menu.startswith("napari/layers/")
    }
    assert listed == {widget.command for widget in contributions.widgets}


@pytest.mark.parametrize(
    ("job", "said"),
    [
        ("complete", "PSNR after: 3"),
        ("lesion", "invented"),
        ("restore", "Rician noise"),
        ("background", "Moving objects"),
    ],
)
def test_the_demo(tmp_path, job, said):
    command = [sys.executable, "-m", "napari_ftnn", "demo", job, "--screenshot", tmp_path / "a.png"]
    assert said in subprocess.check_output(command, text=True, timeout=300)
    assert iio.imread(tmp_path / "a.png").std() > 20
