"""What a video file holds, from its headers, its first frame and one pass over its packets."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_ftnn._errors import tell
from napari_ftnn.io import masks
from napari_ftnn.io.limits import LAZY_LIMIT, checked_size

DEFAULT_RATE = 25

# No playlists: a mislabelled file must not make FFmpeg open anything else.
_CONTAINERS = "avi,mov,matroska,mpeg,mpegvideo,mpegts,yuv4mpegpipe,asf,flv,mxf,dv,ogg,h264,hevc"
_CONTAINERS += ",m4v,mjpeg,jpeg_pipe,gif,rm,ivf,obu,dhav,nut,wtv"
_LOSSLESS = ("ffv1", "rawvideo", "huffyuv", "ffvhuff", "png", "utvideo", "qtrle", "gif")
# These stamp only some packets, or none.
_UNSTAMPED = ("mpeg", "mpegvideo", "h264", "hevc", "m4v", "mjpeg", "jpeg_pipe", "obu")
# The header of these promises a length, which tells a file that was cut off.
_WITH_LENGTH = ("avi", "mov", "matroska")


@dataclass(frozen=True)
class Clip:
    """All that is needed to decode any frame."""

    path: Path
    pixel_format: str
    coded: tuple[int, int]  # rows and columns, before turning
    orientation: int  # as in EXIF
    shape: tuple[int, ...]
    dtype: Any
    rate: Fraction
    pixel: dict[str, float]  # its height and width
    stamps: list[int] | None  # each frame's timestamp, if the container's can be trusted
    keys: list[int]  # the frames at which decoding can start
    lossy: bool
    label_factor: int | None


def open_video(path: Path) -> Any:
    return av.open(str(path), options={"format_whitelist": _CONTAINERS}, metadata_errors="replace")


def is_video(path: Path) -> bool:
    try:
        with open_video(path) as container:
            return bool(container.streams.video)
    except av.FFmpegError:
        return False


def decoded(container: Any) -> Iterator[Any]:
    """Every frame from here on that can be decoded."""
    stream = container.streams.best("video")
    try:
        for packet in container.demux(stream):
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                continue
    except (av.InvalidDataError, av.error.EOFError):  # the file breaks off
        yield from stream.decode(None)


def inspect(path: Path) -> Clip:
    with open_video(path) as container:
        stream = container.streams.best("video")
        if stream is None or stream.codec_context is None:
            raise ValueError("it holds no video that can be decoded")
        if stream.height:
            checked_size((stream.height, stream.width, 3), np.uint16)
            checked_size((stream.frames or 1, stream.height, stream.width), np.uint8, LAZY_LIMIT)
        first = next(decoded(container), None)
        if first is None:
            raise ValueError("it is truncated or damaged: not one frame can be decoded")
        name, codec = container.format.name.split(",")[0], stream.codec_context
        # AVI stamps its packets in coding order.
        unordered = name in _UNSTAMPED or (name in ("avi", "asf") and codec.has_b_frames)
        rates = (stream.average_rate, stream.guessed_rate)
        rate = Fraction(next(filter(None, rates[:: -1 if name in _UNSTAMPED else 1]), DEFAULT_RATE))
        aspect, lossy = float(stream.sample_aspect_ratio or 1), codec.name not in _LOSSLESS
        notes = {key.lower(): value for key, value in container.metadata.items()}
    stamps, keys = _timestamps(path, rate)
    if unordered or first.pts is None or None in stamps or len(set(stamps)) < len(stamps):
        with open_video(path) as container:
            count, trusted, starts = sum(1 for _ in decoded(container)), None, [0]
    else:  # a recording may open with frames that refer to ones before its start
        trusted = sorted(stamp for stamp in stamps if stamp >= first.pts)
        count, starts = len(trusted), sorted({0, *np.searchsorted(trusted, keys).tolist()})

    factor = masks.noted_factor(notes.get("comment"))
    deep = first.format.components[0].bits > 8
    grey = first.format.name.startswith("gray") or factor is not None
    orientation, coded = _orientation(first), (first.height, first.width)
    sideways = orientation > 4
    return Clip(
        path,
        (("rgb24", "rgb48le"), ("gray", "gray16le"))[grey][deep],
        coded,
        orientation,
        (count, *coded[:: -1 if sideways else 1], *(() if grey else (3,))),
        np.uint16 if deep else np.uint8,
        rate,
        {"Y" if sideways else "X": aspect},
        trusted,
        [start for start in starts if start < count],
        lossy,
        factor,
    )


def _orientation(frame: Any) -> int:
    """From the display matrix, which takes (x, y) to (a x + c y, b x + d y)."""
    data = frame.side_data.get("DISPLAYMATRIX")
    if data is None:
        return 1
    a, b, _, c, d = np.frombuffer(bytes(data), np.int32)[:5].tolist()
    if abs(b) > abs(a):
        return ((5, 6), (8, 7))[b < 0][c < 0]
    return ((1, 2), (4, 3))[d < 0][a < 0]


def _timestamps(path: Path, rate: Fraction) -> tuple[list[Any], list[int]]:
    """The stamps of all frames and of key frames. It warns of a file that was cut off."""
    stamps, keys, end, last_byte, broken = [], [], 0.0, 0, False
    with open_video(path) as container:
        stream, name = container.streams.best("video"), container.format.name.split(",")[0]
        try:
            for packet in container.demux():
                if (stamp := packet.pts if packet.pts is not None else packet.dts) is not None:
                    end = max(end, float((stamp + (packet.duration or 0)) * packet.time_base))
                if packet.size and packet.stream.index == stream.index and not packet.is_discard:
                    broken = packet.is_corrupt and name in _WITH_LENGTH
                    stamps.append(packet.pts)
                    keys += [packet.pts] * (packet.is_keyframe and packet.pts is not None)
                    last_byte = (packet.pos or 0) + packet.size
        except (av.InvalidDataError, av.error.EOFError):
            broken = True
        seconds = (
            stream.frames / rate if name == "avi" else (container.duration or 0) / av.time_base
        )
    ragged = name == "yuv4mpegpipe" and path.stat().st_size - last_byte > len(b"FRAME\n")
    if broken or ragged or (name in _WITH_LENGTH and end < seconds - 3 / rate):
        if broken and len(stamps) > 1:
            stamps.pop()
        tell(
            f"{path.name} is truncated: it breaks off after {len(stamps)} frames "
            f"({float(len(stamps) / rate):.1f} s). Those are used."
        )
    return stamps, keys
