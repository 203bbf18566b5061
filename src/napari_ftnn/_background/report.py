"""What a command writes of a clip's events: their table, their clips and their pictures."""

import argparse
from pathlib import Path

from napari_ftnn._background.events import Event, EventOptions, find_events, least_frames
from napari_ftnn._background.report_pictures import event_pictures
from napari_ftnn._batch import inputs
from napari_ftnn._batch.outputs import Outputs
from napari_ftnn._batch.run import Run, progress_bar
from napari_ftnn._batch.summary import Outcome, Table
from napari_ftnn._io.excerpts import write_excerpt
from napari_ftnn._io.table import Cell
from napari_ftnn._results import BackgroundResult

_COLUMNS = ["file", "event", "first", "last", "start", "end", "objects", "peak", "clip"]


def are_wanted(arguments: argparse.Namespace) -> bool:
    return bool(arguments.task.has_mask and (arguments.events or arguments.cut or arguments.report))


class Events:
    title = "Events"
    note = "Each event is shown at its busiest, with its objects outlined."
    figures = ("frames", "events")
    columns = headings = ("input", *figures, "warnings", "outcome")

    def __init__(self, arguments: argparse.Namespace, outputs: Outputs) -> None:
        self._arguments, self._outputs = arguments, outputs
        self._options = EventOptions(**inputs.given(arguments, EventOptions.declared()))
        self._table = Table(outputs.of_all("events.csv"), _COLUMNS)
        outputs.claim(self._table.path, ours=self._table.is_ours)

    def describe(self, outcome: Outcome, run: Run, result: BackgroundResult) -> str:
        """Find and write the events, and return their pictures if there is a report."""
        with progress_bar(f"{run.subject.path.name}: events", self._arguments) as show:
            tracker = result._tracked(least_frames(result.times, self._options), show)
        events = find_events(tracker, result.times, self._options)
        outcome.figures = {"frames": tracker.frames, "events": len(events)}
        rows = [self._written(run, result, *entry) for entry in enumerate(events, 1)]
        self._table.put(run.subject, rows)
        if not self._arguments.report:
            return ""
        return event_pictures(run.volume, result.mask, events, result.times)

    def describe_again(self, outcome: Outcome, run: Run, output: Path) -> str:
        return "<p>It was done earlier. Its events are in the table beside this page.</p>"

    def _written(
        self, run: Run, result: BackgroundResult, number: int, event: Event
    ) -> dict[str, Cell]:
        """An event's row, with frames as the user's file counts them."""
        source, trim = run.subject.path, inputs.trim_of(self._arguments)
        first, last = (trim.first + trim.every * at for at in (event.first, event.last))
        row: dict[str, Cell] = {"file": source, "event": number, "first": first, "last": last}
        row |= {"objects": event.objects, "peak": event.peak}
        if result.times is not None:
            row |= {"start": result.times[event.first], "end": result.times[event.last]}
        if self._arguments.cut:
            row["clip"] = path = self._outputs.beside(source, f"event_{number:03}.mp4")
            self._outputs.claim(path, ours=self._arguments.skip_existing)
            write_excerpt(path, run.whole, source, first, last)
        return row
