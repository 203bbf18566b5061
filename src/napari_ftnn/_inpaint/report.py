"""What a summary and a report say of a filled scan."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._batch import inputs
from napari_ftnn._batch.run import Run
from napari_ftnn._batch.summary import Outcome
from napari_ftnn._inpaint.report_pictures import hole_pictures
from napari_ftnn._io.hole_statistics import Holes
from napari_ftnn._utils.types import Mask

_MOST_COUNTED = 1 << 28  # voxels


class Fills:
    title = "Filled scans"
    note = "Filled voxels are estimates, and not for diagnosis. The line is the mask's outline."
    figures = ("holes", "voxels", "millilitres")
    columns = ("input", "output", "mask", *figures, "warnings", "outcome")
    headings = ("input", "mask", "holes", "millilitres", "warnings", "outcome")

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments

    def describe(self, outcome: Outcome, run: Run, result: Any) -> str:
        """Count the holes, and return their pictures if there is a report."""
        return self._described(outcome, run, result.recovered)

    def describe_again(self, outcome: Outcome, run: Run, output: Path) -> str:
        # The result is trimmed already, and is its file's only array.
        given = self._arguments
        plain = argparse.Namespace(name=None, channel_axis=given.channel_axis, match=given.match)
        filled = inputs.Input(run.volume, run.volume, plain).image(output)
        return self._described(outcome, run, filled)

    def _described(self, outcome: Outcome, run: Run, filled: Any) -> str:
        if (found := _holes_of(run)) is None:
            return ""
        missing, holes = found
        counts = holes.count, holes.voxels, holes.millilitres
        outcome.figures = dict(zip(self.figures, counts, strict=True))
        if not holes.count:
            outcome.warnings.append("There was nothing to fill in.")
        return hole_pictures(run.volume, filled, missing, holes) if self._arguments.report else ""


def _holes_of(run: Run) -> tuple[Mask, Holes] | None:
    """What a run fills, before the mask is grown; None if that is too large to count."""
    data = run.volume.data
    if math.prod(data.shape) > _MOST_COUNTED:
        return None
    missing = np.asarray(run.config.settings.get("missing", np.zeros((1,) * len(data.shape)))) != 0
    if data.dtype.kind == "f" and (gaps := np.isnan(np.asarray(data))).any():
        missing = missing | gaps
    return missing, Holes.of(missing, run.volume)
