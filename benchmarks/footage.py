"""Clips of any size and length, for timing."""

from pathlib import Path

import av
import cv2
import numpy as np

import napari_ftnn as ft
from benchmarks.cases import Folder
from napari_ftnn import _samples

RATE = 30
_KEY_FRAME_EVERY = 60


def clip(folder: Folder, size: tuple[int, int], count: int) -> np.ndarray:
    """Colour frames of (width, height): of highway, or else the sample played to and fro."""
    if found := folder.files("clips/highway.mp4"):
        frames = ft.read(found[0]).data
    else:
        grey = _samples.load("street")
        frames = np.concatenate([grey, grey[::-1]])[..., None].repeat(3, axis=-1)
    return np.array([cv2.resize(np.asarray(frames[i % len(frames)]), size) for i in range(count)])


def encode(path: Path, frames: np.ndarray) -> Path:
    with av.open(str(path), "w") as file:
        options = {"preset": "veryfast", "g": str(_KEY_FRAME_EVERY)}
        stream = file.add_stream("libx264", RATE, options=options)
        stream.codec_context.height, stream.codec_context.width = frames.shape[1:3]
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        file.mux(stream.encode())
    return path


def looped(source: Path, times: int) -> Path:
    """A file that plays `source` again and again, made with no encoding."""
    path = source.with_stem(f"{source.stem}-{times}")
    with av.open(str(path), "w") as file:
        for turn in range(times):
            with av.open(str(source)) as original:
                video = original.streams.video[0]
                stream = file.streams[0] if turn else file.add_stream_from_template(video)
                for packet in filter(lambda packet: packet.size, original.demux(video)):
                    packet.pts += turn * video.duration
                    packet.dts += turn * video.duration
                    packet.stream = stream
                    file.mux(packet)
    return path
