"""Opening a video file, and what each kind of container can be trusted with."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import av

# No playlists: a mislabelled file must not make FFmpeg open anything else.
_CONTAINERS = "avi,mov,matroska,mpeg,mpegvideo,mpegts,yuv4mpegpipe,asf,flv,mxf,dv,ogg,h264,hevc"
_CONTAINERS += ",m4v,mjpeg,jpeg_pipe,gif,rm,ivf,obu,dhav,nut,wtv"
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise.
_LENIENT: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)

RAW_STREAMS = ("mpegvideo", "h264", "hevc", "m4v", "mjpeg", "jpeg_pipe", "obu")
WITHOUT_TIMESTAMPS = ("mpeg", *RAW_STREAMS)  # these stamp only some packets, or none
IN_CODING_ORDER = ("avi", "asf")  # these stamp packets as they are stored, not as they are shown
WITH_LENGTH = ("avi", "mov", "matroska")  # the header's length tells a file that was cut off
TRUNCATION_ERRORS = (av.InvalidDataError, av.error.EOFError)


def open_video(path: Path) -> Any:
    return av.open(str(path), options={"format_whitelist": _CONTAINERS}, **_LENIENT)


def is_video(path: Path) -> bool:
    try:
        with open_video(path) as container:
            return bool(container.streams.video)
    except av.FFmpegError:
        return False


def container_name(container: Any) -> str:
    return str(container.format.name.split(",")[0])


def decode_frames(container: Any, restamp: Callable[[Any], None] | None = None) -> Iterator[Any]:
    """Every frame from here on that can be decoded. `restamp` may alter each packet first."""
    stream = container.streams.best("video")
    try:
        for packet in container.demux(stream):
            if restamp is not None and packet.size:
                restamp(packet)
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                continue
    except TRUNCATION_ERRORS:
        yield from stream.decode(None)


def is_intra(frame: Any) -> bool:
    """Whether a frame depends on no other. With intra refresh, a "key frame" does."""
    return bool(frame.pict_type == av.video.frame.PictureType.I)
