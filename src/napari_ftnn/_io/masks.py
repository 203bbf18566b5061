"""Detection and reading of masks, including coloured, transparent, lossy and probabilistic ones."""

import math
import re
from collections.abc import Callable

import numpy as np

from napari_ftnn._imaging.soft_masks import has_fractions, is_soft
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import MappedArray, as_numpy_or_dask
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array, Mask, Sliceable

_NAME = re.compile(r"mask|label|lesion|(?<![a-z])(a?seg|roi)|aparc", re.IGNORECASE)
_SOFT_NAME = re.compile(_NAME.pattern + "|prob|pred|ples|pve|(?<![a-z])wm", re.IGNORECASE)
# A skull-stripped head leaves up to 85% of its grid empty; white matter alone leaves more.
_MIN_EMPTY, _MIN_EMPTY_IF_NAMED = 0.95, 0.7
_SAMPLE_VOXELS = 1 << 21
_MAX_LABELS = 16  # an image with more levels is taken for a mask only if its name says so
_MIN_FLATNESS = 0.85  # the fraction of a segmentation's voxels that equal their neighbour
_LOSSY_TOLERANCE = 0.2  # fraction of the range within which a lossy value is black or white
_NOTE = "napari-ftnn labels, each times "


def looks_like_mask(volume: Volume) -> bool:
    """Guess whether a volume is a mask, from its values and, in doubt, from its name."""
    if volume.labels or volume.data.dtype == bool:
        return True
    named = bool(_NAME.search(volume.name))
    if not (named or isinstance(volume.data, np.ndarray)):
        return False  # not worth reading for
    sample = _sample(volume)
    if has_fractions(sample):
        return False
    if volume.lossy:
        levels = (sample[..., :3].max(axis=-1) if volume.rgb else sample) / max(sample.max(), 1)
        between = np.mean((levels > _LOSSY_TOLERANCE) & (levels < 1 - _LOSSY_TOLERANCE))
        return bool(named and between < 0.1)
    codes = sample @ 65599.0 ** np.arange(sample.shape[-1]) if volume.rgb else sample
    values = np.unique(codes)
    if sample.min() < 0 or (values[0] != 0 and not volume.rgb):
        return False
    flat = codes.shape[-1] > 1 and np.mean(codes[..., 1:] == codes[..., :-1]) > _MIN_FLATNESS
    if named:
        return bool(len(values) <= 2 or flat)
    return bool(len(values) == 2 or (flat and not volume.rgb and 2 < values[-1] + 1 <= _MAX_LABELS))


def as_labels(volume: Volume) -> Volume:
    """Convert `volume` to integer or boolean labels that are zero outside the mask."""
    data = volume.data
    if volume.lossy or (volume.rgb and _sample(volume).max() > 1):
        test = _foreground_test(_sample(volume), volume.rgb, volume.lossy)
        if isinstance(data, np.ndarray):
            data = test(data)
        else:
            pixels = as_numpy_or_dask(data).rechunk({-1: -1})
            data = pixels.map_blocks(test, drop_axis=[-1] * volume.rgb, dtype=bool)
    elif data.dtype.kind == "f":
        data = MappedArray(_rounded_labels, np.int32, data)
        data = np.asarray(data) if isinstance(volume.data, np.ndarray) else data
    return volume.replace(data=data, labels=True, lossy=False, inverted=False)


def holds_probabilities(volume: Volume) -> bool:
    """Return whether a mask holds probabilities, and so needs a threshold."""
    if volume.rgb or volume.lossy:
        return False
    return is_soft(volume.data if isinstance(volume.data, np.ndarray) else _sample(volume))


def looks_like_probabilities(volume: Volume) -> bool:
    """Guess whether an image is a probability map: 0 to 1 or 0 to 255, and mostly 0."""
    named = bool(_SOFT_NAME.search(volume.name))
    if volume.rgb or not (named or isinstance(volume.data, np.ndarray)):
        return False
    sample = _sample(volume)
    top = float(sample.max())
    in_range = top <= 1.001 if has_fractions(sample) else named and top <= 255
    unmarked = float(np.mean(sample <= 0.02 * top))
    mostly = _MIN_EMPTY_IF_NAMED if named and top <= 1.001 else _MIN_EMPTY
    return in_range and sample.min() >= 0 and unmarked > mostly and holds_probabilities(volume)


def highest_value(volume: Volume) -> float:
    """Return the volume's maximum (of a sample, if it is lazy), or 1 if that is zero."""
    in_memory = isinstance(volume.data, np.ndarray)
    return float(np.nanmax(volume.data if in_memory else _sample(volume))) or 1.0


