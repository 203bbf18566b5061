"""The number, size and positions of the holes (connected regions) in a mask."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.types import Array, Mask


@dataclass(frozen=True)
class Holes:
    """The total size of a mask's holes, their number, and a voxel inside each."""

    voxels: int
    count: int
    millilitres: float | None  # if the voxels' size is known
    centres: list[Array]  # a central voxel of each, largest first; NaN along broadcast axes

    @classmethod
    def of(cls, missing: Mask, volume: Volume, most_placed: int = 1000) -> "Holes":
        """Measure the holes in `missing`, finding centres for the `most_placed` largest.

        `missing` has an axis for each of the volume's, of length 1 where the mask is broadcast.
        """
        flags = missing.any(axis=-1) if missing.ndim > len(volume.shape) else missing
        stack = volume.geometry.stack
        others = tuple(axis for axis in range(flags.ndim) if axis not in stack)
        # A hole that is in several volumes of a series is one hole.
        shape = [1 if axis in others else size for axis, size in enumerate(volume.shape)]
        solid = np.broadcast_to(flags.any(axis=others, keepdims=True), shape)
        labels, count = ndimage.label(solid, np.ones((3,) * solid.ndim))
        boxes, sizes = ndimage.find_objects(labels), np.bincount(labels[solid], minlength=1)
        centres = []
        for index in np.argsort(-sizes[1:], kind="stable")[:most_placed]:
            inside = np.argwhere(labels[boxes[index]] == index + 1) + [
                s.start for s in boxes[index]
            ]
            middle = inside[np.square(inside - inside.mean(axis=0)).sum(axis=1).argmin()]
            through = tuple(
                slice(None) if a in others else at % flags.shape[a] for a, at in enumerate(middle)
            )
            middle[list(others)] = np.argwhere(np.asarray(flags[through]))[0]
            centres.append(np.where(np.equal(flags.shape, volume.shape), middle, np.nan))
        voxels = int(sizes.sum())
        return cls(voxels, int(count), _millilitres(voxels, volume), centres)

    def __str__(self) -> str:
        """Return a summary such as "1,300 voxels (1.3 ml) in 37 holes"."""
        return f"{_in_words(self.voxels, self.millilitres)} in {format_count(self.count, 'hole')}"


def size_in_words(voxels: int, volume: Volume) -> str:
    """Return a size such as "1,300 voxels (1.3 ml)", using the volume's voxel size."""
    return _in_words(voxels, _millilitres(voxels, volume))


def _in_words(voxels: int, millilitres: float | None) -> str:
    size = "" if millilitres is None else f" ({float(f'{millilitres:.3g}'):g} ml)"
    return format_count(voxels, "voxel") + size


def _millilitres(voxels: int, volume: Volume) -> float | None:
    """Convert a number of voxels to millilitres. Return None if their size is unknown."""
    geometry = volume.geometry
    if not (geometry.unit and "Z" in geometry.axes):
        return None
    cell = geometry.in_millimetres()[np.ix_(geometry.stack, geometry.stack)]
    return voxels * abs(float(np.linalg.det(cell))) / 1000
