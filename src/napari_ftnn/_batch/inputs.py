"""What the commands share: pairing and reading inputs, and carrying on after a bad file."""

import argparse
import dataclasses
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._batch.pairing import PairingError, Subject, clips_in, paired
from napari_ftnn._io import alignment, formats, masks
from napari_ftnn._io.errors import FileError
from napari_ftnn._io.trim import Trim
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.errors import error_message, warn
from napari_ftnn._utils.types import Array, Sliceable

_MOST_BESIDE_A_CLIP = 4  # files, such as thumbnails; with more, the folder holds one clip's frames


def complain(error: BaseException, path: Path | None = None) -> None:
    """Print one line that names the file, if there is one, and the cause."""
    where = "" if path is None or isinstance(error, FileError) else f"{path}: "
    for line in error.faults if isinstance(error, PairingError) else [error_message(error)]:
        print(f"napari-ftnn: {where}{line}", file=sys.stderr)


def subjects_of(arguments: argparse.Namespace) -> list[Subject]:
    """Every input with its own files, or an error that names all who lack one."""
    patterns = given(arguments, ("mask", "tissue", "region", "reference"))
    inputs = arguments.inputs
    if hasattr(arguments, "task") and arguments.task.in_time:
        inputs = [clip for path in inputs for clip in _clips_of(path, arguments.output)]
    return paired(inputs, patterns, getattr(arguments, "guide", None) or ())


def _clips_of(path: Path, output: Path) -> list[Path]:
    """The videos in a folder, without earlier outputs; or else the path, which is one clip."""
    if not path.is_dir():
        return [path]
    results = output.resolve()
    clips = [
        x
        for x in clips_in(path)
        if results == path.resolve() or not x.resolve().is_relative_to(results)
    ]
    others = sum(1 for x in path.iterdir() if x.is_file() and x not in clips)
    return clips if clips and others <= _MOST_BESIDE_A_CLIP * len(clips) else [path]


def for_each(subjects: Iterable[Subject], process: Callable[[Subject], None]) -> int:
    """Process every subject, and return 1 if any failed."""
    status = 0
    for subject in subjects:
        try:
            process(subject)
        except Exception as error:
            complain(error, subject.path)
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
        return cls(whole, trim_of(arguments).apply(whole), arguments)

    def mask(self, path: Path, *, beside_soft_tissue: bool = False) -> Sliceable:
        """The mask in a file, on the volume's grid."""
        mask = formats.read_one(path, self.arguments.mask_name, "--mask-name", mask=True)
        if getattr(self.arguments, "labels", ""):  # the user has said that it holds labels
            return self._laid(masks.as_labels(mask))
        threshold = self.arguments.threshold
        if beside_soft_tissue and not masks.holds_probabilities(mask):
            threshold = None
        return self._laid(masks.as_mask(mask, threshold, "--threshold"))

    def tissue(self, path: Path) -> tuple[Sliceable, bool]:
        """The mask of the tissue to fill from, and whether the threshold was applied to it."""
        mask = formats.read_one(path, None, "a file of its own", mask=True)
        soft = masks.holds_probabilities(mask)
        threshold = self.arguments.threshold if soft else None
        return self._laid(masks.as_mask(mask, threshold, "--threshold")), soft

    def picture(self, path: Path, *, mask: bool) -> Array:
        """A mask, or a picture like a frame, made as small as the frames have been."""
        found = formats.read_one(path, None, "a file of its own", mask=mask)
        found = masks.as_labels(found) if mask else found.replace(labels=False)
        trim = dataclasses.replace(trim_of(self.arguments), first=0, last=None, every=1)
        frame = self.whole.replace(data=np.broadcast_to(0, (1, *self.whole.shape[1:])))
        laid = alignment.match(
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
        trim, how = trim_of(self.arguments), self.arguments.match
        target = self.whole
        if other.shape == self.volume.shape != target.shape and not other.geometry.frame:
            target, trim = self.volume, Trim()  # it was made for the trimmed clip
        matched = alignment.match(other, target, how, "--match ")
        if matched.warning:
            warn(matched.warning)
        if trim == Trim():
            return matched.data
        data = as_numpy_or_dask(matched.data)
        spread = np.broadcast_to(data, (*target.shape, *data.shape[len(target.shape) :]))
        return trim.apply(target.replace(data=spread, labels=other.labels)).data


def trim_of(arguments: argparse.Namespace) -> Trim:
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
