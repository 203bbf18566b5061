"""Neither a closed dock nor a removed layer may leave anything for napari to crash on."""

import shutil
import subprocess
import sys

import pytest

SCRIPT = """
import gc
import napari
from qtpy.QtCore import QEventLoop, QTimer

def spin(action=lambda: None):
    loop = QEventLoop()
    QTimer.singleShot(10, action)
    QTimer.singleShot(60, loop.quit)
    loop.exec()

viewer = napari.Viewer(show=False)
viewer.open_sample("napari-ftnn", "brain")
for name in ("Mask / corrupt", "Complete", "Separate (RPCA)", "Compare", "Trim clip"):
    for running in (False, True):
        dock, widget = viewer.window.add_plugin_dock_widget("napari-ftnn", name)
        if running:
            (getattr(widget, "apply_button", None) or widget.run_button).click()
        spin()
        dock.destroyOnClose()
        del dock, widget
        spin()
        spin(gc.collect)
viewer.layers[0].name = "events reach no dead dock"
viewer.close()
spin(gc.collect)
print("survived")
"""


def test_closing_every_dock_and_collecting_garbage():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout.strip()) == (0, "survived"), done.stderr
    assert "Traceback" not in done.stderr


TWENTY_CASES = """
import subprocess
import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QPoint, QTimer
from qtpy.QtWidgets import QOpenGLWidget

def spin():
    loop = QEventLoop()
    QTimer.singleShot(40, loop.quit)
    loop.exec()

viewer = napari.Viewer()
viewer.window.set_geometry(0, 0, 1000, 600)
_, widget = viewer.window.add_plugin_dock_widget("napari-ftnn", "Complete")
canvas, painted = widget.window().findChild(QOpenGLWidget), 0
for case in range(20):
    viewer.add_image(np.random.default_rng(case).random((4, 60, 60)))
    widget.masking.paint_button.click()
    spin()
    middle = canvas.mapToGlobal(QPoint(canvas.width() // 2, canvas.height() // 2))
    x, y = middle.x(), middle.y()
    for move in (f"mousemove {x} {y} mousedown 1", f"mousemove {x + 30} {y}", "mouseup 1"):
        subprocess.run(["xdotool", *move.split()], check=True)
        spin()
    painted += bool(widget.mask.value.data.any())
    viewer.layers.remove(widget.mask.value)
    viewer.layers.clear()
    spin()
viewer.close()
print("survived" if painted > 10 else f"the mouse painted only {painted} cases")
"""


@pytest.mark.skipif(
    not (shutil.which("xdotool") and shutil.which("xvfb-run")), reason="needs a real mouse"
)
def test_twenty_cases_painted_with_the_mouse_and_removed():
    command = ["xvfb-run", "-a", "-s", "-screen 0 1280x800x24", sys.executable, "-c", TWENTY_CASES]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.strip()) == (0, "survived"), done.stderr
