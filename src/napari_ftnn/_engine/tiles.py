"""Cutting a stack into boxes around the damage, and boxes into overlapping tiles."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._engine.statistics import CELL
from napari_ftnn._utils.arrays import pad_region, region_shape
from napari_ftnn._utils.types import Array, Floats, Mask, Region, Shape

_MOST_BOXES = 8
# Around a hole: room for the model's blocks, and for a held-back copy of the hole.
_LEAST_MARGIN, _MOST_MARGIN = 16, 40


@dataclass(frozen=True)
class Tile:
    """A box of the stack, and how far it overlaps the tiles before and after it on each axis."""

    box: Region
    leading: Shape = (0, 0, 0)
    trailing: Shape = (0, 0, 0)

    @property
    def voxels(self) -> int:
        return math.prod(region_shape(self.box))

    def share(self) -> Floats | None:
        """How much of the running blend this tile replaces; None if all of it.

        Tiles are weighted by linear ramps that sum to one. Pasted in raster order, a tile
        takes its weight over the total of the weights so far, so no sums need storing.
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
    """Tiles of about equal size, none longer than `largest`, in raster order."""
    per_axis = []
    for part, limit, shared in zip(box, largest, overlap, strict=True):
        length = part.stop - part.start
        count = 1 if length <= limit else math.ceil((length - shared) / (limit - shared))
        if count > 1:
            shared = min(shared, length // (count + 1))  # only neighbours may overlap
        cuts = [part.start + i * (length - shared) // count for i in range(count + 1)]
        per_axis.append(
            [
                (slice(cuts[i], cuts[i + 1] + shared), shared * (i > 0), shared * (i < count - 1))
                for i in range(count)
            ]
        )
    return [Tile(*zip(*parts, strict=True)) for parts in itertools.product(*per_axis)]


def damage_boxes(damage: Mask, shape: Shape) -> list[Region]:
    """Disjoint boxes that hold all the damage with a margin, so that cost follows the holes."""
    labels, count = ndimage.label(damage, np.ones((3, 3, 3)))
    if count > _MOST_BOXES:
        labels = damage.astype(np.uint8)
    boxes = []
    for cells in ndimage.find_objects(labels):
        margin = min(max(min(region_shape(cells)) * CELL, _LEAST_MARGIN), _MOST_MARGIN)
        voxels = tuple(slice(part.start * CELL, part.stop * CELL) for part in cells)
        boxes.append(pad_region(voxels, margin, shape))
    return _merged(boxes)


def enclosing(boxes: list[Region]) -> Region:
    return tuple(
        slice(min(part.start for part in parts), max(part.stop for part in parts))
        for parts in zip(*boxes, strict=True)
    )


def _merged(boxes: list[Region]) -> list[Region]:
    for first, second in itertools.combinations(boxes, 2):
        pairs = list(zip(first, second, strict=True))
        if all(a.start < b.stop and b.start < a.stop for a, b in pairs):
            union = enclosing([first, second])
            return _merged([union, *(box for box in boxes if box not in (first, second))])
    return boxes
