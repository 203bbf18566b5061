"""The files that cover all inputs, made from the manifest: the tables and the report."""

import csv
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from napari_ftnn._batch import report, sidecars
from napari_ftnn._batch.manifest import DONE, Entry, Manifest, absolute
from napari_ftnn._batch.outputs import ProtectedInputs, exists_error
from napari_ftnn._batch.request import Request
from napari_ftnn._io import formats
from napari_ftnn._io.table import Cell, write_csv
from napari_ftnn._tasks import TASKS
from napari_ftnn._utils.errors import warn

SKIPPED = "skipped: done earlier"


class Tables:
    """Writes summary.csv, the reporter's table and report.html. Other programs' files are kept."""

    def __init__(self, request: Request, manifest: Manifest, protected: ProtectedInputs) -> None:
        """Choose the files to write, or raise a FileError if one that was asked for is taken."""
        self._request, self._manifest, self._reporter = request, manifest, request.reporter
        self.skipped: set[str] = set()  # the keys of the entries that this call skipped
        self._writers: dict[Path, Callable[[Path], None]] = {}
        asked, table = request.reporter.products, self._reporter.table_name
        self.report = self._path("report.html") if "report" in asked else None
        files = [("report", "report.html", _is_report, self._write_report)]
        if table:
            files.append((table, f"{table}.csv", self._is_own_table, self._write_own_table))
        for product, name, is_ours, write in files:
            path = self._path(name)
            if product in asked:
                protected.check(path)
                if path.exists() and not (is_ours(path) or request.overwrite):
                    raise exists_error(path)
            # One that an earlier call asked for is kept up to date.
            if product in asked or (self._has(product) and is_ours(path)):
                self._writers[path] = write
        if request.writes_folder:
            path = self._path("summary.csv")
            if not path.exists() or _is_summary(path) or request.overwrite:
                self._writers[path] = self._write_summary
            else:
                warn(f"No summary is written. {exists_error(path)}")

    def write(self) -> list[Exception]:
        """Write every file anew, and return the errors of those that could not be written."""
        errors: list[Exception] = []
        if not any(self._manifest):
            return errors
        writers = dict(self._writers)
        if any(sidecars.LINK in entry.outputs.values() for entry in self._manifest):
            writers[self._path(sidecars.DESCRIPTION)] = sidecars.describe_derivative
        for path, write in writers.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                write(path)
            except (OSError, ValueError) as error:
                errors.append(error)
        return errors

    def _path(self, name: str) -> Path:
        output = self._request.output
        if self._request.writes_folder:
            return output / name
        return output.with_name(f"{formats.split_name(output)[0]}_{name}")

    def _has(self, product: str) -> bool:
        return any(product in entry.products for entry in self._own_entries())

    def _own_entries(self) -> list[Entry]:
        return [entry for entry in self._manifest if entry.task == self._request.task.name]

    def _row(self, entry: Entry) -> dict[str, Cell]:
        row: dict[str, Cell] = {"input": _shown(entry), "warnings": " ".join(entry.warnings)}
        row["output"] = entry.main and self._manifest.folder / entry.main
        row["mask"] = entry.mask and Path(entry.mask)
        row["outcome"] = SKIPPED if entry.key in self.skipped else entry.outcome
        return row | entry.figures

    def _columns(self, entries: Collection[Entry]) -> list[str]:
        tasks = [TASKS[name] for name in dict.fromkeys(e.task for e in entries) if name in TASKS]
        columns = ["input"]
        if any(entry.main for entry in entries) or any(task.takes_mask for task in tasks):
            columns.append("output")
        if any(task.takes_mask for task in tasks):
            columns.append("mask")
        columns += dict.fromkeys(name for task in tasks for name in task.reporter.figures)
        return [*columns, "warnings", "outcome"]

    def _write_summary(self, path: Path) -> None:
        columns = self._columns(entries := list(self._manifest))
        write_csv(path, columns, (list(map(self._row(entry).get, columns)) for entry in entries))

    def _write_own_table(self, path: Path) -> None:
        def cell(stored: Any) -> Cell:
            return self._manifest.folder / stored["path"] if isinstance(stored, dict) else stored

        columns = self._reporter.table_columns
        rows = [
            [_shown(entry), *(cell(row.get(name)) for name in columns[1:])]
            for entry in self._own_entries()
            for row in (entry.rows if entry.outcome == DONE else ())
        ]
        write_csv(path, columns, rows)

    def _is_own_table(self, path: Path) -> bool:
        header = _header(path)
        return len(header) > 2 and set(header) <= set(self._reporter.table_columns)

    def _write_report(self, path: Path) -> None:
        reporter, entries = self._reporter, self._own_entries()
        headings = [name for name in self._columns(entries) if name != "output"]
        inputs = []
        for entry in entries:
            doubts = [w for w in entry.warnings if not w.startswith(reporter.harmless_warnings)]
            state, notes = report.FAILED, [entry.outcome]
            if entry.outcome == DONE:
                state, notes = report.DOUBTFUL if doubts else report.FINE, entry.warnings
            cells = list(map(self._row(entry).get, headings))
            inputs.append(report.Input(entry, cells, state, notes))
        report.write_report(path, reporter, headings, inputs, self._manifest)


def _shown(entry: Entry) -> Path:
    """Return an input's path as the user wrote it, if that still resolves to it."""
    leads_there = absolute(Path(entry.given)) == entry.input or not os.path.exists(entry.input)
    return Path(entry.given if leads_there else entry.input)


def _start_of(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(1000)


def _header(path: Path) -> list[str]:
    return next(csv.reader(_start_of(path).splitlines()), [])


def _is_summary(path: Path) -> bool:
    header = _header(path)
    figures = {name for task in TASKS.values() for name in task.reporter.figures}
    has_our_ends = header[:1] + header[-2:] == ["input", "warnings", "outcome"]
    return has_our_ends and set(header[1:-2]) <= {"output", "mask", *figures}


def _is_report(path: Path) -> bool:
    return report.GENERATOR in _start_of(path)
