"""The working arrays of a natural fill, and the limits on its values."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.masks import bounding_box, fine_axes, hole_depth, unit_length
from napari_ftnn._utils.arrays import absolute_region, pad_region
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Region

_SHORTEST_FREE_AXIS = 8  # voxels
_MARGIN = 5  # voxels around a hole that set its range of values
_TAIL = 0.001  # the quantile ignored at each end, for vessels and noise
_MIN_VOXELS = 200  # with fewer around it, a hole is not clipped


@dataclass(frozen=True)
class Canvas:
    """The stacks that a natural fill changes in place, with their masks and voxel spacing."""

    layers: Floats  # (channels, slices, rows, columns), smoothly filled where `wanted`
    missing: Mask  # never copied from
    wanted: Mask
    spacing: Array
    workers: Workers
    rng: np.random.Generator

    def grey(self, region: Region = ()) -> Floats:
        """Return the mean of the channels in `region`, as a new array."""
        return np.asarray(self.layers[:, *region].mean(axis=0))

    @property
    def free_axes(self) -> Mask:
        """Return which axes are long and fine enough to shift, rotate and mirror along."""
        return self.fine_axes & (np.array(self.missing.shape) >= _SHORTEST_FREE_AXIS)

    @property
    def fine_axes(self) -> Mask:
        """Return the axes along which neighbours share their grain: not across thick slices."""
        return fine_axes(self.spacing, self.missing.shape)

    @property
    def has_thick_slices(self) -> bool:
        return bool(np.any(~self.fine_axes & (np.array(self.missing.shape) > 1)))

    def depth(self, holes: Mask) -> Array:
        """Return each voxel's depth in `holes`, in unit lengths along the fine axes."""
        if not self.has_thick_slices:
            return hole_depth(holes)
        voxel = self.spacing.min() / unit_length(self.spacing, self.missing.shape)
        return np.ceil(hole_depth(holes, self.fine_axes) * voxel).astype(np.int32)


class ValueLimits:
    """The range of the observed values around each hole of a canvas."""

    def __init__(self, canvas: Canvas) -> None:
        self._layers = canvas.layers
        self._holes: list[tuple[Region, Mask, Array]] = []
        box = pad_region(bounding_box(canvas.wanted), _MARGIN, canvas.wanted.shape)
        labels, _ = ndimage.label(canvas.wanted[box])
        places = ndimage.find_objects(labels)
        for label in np.unique(labels[hole_depth(canvas.wanted[box]) > 1]):
            near = pad_region(places[label - 1], _MARGIN, labels.shape)
            hole, region = labels[near] == label, absolute_region(near, box)
            around = ndimage.maximum_filter(hole, 2 * _MARGIN + 1) & ~canvas.missing[region]
            if np.count_nonzero(around) >= _MIN_VOXELS:
                ends = np.quantile(canvas.layers[:, *region][:, around], (_TAIL, 1 - _TAIL), axis=1)
                self._holes.append((region, hole, ends[..., None]))

    def apply(self) -> None:
        """Clip each hole of the canvas to its range, in place."""
        for region, hole, (low, high) in self._holes:
            layers = self._layers[:, *region]
            layers[:, hole] = np.clip(layers[:, hole], low, high)
