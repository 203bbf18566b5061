"""Export of part of a clip as a separate video, with the source's audio."""

from pathlib import Path

import numpy as np

from napari_ftnn._io import video
from napari_ftnn._io.errors import file_errors
from napari_ftnn._io.trim import Trim
from napari_ftnn._io.video.probe import DEFAULT_RATE
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.atomic import atomic_path

_MARGIN_SECONDS = 1.5  # before and after, to see how it began and ended


def write_excerpt(path: Path, clip: Volume, source: Path, first: int, last: int) -> None:
    """Write frames `first` to `last` of `clip`, plus a margin, as a video at `path`.

    `clip` is the whole clip that was read from the file `source`, which supplies the audio.
    """
    times = np.arange(clip.shape[0]) / DEFAULT_RATE if clip.times is None else clip.times
    start = int(np.searchsorted(times, times[first] - _MARGIN_SECONDS))
    stop = int(np.searchsorted(times, times[last] + _MARGIN_SECONDS, "right"))
    part = Trim(first=start, last=stop - 1).apply(clip)
    has_audio = source.is_file() and video.is_video(source)
    path.parent.mkdir(parents=True, exist_ok=True)
    with file_errors(path, "write"), atomic_path(path) as scratch:
        video.write(scratch, part, source if has_audio else None)
