"""Opening any file with our readers, the pictures that napari keeps for itself included."""

from pathlib import Path

from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtWidgets import QFileDialog

from napari_ftnn._io.plugin import open_layers


def ask_and_open(viewer: Viewer) -> None:
    """The menu's command. Several files that are chosen together form one stack."""
    if names := QFileDialog.getOpenFileNames(None, "Open with F-TNN")[0]:
        for layer_data in open_layers([Path(name) for name in names]):
            viewer.add_layer(Layer.create(*layer_data))
