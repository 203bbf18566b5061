"""A finding: one piece of damage, with its kind and its voxels."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from napari_ftnn._utils.arrays import region_shape
from napari_ftnn._utils.types import Mask, Region, Shape

LOST, DIMMED, STRIPES = "lost slice", "dimmed slice", "stripes"
ABSENT = "absent slice"  # all of it was missing in the input
LINE, BLOCK = "line", "block"
HOT, DEAD, IMPULSES = "hot pixel", "dead pixel", "impulses"
IMPULSE_NOISE = "impulse noise"  # so many impulses that they are not listed slice by slice


@dataclasses.dataclass(frozen=True)
class Finding:
    """Damaged pixels in one slice, or the same ones in every slice or volume."""

    kind: str
    rows: slice
    columns: slice
    bits: bytes | None = None  # which pixels of that rectangle, packed; None for all
    channel: int = 0
    volume: int | None = None  # None for all
    slice_index: int | None = None

    @classmethod
    def of(cls, kind: str, pixels: Mask, top: int = 0, left: int = 0) -> "Finding":
        """Return the finding for a picture's flags, some of which are set."""
        rows, columns = (np.flatnonzero(pixels.any(axis=axis)) for axis in (1, 0))
        inside = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return cls(
            kind,
            slice(top + int(rows[0]), top + int(rows[-1]) + 1),
            slice(left + int(columns[0]), left + int(columns[-1]) + 1),
            None if inside.all() else np.packbits(inside).tobytes(),
        )

    @property
    def pixels(self) -> Mask:
        """Return which pixels of its rectangle are damaged."""
        height, width = region_shape((self.rows, self.columns))
        if self.bits is None:
            return np.ones((height, width), bool)
        flags = np.unpackbits(np.frombuffer(self.bits, np.uint8), count=height * width)
        return flags.reshape(height, width).view(bool)

    def is_whole(self, shape: Shape) -> bool:
        """Return whether it covers all of a slice, in an input of `shape`."""
        return self.bits is None and region_shape((self.rows, self.columns)) == shape[-2:]

    def mark(self, mask: Mask, box: Region) -> None:
        """Set its voxels in `mask`, which covers a box of the five axes."""
        places = self.channel, self.volume, self.slice_index
        index: list[int | slice] = []
        for place, part in zip(places, box, strict=False):
            if place is not None and not part.start <= place < part.stop:
                return
            index.append(slice(None) if place is None else place - part.start)
        inner = []
        for own, part in zip((self.rows, self.columns), box[3:], strict=True):
            start, stop = max(own.start, part.start), min(own.stop, part.stop)
            if start >= stop:
                return
            index.append(slice(start - part.start, stop - part.start))
            inner.append(slice(start - own.start, stop - own.start))
        mask[tuple(index)] |= self.pixels[tuple(inner)]


def damage_mask(findings: Iterable[Finding], box: Region) -> Mask:
    """Return the findings' voxels in a box of (channels, volumes, slices, rows, columns)."""
    mask = np.zeros(region_shape(box), bool)
    for finding in findings:
        finding.mark(mask, box)
    return mask
