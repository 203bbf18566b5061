"""Reader for a folder of numbered images, with axes for time, slices and channels."""

import collections
import itertools
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_ftnn._io import formats, tiff
from napari_ftnn._io.errors import FileError, file_errors
from napari_ftnn._io.limits import LAZY_FROM, LAZY_LIMIT, checked_size
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import LazyFrames, as_numpy_or_dask, result_dtype
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_AXES = {"Z": "z|slice", "T": "t|time|frame", "C": "c|ch|channel|w", "P": "p|pos|position|s"}
_PLACES_KEY = "ftnn_frame_places"  # in the metadata: where the frames lie among absent ones
_MAX_LISTED = 12  # file names in one message


def pictures_in(folder: Path) -> list[Path]:
    """Return the image files directly in `folder`, sorted by name, without hidden files."""
    return [
        file
        for file in sorted(folder.iterdir())
        if formats.SUFFIXES.get(formats.split_name(file)[1]) in ("pictures", "tiff")
        and file.is_file()
        and not file.name.startswith(".")
    ]


def read(folder: Path) -> list[Volume]:
    """Return a stack for each large group of images whose names differ only in their numbers.

    Images outside these groups are left out, with a warning if they have the frames' shape.
    """
    files = pictures_in(folder)
    if not files:
        raise ValueError("the folder holds no pictures, nor any DICOM files or Zarr array")
    if sets := _tiff_sets(files):
        return sets
    groups = _group_by_pattern(files)
    largest = max(map(len, groups.values()))
    if largest == 1:
        return read_files(files)
    kept = {name: group for name, group in groups.items() if len(group) > largest / 2}
    volumes = [
        _stack(group).replace(name=name * (len(kept) > 1)) for name, group in sorted(kept.items())
    ]
    others = [file for name in groups if name not in kept for file in groups[name]]
    if strays := [file.name for file in others[:_MAX_LISTED] if _has_frame_shape(file, volumes[0])]:
        warn(f"In {folder}, {_listing(strays)} left out, for not being named like the frames.")
    return volumes


def _tiff_sets(files: Sequence[Path]) -> list[Volume]:
    """Read the images that span several TIFF files, as OME and Micro-Manager write them."""
    left = [file for file in files if formats.SUFFIXES.get(formats.split_name(file)[1]) == "tiff"]
    firsts: list[Path] = []
    while left:
        with file_errors(left[0], "read"):
            names = tiff.files_of_set(left[0])
        if len(names) == 1 and not firsts:
            return []
        firsts.append(left[0])
        left = [file for file in left if file.name not in names]
    return [volume for first in firsts for volume in formats.read(first)]


def _has_frame_shape(file: Path, stack: Volume) -> bool:
    """Return whether `file` holds an image of the same shape as the stack's frames."""
    with suppress(FileError):
        return formats.read(file)[0].shape == stack.shape[-2:]
    return False


def read_files(files: Sequence[Path]) -> list[Volume]:
    """Read all the given image files as one stack."""
    if sets := _tiff_sets(files):
        return sets
    if len(_group_by_pattern(files)) == 1:
        return [_stack(files)]

    def natural(file: Path) -> list[str]:
        return [part.zfill(30) for part in re.split(r"(\d+)", file.name.lower())]

    return [_join_files(sorted(files, key=natural), {"Q": len(files)})]


def _group_by_pattern(files: Iterable[Path]) -> dict[str, list[Path]]:
    """Group files by their names, with each number replaced by "#"."""
    groups = collections.defaultdict(list)
    for file in files:
        groups[_NUMBER.sub("#", formats.split_name(file)[0]).lower()].append(file)
    return groups


def _stack(files: Sequence[Path]) -> Volume:
    """Stack files with one name pattern, giving an axis to each number that varies."""
    stems = [formats.split_name(file)[0] for file in files]
    columns = zip(*map(_NUMBER.findall, stems), strict=True)
    # The words before the numbers say what they count.
    fields = [
        (_axis_letter(words), values)
        for words, texts in zip(_NUMBER.split(stems[0]), columns, strict=False)
        for values in _numbers(texts)
        if len(set(values)) > 1
    ]
    keys = list(zip(*(values for _, values in fields), strict=True)) or [()] * len(files)
    if len(set(keys)) < len(keys):
        twice = collections.Counter(keys).most_common(1)[0][0]
        names = [file.name for file, key in zip(files, keys, strict=True) if key == twice]
        raise ValueError(f"{_listing(names)} the same frame. Keep one of them")
    ordered = [files[index] for index in sorted(range(len(files)), key=keys.__getitem__)]
    sizes = {letter: len(set(values)) for letter, values in fields}
    if len(fields) > 1 and ("Q" in sizes or len(sizes) < len(fields)):  # a date and a time, say
        return _join_files(ordered, {"Q": len(files)})
    places = [_frame_places(sorted(set(values)), files[0].parent) for _, values in fields]
    if int(np.prod(list(sizes.values()))) != len(files):
        grid = itertools.product(*(sorted(set(values)) for _, values in fields))
        lacking = next(key for key in grid if key not in set(keys))
        where = ", ".join(f"{a.lower()} {n:g}" for a, n in zip(sizes, lacking, strict=True))
        raise ValueError(f"the picture for {where} is absent. Add it, or remove the others")
    volume = _join_files(ordered, sizes or {"Q": 1})
    if any(places):
        return volume.replace(metadata=volume.metadata | {_PLACES_KEY: places})
    return volume


