"""The Compare widget: one file for the frame, and one for each of its parts."""

from napari_ftnn._gui.docks.compare.widget import CompareWidget

__all__ = ["CompareWidget"]
