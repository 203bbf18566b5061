"""Working through all the inputs of a command. One that fails does not stop the rest."""

import dataclasses
import logging
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from napari_ftnn._batch import outputs, sidecars
from napari_ftnn._batch.earlier_releases import earlier_entries
from napari_ftnn._batch.manifest import DONE, Entry, Manifest
from napari_ftnn._batch.pairing import PairingError, Subject
from napari_ftnn._batch.request import Request
from napari_ftnn._batch.resuming import Update
from napari_ftnn._batch.run import Run, solve_on_a_worker
from napari_ftnn._batch.tables import SKIPPED, Tables
from napari_ftnn._engine import cluster
from napari_ftnn._engine.result import status_message
from napari_ftnn._io import formats
from napari_ftnn._io.errors import FileError
from napari_ftnn._utils.errors import diagnostics, error_message, warn
from napari_ftnn._utils.threads import open_workers

logger = logging.getLogger(__name__)

# Between rewrites of the tables, wait this multiple of the last write's duration, or this minimum.
_TABLE_PAUSE, _SHORTEST_PAUSE_SECONDS = 20, 5.0


def print_error(error: BaseException, path: Path | None = None) -> None:
    """Print a line that names the file, if there is one, and the cause. Log the traceback."""
    where = "" if path is None or isinstance(error, FileError) else f"{path}: "
    for line in error.faults if isinstance(error, PairingError) else [error_message(error)]:
        print(f"napari-ftnn: {where}{line}", file=sys.stderr)
    if logger.isEnabledFor(logging.DEBUG):
        logger.debug("%s", diagnostics(error))


def open_manifest(request: Request, *, dry_run: bool) -> Manifest:
    """Return the manifest of the request's output, importing any tables of version 0.1.0."""
    output = request.output
    if not request.writes_folder:
        # One file needs a record only if it may be skipped, or has tables beside it.
        persistent = request.skip_existing or request.reporter.products.keys() - {"objects"}
        return Manifest(output.parent, single_output=output.name, persistent=bool(persistent))
    manifest = Manifest(output)
    if not manifest.existed:
        manifest.persistent = not dry_run
        for entry, section in earlier_entries(manifest):
            manifest.put(entry, section)
    return manifest


@dataclasses.dataclass
class _Item:
    """The state of one input during a call."""

    subject: Subject
    entry: Entry
    update: Update | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)


