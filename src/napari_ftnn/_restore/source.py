"""The input of `restore`, with what was measured on the whole of it."""

import dataclasses
from typing import Any

import numpy as np

from napari_ftnn._engine.inputs import BroadcastArray, Source
from napari_ftnn._engine.layout import Layout
from napari_ftnn._restore.axes import Axes, Units
from napari_ftnn._restore.damage.findings import Finding
from napari_ftnn._restore.noise.model import NoiseModel
from napari_ftnn._restore.noise.patch_filter import Geometry
from napari_ftnn._restore.options import RestoreOptions
from napari_ftnn._utils.types import Array, Floats, Region, Sliceable


@dataclasses.dataclass(frozen=True)
class Diagnosis:
    """What is wrong with the input. It is the same for every tile."""

    options: RestoreOptions
    units: Units
    findings: list[Finding]
    noise: NoiseModel | None = None  # None if it was not looked for
    geometry: Geometry | None = None  # of the patches; None if no noise is to be removed
    is_constant: bool = False


class RestoreSource(Source):
    """The input and its mask, with the user's map of the noise and a diffusion series' table."""

    diagnosis: Diagnosis  # set before any piece is solved

    def __init__(
        self, data: Sliceable, missing: Any, layout: Layout, sigma: Any, gradients: Array | None
    ) -> None:
        super().__init__(data, missing, layout)
        self.axes, self.gradients = Axes.of(layout), gradients
        self.sigma_map = None if sigma is None else BroadcastArray(sigma, layout, "map of sigma")

    def read_sigma(self, region: Region, units: Units) -> Floats | None:
        """Return the user's map in working units and the five axes, some of which may repeat."""
        if self.sigma_map is None:
            return None
        sigma = np.asarray(self.axes.arrange(self.sigma_map.read(region)) / units.scale, np.float32)
        if not np.all(np.isfinite(sigma) & (sigma >= 0)):
            raise ValueError(
                "The map of sigma has negative values or NaNs. Give a standard deviation at each "
                "voxel, or leave it out to have it measured."
            )
        return sigma

    def residual(self, region: Region, estimate: Array) -> Array:
        """Return the input minus its `estimate`, also under a mask, and 0 where it is no number."""
        values = self.read(region)[0]
        return np.asarray(np.where(np.isfinite(values), values, estimate) - estimate)

    def other_blocks(self, region: Region) -> list[Array]:
        return [] if self.sigma_map is None else [self.sigma_map.read(region)]
