"""The entry point that the `napari-ftnn` scripts of earlier releases import."""

from napari_ftnn._cli import main

__all__ = ["main"]
