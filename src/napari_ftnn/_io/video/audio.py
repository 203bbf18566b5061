"""Copying of part of a video's audio into another video."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_ftnn._io.video.containers import TRUNCATION_ERRORS, open_video

_RATE = 48_000  # which every player takes; cameras record at rates that AAC does not
_LEAD_SECONDS = 1.0  # a decoder needs a few packets to settle


class AudioTrack:
    """An AAC stream in an output container, fed from `start` to `end` seconds of a source."""

    def __init__(self, output: Any, source: Path, start: float, end: float) -> None:
        self._output, self._stream, self._reached = output, None, 0.0
        with open_video(source) as container:
            stream = container.streams.best("audio")
            if stream is None or stream.codec_context is None:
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
    for seconds, samples in _samples(source, start, layout):
        late = round((seconds - start) * _RATE) - written
        if late > _RATE // 10:  # the recorder left a gap
            samples = np.pad(samples, ((0, 0), (min(late, total), 0)))
        elif not written:
            samples = samples[:, max(-late, 0) :]
        if (samples := samples[:, : total - written]).size:
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", layout)
            frame.sample_rate, frame.pts, frame.time_base = _RATE, written, Fraction(1, _RATE)
            written += frame.samples
            yield frame
        if written >= total:
            return


def _samples(source: Path, start: float, layout: str) -> Iterator[tuple[float, Any]]:
    """Yield (seconds, samples) from just before `start`, on the same clock as the video frames."""
    with open_video(source) as container:
        origin = max((container.start_time or 0) / av.time_base, 0)
        if start > _LEAD_SECONDS:
            container.seek(round((origin + start - _LEAD_SECONDS) * av.time_base))
        resampler, seconds = av.AudioResampler("fltp", layout, _RATE), 0.0
        try:
            for frame in container.decode(container.streams.best("audio")):
                seconds = seconds if frame.time is None else frame.time - origin
                for block in resampler.resample(frame):
                    yield seconds, block.to_ndarray()
                    seconds += block.samples / _RATE
        except TRUNCATION_ERRORS:
            return
