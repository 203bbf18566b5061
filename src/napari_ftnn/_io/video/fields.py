"""Pairing of the fields of interlaced H.264, which FFmpeg gives as a packet each.

The syntax is that of ITU-T H.264, 7.3.2.1.1 (sequence parameter set) and 7.3.3 (slice header).
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

_SLICES, _PARAMETER_SET = (1, 5), 7  # types of NAL unit
_HIGH_PROFILES = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
_SLICE_HEADER_BYTES = 24  # enough to reach the field flags
_PARAMETER_SET_BYTES = 1024


class FieldPairs:
    """The state that tells, for a stream's packets in file order, which are second fields."""

    def __init__(self, codec: Any) -> None:
        self._is_h264 = codec.name == "h264"
        self._may_have_fields, self._has_planes, self._number_bits = False, False, 0
        self._unpaired: tuple[int, int] | None = None  # a frame number, and 1 for a bottom field
        self._length_bytes = 0  # before each unit, in MP4 and Matroska; otherwise start codes
        extra = bytes(codec.extradata or b"") if self._is_h264 else b""
        with suppress(ValueError, IndexError):
            if extra[0] == 1:
                self._length_bytes = (extra[4] & 3) + 1
                self._read_parameters(_Bits(extra[9:]))
            else:
                self._fields_in(extra)

    def completes_frame(self, packet: Any) -> bool:
        """Return whether `packet` is the second field of the frame that the one before began."""
        if not self._is_h264 or not (self._may_have_fields or packet.is_keyframe):
            return False
        first, self._unpaired = self._unpaired, None
        with suppress(ValueError):  # a damaged header
            fields = self._fields_in(bytes(packet))
            if len(fields) == 1:
                number, bottom = fields.pop()
                if first == (number, 1 - bottom):
                    return True
                self._unpaired = number, bottom
        return False

    def _fields_in(self, data: bytes) -> set[tuple[int, int]]:
        """Return the frame number and parity of each field in `data`, noting any parameters."""
        fields = set()
        for start in self._unit_starts(data):
            kind = data[start] & 31
            if kind == _PARAMETER_SET:
                self._read_parameters(_Bits(data[start + 1 : start + _PARAMETER_SET_BYTES]))
            elif kind in _SLICES:
                if not self._may_have_fields:
                    break
                bits = _Bits(data[start + 1 : start + _SLICE_HEADER_BYTES])
                bits.skip_codes(3)  # the first macroblock, slice type and picture parameter set
                bits.take(2 * self._has_planes)
                number = bits.take(self._number_bits)
                if not bits.take(1):  # a whole frame
                    break
                fields.add((number, bits.take(1)))
        return fields

    def _unit_starts(self, data: bytes) -> Iterator[int]:
        """Yield the position of each NAL unit's first byte."""
        at = 0
        if self._length_bytes:
            while (start := at + self._length_bytes) < len(data):
                yield start
                at = start + int.from_bytes(data[at:start], "big")
        else:
            while 3 <= (at := data.find(b"\0\0\1", at) + 3) < len(data):
                yield at

    def _read_parameters(self, bits: "_Bits") -> None:
        """Take from a sequence parameter set what is needed to read a slice's header."""
        profile, has_planes = bits.take(24) >> 16, False
        bits.skip_codes(1)
        if profile in _HIGH_PROFILES:
            full_chroma = bits.code() == 3
            has_planes = full_chroma and bool(bits.take(1))
            bits.skip_codes(2)  # bit depths
            bits.take(1)
            if bits.take(1):
                _skip_scaling_lists(bits, 12 if full_chroma else 8)
        number_bits, order_type = bits.code() + 4, bits.code()
        if order_type == 0:
            bits.skip_codes(1)
        elif order_type == 1:
            bits.take(1)
            bits.skip_codes(2)
            bits.skip_codes(bits.code())
        bits.skip_codes(1)  # the number of reference frames
        bits.take(1)
        bits.skip_codes(2)  # width and height
        self._may_have_fields = not bits.take(1)
        self._has_planes, self._number_bits = has_planes, number_bits


def _skip_scaling_lists(bits: "_Bits", count: int) -> None:
    for index in range(count):
        if bits.take(1):
            scale = 8
            for _ in range(16 if index < 6 else 64):
                code = bits.code()
                scale = (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256
                if not scale:
                    break


class _Bits:
    """A reader of the bits of a NAL unit. It raises a ValueError past their end."""

    def __init__(self, data: bytes) -> None:
        data = data.replace(b"\0\0\3", b"\0\0")  # the 3 only prevents a false start code
        self._value, self._left = int.from_bytes(data, "big"), 8 * len(data)

    def take(self, count: int) -> int:
        """Read an unsigned number of `count` bits."""
        if count > self._left:
            raise ValueError("the header ends early")
        self._left -= count
        return self._value >> self._left & (1 << count) - 1

    def code(self) -> int:
        """Read an unsigned Exp-Golomb code."""
        zeros = 0
        while not self.take(1):
            zeros += 1
        return (1 << zeros) - 1 + self.take(zeros)

    def skip_codes(self, count: int) -> None:
        for _ in range(count):
            self.code()
