"""An index of a video's frame numbers, times and key frames, built in one pass over its packets."""

import bisect
import itertools
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from napari_ftnn._io.video import containers
from napari_ftnn._io.video.containers import container_name, decode_frames, open_video
from napari_ftnn._io.video.fields import FieldPairs
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array

_SLACK_PACKETS = 3  # by which a whole file may end before its header says


class _Packet(NamedTuple):
    """The timestamps and file position of one packet."""

    pts: Any
    dts: Any
    position: Any  # in bytes
    is_key: bool
    is_corrupt: bool = False


class KeyFrame(NamedTuple):
    """A frame at which decoding can start."""

    frame: int
    stamp: int
    position: int | None


@dataclass(frozen=True)
class Run:
    """Consecutive frames with rising timestamps. A new run starts where the clock steps back."""

    first: int  # the number of its first frame
    position: int
    stamps: list[int]


@dataclass(frozen=True)
class Index:
    """The time of each frame of a video, and the points at which decoding can start."""

    times: Array  # each frame's seconds from the start, rising
    runs: list[Run]  # none if the timestamps cannot be trusted, and frames must be counted
    keys: list[KeyFrame]
    # By byte position, for DAV: FFmpeg's timestamps there depend on where it began to read.
    stamps_at: dict[int, int] = field(default_factory=dict)
    corrupt: tuple[int, ...] = ()  # frames at which the container has lost data

    def damaged_frames(self) -> set[int]:
        """Return the frames from each loss of data to the next key frame that is intact."""
        stops, damaged = [*(key.frame for key in self.keys), len(self.times)], set[int]()
        for frame in self.corrupt:
            # FFmpeg's parser puts the flag on the packet before the one that has lost data.
            damaged.update(
                range(frame, stops[min(bisect.bisect(stops, frame + 1), len(self.keys))])
            )
        return damaged

    def run_at(self, position: int) -> Run:
        """Return the run that contains the byte `position`."""
        return self.runs[max(bisect.bisect(self.runs, position, key=lambda r: r.position) - 1, 0)]


def build_index(path: Path, first_stamp: int | None, rate: Fraction) -> Index:
    """Index a video file. `first_stamp` is the timestamp of its first decodable frame."""
    with open_video(path) as container:
        stream, kind = container.streams.best("video"), container_name(container)
        tick, reorders = float(stream.time_base), bool(stream.codec_context.has_b_frames)
        origin = max((container.start_time or 0) / av.time_base, 0)
        packets = _packets(container, path, rate)
    by_coding = kind in containers.IN_CODING_ORDER and reorders
    groups = None
    if not (kind in containers.WITHOUT_TIMESTAMPS or by_coding or first_stamp is None):
        groups = _split_at_clock_resets(packets, reorders)
    if groups is None:
        with open_video(path) as container:
            stamps = np.array([frame.pts for frame in decode_frames(container)], float)
        if kind in containers.RAW_STREAMS:
            stamps[:] = np.nan
        elif by_coding:  # stamps are late by the decoder's delay
            stamps = np.sort(stamps) - stamps.min()
        return Index(_elapsed(stamps * tick - origin, rate, kind), [], [KeyFrame(0, 0, None)])

    runs, keys, corrupt = list[Run](), [KeyFrame(0, 0, None)], []
    for group in groups:
        # A recording may open with frames that refer to ones before its start.
        earliest = group[0].pts if runs else first_stamp
        first = runs[-1].first + len(runs[-1].stamps) if runs else 0
        run = Run(first, group[0].position or 0, sorted(p.pts for p in group if p.pts >= earliest))
        runs.append(run)
        for packet in group:
            frame = first + bisect.bisect_left(run.stamps, packet.pts)
            if packet.is_corrupt:
                corrupt.append(frame)
            if packet.is_key and frame > keys[-1].frame:
                keys.append(KeyFrame(frame, packet.pts, packet.position))
    stamps_at = {packet.position: packet.pts for packet in packets} if kind == "dhav" else {}
    if len(runs) == 1 and len(keys) > 1 and not (stamps_at or _is_true_key_frame(path, keys[1])):
        keys = keys[:1]
    stamps = np.concatenate([run.stamps for run in runs])
    return Index(
        _elapsed(stamps * tick - origin, rate, kind), runs, keys, stamps_at, tuple(corrupt)
    )


