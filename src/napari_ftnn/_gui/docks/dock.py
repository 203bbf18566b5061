"""The base class of the docks."""

from typing import Any

from napari.viewer import Viewer

from napari_ftnn._gui.controls.panel import Panel
from napari_ftnn._gui.docks.context import Context


class Dock(Panel):
    """A panel that shows the current case. A subclass creates its parts and calls `lay_out`."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.context = context = Context(napari_viewer, self)
        self.viewer, self.runner = context.viewer, context.runner
        self.status, self.bar = context.status.label, context.status.bar
        self.stop_button = context.stop_button

    def lay_out(self, introduction: str, *widgets: Any) -> None:
        """Place the controls from top to bottom. `introduction` is the first status message."""
        self.assemble(widgets, self.context.status)
        self.context.status.show_message(introduction)
        self.context.refresh()

    def on_closed(self) -> None:
        self.context.close()

    def on_reopened(self) -> None:
        self.context.reopen()
