"""What became of each input: a line on the screen, a row of summary.csv, a part of the report."""

import csv
import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._types import Mask
from napari_ftnn.cli.run import Run
from napari_ftnn.io.holes import Holes
from napari_ftnn.io.study import Subject
from napari_ftnn.io.table import Cell, write_csv
from napari_ftnn.report import page

COLUMNS = ["input", "output", "mask", "holes", "voxels", "millilitres", "warnings", "outcome"]
DONE, SKIPPED = "done", "skipped: done earlier"
_MOST_COUNTED = 1 << 28  # voxels


@dataclasses.dataclass
class Outcome:
    """It is filled in as the input is worked on."""

    subject: Subject
    output: Path | None = None
    ending: str = DONE
    warnings: list[str] = dataclasses.field(default_factory=list)
    figures: dict[str, Cell] = dataclasses.field(default_factory=dict)  # by column

    @property
    def failed(self) -> bool:
        return self.ending not in (DONE, SKIPPED)

    @property
    def state(self) -> str:
        return page.FAILED if self.failed else page.DOUBTFUL if self.warnings else page.SOUND

    def row(self) -> dict[str, Cell]:
        known: dict[str, Cell] = {"input": self.subject.path, "output": self.output}
        known |= {"mask": self.subject.files.get("mask"), "warnings": " ".join(self.warnings)}
        return known | self.figures | {"outcome": self.ending}


def holes_of(run: Run) -> tuple[Mask, Holes] | None:
    """What a run fills, before the mask is grown; None if that is too large to count."""
    data = run.volume.data
    if math.prod(data.shape) > _MOST_COUNTED:
        return None
    missing = np.asarray(run.recipe.settings.get("missing", np.zeros((1,) * len(data.shape)))) != 0
    if data.dtype.kind == "f" and (gaps := np.isnan(np.asarray(data))).any():
        missing = missing | gaps
    return missing, Holes.of(missing, run.volume)


class Summary:
    """summary.csv. It keeps an earlier call's rows for the outputs that this one leaves alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows: dict[Path, list[Cell]] = {}
        self.is_ours = not path.exists()
        if path.is_file():
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                header, *rows = list(csv.reader(file)) or [[]]
            self.is_ours = header == COLUMNS
            for row in rows if self.is_ours else ():
                if len(row) == len(COLUMNS):
                    self._rows[Path(row[0]).resolve()] = list(map(_read_cell, COLUMNS, row))

    def earlier(self, subject: Subject) -> dict[str, Any]:
        return dict(zip(COLUMNS, self._rows.get(subject.path.resolve(), ()), strict=False))

    def add(self, outcome: Outcome) -> None:
        """Write the table anew, so that it is up to date however the call ends."""
        row = outcome.row()
        self._rows[outcome.subject.path.resolve()] = [row.get(name) for name in COLUMNS]
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(self.path, COLUMNS, self._rows.values())


def _read_cell(column: str, text: str) -> Cell:
    if not text:
        return None
    if column in ("input", "output", "mask"):
        return Path(text)
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return text.removeprefix("'")
