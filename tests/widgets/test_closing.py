"""A closed dock must leave nothing for a later garbage collection to crash on."""

import subprocess
import sys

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
