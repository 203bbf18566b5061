"""Opening of video files with PyAV, and the timestamp quirks of each container format."""

from collections.abc import Callable, Iterator
from contextlib import suppress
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

_DELTAVISION_MARKERS = (b"\xa0\xc0", b"\xc0\xa0")  # at byte 96, in either byte order

RAW_STREAMS = ("mpegvideo", "h264", "hevc", "m4v", "mjpeg", "jpeg_pipe", "obu")
WITHOUT_RATE = ("mjpeg", "jpeg_pipe")
WITHOUT_TIMESTAMPS = ("mpeg", *RAW_STREAMS)  # these stamp only some packets, or none
WITH_RECORDER_CLOCK = ("mpeg", "mpegts", "dhav")  # the clock may start anywhere, and step back
IN_CODING_ORDER = ("avi", "asf")  # these stamp packets as they are stored, not as they are shown
WITH_LENGTH = ("avi", "mov", "matroska")  # the header's duration reveals a truncated file
# FFmpeg takes a transport stream's clock that steps far back to have wrapped round, after 26 h.
WRAPPED_SECONDS = 2**32 / 90_000
TRUNCATION_ERRORS = (av.InvalidDataError, av.error.EOFError)


def open_video(path: Path, position: int = 0) -> Any:
    """Open a file with PyAV from the byte `position`, allowing only the known container formats."""
    options = {"format_whitelist": _CONTAINERS, "skip_initial_bytes": str(position)}
    return av.open(location(path), options=options, **_LENIENT)


def location(path: Path) -> str:
    """Return a path for FFmpeg, which takes a relative name with a colon for a protocol."""
    return str(path.absolute())


def is_video(path: Path) -> bool:
    """Return whether the file opens and has a video stream."""
    try:
        with open_video(path) as container:
            return bool(container.streams.video)
    except av.FFmpegError:
        return False


def is_playable(path: Path) -> bool:
    """Return whether the file is a video of which a frame can be decoded."""
    try:
        with path.open("rb") as file:
            start = file.read(98)
        # FFmpeg goes by the extension too, and may find a frame's marker in any large file.
        if start[96:] in _DELTAVISION_MARKERS or start.startswith(b"IMOD"):
            return False
        with open_video(path) as container:
            stream = container.streams.best("video")
            if stream is None or stream.codec_context is None:
                return False
            return next(decode_frames(container), None) is not None
    except (av.FFmpegError, OSError):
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


def packets_of(container: Any, stream: Any) -> Iterator[Any]:
    """Yield a stream's packets from the current position, until the file ends or breaks off."""
    with suppress(*TRUNCATION_ERRORS):
        yield from container.demux(stream)


def is_intra(frame: Any) -> bool:
    """Return whether a frame depends on no other. With intra refresh, a "key frame" does."""
    return bool(frame.pict_type == av.video.frame.PictureType.I)
