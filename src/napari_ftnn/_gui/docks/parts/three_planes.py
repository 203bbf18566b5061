"""Three linked orthogonal views under the canvas, with a crosshair at the viewer's position."""

from contextlib import ExitStack
from functools import partial
from typing import Any

from napari.layers import Labels, Layer
from psygnal import Signal
from qtpy.compat import isalive
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.plane_view import PlaneView
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.wipe_buttons import WipeButtons
from napari_ftnn._gui.state.anatomical_view import PLANES
from napari_ftnn._gui.state.orthogonal_planes import Plane

Position = tuple[float, float]

_PAUSE_MILLISECONDS = 15
_HEIGHT_FRACTION = 0.38  # of the window
_TIP = (
    "Click to move the crosshair, and scroll through the slices. While the brush or Wipe is "
    "active, the left button uses it, and the right button moves the crosshair."
)
_DISPLAY_EVENTS = (
    "set_data",
    "visible",
    "opacity",
    "colormap",
    "contrast_limits",
    "gamma",
    "paint",
)


class ThreePlanes:
    """The Three planes button, and the dock of views that it opens."""

    opened = Signal()

    def __init__(self, context: Context, inspector: WipeButtons) -> None:
        self._context, self._viewer, self._inspector = context, context.viewer, inspector
        self.views: dict[str, PlaneView] = {}
        self._dock: QDockWidget | None = None
        self._emitters: list[Any] = []
        self._stroke = ExitStack()  # one step to undo
        self._last: Position | None = None  # of the tool, while the left button is down
        self._timer = context.timer(_PAUSE_MILLISECONDS, self._draw)
        self.button = context.button(
            "Three planes", "Show three linked planes under the canvas.", self._toggle
        )
        self.button.setCheckable(True)
        for emitter in (self._viewer.dims.events.point, self._viewer.layers.events.reordered):
            context.listen(emitter, self._schedule)
        context.refreshed.connect(self._refresh)
        context.closed.connect(self._close)

    @property
    def _image(self) -> Layer | None:
        image = self._context.case.image
        return image if image is not None and image.ndim >= 3 else None

    def _toggle(self) -> None:
        window, was_open = self._context.owner.window(), self._is_open()
        self._close()
        if was_open or not isinstance(window, QMainWindow):
            return
        self.views = {name: self._new_view(name) for name in PLANES}
        self._dock = QDockWidget("Three planes", window)
        self._dock.setObjectName("ftnn three planes")  # or Qt warns when the layout is saved
        self._dock.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        self._dock.setTitleBarWidget(controls.row())
        self._dock.setWidget(controls.row(*self.views.values()))
        # Only the canvas gives up height; the docks at its sides keep theirs.
        window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self._dock)
        height = round(_HEIGHT_FRACTION * window.height())
        window.resizeDocks([self._dock], [height], Qt.Orientation.Vertical)
        self.button.setChecked(True)
        self.opened.emit()
        self._refresh()

    def _is_open(self) -> bool:
        return self._dock is not None and isalive(self._dock)

    def _new_view(self, name: str) -> PlaneView:
        view = PlaneView(_TIP)
        view.pressed.connect(partial(self._on_pressed, name))
        view.dragged.connect(partial(self._on_dragged, name))
        view.released.connect(self._stroke.close)
        view.scrolled.connect(partial(self._on_scrolled, name))
        return view

    def _close(self) -> None:
        if self._dock is not None and self._is_open():
            self._dock.parent().removeDockWidget(self._dock)
            self._dock.deleteLater()
        self._dock, self.views = None, {}
        self.button.setChecked(False)
        self._refresh()

    def _refresh(self) -> None:
        self.button.setEnabled(self._is_open() or self._image is not None)
        for emitter in self._emitters:
            emitter.disconnect(self._schedule)
        shown = self._viewer.layers if self._is_open() else ()
        self._emitters = [
            x.events[name] for x in shown for name in _DISPLAY_EVENTS if name in x.events
        ]
        for emitter in self._emitters:
            emitter.connect(self._schedule)
        self._schedule()

    def _schedule(self) -> None:
        if self.views and not self._timer.isActive():
            self._timer.start()

    def _plane(self, name: str) -> Plane | None:
        return None if self._image is None else Plane.through(self._viewer, self._image, name)

    def _draw(self) -> None:
        if not self._is_open():
            return
        for name, view in self.views.items():
            if (plane := self._plane(name)) is None:
                view.clear()
            else:
                picture = plane.picture(self._viewer.layers, self._inspector.wipe)
                title = name if plane.letters else ""
                view.show_slice(picture, plane.size, plane.crosshair, title, plane.letters)

    def _brush(self) -> Labels | None:
        active = self._viewer.layers.selection.active
        return active if isinstance(active, Labels) and active.mode in ("paint", "erase") else None

    def _on_pressed(self, name: str, position: Position, left: bool) -> None:
        self._last = position if left else None
        if left and (mask := self._brush()) is not None:
            self._stroke.enter_context(mask.block_history())
        self._on_dragged(name, position)

    def _on_dragged(self, name: str, position: Position) -> None:
        """Paint, move the wipe line or move the crosshair, according to the active tool."""
        plane, mask, wipe = self._plane(name), self._brush(), self._inspector.wipe
        if plane is None:
            return
        if self._last is not None and mask is not None:
            self._context.status.attempt(partial(plane.paint, mask, self._last, position))
            self._last = position
        elif self._last is not None and wipe is not None:
            wipe.move_to(position[1])
        else:
            self._viewer.dims.point = plane.place_at(position)
        self._schedule()

    def _on_scrolled(self, name: str, steps: int) -> None:
        if (plane := self._plane(name)) is not None:
            dims, axis = self._viewer.dims, plane.axes[0]
            dims.set_current_step(axis, dims.current_step[axis] + steps)
