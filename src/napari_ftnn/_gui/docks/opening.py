"""The Open with F-TNN command, which also reads images that napari would open itself."""

from pathlib import Path

from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtWidgets import QFileDialog

from napari_ftnn._gui.state.anatomical_view import AnatomicalView
from napari_ftnn._io.plugin import open_layers


def ask_and_open(viewer: Viewer) -> None:
    """Ask for files and add them to the viewer. Several files are read as one stack."""
    if names := QFileDialog.getOpenFileNames(None, "Open with F-TNN")[0]:
        AnatomicalView.of(getattr(viewer, "__wrapped__", viewer))
        for layer_data in open_layers([Path(name) for name in names]):
            viewer.add_layer(Layer.create(*layer_data))
