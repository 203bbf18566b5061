import numpy as np
from qtpy.QtWidgets import QApplication

from tests.helpers import scattered

TIMEOUT = 120_000  # a bound on hangs that leaves room for compiling; nothing is timed


def finish(qtbot, widget):
    qtbot.waitUntil(lambda: not widget.runner.busy, timeout=TIMEOUT)


def press(qtbot, widget, button=None):
    """Click Run, or another button, and return the status once the work has ended."""
    (button or widget.run_button).click()
    finish(qtbot, widget)
    return widget.status.text()


def add_damaged(viewer, data, name="scan", **attributes):
    holed = np.where(scattered(data.shape), np.float32("nan"), data)
    return viewer.add_image(holed, name=name, **attributes)


def run_copied_python(widget, viewer):
    getattr(widget, "solver", widget).configs.copy_button.click()
    namespace = {"viewer": viewer}
    exec(QApplication.clipboard().text(), namespace)
    return namespace


def names(viewer):
    return [layer.name for layer in viewer.layers]
