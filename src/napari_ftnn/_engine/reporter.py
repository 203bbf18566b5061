"""What a command says about each input beyond its arrays: figures, tables and pictures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from napari_ftnn._io.table import Cell
from napari_ftnn._io.trim import Trim
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ReportOptions(Options):
    """The flags of a reporter. Each boolean asks for one more product."""

    report: bool = option(bool, False, "Report", "write report.html too")


@dataclass(frozen=True, kw_only=True)
class FinishedRun:
    """One input of a command, with its result."""

    source: Path
    folder: Path  # of the outputs and the report
    volume: Volume  # as it was solved
    untrimmed: Volume
    trim: Trim
    arguments: Mapping[str, Any]  # of the task's function
    result: Any
    # Takes a product, a file name such as "objects.csv" and a function that writes to a path. It
    # saves the file beside the input's other outputs, unless it is there, and returns its path.
    save: Callable[[str, str, Callable[[Path], object]], Path]
    progress: Callable[[float], object]  # takes the fraction that is done


@dataclass
class Description:
    """What a reporter found in one result."""

    figures: dict[str, Cell] = field(default_factory=dict)  # by column of summary.csv
    warnings: list[str] = field(default_factory=list)
    rows: list[dict[str, Cell]] = field(default_factory=list)  # of the reporter's own table
    html: str = ""  # the input's section of report.html
    message: str = ""  # printed in place of the usual status message


@dataclass(frozen=True, kw_only=True, eq=False)
class ReportedInput:
    """One input of report.html, as this call or an earlier one has recorded it."""

    name: str
    anchor: str  # the id of its section
    has_failed: bool
    figures: Mapping[str, Any]
    rows: Sequence[dict[str, Any]]  # a file is {"path": its path relative to the report}


class Reporter:
    """Base of a task's reporter. It adds nothing to the summary and offers no report."""

    options: ClassVar[type[Options]] = Options
    title: ClassVar[str] = ""  # of report.html
    note: ClassVar[str] = ""  # under that title
    folded_label: ClassVar[str] = ""  # of the inputs that `is_uneventful` folds away
    figures: ClassVar[tuple[str, ...]] = ()  # its columns of summary.csv
    # A product that is a CSV file with any number of rows for each input, which its first column
    # names.
    table_name: ClassVar[str] = ""
    table_columns: ClassVar[tuple[str, ...]] = ()
    # Warnings that start like this inform, and do not mark an input as doubtful.
    harmless_warnings: ClassVar[tuple[str, ...]] = ()

    def __init__(self, flags: Any) -> None:
        self.flags = flags

    @property
    def products(self) -> dict[str, dict[str, Any]]:
        """Return each boolean flag that is on, with the other flags that its product depends on."""
        return {name: {} for name, value in vars(self.flags).items() if value is True}

    def describe(self, run: FinishedRun) -> Description:
        """Examine a result, and save any files that the flags ask for."""
        return Description()

    def summarise(self, inputs: Sequence[ReportedInput]) -> str:
        """Return the HTML with which the report starts."""
        return ""

    def is_uneventful(self, one: ReportedInput) -> bool:
        """Return whether the report may fold away an input that is neither failed nor doubtful."""
        return False
