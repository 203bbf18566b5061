"""DICOM pixel decoding by pydicom, with an imagecodecs plugin for the JPEG types that it lacks."""

import warnings
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels import apply_color_lut, get_decoder
from pydicom.pixels.utils import get_expected_length

from napari_ftnn._utils.types import Array

_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
_JPEG_2000 = (uid.JPEG2000, uid.JPEG2000Lossless, uid.HTJ2K, uid.HTJ2KLossless)
_JPEG = (uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1)

# pydicom looks for these three names in a plugin's module.
DECODER_DEPENDENCIES = dict.fromkeys((*_JPEG, *_JPEG_LS, *_JPEG_2000), ("imagecodecs",))


def is_available(syntax: str) -> bool:
    """Return whether this plugin decodes the transfer syntax. Called by pydicom."""
    return syntax in DECODER_DEPENDENCIES


def decode_frame(source: bytes, runner: Any) -> bytes:
    """Decode one JPEG frame, and update the runner's options to match. Called by pydicom."""
    if runner.transfer_syntax in _JPEG_LS:
        frame = imagecodecs.jpegls_decode(source)
    elif runner.transfer_syntax in _JPEG_2000:
        frame = imagecodecs.jpeg2k_decode(source)
        if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):  # undone by the codec
            runner.set_option("photometric_interpretation", "RGB")
    else:  # pydicom converts the colours itself
        space = {"colorspace": "YCBCR", "outcolorspace": "YCBCR"}
        lossy = runner.samples_per_pixel > 1 and runner.transfer_syntax == uid.JPEGExtended12Bit
        frame = imagecodecs.jpeg8_decode(source, **space if lossy else {})
    runner.set_option("planar_configuration", 0)
    runner.set_option("bits_allocated", 8 * frame.dtype.itemsize)
    return frame.tobytes()


for _syntax in DECODER_DEPENDENCIES:
    get_decoder(_syntax).add_plugin(__name__, (__name__, decode_frame.__name__))


def check_complete(dataset: Any) -> None:
    """Raise a ValueError if the file ends before its pixels do."""
    names = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
    stored = next((dataset.get(name) for name in names if name in dataset), None)
    plain = not dataset.file_meta.TransferSyntaxUID.is_compressed
    if not stored:
        raise ValueError("it has an image's header but no pixels. Export it again")
    if plain and len(stored) < get_expected_length(dataset):
        raise ValueError("it is truncated: it ends before its pixels do")


def stored_values(dataset: Any) -> Array:
    """Return the pixels before rescaling, as (frames, rows, columns) or (..., 3) for RGB."""
    check_complete(dataset)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = dataset.pixel_array
    except (RuntimeError, NotImplementedError) as error:
        syntax = dataset.file_meta.TransferSyntaxUID.name
        raise ValueError(
            f"its pixels ({syntax}) cannot be decoded. Export it again without compression"
        ) from error
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        values = apply_color_lut(values, dataset)[..., :3]
    colour = (3,) if is_colour(dataset) else ()
    values = np.asarray(values, values.dtype.newbyteorder("="))
    return values.reshape(-1, dataset.Rows, dataset.Columns, *colour)


def rescaling(header: Any, frame: int) -> tuple[float, float]:
    """Return a frame's slope and intercept, from the functional groups or the top-level tags."""
    own = (header.get("PerFrameFunctionalGroupsSequence") or ())[frame : frame + 1]
    groups = [*own, *(header.get("SharedFunctionalGroupsSequence") or ())]
    items = [item for group in groups for item in group.get("PixelValueTransformationSequence", ())]
    owner = next((item for item in items if "RescaleSlope" in item), header)
    return float(owner.get("RescaleSlope") or 1), float(owner.get("RescaleIntercept") or 0)


def is_colour(header: Any) -> bool:
    """Return whether the header describes a colour image, including palette colour."""
    return not str(header.get("PhotometricInterpretation") or "MONO").startswith("MONO")
