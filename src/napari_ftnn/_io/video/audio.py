"""Copying of part of a video's audio into another video."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_ftnn._io.video.clock import origin_of, recorder_clock
from napari_ftnn._io.video.containers import (
    WITH_RECORDER_CLOCK,
    container_name,
    open_video,
    packets_of,
)
from napari_ftnn._utils.errors import warn

_RATE = 48_000  # which every player takes; cameras record at rates that AAC does not
_LEAD_SECONDS = 1.0  # a decoder needs a few packets to settle
_SKEW = 1.0  # seconds by which an MPEG stream may store sound ahead of its pictures
_JITTER_SECONDS = 0.1  # timestamps this far from the count of samples are merely imprecise


class AudioTrack:
    """An AAC stream in an output container, fed from `start` to `end` seconds of a source."""

    def __init__(self, output: Any, source: Path, start: float, end: float) -> None:
        self._output, self._stream, self._reached = output, None, 0.0
        with open_video(source) as container:
            stream = container.streams.best("audio")
            if stream is None or stream.codec_context is None:
                if container.streams.audio:
                    warn(f"The sound of {source.name} cannot be decoded, so its cuts have none.")
                return
            layout = "mono" if stream.codec_context.layout.nb_channels == 1 else "stereo"
        self._stream = output.add_stream("aac", _RATE, layout=layout)
        self._frames = _frames(source, start, end, layout)

    def write_until(self, seconds: float) -> None:
        """Write audio up to `seconds`, so that it is interleaved with the video frames."""
        while self._stream is not None and self._reached <= seconds:
            frame = next(self._frames, None)
            self._output.mux(self._stream.encode(frame))
            if frame is None:
                self._stream = None
            else:
                self._reached = (frame.pts + frame.samples) / _RATE


def _frames(source: Path, start: float, end: float, layout: str) -> Iterator[Any]:
    """Yield audio frames from `start` to `end` seconds, stamped from zero, with silence in gaps."""
    written, total = 0, round((end - start) * _RATE)
    for seconds, samples in _resampled(_decoded(source, start, end), layout):
        late = round((seconds - start) * _RATE) - written
        if not written or abs(late) > _JITTER_SECONDS * _RATE:  # a gap, or an overlap
            samples = np.pad(samples[:, max(-late, 0) :], ((0, 0), (np.clip(late, 0, total), 0)))
        if (samples := samples[:, : total - written]).size:
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", layout)
            frame.sample_rate, frame.pts, frame.time_base = _RATE, written, Fraction(1, _RATE)
            written += frame.samples
            yield frame
        if written >= total:
            return
    if not written:
        warn(f"{source.name} has no sound from {start:.1f} to {end:.1f} s, so that cut has none.")


def _resampled(frames: Iterator[tuple[float, Any]], layout: str) -> Iterator[tuple[float, Any]]:
    """Convert (seconds, frame) to (seconds, samples), whatever rate and layout each frame has."""
    resampler: Any = None
    known = None
    for seconds, frame in frames:
        if (kind := (frame.format.name, frame.layout.name, frame.sample_rate)) != known:
            resampler, known = av.AudioResampler("fltp", layout, _RATE), kind
        frame.pts = None
        if blocks := resampler.resample(frame):
            yield seconds, np.hstack([block.to_ndarray() for block in blocks])


def _decoded(source: Path, start: float, end: float) -> Iterator[tuple[float, Any]]:
    """Yield (seconds, frame) from just before `start`, and warn of damage before `end`."""
    first, seconds, has_warned = start - _LEAD_SECONDS, 0.0, False
    for stated, packet in _packets(source, first):
        seconds = seconds if stated is None else stated
        if seconds < first and stated is not None:
            continue
        try:
            frames = packet.decode()
        except av.FFmpegError:
            # The packets before `start` may fail merely because a seek has split one.
            if start <= seconds < end and not has_warned:
                has_warned = True
                warn(f"The sound of {source.name} is damaged at {seconds:.1f} s, and has a gap.")
            continue
        for frame in frames:
            # A decoder drops the samples with which an encoder was primed.
            is_stamped = stated is not None and None not in (frame.pts, packet.pts)
            if is_stamped and frame is frames[0]:
                seconds += max(float((frame.pts - packet.pts) * packet.time_base), 0)
            yield seconds, frame
            seconds += frame.samples / frame.sample_rate


def _packets(source: Path, first: float) -> Iterator[tuple[float | None, Any]]:
    """Yield (seconds, audio packet) from `first` or earlier, on the clock of the video frames."""
    with open_video(source) as container:
        kind, origin, position = container_name(container), origin_of(container), 0
        clock = recorder_clock(source) if kind in WITH_RECORDER_CLOCK else None
        with suppress(av.FFmpegError):  # without a seek, it is only slower
            if clock is None and first > 0:
                container.seek(round((origin + first) * av.time_base))
            elif clock and kind != "dhav" and (position := clock.position_before(first - _SKEW)):
                container.seek(position, unsupported_byte_offset=True)
        for packet in packets_of(container, container.streams.best("audio")):
            position = packet.pos or position
            if packet.pts is None:
                yield None, packet
            else:
                stamp = float(packet.pts * packet.time_base)
                yield clock.seconds_of(stamp, position) if clock else stamp - origin, packet
