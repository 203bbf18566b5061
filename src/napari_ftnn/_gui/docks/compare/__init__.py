"""The Compare dock: its table of scores, its view buttons and its three tabs."""

from napari_ftnn._gui.docks.compare.widget import CompareWidget

__all__ = ["CompareWidget"]
