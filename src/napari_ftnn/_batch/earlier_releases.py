"""Importing an output folder from version 0.1.0, which has tables but no manifest."""

import csv
import html
import re
from pathlib import Path
from typing import Any

from napari_ftnn._batch.manifest import DONE, Entry, Manifest
from napari_ftnn._batch.outputs import default_stems
from napari_ftnn._io import formats

# The task that wrote summary.csv, by that table's header.
_TASKS = {
    "input output mask holes voxels millilitres warnings outcome": "complete",
    "input frames events warnings outcome": "subtract_background",
}
_SECTION = re.compile(
    r'<h2 id="input-\d+">(.*?)</h2>(?:<p class="\w+">.*?</p>)*(.*?)(?=<h2 id=|</body>)', re.DOTALL
)


def earlier_entries(manifest: Manifest) -> list[tuple[Entry, str]]:
    """Return an entry, and its section of the report, for each row of the folder's summary."""
    folder, rows = manifest.folder, _read(manifest.folder / "summary.csv")
    if not rows or (task := _TASKS.get(" ".join(rows[0]))) is None:
        return []
    sections, events = _sections(folder / "report.html"), _read(folder / "events.csv")
    sources = [_located(row["input"], folder) for row in rows]
    stems, entries, taken = default_stems(sources), [], set()
    for row, source in zip(rows, sources, strict=True):
        main = _in_folder(row.get("output", ""), folder)
        if main in taken:  # it was skipped, because another input's output had its name
            continue
        stem = stems[source] if main is None else _without_extension(main)
        entry = manifest.new_entry(task, source, stem)
        entry.given, entry.mask, entry.version = row["input"], row.get("mask") or None, "0.1.0"
        entry.outcome = row["outcome"] if row["outcome"].startswith("failed") else DONE
        entry.warnings = [row["warnings"].removeprefix("'")] if row["warnings"] else []
        names = ("holes", "voxels", "millilitres", "frames", "events")
        entry.figures = {name: _number(row[name]) for name in names if name in row}
        section = sections.get(str(Path(row["input"])), "")
        if entry.outcome == DONE:
            if main is not None:
                entry.main, entry.outputs[main] = main, "recovered"
                taken.add(main)
            if "events" in row:
                _add_events(entry, [x for x in events if x.get("file") == row["input"]], folder)
            if "<img" in section:
                entry.products["report"] = {}
        entries.append((entry, section))
    return entries


def _add_events(entry: Entry, rows: list[dict[str, str]], folder: Path) -> None:
    """Add rows of events.csv, and the clips that they name, to `entry` in place."""
    entry.products["events"] = {}
    for row in rows:
        cells: dict[str, Any] = {k: _number(v) for k, v in row.items() if k not in ("file", "clip")}
        if (clip := _in_folder(row["clip"], folder)) is not None:
            cells["clip"], entry.outputs[clip], entry.products["cut"] = {"path": clip}, "cut", {}
            entry.stem = clip.rpartition("_event_")[0] or entry.stem
        entry.rows.append(cells)


def _read(path: Path) -> list[dict[str, str]]:
    if not path.is_file():
        return []
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return [row for row in csv.DictReader(file) if None not in (*row, *row.values())]


def _sections(report: Path) -> dict[str, str]:
    text = report.read_text(encoding="utf-8", errors="replace") if report.is_file() else ""
    return {html.unescape(name): section for name, section in _SECTION.findall(text)}


def _located(given: str, folder: Path) -> Path:
    """Find an input whose path is relative to an unknown working folder, or return it as given."""
    candidates = [Path(given), *(base / given for base in (folder, *folder.resolve().parents))]
    return next((path for path in candidates if path.exists()), Path(given))


def _in_folder(given: str, folder: Path) -> str | None:
    """Return the longest trailing part of a path that exists in `folder`, or None."""
    parts = [part for part in Path(given).parts if part not in ("..", Path(given).anchor)]
    ends = (Path(*parts[start:]) for start in range(len(parts)))
    return next((end.as_posix() for end in ends if (folder / end).exists()), None)


def _without_extension(path: str) -> str:
    return Path(path).with_name(formats.split_name(Path(path))[0]).as_posix()


def _number(text: str) -> float | None:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return None
