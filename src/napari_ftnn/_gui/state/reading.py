"""The entry points that open files and samples, which also prepare the viewer to show them."""

from collections.abc import Callable

import napari

from napari_ftnn import _samples
from napari_ftnn._gui.state.anatomical_view import AnatomicalView
from napari_ftnn._io import plugin
from napari_ftnn._io.layers import LayerData


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """Return the reader function if all the paths exist, or else None."""
    read = plugin.get_reader(path)
    return None if read is None else lambda paths: _for_the_viewer(read(paths))


def brain() -> list[LayerData]:
    """Return the brain sample as layer data."""
    return _for_the_viewer(_samples.brain())


def lesion() -> list[LayerData]:
    """Return the brain sample with a synthetic lesion as layer data."""
    return _for_the_viewer(_samples.lesion())


def noisy() -> list[LayerData]:
    """Return the brain sample with synthetic noise and bad slices as layer data."""
    return _for_the_viewer(_samples.noisy())


def _for_the_viewer(loaded: list[LayerData]) -> list[LayerData]:
    """Return `loaded`, once any open viewer will show a scan with its right on the left."""
    if (viewer := napari.current_viewer()) is not None:
        AnatomicalView.of(viewer)
    return loaded
