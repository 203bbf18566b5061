"""Random access to the frames of a video file."""

import bisect
import collections
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from napari_ftnn._io.errors import file_errors
from napari_ftnn._io.pictures import apply_orientation
from napari_ftnn._io.video.containers import decode_frames, is_intra, open_video
from napari_ftnn._io.video.index import Index, KeyFrame
from napari_ftnn._io.video.probe import VideoInfo
from napari_ftnn._utils.arrays import LazyFrames
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array

_SEEK_COST = 8  # decoding this many frames beats a seek
_MAX_DECODERS = 6  # enough for the layers of one clip to play side by side
_MAX_ANALYSIS_DECODERS = 2  # analysis seeks often, and an idle decoder of 1080p holds 70 MB
_CACHED_FRAMES = 6  # decoded frames
_SEEK_ATTEMPTS = 3  # an imprecise container may land late; then earlier key frames are tried
_MAX_WARNINGS = 5


class Video(LazyFrames):
    """A lazy array of a video's frames.

    It keeps a few decoders open, so that several readers can each play forward without seeking.
    """

    def __init__(self, clip: VideoInfo, decoders: "_DecoderPool | None" = None) -> None:
        super().__init__(clip.shape, clip.dtype)
        self._clip = clip
        self.key_frames = [key.frame for key in clip.index.keys]
        self._decoders = decoders or _DecoderPool(clip)
        self._damaged: set[int] = set()
        # Frames that are damaged or predicted from one that is. Decoding may find more.
        self.damaged_frames = self._decoders.damaged_frames

    def __reduce__(self) -> tuple[Any, ...]:
        return Video, (self._clip,)

    def reduced(self, shape: tuple[int, int]) -> "Video":
        """Return this video with frames of `shape` (rows, columns), scaled quickly by the decoder.

        Both videos use the same decoders, so a frame and its mask cost one seek.
        """
        clip = self._clip
        coded = shape[::-1] if clip.orientation > 4 else shape
        shape_in_all = (len(self), *shape, *clip.shape[3:])
        smaller = replace(clip, coded=coded, is_reduced=True, shape=shape_in_all)
        return Video(smaller, self._decoders)

    def frame(self, index: int) -> Array:
        """Decode one frame. If it is damaged, warn and return the nearest decodable one."""
        clip = self._clip
        max_idle = _MAX_ANALYSIS_DECODERS if clip.is_reduced else _MAX_DECODERS
        decoder = self._decoders.acquire(index, max_idle)
        with file_errors(clip.path, "read"):
            picture, intact = decoder.picture(index, clip)
        self._decoders.release(decoder)
        if not intact and index not in self._damaged and len(self._damaged) < _MAX_WARNINGS:
            self._damaged.add(index)
            warn(
                f"{clip.path.name} is damaged at frame {index} ({clip.index.times[index]:.1f} s). "
                "What can be decoded there is used."
            )
        return picture // np.uint8(clip.label_factor) if clip.label_factor else picture


class _DecoderPool:
    """The idle decoders of one file, least recently used first."""

    def __init__(self, clip: VideoInfo) -> None:
        self._clip, self._lock = clip, threading.Lock()
        self._idle: list[_Decoder] = []
        self.damaged_frames = clip.index.damaged_frames()

    def acquire(self, index: int, max_idle: int) -> "_Decoder":
        """Take the idle decoder nearest to frame `index` out of the pool.

        If none is near, open a new one, or reuse the oldest once `max_idle` are idle.
        """
        with self._lock:
            near = [decoder for decoder in self._idle if decoder.can_reach(index)]
            spare = self._idle[:1] if len(self._idle) >= max_idle else []
            choices = near or spare or [_Decoder(self._clip, self.damaged_frames)]
            decoder = max(choices, key=lambda d: d.position)
            self._idle = [other for other in self._idle if other is not decoder]
        return decoder

    def release(self, decoder: "_Decoder") -> None:
        with self._lock:
            self._idle.append(decoder)