def _split_at_clock_resets(packets: list[_Packet], reorders: bool) -> list[list[_Packet]] | None:
    """Split packets where the clock steps back. Return None if timestamps are unusable."""
    groups: list[list[_Packet]] = []
    highest = 0
    for packet in packets:
        if packet.pts is None:
            return None
        if not groups or (packet.is_key and packet.pts <= highest):
            if groups and packet.position is None:
                return None
            groups.append([packet])
            highest = packet.pts
            continue
        before = groups[-1][-1]
        stepped = None not in (packet.dts, before.dts) and packet.dts < before.dts
        if stepped or (packet.pts <= highest and not reorders):
            return None
        groups[-1].append(packet)
        highest = max(highest, packet.pts)
    distinct = all(len({packet.pts for packet in group}) == len(group) for group in groups)
    return groups if groups and distinct else None


def _is_true_key_frame(path: Path, key: KeyFrame) -> bool:
    """Return whether a seek to `key` gives a frame that depends on no other."""
    with open_video(path) as container:
        container.seek(key.stamp, stream=container.streams.best("video"))
        later = (f for f in decode_frames(container) if f.pts is not None and f.pts >= key.stamp)
        frame = next(later, None)
        return frame is None or containers.is_intra(frame)


def _elapsed(seconds: Array, rate: Fraction, kind: str) -> Array:
    """Return frame times as a player shows them, replacing invalid steps by the median step."""
    steps = np.diff(seconds)
    longest = containers.WRAPPED_SECONDS if kind in containers.WITH_RECORDER_CLOCK else np.inf
    valid = (steps > 0) & (steps < longest)
    start = max(float(np.nan_to_num(seconds[0])), 0.0)
    steps[~valid] = np.median(steps[valid]) if valid.any() else float(1 / rate)
    return np.round(start + np.concatenate([[0], np.cumsum(steps)]), 6)


def _packets(container: Any, path: Path, rate: Fraction) -> list[_Packet]:
    """Return the first packet of each frame in file order, and warn if the file is truncated."""
    stream, kind = container.streams.best("video"), container_name(container)
    packets, last_byte, broken = [], 0, False
    fields = FieldPairs(stream.codec_context)
    latest: dict[int, list[float]] = {}  # for each stream, the ends of its last few packets
    try:
        for packet in container.demux():
            if (stamp := packet.pts if packet.pts is not None else packet.dts) is not None:
                ends = latest.setdefault(packet.stream.index, [])
                ends.append(float((stamp + (packet.duration or 0)) * packet.time_base))
                del ends[:-16]
            if packet.size and packet.stream.index == stream.index and not packet.is_discard:
                broken = packet.is_corrupt and kind in containers.WITH_LENGTH
                if not fields.completes_frame(packet):
                    flags = packet.is_keyframe, packet.is_corrupt
                    packets.append(_Packet(packet.pts, packet.dts, packet.pos, *flags))
                last_byte = (packet.pos or 0) + packet.size
    except containers.TRUNCATION_ERRORS:
        broken = True
    if kind == "avi":
        promised = float(stream.frames * stream.time_base)
    else:
        promised = (container.duration or 0) / av.time_base
    short = kind in containers.WITH_LENGTH and all(
        _latest_end(ends, rate) < promised for ends in latest.values()
    )
    partial_frame = kind == "yuv4mpegpipe" and path.stat().st_size - last_byte > len(b"FRAME\n")
    if broken or partial_frame or short:
        if broken and len(packets) > 1:
            packets.pop()
        seconds = max(latest.get(stream.index, [0])) - (stream.start_time or 0) * stream.time_base
        warn(
            f"{path.name} is truncated: it breaks off after {len(packets)} frames "
            f"({seconds:.1f} s). Those are used."
        )
    return packets


def _latest_end(ends: list[float], rate: Fraction) -> float:
    """Return the latest plausible end of a stream, in seconds. Audio packets can be long."""
    steps = [after - before for before, after in itertools.pairwise(sorted(ends))]
    return max(ends) + _SLACK_PACKETS * max(float(np.median(steps or [0])), float(1 / rate))
