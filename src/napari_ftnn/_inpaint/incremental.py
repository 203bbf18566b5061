"""Incremental update of a completion while its mask is edited, one region at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._engine.layout import Layout
from napari_ftnn._imaging.masks import bounding_box
from napari_ftnn._utils.arrays import (
    absolute_region,
    full_region,
    pad_region,
    region_shape,
    relative_region,
    result_dtype,
)
from napari_ftnn._utils.types import Array, Mask, Region

_NEAR = 3  # voxels: holes this close to an edit are filled again with it
_FAR = 32  # but only this far, so that scattered damage does not make every edit global
_CONTEXT = 14  # voxels around the holes that the solver is given
_THICK = 11  # voxels: a natural fill of anything thinner takes only texture, from near by

# Fills a part of the data, given its values, its gaps and where it lies.
Complete = Callable[[Array, Mask, Region], Array]


@dataclass(frozen=True)
class Patch:
    """New values for a region, and the mask that they are for."""

    region: Region
    values: Array
    missing: Mask


class Refill:
    """A completed array, and the mask that it was last filled for."""

    def __init__(self, data: Array, layout: Layout) -> None:
        self.data, self._layout = data, layout
        self.recovered = data.astype(result_dtype(data.dtype), order="C")
        self.unknown = np.isnan(self.recovered)
        self.recovered[self.unknown] = 0
        self._filled = np.zeros(data.shape, bool)

    def patch(self, mask: Mask, complete: Complete, *, natural: bool = False) -> Patch | None:
        """Compute the update for a new `mask`, or None if it is unchanged.

        This changes nothing: pass the patch to `apply`, or drop it.
        """
        missing = mask | self.unknown
        changed = missing != self._filled
        if not changed.any():
            return None
        edit = bounding_box(changed)
        around = self._grown(edit, _FAR)
        labels, _ = ndimage.label(missing[around])
        near = labels[relative_region(self._grown(edit, _NEAR), around)]
        stale = np.isin(labels, np.unique(near[near > 0])) | changed[around]
        local = bounding_box(stale)
        core = absolute_region(local, around)
        context = self._grown(core, _CONTEXT)
        values, gaps = self.data[context], missing[context]
        if natural and min(self._layout.along_stack(region_shape(core))) >= _THICK:
            # It may copy from anywhere. Far holes keep their fills, so that they cost no time.
            gaps = np.zeros_like(missing)
            gaps[context], context = missing[context], full_region(missing.shape)
            values = np.where(missing, self.recovered, self.data)
        solved = complete(values, gaps, context)[relative_region(core, context)]
        return Patch(core, np.where(stale[local], solved, self.recovered[core]), missing[core])

    def patch_whole(self, mask: Mask, complete: Complete) -> Patch | None:
        """Compute the update of the whole array, for a fill that depends on the whole mask."""
        missing, everything = mask | self.unknown, full_region(mask.shape)
        if np.array_equal(missing, self._filled):
            return None
        return Patch(everything, complete(self.data, missing, everything), missing)

    def apply(self, patch: Patch) -> None:
        """Write a patch into the result."""
        self.recovered[patch.region] = patch.values
        self._filled[patch.region] = patch.missing

    def _grown(self, region: Region, margin: int) -> Region:
        """Return `region` widened by `margin` along the stack's axes, and whole otherwise."""
        shape, axes = self._layout.shape, self._layout.stack_axes
        return pad_region(region, [margin if a in axes else n for a, n in enumerate(shape)], shape)
