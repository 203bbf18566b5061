"""Working through all the inputs of a command. One that fails does not stop the rest."""

import argparse
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from napari_ftnn._background import report as events
from napari_ftnn._batch import inputs, report
from napari_ftnn._batch.outputs import Outputs
from napari_ftnn._batch.pairing import Subject
from napari_ftnn._batch.run import Run, solve_on_a_worker
from napari_ftnn._batch.summary import SKIPPED, Outcome, Table
from napari_ftnn._engine import cluster
from napari_ftnn._engine.status import status_message
from napari_ftnn._inpaint.report import Fills
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.errors import error_message, warn
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.threads import open_workers

Account = Fills | events.Events  # what is said of each input


class Study:
    def __init__(
        self, subjects: Sequence[Subject], config: RunConfig, arguments: argparse.Namespace
    ) -> None:
        self._subjects, self._recipe, self._arguments = subjects, config, arguments
        self._outputs = Outputs(arguments, subjects)
        self._failed = False
        self._account: Account | None = None
        self._summary: Table | None = None
        self._report: report.Report | None = None

    def show_pairings(self) -> int:
        for subject in self._subjects:
            with self._watching(Outcome(subject)):
                if not subject.path.exists():
                    raise ValueError("there is no such file or folder.")
                targets = self._targets(subject)
                doing = SKIPPED if targets is None else _listed(targets) or self._arguments.output
                print(f"{subject.described()} -> {doing}")
        return int(self._failed)

    def run(self) -> int:
        """Return 1 if any input failed."""
        self._outputs.main(self._subjects[0].path)  # an output that no input could have
        with ExitStack() as ending:
            self._open_records(ending)
            if self._arguments.scheduler and len(self._subjects) > 1:
                self._spread()
            else:
                for outcome, run in self._prepared():
                    self._finish(outcome, run)
        return int(self._failed)

    def _open_records(self, ending: ExitStack) -> None:
        """Whatever speaks of all the inputs: the summary, the events and the report."""
        arguments, wants_report = self._arguments, getattr(self._arguments, "report", False)
        if events.are_wanted(arguments):
            self._account = events.Events(arguments, self._outputs)
        elif arguments.task.only_fills and (self._outputs.is_folder or wants_report):
            self._account = Fills(arguments)
        else:
            return
        if self._outputs.is_folder:
            summary = Table(self._outputs.of_all("summary.csv"), list(self._account.columns))
            try:
                self._outputs.claim(summary.path, ours=summary.is_ours)
                self._summary = summary
            except ValueError as error:
                warn(f"No summary is written. {error}")
        if wants_report:
            ending.enter_context(self._reporting(self._account))

    @contextmanager
    def _reporting(self, account: Account) -> Iterator[None]:
        path = self._outputs.of_all("report.html")
        self._outputs.claim(path, ours=_starts_with(path, report.GENERATOR))
        with closing(report.Report(account.title, account.note, account.headings)) as self._report:
            yield
            path.parent.mkdir(parents=True, exist_ok=True)
            self._report.save(path)
        if not self._arguments.quiet:
            print(f"The report is {path}.")

    def _targets(self, subject: Subject) -> dict[str, Path] | None:
        """The files that are to be written for a subject, checked. None, if it is done already."""
        targets = self._outputs.names(subject.path, self._arguments.results)
        self._outputs.claim(*targets.values(), ours=self._arguments.skip_existing)
        if not self._arguments.skip_existing:
            return targets
        absent = {name: path for name, path in targets.items() if not path.exists()}
        searched = self._earlier(subject).get("events") is not None
        return absent if absent or (events.are_wanted(self._arguments) and not searched) else None

    def _earlier(self, subject: Subject) -> dict[str, Any]:
        return self._summary.earlier(subject) if self._summary else {}

    def _prepared(self) -> Iterator[tuple[Outcome, Run]]:
        """Each subject that is to be solved, read only when its turn comes."""
        for subject in self._subjects:
            outcome, run, section = Outcome(subject), None, ""
            with self._watching(outcome):
                outcome.output = self._outputs.main(subject.path)
                if (targets := self._targets(subject)) is not None:
                    run = Run.prepare(subject, self._recipe, targets, self._arguments)
                else:
                    section = self._skip(outcome, outcome.output)
            if run is None:
                self._record(outcome, section)
            else:
                yield outcome, run

    def _skip(self, outcome: Outcome, output: Path) -> str:
        subject, outcome.ending = outcome.subject, SKIPPED
        if not self._arguments.quiet:
            print(f"{subject.path}: {SKIPPED}.")
        earlier, section = self._earlier(subject), ""
        if self._account is not None:
            outcome.figures = {name: earlier.get(name) for name in self._account.figures}
            if self._report is not None:
                run = Run.prepare(subject, self._recipe, {}, self._arguments)
                section = self._account.describe_again(outcome, run, output)
        if earlier.get("warnings"):
            outcome.warnings = [earlier["warnings"]]
        return section

    def _spread(self) -> None:
        """Each subject goes whole to a worker, and comes back to be written here."""

        def calls() -> Iterator[tuple[tuple[Outcome, Run], Any, tuple[Any, ...]]]:
            for outcome, run in self._prepared():
                if not run.can_be_sent:
                    self._finish(outcome, run)
                    continue
                arguments = None
                with self._watching(outcome):
                    arguments = run.for_a_worker()
                if arguments is None:
                    self._record(outcome, "")
                else:
                    yield (outcome, run), solve_on_a_worker, arguments

        with open_workers(1) as workers:
            results = cluster.in_order(self._arguments.scheduler, calls(), workers, failures=True)
            with closing(results):
                for (outcome, run), answer in results:
                    self._finish(
                        outcome, run, (answer, []) if isinstance(answer, Exception) else answer
                    )

    def _finish(
        self, outcome: Outcome, run: Run, sent: tuple[Any, list[str]] | None = None
    ) -> None:
        section = ""
        with self._watching(outcome):
            result, said = sent or (run.solve(), [])
            for warning in said:
                warn(warning)
            if isinstance(result, Exception):
                raise result
            run.write(result)
            if self._account is not None:
                section = self._account.describe(outcome, run, result)
            run.clean_up()
            ending = status_message(result, iterations=not self._arguments.task.has_mask)
            if not result.converged:
                outcome.warnings.append(ending)
                print(f"warning: {run.subject.path}: {ending}", file=sys.stderr)
            elif not self._arguments.quiet:
                if isinstance(count := outcome.figures.get("events"), int):
                    ending = f"{format_count(count, 'event')}."
                written = f" -> {_listed(run.targets)}." if run.targets else ":"
                print(f"{run.subject.path}{written} {ending}")
        self._record(outcome, section)

    def _record(self, outcome: Outcome, section: str) -> None:
        if self._summary is not None and not (outcome.failed and self._is_kept(outcome)):
            self._summary.put(outcome.subject, [outcome.row()])
        if self._report is not None and self._account is not None:
            row = outcome.row()
            cells = [_text(row.get(name)) for name in self._account.headings]
            remarks = [outcome.ending] if outcome.failed else outcome.warnings
            self._report.add(cells, outcome.state, remarks, section)

    def _is_kept(self, outcome: Outcome) -> bool:
        """Whether an earlier call's result is still there, which its row describes."""
        earlier = self._earlier(outcome.subject).get("outcome", "failed")
        there = outcome.output is not None and outcome.output.exists()
        return there and not earlier.startswith("failed") and not self._arguments.overwrite

    @contextmanager
    def _watching(self, outcome: Outcome) -> Iterator[None]:
        """Note a subject's warnings and its failure, and go on."""
        where = f"{outcome.subject.path}: " if len(self._subjects) > 1 else ""

        def show(message: Warning | str, *_: object, **__: object) -> None:
            if str(message) not in outcome.warnings:
                outcome.warnings.append(str(message))
                print(f"warning: {where}{message}", file=sys.stderr)

        try:
            with warnings.catch_warnings():
                warnings.showwarning = show
                yield
        except Exception as error:
            inputs.complain(error, outcome.subject.path)
            outcome.ending, self._failed = f"failed: {error_message(error)}", True


def _listed(targets: dict[str, Path]) -> str:
    return ", ".join(map(str, targets.values()))


def _text(cell: object) -> str:
    return "" if cell is None else f"{cell:.3g}" if isinstance(cell, float) else str(cell)


def _starts_with(path: Path, mark: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return mark.encode() in file.read(1000)
