"""Keeping a fill within the range of the tissues round each hole."""

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.masks import bounding_box, depth_of
from napari_ftnn._inpaint.natural.canvas import Canvas
from napari_ftnn._utils.arrays import absolute_region, pad_region
from napari_ftnn._utils.types import Array, Mask, Region

_AROUND = 5  # voxels
_TAIL = 0.001  # a vessel or a noisy voxel is no tissue
_FEWEST_AROUND = 200


class Limits:
    def __init__(self, canvas: Canvas) -> None:
        self._layers = canvas.layers
        self._holes: list[tuple[Region, Mask, Array]] = []
        box = pad_region(bounding_box(canvas.wanted), _AROUND, canvas.wanted.shape)
        labels, _ = ndimage.label(canvas.wanted[box])
        places = ndimage.find_objects(labels)
        for label in np.unique(labels[depth_of(canvas.wanted[box]) > 1]):
            near = pad_region(places[label - 1], _AROUND, labels.shape)
            hole, region = labels[near] == label, absolute_region(near, box)
            around = ndimage.maximum_filter(hole, 2 * _AROUND + 1) & ~canvas.missing[region]
            if np.count_nonzero(around) >= _FEWEST_AROUND:
                ends = np.quantile(canvas.layers[:, *region][:, around], (_TAIL, 1 - _TAIL), axis=1)
                self._holes.append((region, hole, ends[..., None]))

    def apply(self) -> None:
        for region, hole, (low, high) in self._holes:
            layers = self._layers[:, *region]
            layers[:, hole] = np.clip(layers[:, hole], low, high)
