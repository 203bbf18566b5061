"""A lesion and what lies round it. Lengths are in the finest side of a voxel."""

import functools
from dataclasses import dataclass

import numpy as np

from napari_ftnn._imaging.local_means import local_mean
from napari_ftnn._imaging.masks import dilate
from napari_ftnn._utils.types import Array, Floats, Mask

_LEAST_RIM = 2.0  # whatever `grow` is, tissue this near to the mask is not taken for sound
_BORDER = 3.0  # beyond the rim: the shell whose commonest tissue the lesion lies in
_DENOISING = 0.7


@dataclass(frozen=True)
class Lesion:
    values: Floats  # zero in `core`
    core: Mask  # the mask as it was given
    rim: Mask  # what `grow` added
    outside: Mask  # no part of the subject, as round a stripped brain
    spacing: Array  # its least is 1

    def sigma(self, length: float) -> Array:
        """A length in voxels along each axis; none along an axis of one."""
        return np.where(np.array(self.core.shape) > 1, length / self.spacing, 0.0)

    @functools.cached_property
    def suspect(self) -> Mask:
        """What the lesion may have touched."""
        return self.rim | dilate(self.core, _LEAST_RIM, self.spacing.tolist())

    @functools.cached_property
    def clear(self) -> Mask:
        return ~(self.suspect | self.outside)

    @functools.cached_property
    def border(self) -> Mask:
        return dilate(self.suspect, _BORDER, self.spacing.tolist()) & self.clear

    @functools.cached_property
    def denoised(self) -> Floats:
        return local_mean(self.values, ~self.core, self.sigma(_DENOISING))
