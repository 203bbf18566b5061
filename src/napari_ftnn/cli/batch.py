"""What the commands share: reading inputs, naming outputs, and carrying on after a bad file."""

import argparse
import dataclasses
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._arrays import viewable
from napari_ftnn._errors import sentence, tell
from napari_ftnn._types import Array, Sliceable
from napari_ftnn.io import formats, masks, matching
from napari_ftnn.io.errors import FileError, naming
from napari_ftnn.io.trim import Trim
from napari_ftnn.io.volume import Volume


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


@dataclasses.dataclass(frozen=True)
class Input:
    """A file's volume, trimmed as the flags ask, and whatever is laid on it."""

    whole: Volume
    volume: Volume
    arguments: argparse.Namespace

    @classmethod
    def load(cls, path: Path, arguments: argparse.Namespace) -> "Input":
        whole = _coloured(formats.read_one(path, arguments.name, "--name"), arguments)
        return cls(whole, _trim(arguments).apply(whole), arguments)

    def mask(self, path: Path) -> Sliceable:
        """The mask in a file, on the volume's grid."""
        mask = formats.read_one(path, self.arguments.mask_name, "--mask-name", mask=True)
        return self._laid(masks.as_labels(mask))

    def picture(self, path: Path, *, mask: bool) -> Array:
        """A mask, or a picture like a frame, made as small as the frames have been."""
        found = formats.read_one(path, None, "a file of its own", mask=mask)
        found = masks.as_labels(found) if mask else found.replace(labels=False)
        trim = dataclasses.replace(_trim(self.arguments), first=0, last=None, every=1)
        frame = self.whole.replace(data=np.broadcast_to(0, (1, *self.whole.shape[1:])))
        laid = matching.match(
            found, frame if len(found.shape) == 2 else self.whole, self.arguments.match, "--match "
        )
        values = np.asarray(laid.data)
        values = values.max(axis=0, keepdims=True) if mask else values[:1]
        return np.asarray(trim.apply(frame.replace(data=values, labels=mask)).data)[0]

    def image(self, path: Path, *, binary: bool = False) -> Sliceable:
        """The image in a file, on the volume's grid."""
        other = formats.read_one(path, self.arguments.name, "--name")
        other = _coloured(other, self.arguments)
        return self._laid(masks.as_labels(other) if binary else other.replace(labels=False))

    def guide(self, path: Path) -> Sliceable:
        other = formats.read_one(path, None, "a file of its own")
        return self._laid(other.replace(labels=False))

    def _laid(self, other: Volume) -> Sliceable:
        trim, how = _trim(self.arguments), self.arguments.match
        target = self.whole
        if other.shape == self.volume.shape != target.shape and not other.geometry.frame:
            target, trim = self.volume, Trim()  # it was made for the trimmed clip
        matched = matching.match(other, target, how, "--match ")
        if matched.remark:
            tell(matched.remark)
        if trim == Trim():
            return matched.data
        data = viewable(matched.data)
        spread = np.broadcast_to(data, (*target.shape, *data.shape[len(target.shape) :]))
        return trim.apply(target.replace(data=spread, labels=other.labels)).data


def _trim(arguments: argparse.Namespace) -> Trim:
    return Trim(**given(arguments, Trim.declared()))


def _coloured(volume: Volume, arguments: argparse.Namespace) -> Volume:
    if arguments.channel_axis is None or volume.data.shape[-1] not in (3, 4):
        return volume
    return volume.with_colour(arguments.channel_axis in ("-1", str(len(volume.data.shape) - 1)))


def axes(
    volume: Volume, arguments: argparse.Namespace, saved: dict[str, Any], *, in_time: bool = False
) -> dict[str, Any]:
    """`axis` and `channel_axis`: from the flags, else the settings file, else the data's file."""
    shape, choice = tuple(volume.data.shape), arguments.channel_axis
    if choice is not None:
        if choice != "none" and not choice.lstrip("-").isdigit():
            raise ValueError(f"--channel-axis must be an axis or none, not {choice!r}.")
        channel = None if choice == "none" or (arguments.grey and not volume.rgb) else int(choice)
    elif volume.channel_axis is not None or "channel_axis" in saved:
        channel = saved["channel_axis"] if volume.channel_axis is None else volume.channel_axis
    elif len(shape) > 2 and shape[-1] in (3, 4) and volume.geometry.is_bare:
        raise ValueError(
            f"The last axis of shape {shape} may be colour. Say which: --channel-axis -1, "
            "or --channel-axis none."
        )
    else:
        channel = None
    usual = volume.time_axis if in_time else volume.axis
    if channel is not None and channel != volume.channel_axis and not in_time:
        others = [axis for axis in range(len(shape)) if axis != channel % len(shape)]
        usual = others[-3] if len(others) > 2 else 0
    axis = saved.get("axis", usual) if arguments.axis is None else arguments.axis
    return {"axis": axis, "channel_axis": channel}


class Outputs:
    """The files that a call may write: never an input, nor twice, nor unasked over another."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        if formats.split_name(arguments.output)[1] and len(arguments.inputs) > 1:
            raise ValueError(f"Several inputs need a folder as the output, not {arguments.output}.")
        self._arguments = arguments
        extras = given(arguments, ("mask", "settings", "reference", "region", "empty")).values()
        guides = getattr(arguments, "guide", None) or []
        paths = [path for path in (*arguments.inputs, *extras, *guides) if isinstance(path, Path)]
        self._inputs = [file.resolve() for path in paths for file in formats.files_of(path)]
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
        if getattr(arguments, "objects", False):
            paths["objects"] = output.with_name(f"{stem}_objects.csv")
        for path in paths.values():
            for file in formats.files_of(path):
                self.claim(file)
        return paths

    def claim(self, path: Path) -> None:
        """Check that `path` may be written."""
        target = path.resolve()
        formats.check_not_an_input(path, self._inputs)
        if target in self._claimed:
            raise FileError(f"Two inputs would both be written to {path}. Rename one.")
        if target.exists() and not self._arguments.overwrite:
            raise FileError(f"{path} already exists. Pass --overwrite to replace it.")
        existing = next(folder for folder in target.parents if folder.exists())
        # A folder that cannot be written shows now, not after the run.
        with naming(path, "write"), tempfile.TemporaryFile(dir=existing):
            self._claimed.add(target)


def save(path: Path, volume: Volume, source_type: bool = False) -> None:
    """Write a result, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    formats.write(path, volume, source_type=source_type)