def as_mask(volume: Volume, threshold: float | None, setting: str) -> Volume:
    """Return a mask of the values above `threshold`, or the volume's labels if that is None.

    A probability map needs a threshold: the ValueError names the option `setting`.
    """
    if threshold is None:
        if holds_probabilities(volume):
            raise ValueError(
                f"“{volume.name}” looks like a map of probabilities: it holds fractions, or fades "
                f"at its edges. Say above which value it marks a voxel, as in {setting} "
                f"{default_threshold(highest_value(volume)):g}."
            )
        return as_labels(volume)
    flags: Sliceable = MappedArray(lambda block: block > threshold, bool, volume.data)
    if isinstance(volume.data, np.ndarray) or volume.rgb:
        flags = np.asarray(flags).any(axis=-1) if volume.rgb else np.asarray(flags)
        if not flags.any():
            warn(f"No value of “{volume.name}” is above the threshold, {threshold:g}.")
    return volume.replace(data=flags, labels=True, lossy=False, inverted=False)


def default_threshold(highest: float) -> float:
    """Return the value for a probability of 0.5, on the scale that `highest` suggests."""
    return next((full / 2 for full in (1, 100, 255) if highest <= 1.001 * full), highest / 2)


def parse_labels(text: str) -> list[range]:
    """Parse text such as "2, 5-7" into ranges of labels. Blank text gives an empty list."""
    spans = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-–]\s*", "-", text).strip(", ;")):
        found = re.fullmatch(r"([0-9]{1,10})(?:-([0-9]{1,10}))?", part)
        if found and 0 < int(found[1]) <= int(found[2] or found[1]):
            spans.append(range(int(found[1]), int(found[2] or found[1]) + 1))
        elif part:
            raise ValueError(f"Labels are numbers from 1, such as 2, 5-7, not {text!r}.")
    return spans


def only_labels(mask: Sliceable, wanted: list[range]) -> Sliceable:
    """Return where `mask` has one of the `wanted` labels, or `mask` itself if none is given."""
    if not wanted:
        return mask
    labels = np.asarray(mask)
    chosen = np.zeros(labels.shape, bool)
    for span in wanted:
        if not (found := (labels >= span.start) & (labels < span.stop)).any():
            present = [str(int(label)) for label in np.unique(labels) if label]
            listed = ", ".join(present[:20]) + "…" * (len(present) > 20) or "none"
            name = f"{span.start}{f' to {span.stop - 1}' * (len(span) > 1)}"
            raise ValueError(f"The mask has no label {name}. Its labels are: {listed}.")
        chosen |= found
    return chosen


def _foreground_test(sample: Array, rgb: bool, lossy: bool) -> Callable[[Array], Mask]:
    """Return a function that marks the pixels that differ from the sample's background."""
    if not rgb:
        half = sample.max() / 2
        return lambda block: block > half
    if sample.shape[-1] == 4 and sample[..., 3].min() == 0 < sample[..., 3].max():
        return lambda block: block[..., 3] > 0
    colours = sample[..., :3].reshape(-1, 3).astype(np.float32)
    white = float(np.iinfo(sample.dtype).max) if sample.dtype.kind in "iu" else 1.0
    background = colours[colours.sum(axis=1).argmin()]  # the darkest: black, or a colour map's zero
    on_white = np.mean(colours.min(axis=1) > (1 - _LOSSY_TOLERANCE) * white) > 0.5
    if on_white and background.max() > _LOSSY_TOLERANCE * white:
        background = np.median(colours, axis=0)
    tolerance = np.abs(colours - background).max() / 2 if lossy else 0
    return lambda block: np.abs(block[..., :3] - background).max(axis=-1) > tolerance


def _rounded_labels(block: Array) -> Array:
    """Round float labels, or raise a ValueError if they are not whole numbers."""
    if has_fractions(block):
        raise ValueError(
            "The mask holds fractions or NaNs, so it is unclear which voxels it marks. "
            "Threshold it first: zero is outside the mask, anything else inside."
        )
    return np.rint(block)


def _sample(volume: Volume) -> Array:
    """Read evenly spaced slices of a volume, or rows of a 2D image."""
    data, length = volume.data, volume.data.shape[0]
    count = min(max(_SAMPLE_VOXELS * length // math.prod(data.shape), 8), length)
    if count == length or (volume.lossy and isinstance(data, np.ndarray) and length <= 64):
        return np.asarray(data)
    return np.array([data[i] for i in np.linspace(0, length - 1, count).astype(int).tolist()])


def label_scaling(labels: Sliceable) -> tuple[int, str]:
    """Return a factor that spreads labels over 0 to 255, and a header note that records it."""
    low, high = 0, 1
    if labels.dtype != bool:
        low, high = as_numpy_or_dask(labels).min(), as_numpy_or_dask(labels).max()
    if int(low) < 0 or int(high) > 255:
        raise ValueError("this format holds labels from 0 to 255 only. Choose .tif or .nii.gz")
    factor = 255 // max(int(high), 1)
    return factor, f"{_NOTE}{factor}"


def parse_label_scaling(note: object) -> int | None:
    """Return the factor in a note from `label_scaling`, or None for any other text."""
    found = re.fullmatch(_NOTE + r"([1-9]\d{0,2})", str(note))
    return int(found[1]) if found else None
