"""A workaround for a crash of napari 0.9 after a layer is removed.

On a removal it sends OpenGL its pending commands without first making the canvas's context the
current one. After a stroke of the mouse, that is the context with which Qt composes the window,
so the commands act on the wrong objects, and a later `glDrawArrays` crashes.
"""

import weakref

from napari.viewer import Viewer
from qtpy.compat import isalive
from qtpy.QtWidgets import QOpenGLWidget

from napari_ftnn._gui.state.napari_internals import main_window

_guards: weakref.WeakKeyDictionary[Viewer, "_Guard"] = weakref.WeakKeyDictionary()


def keep_current(viewer: Viewer) -> None:
    """Make the canvas's context current whenever a layer is removed from now on."""
    if viewer not in _guards and isinstance(viewer, Viewer):
        _guards[viewer] = _Guard(viewer)


class _Guard:
    """Makes a viewer's OpenGL context current whenever a layer is removed."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = weakref.ref(viewer)
        viewer.layers.events.removed.connect(self._make_current, position="first")

    def _make_current(self) -> None:
        window = main_window(self._viewer())
        if window is not None and isalive(window):
            for canvas in window.findChildren(QOpenGLWidget):
                canvas.makeCurrent()
