"""Writing video: lossless in AVI and MKV and for any mask, else H.264 for ordinary players."""

from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_ftnn.io import masks
from napari_ftnn.io.values import to_bytes
from napari_ftnn.io.video.inspection import DEFAULT_RATE
from napari_ftnn.io.volume import Volume

_FULL_RANGE = 2  # FFmpeg's code for luma from 0 to 255


def write(path: Path, volume: Volume) -> None:
    data, suffix = volume.data, path.suffix.lower()[1:]
    with av.open(str(path), "w", format={"mkv": "matroska"}.get(suffix, suffix)) as container:
        labels = volume.labels and not volume.rgb
        if labels:
            factor, container.metadata["comment"] = masks.visible(data)
        elif volume.remark:
            container.metadata["comment"] = volume.remark
        limits = (0.0, 255 / factor) if labels else volume.display_limits()
        stream = _add_stream(container, volume, lossless=suffix in ("avi", "mkv"))
        for index in range(data.shape[0]):
            picture = np.asarray(data[index])
            picture = to_bytes(picture[..., :3] if volume.rgb else picture, limits)
            if labels and stream.pix_fmt != "gray":  # the values go into the luma untouched
                planes = np.vstack([picture, np.full_like(picture[: len(picture) // 2], 128)])
                frame = av.VideoFrame.from_ndarray(planes, stream.pix_fmt)
                frame.color_range = _FULL_RANGE
            else:
                frame = av.VideoFrame.from_ndarray(picture, "rgb24" if volume.rgb else "gray")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def _add_stream(container: Any, volume: Volume, *, lossless: bool) -> Any:
    rate = Fraction(volume.frame_rate or DEFAULT_RATE).limit_denominator(1001)
    height, width = volume.shape[1:]
    even = not (height % 2 or width % 2)  # players want 4:2:0, which halves the size
    if lossless:
        stream = container.add_stream("ffv1", rate)
        stream.pix_fmt = "bgr0" if volume.rgb else "gray"
    elif volume.labels and not volume.rgb:
        stream = container.add_stream("libx264", rate, options={"qp": "0", "preset": "veryfast"})
        stream.pix_fmt, stream.color_range = "yuv420p" if even else "gray", _FULL_RANGE
    else:
        stream = container.add_stream("libx264", rate, options={"crf": "14", "preset": "veryfast"})
        stream.pix_fmt = "yuv420p" if even else "yuv444p"
    stream.height, stream.width = height, width
    *_, tall, wide = volume.geometry.spacing
    if (aspect := Fraction(wide / tall).limit_denominator(1000)) != 1:
        stream.codec_context.sample_aspect_ratio = aspect
    return stream
