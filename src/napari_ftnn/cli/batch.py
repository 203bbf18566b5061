"""What the commands share: reading inputs, naming outputs, and carrying on after a bad file."""

import argparse
import dataclasses
import functools
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._arrays import Mapped
from napari_ftnn._errors import sentence
from napari_ftnn._types import Sliceable
from napari_ftnn.io import formats
from napari_ftnn.io.trim import Trim
from napari_ftnn.io.volume import FileError, Volume, rounded


def complain(error: BaseException, path: Path | None = None) -> None:
    """Print one line that names the file, if there is one, and the cause."""
    where = "" if path is None or isinstance(error, FileError) else f"{path}: "
    print(f"napari-ftnn: {where}{sentence(error)}", file=sys.stderr)


def for_each(paths: Iterable[Path], process: Callable[[Path], None]) -> int:
    """Process every path, and return 1 if any failed."""
    status = 0
    for path in paths:
        try:
            process(path)
        except Exception as error:
            complain(error, path)
            status = 1
    return status


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named flags that were given."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def load(path: Path, arguments: argparse.Namespace) -> Volume:
    """The one volume that is meant in `path`, trimmed as asked."""
    volumes = formats.read(path)
    if len(volumes) > 1:
        names = ", ".join(repr(volume.name) for volume in volumes)
        volumes = [volume for volume in volumes if volume.name == arguments.name]
        if not volumes:
            raise FileError(f"{path} holds several arrays. Choose one with --name: {names}.")
    volume = volumes[0]
    if arguments.channel_axis is not None and volume.data.shape[-1] in (3, 4):
        last = ("-1", str(volume.data.ndim - 1))
        volume = dataclasses.replace(volume, rgb=arguments.channel_axis in last)
    return Trim(**given(arguments, Trim.declared())).apply(volume)


def load_mask(path: Path, volume: Volume, arguments: argparse.Namespace) -> Sliceable:
    """A mask for `volume`, refused if its header places it elsewhere."""
    volumes = formats.read(path)
    # Of a MATLAB file with the data and a logical array, the logical array is meant.
    volumes = [v for v in volumes if v.data.dtype == bool] or volumes
    if len(volumes) > 1:
        raise FileError(f"{path} holds several arrays, so it is unclear which is the mask.")
    mask, trim = volumes[0], Trim(**given(arguments, Trim.declared()))
    if mask.rgb and not volume.rgb:
        mask = dataclasses.replace(mask, data=np.asarray(mask.data).any(axis=-1), rgb=False)
    if trim != Trim() and mask.data.ndim > 2 and mask.data.shape[:3] != volume.data.shape[:3]:
        flags = (np.asarray(mask.data) != 0).astype(np.float32)
        mask = trim.apply(dataclasses.replace(mask, data=flags, rgb=flags.ndim == 4))
        mask = dataclasses.replace(mask, data=mask.data > 0)
    placed = [v.affine[-4:, -4:] for v in (mask, volume) if v.affine is not None]
    if len(placed) == 2 and not np.allclose(placed[0], placed[1], atol=0.05):
        raise FileError(
            f"{path} has another orientation or origin than the data. Resample it onto the data."
        )
    return mask.data


def axes(volume: Volume, arguments: argparse.Namespace, saved: dict[str, Any]) -> dict[str, Any]:
    """`axis` and `channel_axis`: from the flags, else the settings file, else the data's file."""
    shape, choice = volume.data.shape, arguments.channel_axis
    if choice is not None:
        if choice != "none" and not choice.lstrip("-").isdigit():
            raise ValueError(f"--channel-axis must be an axis or none, not {choice!r}.")
        channel = None if choice == "none" or (arguments.grey and not volume.rgb) else int(choice)
    elif volume.rgb or "channel_axis" in saved:
        channel = -1 if volume.rgb else saved["channel_axis"]
    elif len(shape) > 2 and shape[-1] in (3, 4):
        raise ValueError(
            f"The last axis of shape {shape} may be colour. Say which: --channel-axis -1, "
            "or --channel-axis none."
        )
    else:
        channel = None
    last_three = max(len(shape) - (channel is not None) - 3, 0) + (channel == 0 and len(shape) > 3)
    axis = saved.get("axis", last_three) if arguments.axis is None else arguments.axis
    return {"axis": axis, "channel_axis": channel}


class Outputs:
    """The files that a call may write: never an input, nor twice, nor unasked over another."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        if formats.split_name(arguments.output)[1] and len(arguments.inputs) > 1:
            raise ValueError(f"Several inputs need a folder as the output, not {arguments.output}.")
        self._arguments = arguments
        extras = given(arguments, ("mask", "settings", "reference")).values()
        self._inputs = [path.resolve() for path in (*arguments.inputs, *extras)]
        self._claimed: set[Path] = set()

    def names(self, source: Path, results: list[str]) -> dict[str, Path]:
        """A checked path for each result of `source`, and for its settings if asked for."""
        arguments, output = self._arguments, self._arguments.output
        stem, suffix = formats.split_name(output)
        if not suffix:
            if output.suffix and not output.is_dir():
                formats.check_writable(output)
            stem, suffix = formats.split_name(source.resolve())
            suffix = f".{arguments.format}" if arguments.format else suffix
            suffix = suffix if suffix in formats.WRITABLE else ".tif"
            output = output / (stem + suffix)
        formats.check_writable(output)
        paths = {name: output.with_name(f"{stem}_{name}{suffix}") for name in results}
        paths[results[0]] = output
        if arguments.save_settings:
            paths["settings"] = output.with_name(f"{stem}_settings.json")
        for path in paths.values():
            self.claim(path)
        return paths

    def claim(self, path: Path) -> None:
        """Check that `path` may be written."""
        target = path.resolve()
        for source in self._inputs:
            same = target.exists() and source.exists() and target.samefile(source)
            part = source in target.parents and (target.exists() or formats.holds_zarr(source))
            if same or part or target in source.parents:
                raise FileError(
                    f"{path} is an input, and is never overwritten. Choose another output."
                )
        if target in self._claimed:
            raise FileError(f"Two inputs would both be written to {path}. Rename one.")
        if target.exists() and not self._arguments.overwrite:
            raise FileError(f"{path} already exists. Pass --overwrite to replace it.")
        if target.is_dir() and not formats.holds_zarr(target):
            raise FileError(f"{path} is a folder of other files. Choose another output.")
        existing = next(folder for folder in target.parents if folder.exists())
        with formats.naming(path, "write"), tempfile.TemporaryFile(dir=existing):
            self._claimed.add(
                target
            )  # a folder that cannot be written shows now, not after the run


def save(path: Path, volume: Volume, source_dtype: np.dtype[Any] | None) -> None:
    """Write a result, in the source's number type if that is given."""
    path.parent.mkdir(parents=True, exist_ok=True)
    nifti = formats.split_name(path)[1].startswith(".nii") and "nifti_header" in volume.metadata
    if source_dtype is not None and not nifti:
        converted = Mapped(
            functools.partial(rounded, dtype=source_dtype), source_dtype, volume.data
        )
        volume = dataclasses.replace(volume, data=converted)
    formats.write(path, volume, source_type=source_dtype is not None and nifti)
