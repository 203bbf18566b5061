"""Reading one input of a command, and aligning its masks and other files to it."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._io import alignment, formats, masks
from napari_ftnn._io.trim import Trim
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array, Sliceable

_OWN_FILE = "a file of its own"  # the advice for a file of several arrays, if no flag picks one


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How files are read. Each field is the flag of that name."""

    name: str | None = None
    mask_name: str | None = None
    axis: int | None = None
    channel_axis: str | None = None  # a number, or "none"
    match: str = "auto"
    threshold: float | None = None
    labels: str = ""
    trim: Trim = dataclasses.field(default_factory=Trim)

    def axes(
        self, volume: Volume, saved: Mapping[str, Any], along_time: bool = False
    ) -> dict[str, Any]:
        """Return `axis` and `channel_axis`: from the flags, else `saved`, else the data's file."""
        shape, choice = tuple(volume.data.shape), self.channel_axis
        if choice is not None:
            if choice != "none" and not choice.lstrip("-").isdigit():
                raise ValueError(f"--channel-axis must be an axis or none, not {choice!r}.")
            is_grey = choice == "none" or (self.trim.grey and not volume.rgb)
            channel = None if is_grey else int(choice)
        elif volume.channel_axis is not None:
            channel = volume.channel_axis
        elif "channel_axis" in saved:
            channel = saved["channel_axis"]
        elif len(shape) > 2 and shape[-1] in (3, 4) and volume.geometry.is_bare:
            raise ValueError(
                f"The last axis of shape {shape} may be colour. Say which: --channel-axis -1, "
                "or --channel-axis none."
            )
        else:
            channel = None
        default = volume.time_axis if along_time else _slice_axis(volume, channel)
        axis = saved.get("axis", default) if self.axis is None else self.axis
        return {"axis": axis, "channel_axis": channel}


def _slice_axis(volume: Volume, channel: int | None) -> int:
    """Return the default slice axis, given a channel axis that the file may not know of."""
    if channel is None or channel == volume.channel_axis:
        return volume.axis
    count = len(volume.data.shape)
    others = [axis for axis in range(count) if axis != channel % count]
    return others[-3] if len(others) > 2 else 0


@dataclasses.dataclass(frozen=True)
class InputFile:
    """An input's volume, before and after trimming. Its methods read files onto that grid."""

    untrimmed: Volume
    volume: Volume
    options: ReadOptions

    @classmethod
    def load(
        cls, path: Path, options: ReadOptions, prepare: Callable[[Volume], Volume] | None = None
    ) -> "InputFile":
        """Read a file, apply `prepare` to it, and trim it."""
        untrimmed = _with_chosen_colour(formats.read_one(path, options.name, "--name"), options)
        if prepare is not None:
            untrimmed = prepare(untrimmed)
        return cls(untrimmed, options.trim.apply(untrimmed), options)

    def main_mask(self, path: Path, *, threshold_is_for_another: bool = False) -> Sliceable:
        """Read the file of --mask, with only the labels that were asked for."""
        mask = formats.read_one(path, self.options.mask_name, "--mask-name", mask=True)
        if labels := masks.parse_labels(self.options.labels):
            return masks.only_labels(self._aligned(masks.as_labels(mask)), labels)
        threshold = self.options.threshold
        if threshold_is_for_another and not masks.holds_probabilities(mask):
            threshold = None
        return self._aligned(masks.as_mask(mask, threshold, "--threshold"))

    def other_mask(self, path: Path) -> tuple[Sliceable, bool]:
        """Read a mask other than --mask. Return it, and whether it held probabilities."""
        mask = formats.read_one(path, None, _OWN_FILE, mask=True)
        is_soft = masks.holds_probabilities(mask)
        threshold = self.options.threshold if is_soft else None
        return self._aligned(masks.as_mask(mask, threshold, "--threshold")), is_soft

    def frame(self, path: Path, *, mask: bool) -> Array:
        """Read one picture, or one mask for all frames, and downscale it as the frames are."""
        found = formats.read_one(path, None, _OWN_FILE, mask=mask)
        found = masks.as_labels(found) if mask else found.replace(labels=False)
        one = self.untrimmed.replace(data=np.broadcast_to(0, (1, *self.untrimmed.shape[1:])))
        grid = one if len(found.shape) == 2 else self.untrimmed
        values = np.asarray(alignment.match(found, grid, self.options.match, "--match ").data)
        values = values.max(axis=0, keepdims=True) if mask else values[:1]
        trim = dataclasses.replace(self.options.trim, first=0, last=None, every=1)
        return np.asarray(trim.apply(one.replace(data=values, labels=mask)).data)[0]

    def image_to_score(self, path: Path, *, binary: bool) -> Sliceable:
        """Read an image that is compared with this one, with the same name and channel axis."""
        other = formats.read_one(path, self.options.name, "--name")
        other = _with_chosen_colour(other, self.options)
        return self._aligned(masks.as_labels(other) if binary else other.replace(labels=False))

    def other_image(self, path: Path) -> Sliceable:
        """Read another image of the same subject, such as a guide."""
        return self._aligned(formats.read_one(path, None, _OWN_FILE).replace(labels=False))

    def _aligned(self, other: Volume) -> Sliceable:
        """Return the data of `other` on the input's grid, trimmed as the input is."""
        target, trim = self.untrimmed, self.options.trim
        if other.shape == self.volume.shape != target.shape and not other.geometry.frame:
            target, trim = self.volume, Trim()  # it was made for the trimmed clip
        matched = alignment.match(other, target, self.options.match, "--match ")
        if matched.warning:
            warn(matched.warning)
        if trim == Trim():
            return matched.data
        data = as_numpy_or_dask(matched.data)
        repeated = np.broadcast_to(data, (*target.shape, *data.shape[len(target.shape) :]))
        return trim.apply(target.replace(data=repeated, labels=other.labels)).data


def _with_chosen_colour(volume: Volume, options: ReadOptions) -> Volume:
    """Mark a last axis of length 3 or 4 as RGB(A) or not, if --channel-axis is given."""
    if options.channel_axis is None or volume.data.shape[-1] not in (3, 4):
        return volume
    return volume.with_colour(options.channel_axis in ("-1", str(len(volume.data.shape) - 1)))
