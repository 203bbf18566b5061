"""Export of part of a clip as a separate video, with the source's audio."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_ftnn._io import video
from napari_ftnn._io.errors import file_errors
from napari_ftnn._io.trim import Trim
from napari_ftnn._io.video.probe import DEFAULT_RATE
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import LazyFrames, ProgressFrames
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array, Sliceable

_MARGIN_SECONDS = 1.5  # before and after, to see how it began and ended


def frame_times(clip: Volume) -> Array:
    """Return each frame's time in seconds, at the usual frame rate if the clip states none."""
    times = clip.times
    return np.arange(clip.shape[0]) / DEFAULT_RATE if times is None else times


def with_margin(clip: Volume, first: int, last: int) -> range:
    """Return frames `first` to `last`, and those just before and after."""
    times = frame_times(clip)
    start = int(np.searchsorted(times, times[first] - _MARGIN_SECONDS))
    return range(start, int(np.searchsorted(times, times[last] + _MARGIN_SECONDS, "right")))


def write_excerpt(
    path: Path,
    clip: Volume,
    source: Path | None,
    first: int,
    last: int,
    progress: Callable[[float], None] = lambda fraction: None,
) -> None:
    """Write frames `first` to `last` of `clip`, plus a margin, as a video at `path`.

    `clip` was read from the file `source`, if from any, which supplies the audio.
    """
    frames = with_margin(clip, first, last)
    part = Trim(first=frames[0], last=frames[-1]).apply(clip)
    data = ProgressFrames(_EvenSided(part.data), progress)
    part = part.replace(data=data, limits=part.value_range(), labels=False)
    has_audio = source is not None and source.is_file() and video.is_video(source)
    if source is not None and not source.exists():
        warn(f"{source} is gone, so the clip has none of its sound.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with file_errors(path, "write"), atomic_path(path) as scratch:
        video.write(scratch, part, source if has_audio else None)


class _EvenSided(LazyFrames):
    """Frames with an odd last row or column repeated, as the H.264 of every browser needs."""

    def __init__(self, frames: Sliceable) -> None:
        count, rows, columns, *colours = frames.shape
        super().__init__((count, rows + rows % 2, columns + columns % 2, *colours), frames.dtype)
        self._frames = frames

    def frame(self, index: int) -> Array:
        picture = np.asarray(self._frames[index])
        added = [(0, size - own) for size, own in zip(self.shape[1:], picture.shape, strict=True)]
        return np.pad(picture, added, "edge")
