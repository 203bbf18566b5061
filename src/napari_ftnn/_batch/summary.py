"""What became of each input: a line on the screen, a row of summary.csv, a part of the report."""

import csv
import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from napari_ftnn._background.remarks import REDUCED
from napari_ftnn._batch import report
from napari_ftnn._batch.pairing import Subject
from napari_ftnn._io.table import Cell, write_csv

DONE, SKIPPED = "done", "skipped: done earlier"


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
        doubts = [warning for warning in self.warnings if not warning.startswith(REDUCED)]
        return report.FAILED if self.failed else report.DOUBTFUL if doubts else report.SOUND

    def row(self) -> dict[str, Cell]:
        known: dict[str, Cell] = {"input": self.subject.path, "output": self.output}
        known |= {"mask": self.subject.files.get("mask"), "warnings": " ".join(self.warnings)}
        return known | self.figures | {"outcome": self.ending}


class Table:
    """A CSV file with rows for each input. It keeps an earlier call's for those left alone."""

    def __init__(self, path: Path, columns: list[str]) -> None:
        """The first column names the input."""
        self.path, self._columns = path, columns
        self._rows: dict[Path, list[list[Cell]]] = {}
        self.is_ours = not path.exists()
        if path.is_file():
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                header, *rows = list(csv.reader(file)) or [[]]
            self.is_ours = header == columns
            for row in rows if self.is_ours else ():
                if len(row) == len(columns):
                    own = self._rows.setdefault(Path(row[0]).resolve(), [])
                    own.append(list(map(_read_cell, columns, row)))

    def earlier(self, subject: Subject) -> dict[str, Any]:
        rows = self._rows.get(subject.path.resolve()) or [[]]
        return dict(zip(self._columns, rows[0], strict=False))

    def put(self, subject: Subject, rows: Iterable[Mapping[str, Cell]]) -> None:
        """Write the table anew, so that it is up to date however the call ends."""
        own = [[row.get(name) for name in self._columns] for row in rows]
        self._rows[subject.path.resolve()] = own
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(self.path, self._columns, itertools.chain(*self._rows.values()))


def _read_cell(column: str, text: str) -> Cell:
    if not text:
        return None
    if column in ("input", "output", "mask", "file", "clip"):
        return Path(text)
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return text.removeprefix("'")
