"""report.html: any summary, a table with the doubtful inputs first, and a section for each."""

import collections
import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_ftnn._batch.manifest import Entry, Manifest
from napari_ftnn._engine.reporter import ReportedInput, Reporter
from napari_ftnn._io.errors import file_errors
from napari_ftnn._io.table import Cell
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._version import VERSION

GENERATOR = '<meta name="generator" content="napari-ftnn">'
FAILED, DOUBTFUL, FINE = "failed", "doubtful", "fine"  # an input's states, and their CSS classes
_LONG = 24  # characters: a longer cell may wrap anywhere
_STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 2em auto; max-width: 1240px; padding: 0 1em; }
table { border-collapse: collapse; width: 100%; }
th, td { border-bottom: 1px solid #ccc; padding: .3em .6em; text-align: left; vertical-align: top; }
h2, td.text { overflow-wrap: anywhere; }
td.text { min-width: 11em; }
table { font-size: .9em; }
.table { overflow-x: auto; }
h2 { font-size: 1.15em; margin-top: 2em; border-top: 1px solid #ccc; padding-top: .8em; }
h3 { font-size: 1em; margin: .8em 0 .3em; }
.failed { background: #fde3e3; } .doubtful { background: #fff4d1; }
p.failed, p.doubtful { padding: .4em .6em; }
.headline { font-size: 1.3em; font-weight: bold; }
.summary { max-height: 24em; margin-bottom: 1.5em; }
.summary th { position: sticky; top: 0; background: #fff; }
details { margin: 2em 0; } summary { cursor: pointer; font-weight: bold; font-size: 1.15em; }
.pair { display: flex; flex-wrap: wrap; gap: 2px; }
.pair + figcaption { width: 0; min-width: 100%; margin-bottom: .6em; }
.pictures { display: flex; flex-wrap: wrap; gap: 6px; }
figure { margin: 0; position: relative; }
figure img { display: block; max-width: 100%; }
figcaption { font-size: .85em; color: #444; }
figure b { position: absolute; top: 40%; color: #ffd166; text-shadow: 0 0 3px #000; }
figure b.left { left: 4px; } figure b.right { right: 4px; }
"""


@dataclass(frozen=True)
class Input:
    """One input of the report. Its first cell names it."""

    entry: Entry
    cells: Sequence[Cell]
    state: str
    notes: Sequence[str]  # its warnings, or its failure

    @property
    def reported(self) -> ReportedInput:
        """Return the read-only view of this input that a `Reporter` receives."""
        has_failed = self.state == FAILED
        return ReportedInput(
            name=str(self.cells[0]),
            anchor=f"input-{self.entry.number}",
            has_failed=has_failed,
            figures={} if has_failed else self.entry.figures,
            rows=[] if has_failed else self.entry.rows,
        )


def write_report(
    path: Path,
    reporter: Reporter,
    headings: Sequence[str],
    inputs: Sequence[Input],
    manifest: Manifest,
) -> None:
    """Write the page. Sections are copied one at a time, so memory does not grow with them."""
    summary = reporter.summarise([one.reported for one in inputs])
    shown, folded = list[Input](), list[Input]()
    for one in sorted(inputs, key=lambda one: [FAILED, DOUBTFUL, FINE].index(one.state)):
        is_folded = one.state == FINE and reporter.is_uneventful(one.reported)
        (folded if is_folded else shown).append(one)
    title = html.escape(reporter.title)
    head = (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">{GENERATOR}'
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>{summary}"
        f"<p>{html.escape(reporter.note)} By napari-ftnn {VERSION}.</p>{_overview(shown + folded)}"
    )
    with file_errors(path, "write"), atomic_path(path) as scratch, scratch.open("wb") as file:
        file.write(head.encode(errors="replace"))
        if shown:
            file.writelines(_table_and_sections(headings, shown, manifest))
        if folded:
            label = f"{html.escape(reporter.folded_label)} ({len(folded):,})"
            file.write(f"<details><summary>{label}</summary>".encode())
            file.writelines(_table_and_sections(headings, folded, manifest))
            file.write(b"</details>")
        file.write(b"</body></html>\n")


def _table_and_sections(
    headings: Sequence[str], inputs: Sequence[Input], manifest: Manifest
) -> Iterator[bytes]:
    """Yield HTML in UTF-8: a table of the inputs, and then the section of each."""
    header = "".join(f"<th>{html.escape(name.replace('_', ' '))}</th>" for name in headings)
    rows = "".join(map(_row, inputs))
    table = f"<table><thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table>"
    yield f'<div class="table">{table}</div>'.encode(errors="replace")
    for one in inputs:
        heading = f'<h2 id="{one.reported.anchor}">{_text(one.cells[0])}</h2>'
        notes = "".join(f'<p class="{one.state}">{_text(note)}</p>' for note in one.notes)
        yield (heading + notes).encode(errors="replace") + manifest.section(one.entry)


def _overview(inputs: Sequence[Input]) -> str:
    """Return HTML that counts the inputs in each state, and names the settings of the commands."""
    states = collections.Counter(one.state for one in inputs)
    counts = ", ".join(f"{count} {state}" for state, count in states.items())
    lines = [f"<p><b>{format_count(len(inputs), 'input')}: {counts}.</b></p>"]
    known = [one.entry.settings for one in inputs if one.entry.settings is not None]
    listed = (", ".join(f"{name}={value}" for name, value in own.items()) for own in known)
    for settings, count in collections.Counter(listed).items():
        whose = "" if count == len(inputs) else f" of {format_count(count, 'input')}"
        lines.append(f"<p>Settings{whose}: {html.escape(settings) or 'the defaults'}.</p>")
    return "".join(lines)


def _row(one: Input) -> str:
    name, *others = map(_text, one.cells)
    if one.state == DOUBTFUL:
        others[-1] += ", but doubtful"
    link = f'<a href="#{one.reported.anchor}">{name}</a>'
    cells = "".join(_cell(cell) for cell in [link, *others])
    return f'<tr class="{one.state}">{cells}</tr>'


def _cell(content: str) -> str:
    """Return a table cell. Long text, such as a path, may break anywhere, and numbers never."""
    return f'<td class="text">{content}</td>' if len(content) > _LONG else f"<td>{content}</td>"


def _text(cell: Cell) -> str:
    """Format a cell, and escape it for HTML."""
    if cell is None:
        return ""
    return f"{cell:.3g}" if isinstance(cell, float) else html.escape(str(cell))