class Runner:
    """Runs one request on many subjects, and keeps the manifest and the tables up to date."""

    def __init__(self, subjects: Sequence[Subject], request: Request, manifest: Manifest) -> None:
        output = request.output
        if not request.writes_folder and not request.results:
            raise ValueError(f"With --results none, the output is a folder, not {output}.")
        if not request.writes_folder and len(subjects) > 1:
            raise ValueError(f"Several inputs need a folder as the output, not {output}.")
        if not request.writes_folder or (output.suffix and not output.is_dir()):
            formats.check_writable(output)
        self._request, self._manifest = request, manifest
        files = [path for subject in subjects for path in subject.all_files().values()]
        self._protected = outputs.ProtectedInputs([*files, *filter(None, [request.settings_file])])
        entries = outputs.entries_for([subject.path for subject in subjects], request, manifest)
        self._items = list(map(_Item, subjects, entries))
        self._status = 0

    def dry_run(self) -> int:
        """Print each input with its files and outputs, and return the exit status."""
        for item in self._items:
            with self._watching(item, record=False):
                if not item.subject.path.exists():
                    raise ValueError("there is no such file or folder.")
                update = self._plan(item)
                doing = self._listed(update) or self._request.output
                print(f"{item.subject.described()} -> {doing if update.is_needed else SKIPPED}")
        return self._status

    def run(self) -> int:
        """Process every input, and return the exit status: 1 if anything failed."""
        self._tables = Tables(self._request, self._manifest, self._protected)
        self._tables_due = time.monotonic() + _SHORTEST_PAUSE_SECONDS
        try:
            if self._request.resources["client"] and len(self._items) > 1:
                self._spread()
            else:
                for item, run in self._prepared():
                    self._finish(item, run)
        finally:
            errors = self._tables.write()
        for error in errors:
            cure = "If another program has it open, close it, and repeat with --skip-existing."
            print_error(FileError(f"{error_message(error)} {cure}"))
            self._status = 1
        if self._tables.report is not None and not errors:
            self._print(f"The report is {self._tables.report}.")
        return self._status

    def _plan(self, item: _Item) -> Update:
        return Update(item.subject, item.entry, self._request, self._manifest, self._protected)

    def _prepared(self) -> Iterator[tuple[_Item, Run]]:
        """Yield each input that needs solving, and read it only when its turn comes."""
        for item in self._items:
            run = None
            with self._watching(item):
                item.update = update = self._plan(item)
                if update.is_needed:
                    update.start()
                    run = Run(item.subject, self._request, update, self._manifest.folder)
                else:
                    update.skip()
                    self._tables.skipped.add(item.entry.key)
                    self._print(f"{item.subject.path}: {SKIPPED}.")
            if run is not None:
                yield item, run

    def _spread(self) -> None:
        """Send each input whole to a cluster's worker, and write its result here."""

        def calls() -> Iterator[tuple[tuple[_Item, Run], Any, tuple[Any, ...]]]:
            for item, run in self._prepared():
                arguments = None
                if run.can_be_sent:
                    with self._watching(item):
                        arguments = run.for_a_worker()
                else:
                    self._finish(item, run)
                if arguments is not None:
                    yield (item, run), solve_on_a_worker, arguments

        client = self._request.resources["client"]
        with (
            open_workers(1) as workers,
            closing(cluster.in_order(client, calls(), workers, failures=True)) as answers,
        ):
            for (item, run), answer in answers:
                self._finish(item, run, (answer, []) if isinstance(answer, Exception) else answer)

    def _finish(self, item: _Item, run: Run, answer: tuple[Any, list[str]] | None = None) -> None:
        """Solve an input, unless a worker's `answer` is given, and write its outputs."""
        with self._watching(item):
            result, messages = answer or (run.solve(), [])
            for message in messages:
                warn(message)
            if isinstance(result, Exception):
                raise result
            found, path = run.write(result), item.subject.path
            iterates = self._request.task.runs_along == "slices"
            ending = status_message(result, iterations=iterates)
            if not result.converged:
                item.warnings.append(ending)
            run.update.finish(found, [*item.warnings, *found.warnings])
            if result.converged:
                written = f" -> {self._listed(run.update)}." if run.update.files else ":"
                self._print(f"{path}{written} {found.message or ending}")
            else:
                print(f"warning: {path}: {ending}", file=sys.stderr)
        if (start := time.monotonic()) > self._tables_due:
            self._tables.write()  # any errors are reported at the end
            pause = max(_TABLE_PAUSE * (time.monotonic() - start), _SHORTEST_PAUSE_SECONDS)
            self._tables_due = time.monotonic() + pause

    @contextmanager
    def _watching(self, item: _Item, *, record: bool = True) -> Iterator[None]:
        """Print and keep an input's warnings and its failure, and go on with the next input."""
        where = f"{item.subject.path}: " if len(self._items) > 1 else ""

        def show(message: Warning | str, *_: object, **__: object) -> None:
            if str(message) not in item.warnings:
                item.warnings.append(str(message))
                print(f"warning: {where}{message}", file=sys.stderr)

        try:
            with warnings.catch_warnings():
                warnings.showwarning = show
                yield
        except Exception as error:
            print_error(error, item.subject.path)
            self._status = 1
            if record:
                with suppress(OSError, FileError):  # the disk may be full; the input is retried
                    self._record_failure(item, error_message(error))

    def _record_failure(self, item: _Item, message: str) -> None:
        if item.update is not None:
            item.update.fail(message)
        elif item.entry.outcome != DONE:  # a planning error must not mark a valid result as failed
            self._manifest.put(dataclasses.replace(item.entry, outcome=f"failed: {message}"))

    def _listed(self, update: Update) -> str:
        files = (file for file, name in update.files.items() if name != sidecars.LINK)
        return ", ".join(str(self._manifest.folder / file) for file in files)

    def _print(self, line: str) -> None:
        if not self._request.quiet:
            print(line)
