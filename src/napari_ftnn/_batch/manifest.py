"""The record that an output folder keeps of its inputs, their settings, outputs and outcomes.

It is the hidden folder `.napari-ftnn`, with a JSON file for each input and an HTML file for that
input's section of the report. Skipping, naming, the tables and the report all derive from it.
"""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from napari_ftnn._io import formats
from napari_ftnn._io.errors import FileError, file_errors
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._utils.errors import warn
from napari_ftnn._version import VERSION

MANIFEST_FOLDER = ".napari-ftnn"
FORMAT_VERSION = 1
DONE, INTERRUPTED = "done", "failed: interrupted"
_MOST_HASHED = 512 << 20  # bytes; a larger input is identified by file sizes and mtimes


@dataclasses.dataclass(kw_only=True)
class Entry:
    """What is known of one input. Paths of outputs are relative to the output folder."""

    task: str
    input: str  # absolute
    given: str  # as the user wrote it, for tables
    stem: str  # the path that the names of its outputs start with
    number: int  # its row order in tables
    # Both are None for outputs of an earlier release, which recorded neither.
    fingerprints: dict[str, str] | None = None  # of the input and its other files, by role
    settings: dict[str, Any] | None = None
    outputs: dict[str, str] = dataclasses.field(default_factory=dict)  # finished file: its kind
    products: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # reporter: flags
    # Files that a run was about to write or delete. They are ours, but never count as outputs.
    unfinished: list[str] = dataclasses.field(default_factory=list)
    outcome: str = INTERRUPTED
    main: str | None = None  # the path of its first result
    mask: str | None = None  # as the user wrote it
    warnings: list[str] = dataclasses.field(default_factory=list)
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)
    rows: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    version: str = VERSION

    @property
    def key(self) -> str:
        """Return the name of its files in the manifest, which never changes."""
        return hashlib.sha256(os.fsencode(f"{self.task} {self.stem} {self.number}")).hexdigest()[
            :16
        ]

    def difference(self, fingerprints: Mapping[str, str], settings: Mapping[str, Any]) -> str:
        """Return a phrase for how these inputs or settings differ from the recorded ones.

        The phrase is "" if they are the same, or if none were recorded.
        """
        if self.fingerprints is None or self.settings is None:
            return ""
        for role in (*fingerprints, *self.fingerprints):
            if fingerprints.get(role) != self.fingerprints.get(role):
                return f"another {role}, or one that has changed since"
        settings = json.loads(json.dumps(settings))
        names = [
            n for n in {**settings, **self.settings} if settings.get(n) != self.settings.get(n)
        ]
        return f"other settings ({', '.join(names)})" if names else ""


