"""The result of `complete`."""

from dataclasses import dataclass, field

import numpy as np

from napari_ftnn._engine.result import Result
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Sliceable


@dataclass(frozen=True, kw_only=True, eq=False)
class CompletionResult(Result):
    """The result of `complete`.

    Attributes
    ----------
    recovered : array
        The input with its missing voxels filled in.
    estimated_psnr : float or None
        The expected PSNR of the filled voxels, in dB, measured on held-back voxels. None if
        the method holds none back, or nothing was missing.
    uncertainty : array or None
        If it was asked for: each voxel's expected (root-mean-square) error, in the data's
        units, and 0 where it was observed.
    {common attributes}

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.ones((4, 16, 16))
    >>> stack[2, 8, 8] = np.nan
    >>> float(ft.complete(stack).recovered[2, 8, 8])
    1.0
    """

    __module__ = "napari_ftnn"

    recovered: Sliceable = field(repr=False)
    estimated_psnr: float | None
    uncertainty: Sliceable | None = field(default=None, repr=False)

    @property
    def _filled_nothing(self) -> bool:
        # A result that was read back from a finished store has no history either.
        return not self.history and isinstance(self.recovered, np.ndarray)

    def _success_message(self, description: str, iterations: str) -> str:
        done = f"Done. {description}".strip()
        if self._filled_nothing:
            return description or "There was nothing to fill in."
        if self.settings.get("fill", "smooth") != "smooth":
            return f"{done} The fill is invented tissue, not for diagnosis."
        if self.estimated_psnr is not None:
            expected = f"an expected PSNR of {self.estimated_psnr:.1f} dB"
            return f"{done} The filled voxels are estimates, with {expected}."
        return super()._success_message(description, iterations)

    def _annotate(self, volume: Volume) -> Volume:
        return volume if self._filled_nothing else volume.filled(self.settings)