def with_absent_frames(volume: Volume) -> Volume:
    """Return a numbered series with a frame of NaNs for each number that has no file."""
    if not (places := volume.metadata.get(_PLACES_KEY)):
        return volume
    data = as_numpy_or_dask(volume.data)
    for axis, along in enumerate(places):
        if along and len(along) == data.shape[axis]:
            numbers = np.arange(along[-1] + 1)
            is_present = np.isin(numbers, along).reshape(-1, *[1] * (data.ndim - axis - 1))
            repeated = data[(slice(None),) * axis + (np.searchsorted(along, numbers),)]
            data = np.where(is_present, repeated.astype(result_dtype(data.dtype)), np.nan)
    metadata = {key: value for key, value in volume.metadata.items() if key != _PLACES_KEY}
    return volume.replace(data=data, metadata=metadata, limits=volume.value_range())


def _axis_letter(words: str) -> str:
    """Return the axis that the text before a number names, such as "Z" for "slice_", or "Q"."""
    named = (
        a for a, names in _AXES.items() if re.search(rf"(?<![a-z])({names})[ _=]?$", words.lower())
    )
    return next(named, "Q")


def _numbers(texts: Sequence[str]) -> list[list[float]]:
    """Parse one numeric field of the names. Return two fields if its "." is only a separator."""
    if all(text.startswith("-") for text in texts):  # a hyphen
        texts = [text[1:] for text in texts]
    values = [float(text) if "." in text else int(text) for text in texts]
    if len(set(values)) < len(set(texts)) and all("." in text for text in texts):  # 1.1 and 1.10
        return [[int(text.split(".")[part]) for text in texts] for part in (0, 1)]
    return [values]


def _frame_places(numbers: list[float], folder: Path) -> list[int]:
    """Warn if the sorted frame numbers are regular but for gaps, and return their places then.

    The list is empty if no frame is absent, or more are absent than present.
    """
    gaps = np.diff(numbers)
    steps = gaps / gaps.min()
    regular = np.allclose(steps, np.rint(steps), atol=1e-6) and np.mean(steps < 1.5) >= 0.5
    if regular and steps.max() > 1.5:
        absent = [
            f"{start + n * gaps.min():g}"
            for start, step in zip(numbers, np.rint(steps).astype(int), strict=False)
            for n in range(1, min(step, _MAX_LISTED + 2))
        ]
        warn(f"Frame{'s' * (len(absent) > 1)} {_listing(absent)} absent from {folder}.")
        if steps.sum() < 2 * len(numbers):
            return [0, *np.cumsum(np.rint(steps)).astype(int).tolist()]
    return []


def _listing(names: Sequence[str]) -> str:
    """Join names into the subject and verb of a sentence, such as "a, b and c are"."""
    if len(names) > _MAX_LISTED:
        names = [*names[:_MAX_LISTED], "more"]
    *most, last = names
    return f"{', '.join(most)} and {last} are" if most else f"{last} is"


def _join_files(files: Sequence[Path], sizes: dict[str, int]) -> Volume:
    """Return the files as one volume, whose leading axes have the given letters and `sizes`."""
    first = formats.read(files[0])[0]
    shape, dtype = first.data.shape, first.data.dtype
    size = checked_size((len(files), *shape), dtype, LAZY_LIMIT)
    data = _LazyImageFiles(files, shape, dtype)
    values = np.asarray(data) if size < LAZY_FROM else data
    if len(sizes) > 1:
        values = as_numpy_or_dask(values).reshape(*sizes.values(), *shape)
    own, axes = first.geometry.axes, "".join(sizes)
    if len(axes) == 1 and "Z" not in own and axes != "T":
        axes = "Z"
    axes = "".join("Q" if letter in own else letter for letter in axes)
    matrix = np.eye(len(axes + own) + 1)
    matrix[len(axes) :, len(axes) :] = first.geometry.matrix
    return first.with_geometry(axes=axes + own, matrix=matrix).replace(data=values, name="")


class _LazyImageFiles(LazyFrames):
    """An array that reads each frame from its own file on demand."""

    def __init__(self, files: Sequence[Path], shape: tuple[int, ...], dtype: object) -> None:
        super().__init__((len(files), *shape), dtype)
        self._files = files

    def frame(self, index: int) -> Array:
        file = self._files[index]
        picture = np.asarray(formats.read(file)[0].data)
        if picture.dtype == self.dtype and (*picture.shape, 3) == self.shape[1:]:
            return np.repeat(picture[..., None], 3, axis=-1)  # a palette that happens to be grey
        if (picture.shape, picture.dtype) != (self.shape[1:], self.dtype):
            raise FileError(
                f"Cannot read {file}: it is {picture.shape} {picture.dtype}, but "
                f"{self._files[0].name} is {self.shape[1:]} {self.dtype}. All frames must be alike."
            )
        return picture
