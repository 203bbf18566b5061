"""Deciding from the manifest what is left to do for one input, and recording what was done."""

import copy
import dataclasses
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_ftnn._batch import outputs, sidecars
from napari_ftnn._batch.manifest import DONE, INTERRUPTED, Entry, Manifest, absolute, fingerprint
from napari_ftnn._batch.pairing import Subject
from napari_ftnn._batch.request import Request
from napari_ftnn._engine.reporter import Description, Reporter
from napari_ftnn._io import formats
from napari_ftnn._io.errors import FileError, file_errors
from napari_ftnn._utils.errors import warn
from napari_ftnn._version import VERSION


class Update:
    """The change that one call makes to one input's outputs and entry.

    The input is skipped unless `is_needed`. `files` maps each path still to be written to its
    kind. A "product" is something that the reporter makes, such as "events" or "report".

    Planning changes nothing on disk. A file is recorded as unfinished before it is written or
    deleted, and as an output only by `finish`, so an interruption leaves nothing that looks done.
    """

    def __init__(
        self,
        subject: Subject,
        entry: Entry,
        request: Request,
        manifest: Manifest,
        protected: outputs.ProtectedInputs,
    ) -> None:
        """Plan the update, or raise a FileError if it would replace anything unasked."""
        self._earlier, self._request = entry, request
        self._manifest, self._protected = manifest, protected
        self._entry = new = copy.deepcopy(entry)
        new.input, new.given = absolute(subject.path), str(subject.path)
        new.mask = str(subject.files["mask"]) if "mask" in subject.files else None
        self._files = subject.all_files()
        self.is_recorded = manifest.persistent
        self._is_started = False
        self._written: dict[str, str] = {}
        wanted = outputs.result_files(new, request)
        # A result of an earlier release, which wrote no sidecars, is complete as it is.
        is_earlier = entry.fingerprints is None and any(
            (manifest.folder / f).exists() for f in wanted
        )
        if not (is_earlier and request.skip_existing):
            wanted = outputs.with_sidecars(wanted, new, request)
        for file in wanted:
            protected.check(manifest.folder / file)
        self._keep_what_is_valid(wanted)
        self._adopt_unrecorded(wanted)
        self.files = {file: name for file, name in wanted.items() if new.outputs.get(file) != name}
        self.main = next(iter(wanted)) if request.results else new.main
        self._drop_unfounded_settings_file()
        for file in self.files:
            self._check_free(file)
        asked = request.reporter.products
        self.is_needed = bool(self.files or asked.keys() - new.products or new.outcome != DONE)
        self.reporter = _with_products(request.reporter, new.products)

    def _fingerprints(self) -> dict[str, str]:
        found = {}
        for role, path in self._files.items():
            with file_errors(path, "read"):
                found[role] = fingerprint(path)
        return found

    def _keep_what_is_valid(self, wanted: dict[str, str]) -> None:
        """Drop from the entry the outputs and products that are missing, stale or to be redone.

        Existing files that are dropped become `unfinished`, so `finish` deletes any that were not
        rewritten. Raise a FileError if there are such files and --overwrite was not given.
        """
        new, request, folder = self._entry, self._request, self._manifest.folder
        present = {file: name for file, name in new.outputs.items() if (folder / file).exists()}
        difference = ""
        if new.outcome == DONE and new.fingerprints is not None:
            difference = new.difference(self._fingerprints(), request.deciding_settings())
        is_unknown = new.fingerprints is None and not request.skip_existing
        if new.outcome != DONE or difference or (is_unknown and (request.overwrite or not present)):
            new.outputs, new.products, new.outcome, new.main = {}, {}, INTERRUPTED, None
        asked = request.reporter.products
        limits = {name: value for flags in asked.values() for name, value in flags.items()}
        for product, flags in list(new.products.items()):
            changed = [name for name, value in flags.items() if limits.get(name, value) != value]
            if changed:
                difference = f"other settings ({', '.join(changed)})"
            is_whole = all(file in present for file, name in new.outputs.items() if name == product)
            if changed or (product in asked and not request.skip_existing):
                new.outputs = {file: name for file, name in new.outputs.items() if name != product}
            if changed or not is_whole or (product in asked and not request.skip_existing):
                del new.products[product]
        for file, name in list(new.outputs.items()):
            is_replaced = file in wanted and (wanted[file] != name or not request.skip_existing)
            if is_replaced or file not in present:
                del new.outputs[file]
        obsolete = [file for file in present if file not in new.outputs]
        if obsolete and not request.overwrite:
            if not difference:
                raise outputs.exists_error(folder / obsolete[0])
            raise FileError(
                f"{folder / obsolete[0]} was made from {difference}. Pass --overwrite to replace "
                "it, or choose another output."
            )
        new.unfinished = list(dict.fromkeys([*new.unfinished, *obsolete]))

    def _adopt_unrecorded(self, wanted: dict[str, str]) -> None:
        """With --skip-existing, record unowned existing files as this input's outputs, and warn."""
        new, request, folder = self._entry, self._request, self._manifest.folder
        is_recorded = new.outcome == DONE and new.fingerprints is not None
        if is_recorded or request.overwrite or not request.skip_existing:
            return
        for file, name in wanted.items():
            if (folder / file).exists() and self._manifest.owner(file) is None:
                warn(
                    f"{folder / file} is kept, but nothing records which input and settings made "
                    "it. Pass --overwrite to make it anew."
                )
                new.outputs[file], new.outcome = name, DONE
                new.fingerprints = new.settings = None

    def _drop_unfounded_settings_file(self) -> None:
        """Drop the settings file from `files` if the kept outputs have unknown settings."""
        if self._entry.fingerprints is None and self._entry.outputs:
            for file in [file for file, name in self.files.items() if name == outputs.SETTINGS]:
                warn(f"{file} is not written: the settings of the earlier outputs are not known.")
                del self.files[file]

    def _check_free(self, file: str) -> None:
        """Raise a FileError if `file` is an input, another input's output, or needs --overwrite."""
        path, owner = self._manifest.folder / file, self._manifest.owner(file)
        self._protected.check(path)
        if owner is not None and owner.key != self._entry.key:
            if owner.input != self._entry.input:
                raise FileError(f"{path} is an output of {owner.given}. Rename one of the inputs.")
            if not self._request.overwrite:
                raise outputs.exists_error(path)
        elif owner is None and not self._request.overwrite:
            for part in formats.files_of(path):
                if part.exists():
                    raise outputs.exists_error(part)

    def start(self) -> None:
        """Store the inputs' fingerprints and the settings in the entry. Call it before reading."""
        new = self._entry
        if new.outcome != DONE and self._manifest.persistent:
            new.fingerprints, new.settings = self._fingerprints(), self._request.deciding_settings()

    def save(self, name: str, file: str, write: Callable[[Path], object]) -> Path:
        """Write one output unless it is valid already, and return its path."""
        new, path = self._entry, self._manifest.folder / file
        if new.outputs.get(file) == name:
            return path
        self._check_free(file)
        self._take_from_other_task(file)
        self._record_unfinished(file)
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path)
        self._written[file] = name
        return path

    def note_written(self, name: str, file: str) -> None:
        """Record a file that a format's writer added beside an output."""
        self._written[file] = name

    def save_beside(self, product: str, name: str, write: Callable[[Path], object]) -> Path:
        """Write a reporter's file, named after the input's other outputs."""
        return self.save(product, f"{self._entry.stem}_{name}", write)

    def _record_unfinished(self, *files: str) -> None:
        self._entry.unfinished = list(dict.fromkeys([*self._entry.unfinished, *files]))
        self._manifest.put(copy.deepcopy(self._entry))
        self._is_started = True

    def _take_from_other_task(self, file: str) -> None:
        """Remove `file` from any other entry that owns it, and record that entry as failed."""
        if (owner := self._manifest.owner(file)) is not None and owner.key != self._entry.key:
            kept = {other: name for other, name in owner.outputs.items() if other != file}
            unfinished = [other for other in owner.unfinished if other != file]
            outcome = f"failed: replaced by {self._request.task.command}"
            if owner.outputs.get(file) == sidecars.LINK:  # its result is still there
                outcome = owner.outcome
            self._manifest.put(
                dataclasses.replace(owner, outputs=kept, unfinished=unfinished, outcome=outcome)
            )

    def finish(self, found: Description, warnings: list[str]) -> None:
        """Delete what is stale, and record the input as done."""
        new, folder = self._entry, self._manifest.folder
        if stale := [file for file in new.unfinished if file not in self._written]:
            self._record_unfinished()
        for file in stale:
            for path in formats.files_of(folder / file):
                self._protected.check(path)
                if path.is_dir():
                    shutil.rmtree(path)
                path.unlink(missing_ok=True)
        new.outputs |= self._written
        new.products, new.unfinished = self.reporter.products, []
        new.outcome, new.version, new.main = DONE, VERSION, self.main
        new.figures, new.warnings = found.figures, warnings
        new.rows = [{k: _stored(cell, folder) for k, cell in row.items()} for row in found.rows]
        self._manifest.put(new, found.html)

    def skip(self) -> None:
        """Record any files that were adopted, and where the input is now."""
        self._entry.main = self.main
        if self._entry != self._earlier or not self._manifest.has(self._entry):
            self._manifest.put(self._entry)

    def fail(self, message: str) -> None:
        """Record a failure, unless the input's earlier outputs are still valid."""
        if self._entry.outcome == DONE or (self._is_repeat and not self._is_started):
            return
        self._entry.outcome, self._entry.figures, self._entry.rows = f"failed: {message}", {}, []
        self._manifest.put(self._entry, "")

    @property
    def _is_repeat(self) -> bool:
        """Return whether the earlier outputs were made from these inputs and settings."""
        earlier, new = self._earlier, self._entry
        same = (earlier.fingerprints, earlier.settings) == (new.fingerprints, new.settings)
        return earlier.outcome == DONE and (same or earlier.fingerprints is None)


def _with_products(reporter: Reporter, kept: dict[str, dict[str, Any]]) -> Reporter:
    """Return a reporter that also makes the products which an earlier call asked for."""
    flags: dict[str, Any] = dict.fromkeys(kept, True)
    for limits in (*kept.values(), *reporter.products.values()):
        flags |= limits
    known = {name: value for name, value in flags.items() if name in reporter.options.declared()}
    return type(reporter)(dataclasses.replace(reporter.flags, **known))


def _stored(cell: Any, folder: Path) -> Any:
    """Convert a table cell for JSON. A Path becomes {"path": its path relative to `folder`}."""
    return {"path": cell.relative_to(folder).as_posix()} if isinstance(cell, Path) else cell
