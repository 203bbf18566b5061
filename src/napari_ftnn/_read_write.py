"""The public functions that read and write files."""

import os
from pathlib import Path
from typing import Any

from napari_ftnn._io import alignment, formats, masks
from napari_ftnn._io.volume import Volume
from napari_ftnn._results import CompletionResult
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
        Lay what is read on this volume's grid, as the command line does a mask, a guide or
        a reference. Its data then has length 1 along the axes on which it repeats.
    match : {"auto", "position", "index", "nibabel", "itk"}
        With `like`: how, where the files leave that unclear.

    Returns
    -------
    Volume

    Raises
    ------
    ValueError
        If the file cannot be read, or does not fit `like`.

    Examples
    --------
    >>> import napari_ftnn as ft
    >>> scan = ft.read("study", name="3 T1")  # doctest: +SKIP
    >>> lesion = ft.read("lesion.nii.gz", like=scan)  # doctest: +SKIP
    >>> result = ft.complete(scan.data, lesion.data, spacing=scan.spacing)  # doctest: +SKIP
    >>> ft.write("filled.nii.gz", result, like=scan)  # doctest: +SKIP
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
        A file that is there already is replaced.
    array : array or CompletionResult
        Booleans are written as a mask. Of a result, `recovered` is written, and the header says
        that it was filled.
    like : Volume, optional
        The source, whose geometry and frame rate the file takes. `array` has its shape, with
        or without its channels. With none, a last axis of 3 or 4 is colour only in PNG and video.
    """
    result = array if isinstance(array, CompletionResult) else None
    path, data = Path(path), as_sliceable(result.recovered if result else array, "array")
    suffix = formats.split_name(path)[1]
    if like is None:
        rgb = suffix in formats.EIGHT_BIT and len(data.shape) == (3 if suffix == ".png" else 4)
        volume = Volume.plain(data, rgb=rgb and data.shape[-1] in (3, 4))
    else:
        _check_model(like)
        labels = data.dtype == bool or (like.labels and data.dtype.kind in "iu")
        shown = suffix in formats.EIGHT_BIT and not labels and not like.labels
        volume = like.holding(data, labels=labels, limits=like.value_range() if shown else None)
    formats.write(path, volume.filled(result.settings) if result else volume)


def _check_model(like: object) -> None:
    if not isinstance(like, Volume):
        raise ValueError(f"like must be what `read` returned, not {type(like).__name__}.")
