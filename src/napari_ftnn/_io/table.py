"""CSV writers whose output is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from napari_ftnn._io.errors import file_errors
from napari_ftnn._utils.atomic import atomic_path

Cell = str | Path | float | None

_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d([+-]\d\d:\d\d)?")  # is meant as a date


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write rows atomically, as UTF-8 with the byte-order mark that Excel needs.

    The bytes of a file name that are not UTF-8 are written as backslash escapes.
    """
    with (
        file_errors(path, "write"),
        atomic_path(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file,
    ):
        csv.writer(file).writerows([header, *([_cell(value) for value in row] for row in rows)])


def _cell(value: Cell) -> str:
    """Format one value so that a spreadsheet does not take it for a formula or a date."""
    if isinstance(value, Path):
        text = str(value)
        return text if text[0].isalnum() or text[0] in "./\\_" else f"./{text}"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, str):
        # Without the apostrophe, "=1+1" would run as a formula and "1-2" become a date.
        is_safe = value[:1].isalpha() or not value or _TIMESTAMP.fullmatch(value)
        return value if is_safe else "'" + value
    if value is None:
        return ""
    return f"{value:.6g}" if abs(value) < 1000 else str(round(value, 3))  # keep milliseconds


def write_table(path: Path, table: Any) -> None:
    """Write a pandas DataFrame that holds no user's text atomically, to three decimals."""
    with file_errors(path, "write"), atomic_path(path) as scratch:
        table.round(3).to_csv(scratch, index=False)
