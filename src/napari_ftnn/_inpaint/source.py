"""The arrays that a fill reads: the data, its grown mask, the guides and the tissue mask."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_ftnn._engine.inputs import BroadcastArray, Source
from napari_ftnn._engine.job import Job
from napari_ftnn._imaging.masks import dilate, dilation_radius
from napari_ftnn._utils.arrays import pad_region, relative_region
from napari_ftnn._utils.types import Array, Floats, Mask, Region, Sliceable


class FillSource(Source):
    """A source whose mask is dilated by the `grow` option as it is read."""

    guides_are_aligned = False
    gradients: Array | None = None  # of a diffusion series: b, x, y and z for each volume

    def __init__(
        self, data: Sliceable, missing: Any, job: Job, guide: Any = None, tissue: Any = None
    ) -> None:
        super().__init__(data, missing, job.layout)
        self._options, self._spacing = job.shared, job.growth_spacing
        if guide is None:
            guide = []
        self.set_guides(guide if isinstance(guide, list | tuple) else [guide])
        self._tissue = None if tissue is None else BroadcastArray(tissue, job.layout, "tissue mask")

    def set_guides(self, guides: Sequence[Sliceable]) -> None:
        """Replace the guides, after checking that each fits the data."""
        self.guides = [BroadcastArray(guide, self.layout, "guide") for guide in guides]

    def read(self, region: Region) -> tuple[Array, Mask]:
        if not (distance := self._options.grow):
            return super().read(region)
        around = pad_region(region, dilation_radius(distance, self._spacing), self.layout.shape)
        values, missing = super().read(around)
        inner = relative_region(region, around)
        return values[inner], dilate(missing, distance, self._spacing)[inner]

    def read_ungrown(self, region: Region) -> tuple[Array, Mask]:
        """Read as `read` does, with the mask as the user gave it."""
        return super().read(region)

    def read_guides(self, region: Region) -> list[Floats]:
        """Return each guide in `region`: NaN where it is unknown, of length 1 where it repeats."""
        blocks = (guide.read(region) for guide in self.guides)
        with np.errstate(over="ignore"):
            return [np.ma.filled(block.astype(np.float32), np.nan) for block in blocks]

    def read_tissue(self, region: Region) -> Mask | None:
        """Return the user's mask of the tissue to fill from, of length 1 where it repeats."""
        return None if self._tissue is None else self._tissue.read_flags(region)

    def unusable(self, region: Region, missing: Mask) -> Mask:
        # The tissue fill restores the rim that `grow` adds, so it uses the values there.
        return self.read_ungrown(region)[1] if self._options.fill == "tissue" else missing

    def other_blocks(self, region: Region) -> list[Array]:
        tissue = self.read_tissue(region)
        return [*self.read_guides(region), *([] if tissue is None else [tissue])]
