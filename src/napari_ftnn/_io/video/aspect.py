"""The display aspect in a finished Matroska or AVI file, which PyAV has no way to set.

Both headers are rewritten at their own length, so that no position in the file moves.
"""

import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

# A Matroska track is given this title, to reserve the room that the aspect then takes.
PLACEHOLDER = "room for the display aspect"

_HEADER_BYTES = 1 << 16
_LARGEST_TERM = 0xFFFF  # of the ratio
_SEGMENT, _TRACKS, _TRACK, _VIDEO, _NAME, _VOID = 0x18538067, 0x1654AE6B, 0xAE, 0xE0, 0x536E, 0xEC
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = 0x54B0, 0x54BA, 0x54B2
_UNIT_IS_RATIO = 3


def set_aspect(path: Path, width: int, height: int, pixel: Fraction, rate: Fraction) -> None:
    """State that the first stream's pixels are `pixel` times as wide as they are high.

    A Matroska file must have been written with the title PLACEHOLDER, and without checksums.
    """
    ratio = pixel * width / height
    ratio = ratio.limit_denominator(max(int(_LARGEST_TERM / max(float(ratio), 1)), 1))
    with path.open("r+b") as file:
        header = bytearray(file.read(_HEADER_BYTES))
        if header.startswith(b"RIFF"):
            _set_in_avi(header, width, height, ratio, round(rate))
        else:
            _set_in_matroska(header, ratio)
        file.seek(0)
        file.write(header)


def _set_in_avi(header: bytearray, width: int, height: int, ratio: Fraction, rate: int) -> None:
    """Add OpenDML's video properties to the first stream, and shorten the padding to match."""
    aspect = ratio.numerator << 16 | ratio.denominator
    frame = (0, 0, rate, width, height, aspect, width, height, 1)
    field = (height, width, height, width, 0, 0, 0, 0)
    chunk = struct.pack("<4s18I", b"vprp", 4 * 17, *frame, *field)
    headers, stream = header.index(b"hdrl") - 8, header.index(b"strl") - 8
    padding = _chunk_end(header, headers)
    while header[padding : padding + 4] != b"JUNK":
        padding = _chunk_end(header, padding)
    stream_end, padding_end = _chunk_end(header, stream), _chunk_end(header, padding)
    for at, change in ((headers, len(chunk)), (stream, len(chunk)), (padding, -len(chunk))):
        struct.pack_into("<I", header, at + 4, struct.unpack_from("<I", header, at + 4)[0] + change)
    header[stream_end:padding_end] = chunk + header[stream_end : padding_end - len(chunk)]


def _chunk_end(header: bytearray, start: int) -> int:
    size: int = struct.unpack_from("<I", header, start + 4)[0]
    return start + 8 + size + size % 2


def _set_in_matroska(header: bytearray, ratio: Fraction) -> None:
    """Replace the first track's title by its display width and height."""
    start, end = 0, len(header)
    for wanted in (_SEGMENT, _TRACKS, _TRACK):
        start, end = next((a, b) for tag, _, a, b in _elements(header, start, end) if tag == wanted)
    track = b""
    for tag, first, content, last in _elements(header, start, end):
        if tag == _VIDEO:
            parts = _elements(header, content, last)
            video = b"".join(header[a:b] for part, a, _, b in parts if part != _DISPLAY_UNIT)
            video += _element(_DISPLAY_WIDTH, ratio.numerator.to_bytes(2, "big"))
            video += _element(_DISPLAY_HEIGHT, ratio.denominator.to_bytes(2, "big"))
            track += _element(_VIDEO, video + _element(_DISPLAY_UNIT, bytes([_UNIT_IS_RATIO])))
        elif tag != _NAME:
            track += header[first:last]
    spare = end - start - len(track) - len(_element(_VOID, b""))
    header[start:end] = track + _element(_VOID, bytes(spare))


def _elements(data: bytearray, at: int, end: int) -> Iterator[tuple[int, int, int, int]]:
    """Yield each EBML element's ID, its start, the start of its content, and its end."""
    while at < end:
        # The leading zeros of an ID or a size say how many more bytes it has.
        size_at = at + 9 - data[at].bit_length()
        length = 9 - data[size_at].bit_length()
        content = size_at + length
        size = int.from_bytes(data[size_at:content], "big") - (1 << 7 * length)
        yield int.from_bytes(data[at:size_at], "big"), at, content, content + size
        at = content + size


def _element(tag: int, content: bytes) -> bytes:
    size = (0x4000 | len(content)).to_bytes(2, "big")
    return tag.to_bytes((tag.bit_length() + 7) // 8, "big") + size + content
