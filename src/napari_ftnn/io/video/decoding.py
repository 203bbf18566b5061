"""A video file as an array."""

import bisect
import threading
from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from napari_ftnn._arrays import Frames
from napari_ftnn._errors import tell
from napari_ftnn._types import Array
from napari_ftnn.io.errors import naming
from napari_ftnn.io.pictures import turned
from napari_ftnn.io.video.inspection import Clip, decoded, open_video

_NEAR = 8  # decoding this many frames beats a seek
_MOST_DECODERS = 4
_SEEKS = 3  # an imprecise container may land late; then earlier key frames are tried
_MOST_WARNINGS = 5


class Video(Frames):
    """It keeps a few decoders, so that several readers can each play forward with no seeking."""

    def __init__(self, clip: Clip) -> None:
        super().__init__(clip.shape, clip.dtype)
        self._clip = clip
        self.key_frames = clip.keys
        self._lock = threading.Lock()
        self._idle: list[_Decoder] = []
        self._damaged: set[int] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Video, (self._clip,)

    def frame(self, index: int) -> Array:
        clip = self._clip
        with self._lock:
            near = [decoder for decoder in self._idle if decoder.leads_to(index)]
            spare = self._idle[:1] if len(self._idle) >= _MOST_DECODERS else []
            decoder = max(near or spare or [_Decoder(clip)], key=lambda d: d.position)
            self._idle = [other for other in self._idle if other is not decoder]
        with naming(clip.path, "read"):
            picture, sound = decoder.picture(index)
        with self._lock:
            self._idle.append(decoder)
        if not sound and index not in self._damaged and len(self._damaged) < _MOST_WARNINGS:
            self._damaged.add(index)
            tell(
                f"{clip.path.name} is damaged at frame {index} ({float(index / clip.rate):.1f} s). "
                "What can be decoded there is used."
            )
        return picture // np.uint8(clip.label_factor) if clip.label_factor else picture


class _Decoder:
    """One open file, at one frame."""

    def __init__(self, clip: Clip) -> None:
        self._clip = clip
        self._container: Any = None
        self._frames: Iterator[tuple[int, Any]] = iter(())
        self._current: Any = None
        self._converter = av.video.reformatter.VideoReformatter()
        self.position = -1

    def leads_to(self, index: int) -> bool:
        """Whether decoding forward is the quickest way to a frame."""
        start = self._clip.keys[bisect.bisect(self._clip.keys, index) - 1]
        return self._current is not None and start - _NEAR <= self.position <= index

    def picture(self, index: int) -> tuple[Array, bool]:
        """A frame, or else the nearest that can be decoded, and whether it is sound."""
        if not self.leads_to(index):
            self._seek(index)
        while self.position < index and self._advance():
            pass
        clip, frame = self._clip, self._current
        if frame is None:
            raise ValueError(f"it is damaged: frame {index} cannot be decoded")
        converted = self._converter.reformat(frame, *clip.coded[::-1], clip.pixel_format)
        sound = self.position == index and not frame.is_corrupt
        return turned(converted.to_ndarray(), clip.orientation), sound

    def _advance(self) -> bool:
        found = next(self._frames, None)
        if found is not None:
            self.position, self._current = found
        return found is not None

    def _seek(self, index: int) -> None:
        clip = self._clip
        last = bisect.bisect(clip.keys, index)
        for key in reversed(clip.keys[max(last - _SEEKS, 1) : last]):
            assert clip.stamps is not None
            self._container = self._container or open_video(clip.path)
            self._container.seek(clip.stamps[key], stream=self._container.streams.best("video"))
            self._frames = _numbered(self._container, clip.stamps)
            if self._advance() and self.position <= index:
                return
        self._container = open_video(clip.path)
        self._frames, self._current = _numbered(self._container, clip.stamps), None
        self._advance()


def _numbered(container: Any, stamps: list[int] | None) -> Iterator[tuple[int, Any]]:
    for count, frame in enumerate(decoded(container)):
        if stamps is None:
            yield count, frame
        elif frame.pts is not None and frame.pts >= stamps[0]:
            yield bisect.bisect_left(stamps, frame.pts), frame
