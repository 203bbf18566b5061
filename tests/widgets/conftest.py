import gc
import threading

import npe2
import pytest
from qtpy.QtCore import QThreadPool
from qtpy.QtWidgets import QFileDialog

from napari_ftnn import _warm_up
from napari_ftnn._engine import driver
from napari_ftnn._utils.threads import Workers
from tests.widgets.driving import TIMEOUT


@pytest.fixture(scope="session")
def kernels():
    """Loaded at once, so that no dock's warming up runs beside a test."""
    _warm_up.load()


@pytest.fixture
def settled(kernels):
    """napari collects garbage for each layer that it removes; spare it what is there to stay."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def viewer(settled, make_napari_viewer, qtbot):
    yield make_napari_viewer()
    qtbot.waitUntil(lambda: not QThreadPool.globalInstance().activeThreadCount(), timeout=TIMEOUT)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("ftnn")]


@pytest.fixture
def on_screen(viewer):
    """Shows the window. Drawing in software is slow, so only tests that need it ask."""
    viewer.show()


@pytest.fixture
def dock(viewer):
    """Opens a widget as napari's menu does."""
    if "napari-ftnn" not in npe2.PluginManager.instance():
        npe2.PluginManager.instance().register("napari-ftnn")
    return lambda name: viewer.window.add_plugin_dock_widget("napari-ftnn", name)[1]


@pytest.fixture
def held(monkeypatch):
    """Holds every run after its first step, until the event is set or the run is stopped."""
    release, reported = threading.Event(), set()
    report, check = driver._Run._report, Workers.check

    def note(self, *arguments):
        report(self, *arguments)
        reported.add(self._workers)

    def wait(self):
        check(self)
        while self in reported and not release.wait(0.01):
            check(self)

    monkeypatch.setattr(driver._Run, "_report", note)
    monkeypatch.setattr(Workers, "check", wait)
    yield release
    release.set()


@pytest.fixture
def dialog(monkeypatch):
    """Answers the Save dialog with the names put in this list, or else with what it proposes."""
    typed = []

    def answer(_parent, _caption, proposed, _types):
        return str(typed.pop() if typed else proposed), ""

    monkeypatch.setattr(QFileDialog, "getSaveFileName", answer)
    return typed
