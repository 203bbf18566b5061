"""Opening of video files with PyAV, and the timestamp quirks of each container format."""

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
WITH_LENGTH = ("avi", "mov", "matroska")  # the header's duration reveals a truncated file
TRUNCATION_ERRORS = (av.InvalidDataError, av.error.EOFError)


def open_video(path: Path) -> Any:
    """Open a file with PyAV, allowing only the known container formats."""
    return av.open(str(path), options={"format_whitelist": _CONTAINERS}, **_LENIENT)


def is_video(path: Path) -> bool:
    """Return whether the file opens and has a video stream."""
    try:
        with open_video(path) as container:
            return bool(container.streams.video)
    except av.FFmpegError:
        return False


def container_name(container: Any) -> str:
    """Return FFmpeg's short name for an open container's format."""
    return str(container.format.name.split(",")[0])


def decode_frames(container: Any, restamp: Callable[[Any], None] | None = None) -> Iterator[Any]:
    """Yield every decodable frame from the current position. `restamp` may edit each packet."""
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
    """Return whether a frame depends on no other. With intra refresh, a "key frame" does."""
    return bool(frame.pict_type == av.video.frame.PictureType.I)
