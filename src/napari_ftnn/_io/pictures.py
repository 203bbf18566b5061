"""Reader for 2D images (PNG, JPEG and others) at their full bit depth, and a PNG writer."""

import io
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageCms, PngImagePlugin

from napari_ftnn._io import masks
from napari_ftnn._io.dtypes import native, to_bytes
from napari_ftnn._io.limits import checked_size
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Array

_FORMATS = ("PNG", "JPEG", "BMP", "WEBP", "JPEG2000", "PPM", "GIF")
_PNG_DEPTH = 24  # the byte of a PNG that gives its bits per sample


def read(path: Path) -> list[Volume]:
    """Read one image, applying its EXIF orientation and any palette."""
    try:
        picture = Image.open(path, formats=_FORMATS)
    except Image.UnidentifiedImageError:
        raise ValueError("it has no image header, so it is not what its name says") from None
    except Image.DecompressionBombError as error:
        raise ValueError(f"its header claims too many pixels ({error})") from None
    with picture:
        checked_size((*picture.size, 4), np.uint16)
        data = apply_orientation(
            _values(picture, path), picture.getexif().get(ExifTags.Base.Orientation, 1)
        )
        if factor := masks.parse_label_scaling(picture.info.get("Comment")):
            return [Volume.plain(data // factor, labels=True)]
        lossy = picture.format in ("JPEG", "MPO", "WEBP")
    return [Volume.plain(data, rgb=data.ndim == 3, lossy=lossy)]


def _values(picture: Any, path: Path) -> Array:
    """Return a Pillow image's pixels as greyscale, RGB or RGBA."""
    values = _read_high_bit_depth(picture, path)
    if values is None:
        if picture.mode == "CMYK" and (profile := picture.info.get("icc_profile")):
            screen = ImageCms.createProfile("sRGB")
            picture = ImageCms.profileToProfile(picture, io.BytesIO(profile), screen, 0, "RGB")
        if picture.mode in ("P", "PA"):
            return _drop_redundant_channels(np.array(picture.convert("RGBA")))
        if picture.mode in ("CMYK", "YCbCr"):
            picture = picture.convert("RGB")
        values = native(np.array(picture))
        values = values.astype(np.uint16) if picture.mode == "I" else values
    if values.ndim == 3 and values.shape[-1] == 2:  # grey and alpha
        return _drop_redundant_channels(values[..., [0, 0, 0, 1]])
    return values


def _read_high_bit_depth(picture: Any, path: Path) -> Array | None:
    """Read colour of more than 8 bits, which Pillow would truncate. Otherwise return None."""
    if len(picture.getbands()) == 1:
        return None
    if picture.format == "JPEG2000":
        return np.asarray(imagecodecs.jpeg2k_decode(path.read_bytes()))
    if picture.format == "PNG" and (raw := path.read_bytes())[_PNG_DEPTH] == 16:
        return np.asarray(imagecodecs.png_decode(raw))
    if picture.format == "PPM" and (tile := picture.tile[0])[0] == "ppm" and tile[3][-1] > 255:
        shape = (picture.height, picture.width, 3)
        return native(np.fromfile(path, ">u2", np.prod(shape), offset=tile[2]).reshape(shape))
    return None


def _drop_redundant_channels(colours: Array) -> Array:
    """Drop an opaque alpha channel, and reduce RGB to greyscale if it is all grey."""
    if colours.shape[-1] == 4 and colours[..., 3].min() < np.iinfo(colours.dtype).max:
        return colours
    grey = (colours[..., :3] == colours[..., :1]).all()
    return colours[..., 0] if grey else colours[..., :3]


def apply_palette(indices: Array, palette: Array) -> Array:
    """Return the colours for palette `indices`, as greyscale if they are all grey."""
    return _drop_redundant_channels(palette[indices.astype(np.intp)])


def cmyk_to_rgb(inks: Array) -> Array:
    """Convert CMYK to RGB of the same dtype, without a colour profile."""
    white = np.iinfo(inks.dtype).max if inks.dtype.kind == "u" else 1.0
    light = (white - inks[..., :3]) * (1 - inks[..., 3:4] / white)
    return np.asarray(light if inks.dtype.kind == "f" else np.rint(light), inks.dtype)


def apply_orientation(picture: Array, orientation: int) -> Array:
    """Rotate and flip an image according to its EXIF or TIFF orientation, from 1 to 8."""
    if orientation in (5, 6, 7, 8):
        picture = picture.swapaxes(0, 1)
    rows, columns = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return picture[:: -1 if rows else 1, :: -1 if columns else 1]


def write(path: Path, volume: Volume) -> None:
    """Write a PNG: uint16 as it is, labels scaled to be visible, and anything else in 8 bits."""
    data, text = np.asarray(volume.data), PngImagePlugin.PngInfo()
    if volume.labels and not volume.rgb:
        factor, note = masks.label_scaling(data)
        text.add_text("Comment", note)
        data = data.astype(np.uint8) * np.uint8(factor)
    elif data.dtype == np.uint16 and not volume.inverted:
        path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(data)))
        return
    else:
        data = to_bytes(data, volume.display_limits())
    if volume.header_note and not volume.labels:
        text.add_text("Comment", volume.header_note)
    Image.fromarray(data).save(path, "PNG", pnginfo=text)
