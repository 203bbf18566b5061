"""The public functions that read and write files."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from napari_ftnn._engine.result import Result
from napari_ftnn._io import alignment, formats, masks
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_sliceable
from napari_ftnn._utils.errors import warn


def read(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    like: Volume | None = None,
    match: str = "auto",
) -> Volume:
    """Read an image, a scan or a clip, with its geometry.

    Parameters
    ----------
    path : path
        A file, or a folder of DICOM files or of frames.
    name : str, optional
        The series or array, if there are several.
    like : Volume, optional
        Align what is read to this volume's grid, as the command line aligns a mask, a guide or
        a reference. Its data then has length 1 along the axes on which it repeats.
    match : {"auto", "position", "index", "nibabel", "itk"}
        How to align it to `like`, if the files leave that unclear.

    Returns
    -------
    Volume
        The values in `data`, with their spacing, axes and times.

    Raises
    ------
    ValueError
        If the file cannot be read, or does not fit `like`.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> ft.write("scan.nii.gz", np.ones((5, 8, 8), np.float32))
    >>> scan = ft.read("scan.nii.gz")
    >>> ft.write("lesion.nii.gz", scan.data > 2, like=scan)
    >>> ft.read("lesion.nii.gz", like=scan).data.shape
    (5, 8, 8)
    """
    volume = formats.read_one(Path(path), name, "name=")
    if like is None:
        return volume
    _check_model(like)
    volume = masks.as_labels(volume) if masks.looks_like_mask(volume) else volume
    matched = alignment.match(volume, like, match)
    if matched.warning:
        warn(matched.warning)
    return Volume(matched.data, like.geometry, volume.name, labels=volume.labels)


def write(path: str | os.PathLike[str], array: Any, like: Volume | None = None) -> None:
    """Write an array in the format that the name's extension gives, whole or not at all.

    Parameters
    ----------
    path : path
        The file to write. One that is there already is replaced.
    array : array or result
        Booleans are written as a mask. Of a result, `recovered` is written; if that holds filled
        voxels, the header says so.
    like : Volume, optional
        The source, whose geometry and frame rate the file takes. `array` has its shape, with
        or without its channels. With none, a last axis of 3 or 4 is colour only in PNG and video.

    Raises
    ------
    ValueError
        If the format is unknown or cannot hold the array, or the file cannot be written.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> ft.write("stack.tif", np.zeros((5, 8, 8), np.uint8))
    >>> ft.read("stack.tif").data.shape
    (5, 8, 8)
    """
    result = array if isinstance(array, Result) else None
    if result is not None:
        array = _only_image(result)
    path, data = Path(path), as_sliceable(array, "array")
    suffix = formats.split_name(path)[1]
    if like is None:
        rgb = suffix in formats.EIGHT_BIT and len(data.shape) == (3 if suffix == ".png" else 4)
        volume = Volume.plain(data, rgb=rgb and data.shape[-1] in (3, 4))
    else:
        _check_model(like)
        labels = data.dtype == bool or (like.labels and data.dtype.kind in "iu")
        shown = suffix in formats.EIGHT_BIT and not labels and not like.labels
        volume = like.holding(data, labels=labels, limits=like.value_range() if shown else None)
    formats.write(path, result._annotate(volume) if result else volume)


def _only_image(result: Result) -> Any:
    """Return a result's repaired image, or raise a ValueError if it has several equal parts."""
    if not hasattr(result, "recovered"):
        fields = dataclasses.fields(result)
        names = [f"result.{f.name}" for f in fields if f.type is Any]
        raise ValueError(f"This result has several images. Write one of {', '.join(names)}.")
    return result.recovered


def _check_model(like: object) -> None:
    if not isinstance(like, Volume):
        raise ValueError(f"like must be what `read` returned, not {type(like).__name__}.")
