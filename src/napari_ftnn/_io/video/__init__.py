"""Reader and writer for video files, with exact frame numbers and times."""

from pathlib import Path

import numpy as np

from napari_ftnn._io.geometry import Geometry, is_even
from napari_ftnn._io.limits import LAZY_FROM, LAZY_LIMIT, checked_size
from napari_ftnn._io.video.containers import is_playable, is_video
from napari_ftnn._io.video.decoding import Video
from napari_ftnn._io.video.encoding import write
from napari_ftnn._io.video.probe import probe_video
from napari_ftnn._io.video.recording_time import RECORDED_KEY
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Sliceable

__all__ = ["is_playable", "is_video", "read", "write"]


def read(path: Path) -> list[Volume]:
    """Read a video as one volume with axes (time, y, x). A long clip is decoded on demand."""
    clip = probe_video(path.resolve())
    video = Video(clip)
    data: Sliceable = (
        np.asarray(video) if checked_size(clip.shape, clip.dtype, LAZY_LIMIT) < LAZY_FROM else video
    )
    if video.damaged_frames:  # only the video itself can say which those are
        data = video
    times, interval = clip.index.times, float(1 / clip.rate)
    if is_even(times, interval):  # without the rounding of the container's clock
        times = times[0] + interval * np.arange(len(times))
    else:
        interval = float(np.diff(times).mean())
    geometry = Geometry.of_grid("TYX", clip.pixel, interval=interval, times=times)
    labels = clip.label_factor is not None
    known = {} if clip.recorded is None else {RECORDED_KEY: clip.recorded.isoformat()}
    return [Volume(data, geometry, labels=labels, lossy=clip.lossy and not labels, metadata=known)]
