"""The properties of a video file, from its headers, its first frame and its packet index."""

from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._io import masks
from napari_ftnn._io.limits import LAZY_LIMIT, checked_size
from napari_ftnn._io.video.containers import (
    WITHOUT_RATE,
    WITHOUT_TIMESTAMPS,
    container_name,
    decode_frames,
    open_video,
)
from napari_ftnn._io.video.index import Index, build_index
from napari_ftnn._io.video.recording_time import start_of_recording
from napari_ftnn._utils.errors import warn

DEFAULT_RATE = 25

_LOSSLESS = ("ffv1", "rawvideo", "huffyuv", "ffvhuff", "png", "utvideo", "qtrle", "gif")


@dataclass(frozen=True)
class VideoInfo:
    """Everything that is needed to decode any frame of a video file."""

    path: Path
    pixel_format: str
    coded: tuple[int, int]  # rows and columns, before rotation
    orientation: int  # as in EXIF
    shape: tuple[int, ...]
    dtype: Any
    rate: Fraction
    pixel: dict[str, float]  # its height and width
    index: Index
    lossy: bool
    label_factor: int | None
    recorded: datetime | None = None  # when it began, if the file says
    is_reduced: bool = False  # whether frames are given smaller than the file has them


def probe_video(path: Path) -> VideoInfo:
    """Return a video file's properties, or raise a ValueError if no frame can be decoded."""
    with open_video(path) as container:
        stream = container.streams.best("video")
        if stream is None or stream.codec_context is None:
            raise ValueError("it holds no video that can be decoded")
        codec = stream.codec_context
        if codec.height:
            checked_size((codec.height, codec.width, 3), np.uint16)
            checked_size((stream.frames or 1, codec.height, codec.width), np.uint8, LAZY_LIMIT)
        first = next(decode_frames(container), None)
        if first is None:
            raise ValueError("it is truncated or damaged: not one frame can be decoded")
        rates = [stream.average_rate, stream.guessed_rate]
        if container_name(container) in WITHOUT_TIMESTAMPS:
            rates.reverse()
        rate = Fraction(next(filter(None, rates), DEFAULT_RATE))
        states_no_rate = container_name(container) in WITHOUT_RATE
        if container_name(container) in ("h264", "hevc"):  # these state it optionally
            rate = Fraction(codec.framerate or DEFAULT_RATE)
            states_no_rate = not codec.framerate
        aspect, lossy = float(stream.sample_aspect_ratio or 1), codec.name not in _LOSSLESS
        notes = {key.lower(): value for key, value in container.metadata.items()}
        tags = {key.lower(): value for key, value in stream.metadata.items()} | notes
    index = build_index(path, first.pts, rate)
    if states_no_rate and len(index.times) > 1:
        warn(
            f"{path.name} does not state its frame rate, so its times assume {float(rate):g} "
            "frames a second. For true times, convert it to MP4 or MKV at the camera's rate."
        )

    factor = masks.parse_label_scaling(notes.get("comment"))
    deep = first.format.components[0].bits > 8
    grey = first.format.name.startswith("gray") or factor is not None
    orientation, coded = _orientation(first), (first.height, first.width)
    sideways = orientation > 4
    format_8_bit, format_16_bit = ("gray", "gray16le") if grey else ("rgb24", "rgb48le")
    return VideoInfo(
        path,
        format_16_bit if deep else format_8_bit,
        coded,
        orientation,
        (len(index.times), *coded[:: -1 if sideways else 1], *(() if grey else (3,))),
        np.uint16 if deep else np.uint8,
        rate,
        {"Y" if sideways else "X": aspect},
        index,
        lossy,
        factor,
        start_of_recording(tags, float(index.times[-1] + 1 / rate), float(rate)),
    )


def _orientation(frame: Any) -> int:
    """Return the EXIF orientation for the frame's display matrix.

    The matrix maps (x, y) to (a x + c y, b x + d y).
    """
    data = frame.side_data.get("DISPLAYMATRIX")
    if data is None:
        return 1
    a, b, _, c, d = np.frombuffer(bytes(data), np.int32)[:5].tolist()
    if abs(b) > abs(a):
        return ((5, 6), (8, 7))[b < 0][c < 0]
    return ((1, 2), (4, 3))[d < 0][a < 0]
