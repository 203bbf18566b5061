"""Saving a result beside its source, in its format and with its geometry."""

import copy
import itertools
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from napari.layers import Layer

from napari_ftnn._batch.outputs import ProtectedInputs
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers
from napari_ftnn._gui.state.foreground_mask import CorrectedMask
from napari_ftnn._io import formats
from napari_ftnn._io.errors import FileError
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import LazyFrames, ProgressFrames, prefetching
from napari_ftnn._utils.types import Array, Sliceable

FILE_TYPES = "Scans, stacks and videos (" + " ".join(f"*{s}" for s in formats.WRITABLE) + ")"


def finished(result: Layer | None) -> Layer:
    """Return `result` if it may be saved, or raise a ValueError that says why not."""
    if result is None:
        raise ValueError("There is no result for this image yet.")
    if layers.link(result, "status") in ("stopped", "unfinished"):
        raise ValueError(
            f"“{result.name}” was stopped before it was finished, so it is not saved. Press Run "
            "to finish it."
        )
    return result


def volume_to_save(result: Layer | None) -> Volume:
    """Return a finished result as a volume that later strokes do not change."""
    layer = finished(result)
    if isinstance(layer.data, CorrectedMask):
        return layers.volume(layer).replace(
            data=_BooleanFrames(copy.deepcopy(layer.data).prefetching())
        )
    return layers.volume(layer).replace(data=prefetching(layers.snapshot(layer)))


def proposed_path(volume: Volume, role: str, suffix: str | None = None) -> Path:
    """Return an unused path beside the source, in its format if that can hold the result."""
    known = volume.metadata.get(formats.PATH_KEY)
    source = Path(known) if known else Path.home() / volume.name.removesuffix(f" {role}")
    stem, own = formats.split_name(source)
    clip = volume.geometry.axes == "TYX"
    usual = ".nii.gz" if volume.affine is not None else ".mp4" if clip else ".tif"
    suffix = suffix or next(s for s in (own, usual, ".tif") if _holds(s, volume))
    stem = f"{stem}_{role}".replace(" ", "_")
    names = (f"{stem}{f'_{n}' * (n > 1)}{suffix}" for n in itertools.count(1))
    return next(path for name in names if not (path := source.with_name(name)).exists())


def _holds(suffix: str, volume: Volume) -> bool:
    try:
        formats.check_holds(Path(f"result{suffix}"), volume)
    except FileError:
        return False
    return True


def checked_target(path: Path, proposed: Path, open_layers: Iterable[Layer]) -> Path:
    """Return `path`, adding any missing extension. Refuse the file of an open layer."""
    if not formats.split_name(path)[1] and not path.suffix:
        path = path.with_name(path.name + (formats.split_name(proposed)[1] or proposed.suffix))
        if path.exists():  # the dialog has not asked about this name
            raise FileError(f"{path} already exists. Type its whole name to replace it.")
    sources = {Path(source) for layer in open_layers if (source := layers.source_path(layer))}
    for target in formats.files_of(path):
        ProtectedInputs(sources).check(target)
    return path


def save(
    path: Path,
    volume: Volume,
    mailbox: Mailbox,
    show: Callable[[float], None],
    *,
    source_type: bool,
) -> None:
    """Write a volume from a worker, posting progress to `show`. Stopping leaves no file."""

    def report(fraction: float) -> None:
        mailbox.check()
        mailbox.post_progress(show, fraction)

    formats.write(
        path, volume.replace(data=ProgressFrames(volume.data, report)), source_type=source_type
    )


class _BooleanFrames(LazyFrames):
    """A lazy boolean view of a label array."""

    def __init__(self, labels: Sliceable) -> None:
        super().__init__(labels.shape, bool)
        self._labels = labels

    def frame(self, index: int) -> Array:
        return np.asarray(self._labels[index] != 0)
