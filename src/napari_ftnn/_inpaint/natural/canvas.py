"""What a natural fill paints on."""

from dataclasses import dataclass

import numpy as np

from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Region

_SHORTEST_FREE_AXIS = 8


@dataclass(frozen=True)
class Canvas:
    layers: Floats  # (channels, slices, rows, columns), smoothly filled where `wanted`
    missing: Mask  # never copied from
    wanted: Mask
    spacing: Array
    workers: Workers
    rng: np.random.Generator

    def grey(self, region: Region = ()) -> Floats:
        """A new array, in which places are compared."""
        return np.asarray(self.layers[:, *region].mean(axis=0))

    @property
    def free_axes(self) -> Mask:
        """The axes that are long enough to move, turn and mirror along."""
        return np.array(self.missing.shape) >= _SHORTEST_FREE_AXIS