class _Decoder:
    """An open video file and its current frame."""

    def __init__(self, clip: VideoInfo, damaged_frames: set[int]) -> None:
        self._clip, self._damaged_frames, self._is_after_damage = clip, damaged_frames, False
        self._container: Any = None
        self._frames: Iterator[tuple[int, Any]] = iter(())
        self._current: Any = None
        self._converters: dict[Any, Any] = collections.defaultdict(VideoReformatter)
        self._recent: dict[int, Any] = {}  # by number, so that a small step back needs no seek
        self.position = -1

    def can_reach(self, index: int) -> bool:
        """Return whether frame `index` is cached, or is reached sooner without a seek."""
        start = self._clip.index.keys[self._keys_up_to(index) - 1].frame
        ahead = self._current is not None and start - _SEEK_COST <= self.position <= index
        return ahead or index in self._recent

    def picture(self, index: int, clip: VideoInfo) -> tuple[Array, bool]:
        """Return frame `index` (or the nearest decodable) at `clip`'s size, and if it is intact."""
        if not self.can_reach(index):
            self._seek(index)
        while self.position < index and self._advance():
            pass
        frame = self._recent.get(index, self._current)
        if frame is None:
            raise ValueError(f"it is damaged: frame {index} cannot be decoded")
        intact = index in self._recent and not frame.is_corrupt
        if clip.is_reduced and frame.format.name == "yuv420p":  # two steps take half the time
            frame = self._converted(frame, clip, "yuv422p")
        picture = self._converted(frame, clip, clip.pixel_format).to_ndarray()
        return apply_orientation(picture, clip.orientation), intact

    def _converted(self, frame: Any, clip: VideoInfo, pixel_format: str) -> Any:
        # Reduced frames are for analysis, which keeps every core busy by itself.
        scaling = {"interpolation": "AREA", "threads": 1} if clip.is_reduced else {}
        converter = self._converters[clip.coded, pixel_format]
        return converter.reformat(frame, *clip.coded[::-1], pixel_format, **scaling)

    def _advance(self) -> bool:
        """Decode the next frame. Return False at the end of the file."""
        found = next(self._frames, None)
        if found is not None:
            self.position, self._current = found
            inherited = self._is_after_damage and not is_intra(self._current)
            self._is_after_damage = inherited or self._current.is_corrupt
            if self._is_after_damage:
                self._damaged_frames.add(self.position)
            self._recent = dict([*self._recent.items(), found][-_CACHED_FRAMES:])
        return found is not None

    def _keys_up_to(self, index: int) -> int:
        return bisect.bisect(self._clip.index.keys, index, key=lambda key: key.frame)

    def _seek(self, index: int) -> None:
        """Move to a key frame at or before `index`, or else to the start of the file."""
        clip, count, self._recent = self._clip, self._keys_up_to(index), {}
        if any(
            map(self._start_at, reversed(clip.index.keys[max(count - _SEEK_ATTEMPTS, 1) : count]))
        ):
            return
        self._container = open_video(clip.path)
        self._frames, self._current = _numbered(self._container, clip.index), None
        self._advance()

    def _start_at(self, key: KeyFrame) -> bool:
        """Seek to a key frame, and return whether exact decoding can start there."""
        clip = self._clip
        try:
            if clip.index.stamps_at:  # DAV seeks neither by byte nor by an exact timestamp
                container = self._container = open_video(clip.path, key.position or 0)
            else:
                container = self._container = self._container or open_video(clip.path)
                if len(clip.index.runs) == 1:
                    container.seek(key.stamp, stream=container.streams.best("video"))
                elif key.position is None:
                    return False
                else:  # a timestamp could mean several places
                    container.seek(key.position, unsupported_byte_offset=True)
        except av.FFmpegError:
            return False
        self._frames = _numbered(container, clip.index)
        while self._advance():
            if self.position >= key.frame:
                return self.position == key.frame and is_intra(self._current)
        return False


def _numbered(container: Any, index: Index) -> Iterator[tuple[int, Any]]:
    """Yield (frame number, frame) from the container's current position."""
    if not index.runs:
        yield from enumerate(decode_frames(container))
        return
    run = index.runs[0]

    def restamp(packet: Any) -> None:
        """Replace a packet's timestamp by its frame number, which the decoder passes on."""
        nonlocal run
        run = run if packet.pos is None else index.run_at(packet.pos)
        stamp = index.stamps_at.get(packet.pos) if index.stamps_at else packet.pts
        if stamp is None or stamp < run.stamps[0]:
            packet.pts = -1
        else:
            packet.pts = run.first + bisect.bisect_left(run.stamps, stamp)

    for frame in decode_frames(container, restamp):
        if frame.pts is not None and frame.pts >= 0:
            yield frame.pts, frame
