"""The relation between a file's timestamps and the times of its frames."""

import bisect
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_ftnn._io.video import containers
from napari_ftnn._io.video.fields import FieldPairs
from napari_ftnn._io.video.probe import DEFAULT_RATE
from napari_ftnn._utils.types import Array


@dataclass(frozen=True)
class RecorderClock:
    """The times in a stream whose clock may step back, as where recordings were joined."""

    positions: list[int]  # of each video packet, in bytes
    seconds: Array  # and its time from the start
    parts: Array  # and the number of steps back before it
    offsets: Array  # for each part, the seconds to add to its timestamps

    def position_before(self, seconds: float) -> int:
        """Return a byte position from which all frames after `seconds` are still to come."""
        index = int(np.searchsorted(np.maximum.accumulate(self.seconds), seconds))
        return self.positions[index - 1] if index else 0

    def seconds_of(self, stamp: float, position: int) -> float:
        """Return the time from the start for a timestamp in seconds, found at byte `position`."""
        index = max(bisect.bisect(self.positions, position) - 1, 0)
        part = self.parts[index]
        # Near a join, audio may be stored among the frames of the part before or after its own.
        candidates = stamp + self.offsets[max(part - 1, 0) : part + 2]
        return float(candidates[np.abs(candidates - self.seconds[index]).argmin()])


def origin_of(container: Any) -> float:
    """Return the timestamp, in seconds, from which a file's times count."""
    return float(max((container.start_time or 0) / av.time_base, 0))


def recorder_clock(path: Path) -> RecorderClock:
    """Return the clock of a file. It is kept for the next cut from the same file."""
    status = path.stat()
    return _measure(path.resolve(), (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=1)
def _measure(path: Path, _version: tuple[int, int]) -> RecorderClock:
    """Read the video packets, and join their parts as the index of frames does."""
    rows, position = [], 0
    with containers.open_video(path) as container:
        stream, origin = container.streams.best("video"), origin_of(container)
        tick, fields = float(stream.time_base), FieldPairs(stream.codec_context)
        for packet in containers.packets_of(container, stream):
            position = packet.pos or position
            shown = packet.dts if packet.pts is None else packet.pts
            if packet.size and not fields.completes_frame(packet) and shown is not None:
                rows.append((position, shown, shown if packet.dts is None else packet.dts))
    positions, shown, decoded = np.array(rows or [(0, 0, 0)]).T
    shown, steps = shown * tick, np.diff(decoded) * tick
    is_join = (steps < 0) | (steps >= containers.WRAPPED_SECONDS)
    usual = steps[~is_join & (steps > 0)]
    step = np.median(usual) if len(usual) else 1 / DEFAULT_RATE
    offsets, start = [], max(shown[0] - origin, 0)
    for part in np.split(shown, np.flatnonzero(is_join) + 1):
        offsets.append(start - part[0])
        start = part.max() + offsets[-1] + step
    parts = np.concatenate([[0], np.cumsum(is_join)])
    seconds = shown + np.take(offsets, parts)
    return RecorderClock(positions.tolist(), seconds, parts, np.array(offsets))
