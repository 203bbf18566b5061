"""Splitting a box into overlapping tiles, and the weights that blend them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from napari_ftnn._utils.arrays import region_shape
from napari_ftnn._utils.types import Array, Floats, Region, Shape


@dataclass(frozen=True)
class Tile:
    """A box of the stack, and how far it overlaps the tiles before and after it on each axis."""

    box: Region
    leading: Shape = (0, 0, 0)
    trailing: Shape = (0, 0, 0)

    @property
    def voxels(self) -> int:
        return math.prod(region_shape(self.box))

    def weight(self) -> Floats | None:
        """Return the fraction of the blend so far that this tile replaces, or None for all of it.

        Tiles are weighted by linear ramps that sum to one. Pasted in raster order, a tile takes its
        weight over the total of the weights so far, so no sums need storing.
        """
        if not any(self.leading):
            return None
        own: Array = np.ones((), np.float32)
        so_far = own
        for axis in (2, 1, 0):
            length = self.box[axis].stop - self.box[axis].start
            rising = _ramp(length, self.leading[axis])
            weight = np.minimum(rising, _ramp(length, self.trailing[axis])[::-1])
            shape = (-1, *(1,) * (2 - axis))
            own = weight.reshape(shape) * own
            so_far = (1 - rising).reshape(shape) + weight.reshape(shape) * so_far
        return np.asarray(own / so_far)


def _ramp(length: int, overlap: int) -> Floats:
    return np.minimum(np.arange(1, length + 1) / (overlap + 1), 1).astype(np.float32)


def split_box(box: Region, largest: Shape, overlap: Shape) -> list[Tile]:
    """Return tiles of about equal size, none longer than `largest`, in raster order."""
    per_axis = []
    for part, limit, common in zip(box, largest, overlap, strict=True):
        length = part.stop - part.start
        count = 1 if length <= limit else math.ceil((length - common) / (limit - common))
        if count > 1:
            common = min(common, length // (count + 1))  # only neighbours may overlap
        cuts = [part.start + i * (length - common) // count for i in range(count + 1)]
        per_axis.append(
            [
                (slice(cuts[i], cuts[i + 1] + common), common * (i > 0), common * (i < count - 1))
                for i in range(count)
            ]
        )
    return [Tile(*zip(*parts, strict=True)) for parts in itertools.product(*per_axis)]
