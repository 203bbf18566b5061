"""Writer for video: lossless in AVI and MKV and for masks, otherwise H.264."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_ftnn._io import masks
from napari_ftnn._io.dtypes import to_bytes
from napari_ftnn._io.video import aspect
from napari_ftnn._io.video.audio import AudioTrack
from napari_ftnn._io.video.containers import location
from napari_ftnn._io.video.probe import DEFAULT_RATE
from napari_ftnn._io.volume import Volume

_FULL_RANGE = 2  # FFmpeg's code for luma from 0 to 255
_BT601 = 6  # and for the colour matrix that PyAV converts with
_EXACT_H264 = {"qp": "0", "preset": "veryfast"}
_FINE_H264 = {"crf": "14", "preset": "veryfast"}
_LONG_STEP = 60.0  # seconds between frames, from which a millisecond is precise enough
_TICK = Fraction(1, 1000)  # seconds, where the frame rate varies


def write(path: Path, volume: Volume, audio_from: Path | None = None) -> None:
    """Write the volume as a video. `audio_from` is the source video, whose audio is copied."""
    data, suffix = volume.data, path.suffix.lower()[1:]
    if suffix == "avi" and volume.uneven_times is not None and _has_long_steps(volume):
        raise ValueError("AVI cannot hold uneven steps of a minute or more. Choose .mkv or .mp4")
    kind = {"mkv": "matroska"}.get(suffix, suffix)
    # MP4 counts a frame's duration in 31 bits, which its usual fine clock would overrun.
    is_coarse = suffix in ("mp4", "mov") and _has_long_steps(volume)
    options = {"video_track_timescale": "1000"} if is_coarse else {}
    needs_aspect = suffix in ("avi", "mkv") and _pixel_aspect(volume) != 1
    if needs_aspect and suffix == "mkv":
        options["write_crc32"] = "0"
    with av.open(location(path), "w", format=kind, container_options=options) as container:
        labels = volume.labels and not volume.rgb
        if labels:
            factor, container.metadata["comment"] = masks.label_scaling(data)
        elif volume.header_note:
            container.metadata["comment"] = volume.header_note
        limits = (0.0, 255 / factor) if labels else volume.display_limits()
        stream = _add_stream(container, volume, lossless=suffix in ("avi", "mkv"))
        if needs_aspect and suffix == "mkv":
            stream.metadata["title"] = aspect.PLACEHOLDER
        pixels, audio = stream.codec_context.pix_fmt, None
        if audio_from is not None and (times := volume.times) is not None:
            end = times[-1] + 1 / (volume.frame_rate or DEFAULT_RATE)
            audio = AudioTrack(container, audio_from, float(times[0]), float(end))
        for index, stamp in enumerate(_stamps(stream, volume)):
            picture = np.asarray(data[index])
            picture = to_bytes(picture[..., :3] if volume.rgb else picture, limits)
            if labels and pixels != "gray":  # the values go into the luma untouched
                planes = np.vstack([picture, np.full_like(picture[: len(picture) // 2], 128)])
                frame = av.VideoFrame.from_ndarray(planes, pixels)
                frame.color_range = _FULL_RANGE
            else:
                frame = av.VideoFrame.from_ndarray(picture, "rgb24" if volume.rgb else "gray")
            frame.pts, frame.time_base = stamp, stream.codec_context.time_base
            container.mux(stream.encode(frame))
            if audio is not None:
                audio.write_until(float(stamp * frame.time_base))
        container.mux(stream.encode())
        if audio is not None:
            audio.write_until(np.inf)
    if needs_aspect:
        height, width = volume.shape[1:]
        aspect.set_aspect(path, width, height, _pixel_aspect(volume), _rate(volume))


def _stamps(stream: Any, volume: Volume) -> Sequence[int]:
    """Set the stream's time base, and return each frame's timestamp, starting at zero."""
    times = volume.uneven_times
    if times is None:
        stream.codec_context.time_base = 1 / Fraction(stream.codec_context.framerate)
        return range(volume.shape[0])
    stream.codec_context.time_base = stream.time_base = _TICK
    ticks, order = np.rint((times - times[0]) / float(_TICK)).astype(int), np.arange(len(times))
    return (np.maximum.accumulate(ticks - order) + order).tolist()  # no two frames share a tick


def _rate(volume: Volume) -> Fraction:
    """Return the frame rate as a fraction of small numbers, however slow it is."""
    rate = Fraction(volume.frame_rate or DEFAULT_RATE)
    return rate.limit_denominator(1001) if rate >= 1 else 1 / (1 / rate).limit_denominator(1000)


def _has_long_steps(volume: Volume) -> bool:
    times = volume.times
    return times is not None and bool((np.diff(times) >= _LONG_STEP).any())


def _add_stream(container: Any, volume: Volume, *, lossless: bool) -> Any:
    """Add a video stream with the codec, pixel format and aspect ratio that suit the volume."""
    rate = _rate(volume)
    height, width = volume.shape[1:]
    even = not (height % 2 or width % 2)  # players want 4:2:0, which halves the size
    if lossless:
        name, options, pixels = "ffv1", {}, "bgr0" if volume.rgb else "gray"
    elif volume.labels and not volume.rgb:
        name, options, pixels = "libx264", _EXACT_H264, "yuv420p" if even else "gray"
    else:
        name, options, pixels = "libx264", _FINE_H264, "yuv420p" if even else "yuv444p"
    # The delay of B-frames would overrun MP4's 31 bits too.
    in_order = {"bf": "0"} if _has_long_steps(volume) and not lossless else {}
    stream = container.add_stream(name, rate, options=options | in_order)
    codec = stream.codec_context
    codec.height, codec.width, codec.pix_fmt = height, width, pixels
    if options is _EXACT_H264:
        codec.color_range = _FULL_RANGE
    elif options is _FINE_H264:
        codec.colorspace = _BT601  # or players take large frames for BT.709
    if _pixel_aspect(volume) != 1:
        codec.sample_aspect_ratio = _pixel_aspect(volume)
    return stream


def _pixel_aspect(volume: Volume) -> Fraction:
    """Return a pixel's width over its height."""
    *_, tall, wide = volume.geometry.spacing
    return Fraction(wide / tall).limit_denominator(1000)
