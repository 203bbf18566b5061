"""A lesion and the zones around it. Lengths are as `unit_length` measures them."""

import functools
from dataclasses import dataclass

import numpy as np

from napari_ftnn._imaging.local_means import local_mean
from napari_ftnn._imaging.masks import dilate, dilation_radius
from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.types import Array, Floats, Mask, Region, Shape

_MIN_RIM = 2.0  # whatever `grow` is, tissue this near to the mask is not taken as healthy
_BORDER = 3.0  # beyond the rim: the shell whose commonest tissue the lesion lies in
_DENOISING = 0.7
_SURROUNDINGS = 16.0


def surroundings(box: Region, spacing: Array, shape: Shape) -> Region:
    """Return the part of a stack of `shape` in which the tissue around `box` is measured."""
    return pad_region(box, dilation_radius(_SURROUNDINGS, spacing.tolist()), shape)


@dataclass(frozen=True)
class Lesion:
    """A box of a scan, with the masks of a lesion's core and rim."""

    values: Floats  # zero in `core`
    core: Mask  # the mask as it was given
    rim: Mask  # what `grow` added
    outside: Mask  # no part of the subject, as around a stripped brain
    spacing: Array  # in unit lengths

    def sigma(self, length: float) -> Array:
        """Convert a length to voxels along each axis, with zero for an axis of length 1."""
        return np.where(np.array(self.core.shape) > 1, length / self.spacing, 0.0)

    @functools.cached_property
    def suspect(self) -> Mask:
        """Return the voxels that the lesion may have affected."""
        return self.rim | dilate(self.core, _MIN_RIM, self.spacing.tolist())

    @functools.cached_property
    def clear(self) -> Mask:
        """Return the subject's voxels that the lesion has not affected."""
        return ~(self.suspect | self.outside)

    @functools.cached_property
    def border(self) -> Mask:
        """Return the shell of unaffected voxels around the lesion."""
        return dilate(self.suspect, _BORDER, self.spacing.tolist()) & self.clear

    @functools.cached_property
    def denoised(self) -> Floats:
        """Return a slight blur of the voxels outside the core."""
        return local_mean(self.values, ~self.core, self.sigma(_DENOISING))
