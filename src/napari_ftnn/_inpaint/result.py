"""The result of `complete`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_ftnn._engine.result import Result
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Sliceable

_VISIBLE_RIM = 0.15  # of a lesion's contrast


@dataclass(frozen=True, kw_only=True, eq=False)
class CompletionResult(Result):
    """The result of `complete`.

    Attributes
    ----------
    recovered : array
        The input with its missing voxels filled in.
    estimated_psnr : float or None
        The expected PSNR of the filled voxels, in dB, measured on held-back voxels. None if
        the method holds none back, nothing was missing, or the checks doubt the fill.
    uncertainty : array or None
        If it was asked for: each voxel's expected (root-mean-square) error, in the data's
        units, and 0 where it was observed.
    fill_reason : str
        With ``fill="auto"``, why it chose ``settings["fill"]``. Otherwise it is empty.
    checks : dict of str to float
        What was measured of the finished fill, by name. docs/api.md lists the names. One that
        does not apply, as to scattered voxels, is left out.
    doubts : tuple of str
        The warnings that the checks gave.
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
    fill_reason: str = ""
    checks: dict[str, float] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"checks": {}} | state)  # a pickle of an earlier release has none

    @property
    def _filled_nothing(self) -> bool:
        # A result that was read back from a finished store has no history either.
        return not self.history and isinstance(self.recovered, np.ndarray)

    def _success_message(self, description: str, iterations: str) -> str:
        if self._filled_nothing:
            return description or "There was nothing to fill in."
        fill = self.settings.get("fill", "smooth")
        sentences = ["Done, but check the result." if self.doubts else "Done.", description]
        if self.fill_reason:
            sentences.append(f"Chose the {fill} fill: {self.fill_reason}.")
        if not self.doubts:
            sentences.append(self._describe_checks())
        if fill != "smooth":
            sentences.append("The fill is invented tissue, not for diagnosis.")
        elif self.estimated_psnr is not None:
            expected = f"an expected PSNR of {self.estimated_psnr:.1f} dB over those voxels alone"
            sentences.append(f"The filled voxels are estimates, with {expected}.")
        elif sentences[0] == "Done." and not any(sentences[2:]):
            return super()._success_message(description, iterations)
        return " ".join(filter(None, sentences))

    def _describe_checks(self) -> str:
        """Say how much of the lesions' contrast is left, in the mask and just outside it."""
        if "contrast_left" not in self.checks:
            return ""
        said = f"{self.checks['contrast_left']:.0%} of the lesions' contrast is left"
        rim = self.checks.get("rim_contrast_left", 0)
        if rim > _VISIBLE_RIM and not self.settings.get("grow"):
            said += f", and {rim:.0%} just outside the mask; growing it by 2 mm takes that in"
        return f"{said}."

    def _annotate(self, volume: Volume) -> Volume:
        return volume if self._filled_nothing else volume.filled(self.settings)