class Manifest:
    """The entries of one output folder, or of one output file."""

    def __init__(self, folder: Path, *, single_output: str = "", persistent: bool = True) -> None:
        """Load the entries. With `persistent` false, nothing is saved unless some exist."""
        self.folder = folder
        self.path = folder / MANIFEST_FOLDER / single_output
        self._is_single = bool(single_output)
        self.existed = any(self.path.glob("*.json"))
        self.persistent = persistent or self.existed
        self._entries: dict[str, Entry] = {}
        self._by_input: dict[tuple[str, str], Entry] = {}
        self._owners: dict[str, Entry] = {}
        for entry in sorted(self._load(), key=lambda entry: entry.number):
            self._index(entry)
        self._next_number = max((entry.number + 1 for entry in self), default=0)
        # Inputs that are gone, by their contents: they may have been moved.
        self._lost = {
            (entry.task, Path(entry.input).name, entry.fingerprints["input"]): entry
            for entry in self
            if entry.fingerprints and not os.path.exists(entry.input)
        }

    @classmethod
    def files_written_in(cls, folder: Path, task: str) -> set[Path]:
        """Return the resolved paths of all that `task` is recorded to have written in `folder`."""
        singles = [path.name for path in (folder / MANIFEST_FOLDER).iterdir() if path.is_dir()]
        manifests = [cls(folder, single_output=name) for name in ["", *singles]]
        return {path for manifest in manifests for path in manifest.files_of(task)}

    def __iter__(self) -> Iterator[Entry]:
        return iter(sorted(self._entries.values(), key=lambda entry: entry.number))

    def files_of(self, task: str) -> set[Path]:
        """Return the resolved paths of the outputs of `task`, finished or not."""
        entries = (entry for entry in self if entry.task == task)
        files = (file for entry in entries for file in (*entry.outputs, *entry.unfinished))
        return {(self.folder / file).resolve() for file in files}

    def find(self, task: str, source: Path) -> Entry | None:
        """Return an input's entry, or None. A moved input's entry is updated with its new path."""
        if self._is_single:
            return next(iter(self), None)
        found = self._by_input.get((task, absolute(source)))
        if found is None and self._lost and source.exists():
            found = self._lost.pop((task, Path(absolute(source)).name, fingerprint(source)), None)
            if found is not None:
                found.input, found.given = absolute(source), str(source)
                self._index(found)
        return found

    def new_entry(self, task: str, source: Path, stem: str) -> Entry:
        """Return an entry for a new input. It is not recorded until it is `put`."""
        self._next_number += 1
        number = self._next_number - 1
        return Entry(task=task, input=absolute(source), given=str(source), stem=stem, number=number)

    def has(self, entry: Entry) -> bool:
        """Return whether an entry has been recorded."""
        return entry.key in self._entries

    def owner(self, file: str) -> Entry | None:
        """Return the entry that a file belongs to, whatever the case of its name."""
        return self._owners.get(file.casefold())

    def put(self, entry: Entry, section: str | None = None) -> None:
        """Record an entry, and replace its section of the report unless that is None."""
        if self.persistent:
            path = self.path / f"{entry.key}.json"
            record = {"format_version": FORMAT_VERSION, **dataclasses.asdict(entry)}
            record["relative_input"] = _relative(entry.input, self.folder)
            with file_errors(path, "write"):
                self.path.mkdir(parents=True, exist_ok=True)
                if section:
                    with atomic_path(path.with_suffix(".html")) as scratch:
                        scratch.write_bytes(section.encode(errors="replace"))
                elif section is not None:
                    path.with_suffix(".html").unlink(missing_ok=True)
                with atomic_path(path) as scratch:
                    scratch.write_text(json.dumps(record, indent=1, default=lambda x: x.item()))
        self._index(entry)

    def section(self, entry: Entry) -> bytes:
        """Return an entry's section of the report, as HTML in UTF-8."""
        path = self.path / f"{entry.key}.html"
        return path.read_bytes() if path.exists() else b""

    def _index(self, entry: Entry) -> None:
        if (earlier := self._entries.get(entry.key)) is not None:
            for file in (*earlier.outputs, *earlier.unfinished):
                self._owners.pop(file.casefold(), None)
        self._entries[entry.key] = self._by_input[entry.task, entry.input] = entry
        for file in (*entry.outputs, *entry.unfinished):
            self._owners[file.casefold()] = entry

    def _load(self) -> Iterator[Entry]:
        for path in self.path.glob("*.json"):
            try:
                record = json.loads(path.read_bytes())
                is_newer = record.pop("format_version") > FORMAT_VERSION
                relative = record.pop("relative_input")
                entry = None if is_newer else Entry(**record)
                if entry and not all(map(_stays_inside, _paths_in(entry))):
                    raise ValueError("it names a file outside the folder")
            except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
                warn(f"The record {path} is damaged ({error}), so its input counts as new.")
                continue
            if entry is None:
                raise FileError(f"{self.folder} was written by a newer napari-ftnn. Upgrade.")
            # The folder may have been moved or copied together with its inputs.
            beside = absolute(self.folder.resolve() / relative)
            if os.path.exists(beside):
                entry.input = beside
            yield entry


def absolute(path: Path) -> str:
    """Return the canonical path. A final symlink is kept, since outputs are named after it."""
    path = Path(os.path.abspath(path))
    return str(path.parent.resolve() / path.name)


def fingerprint(path: Path) -> str:
    """Return a hex digest of a file, a pair of files, or a folder.

    Over `_MOST_HASHED` bytes, sizes and modification times are hashed instead of the contents.
    """
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        files = [x for x in files if MANIFEST_FOLDER not in x.parts and x.name != ".DS_Store"]
    else:
        files = [file for file in formats.files_of(path) if file.exists()]
    digest = hashlib.blake2b(digest_size=16)
    is_large = sum(file.stat().st_size for file in files) > _MOST_HASHED
    for file in files:
        if path.is_dir():
            digest.update(os.fsencode(file.relative_to(path).as_posix()))
        if is_large:
            digest.update(f"{file.stat().st_size} {file.stat().st_mtime_ns}".encode())
        else:
            with file.open("rb") as opened:
                digest.update(hashlib.file_digest(opened, "blake2b").digest())
    return digest.hexdigest()


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path


def _paths_in(entry: Entry) -> list[str]:
    return [entry.stem, *entry.outputs, *entry.unfinished]


def _stays_inside(relative: str) -> bool:
    """Return whether a recorded path is below the folder. Such files may be deleted."""
    return bool(relative) and not Path(relative).anchor and ".." not in Path(relative).parts
