"""Video files, frame by frame and exactly. Long clips are decoded on demand."""

import itertools
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_ftnn._types import Array
from napari_ftnn.io.formats import naming
from napari_ftnn.io.volume import (
    LAZY_FROM,
    LAZY_LIMIT,
    Volume,
    checked_size,
    display_limits,
    to_bytes,
)

# No playlists: a mislabelled file must not make FFmpeg open anything else.
_OPTIONS = {"format_whitelist": "avi,mov,matroska,mpeg,mpegvideo,mpegts,yuv4mpegpipe"}
_CHUNK_BYTES = 1 << 22
_NEAR = 64  # decoding this many frames forward beats a seek
_DEFAULT_RATE = 25


@dataclass(frozen=True)
class _Clip:
    path: Path
    pixel_format: str
    shape: tuple[int, ...]
    dtype: Any
    rate: Fraction
    stamps: list[int] | None  # each frame's timestamp, if the container's can be trusted


def read(path: Path) -> list[Volume]:
    clip = _inspect(path.resolve())
    size = checked_size(clip.shape, clip.dtype, LAZY_LIMIT)
    if size < LAZY_FROM:
        data = np.stack([_picture(frame, clip) for frame in _decode(clip.path)])
    else:
        import dask.array

        step = max(1, _CHUNK_BYTES * clip.shape[0] // size)
        meta = np.empty((0,) * len(clip.shape), clip.dtype)
        data = dask.array.from_array(_Frames(clip), (step, *clip.shape[1:]), name=False, meta=meta)
    return [Volume(data, rgb=len(clip.shape) == 4, metadata={"frame_rate": float(clip.rate)})]


def _open(path: Path) -> Any:
    return av.open(str(path), options=_OPTIONS, metadata_errors="replace")


def _inspect(path: Path) -> _Clip:
    with _open(path) as container:
        if not container.streams.video or container.streams.video[0].format is None:
            raise ValueError("it holds no video that can be decoded")
        stream = container.streams.video[0]
        layout = stream.format
        rate = Fraction(stream.average_rate or stream.guessed_rate or _DEFAULT_RATE)
        deep = layout.components[0].bits > 8
        grey = layout.name.startswith("gray")
        picture = (stream.height, stream.width, *(() if grey else (3,)))
        dtype = np.uint16 if deep else np.uint8
        checked_size(picture, dtype)
        checked_size((max(stream.frames, 1), *picture), dtype, LAZY_LIMIT)
        stamps = _timestamps(container, stream, rate, path.stat().st_size)
        # These containers stamp packets in coding order, or only some of them.
        unordered = container.format.name.startswith("mpeg") or (
            container.format.name == "avi" and stream.codec_context.has_b_frames
        )
    trusted = not unordered and None not in stamps and len(set(stamps)) == len(stamps)
    count = len(stamps)
    if not trusted and checked_size((count, *picture), dtype, LAZY_LIMIT) >= LAZY_FROM:
        count = sum(1 for _ in _decode(path))
    pixel_format = (("rgb24", "rgb48le"), ("gray", "gray16le"))[grey][deep]
    return _Clip(
        path, pixel_format, (count, *picture), dtype, rate, sorted(stamps) if trusted else None
    )


def _timestamps(container: Any, stream: Any, rate: Fraction, file_size: int) -> list[Any]:
    """The stamp of each frame, from one pass without decoding that also finds truncation."""
    stamps, end, last_byte = [], 0.0, 0
    for packet in container.demux():
        if not packet.size:
            continue
        if packet.is_corrupt and not container.format.name.startswith("mpeg"):
            raise ValueError("it is truncated or damaged: a frame is incomplete")
        if (stamp := packet.pts if packet.pts is not None else packet.dts) is not None:
            end = max(end, float((stamp + (packet.duration or 0)) * packet.time_base))
        if packet.stream.index == stream.index and not packet.is_discard:
            stamps.append(packet.pts)
            last_byte = (packet.pos or 0) + packet.size
    name = container.format.name
    promised = (
        float(stream.frames / rate) if name == "avi" else (container.duration or 0) / av.time_base
    )
    ragged = name == "yuv4mpegpipe" and file_size - last_byte > len(b"FRAME\n")
    if not stamps or ragged or (not name.startswith("mpeg") and end < promised - float(3 / rate)):
        raise ValueError(f"it is truncated: it ends after {len(stamps)} frames")
    return stamps


def _decode(path: Path, stamp: int | None = None) -> Iterator[Any]:
    """The frames from the start, or from the last key frame at or before `stamp`."""
    with _open(path) as container:
        stream = container.streams.video[0]
        if stamp is not None:
            container.seek(stamp, stream=stream)
        yield from container.decode(stream)


def _picture(frame: Any, clip: _Clip) -> Array:
    height, width = clip.shape[1:3]
    return np.asarray(frame.to_ndarray(format=clip.pixel_format, height=height, width=width))


class _Frames:
    """A clip as an array. It keeps its decoder, so that playing forward needs no seeking."""

    def __init__(self, clip: _Clip) -> None:
        self._clip = clip
        self.shape, self.dtype, self.ndim = clip.shape, np.dtype(clip.dtype), len(clip.shape)
        self._lock = threading.Lock()
        self._decoder: Iterator[Any] | None = None
        self._next = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frames, (self._clip,)

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        wanted = np.arange(self.shape[0])[key[0]]
        block = np.empty((wanted.size, *self.shape[1:]), self.dtype)
        with self._lock, naming(self._clip.path, "read"):
            for slot, index in enumerate(wanted.reshape(-1)):
                block[slot] = _picture(self._frame(int(index)), self._clip)
        return block[(slice(None) if wanted.ndim else 0, *key[1:])]

    def _frame(self, index: int) -> Any:
        decoder, self._decoder = self._decoder, None
        stamps, ahead = self._clip.stamps, index - self._next
        frame = None
        if stamps and (decoder is None or not 0 <= ahead <= _NEAR):
            decoder = _decode(self._clip.path, stamps[index])
            frame = next((f for f in decoder if f.pts is None or f.pts >= stamps[index]), None)
            if frame is None or frame.pts != stamps[index]:  # the seek missed: count instead
                decoder = frame = None
        if frame is None:
            if decoder is None or ahead < 0:
                decoder, ahead = _decode(self._clip.path), index
            frame = next(itertools.islice(decoder, ahead, None), None)
        if frame is None:
            raise ValueError(f"it is damaged: frame {index} cannot be decoded")
        self._decoder, self._next = decoder, index + 1
        return frame


def write(path: Path, volume: Volume) -> None:
    data = volume.data
    suffix, (height, width) = path.suffix.lower()[1:], data.shape[1:3]
    limits = display_limits(volume)
    rate = Fraction(volume.metadata.get("frame_rate", _DEFAULT_RATE)).limit_denominator(1001)
    with av.open(str(path), "w", format={"mkv": "matroska"}.get(suffix, suffix)) as container:
        if suffix in ("avi", "mkv"):  # lossless
            stream = container.add_stream("ffv1", rate)
            stream.pix_fmt = "bgr0" if volume.rgb else "gray"
        else:  # for ordinary players, which want 4:2:0 where the size allows it
            stream = container.add_stream("libx264", rate, options={"crf": "14"})
            stream.pix_fmt = "yuv444p" if height % 2 or width % 2 else "yuv420p"
        stream.height, stream.width = height, width
        for index in range(data.shape[0]):
            picture = to_bytes(data[index][..., :3] if volume.rgb else data[index], limits)
            frame = av.VideoFrame.from_ndarray(picture, "rgb24" if volume.rgb else "gray")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
