"""What the command writes about a clip: its objects, its events, their clips and pictures."""

import dataclasses
import html
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._background import flicker, messages
from napari_ftnn._background.events import Event, EventOptions, find_events
from napari_ftnn._background.overlay import outlined
from napari_ftnn._background.report_html import event_figure, what_happened
from napari_ftnn._background.result import describe_choices
from napari_ftnn._engine.reporter import Description, FinishedRun, ReportedInput, Reporter
from napari_ftnn._imaging.masks import runs_of
from napari_ftnn._io.excerpts import write_excerpt
from napari_ftnn._io.table import Cell, write_table
from napari_ftnn._io.video.recording_time import format_time_of_day, time_of_day
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.html import gallery
from napari_ftnn._utils.options import option


@dataclasses.dataclass(frozen=True, kw_only=True)
class EventFlags(EventOptions):
    objects: bool = option(bool, False, "Objects", "write the tracks to OUTPUT_objects.csv")
    events: bool = option(bool, False, "Events", "write events.csv: when things happen")
    cut: bool = option(bool, False, "Cut", "also write each event as a clip, with its sound")
    report: bool = option(bool, False, "Report", "also write report.html, to review them")


class EventReporter(Reporter):
    """Finds the events of each clip."""

    options = EventFlags
    title = "Events"
    note = "Each event is shown at its busiest, with its objects outlined."
    folded_label = "Clips with no events"
    figures = ("frames", "events", "unjudged", "preset", "camera")
    table_name = "events"
    table_columns = (
        *("file", "event", "first", "last", "start", "end"),
        *("objects", "peak", "clip", "time_of_day"),
    )
    harmless_warnings = (messages.REDUCED, messages.SET_ASIDE)

    @property
    def products(self) -> dict[str, dict[str, Any]]:
        flags = self.flags
        limits = {name: getattr(flags, name) for name in EventOptions.declared()}
        products = {name: limits for name in ("cut", "report") if getattr(flags, name)}
        if products or flags.events or any(value is not None for value in limits.values()):
            products["events"] = limits
        return products | ({"objects": {}} if flags.objects else {})

    def describe(self, run: FinishedRun) -> Description:
        result, found = run.result, Description()
        found.figures = {name: result.settings.get(name) for name in ("preset", "camera")}
        if "events" in self.products:
            times, every = result.times, result._tracks(run.progress)
            tracks, places = flicker.set_aside(every, times)
            events, unjudged = find_events(tracks, times, self.flags), result.unjudged
            numbers = range(
                run.trim.first, run.trim.first + run.trim.every * tracks.frames, run.trim.every
            )
            notes = [describe_choices(result.settings)]
            found.message = " ".join([messages.count_events(len(events), unjudged), *notes])
            if unjudged.any():
                notes.append(f"{messages.describe_unjudged(unjudged, times, numbers)}.")
                rows = [_span(run, numbers, span[0], span[-1]) for span in runs_of(unjudged)]
                run.save("events", "unjudged.csv", partial(_write_spans, rows))
            if places:
                warn(flicker.describe(places, numbers))
            found.figures |= {"frames": tracks.frames, "events": len(events)}
            found.figures["unjudged"] = int(unjudged.sum())
            found.rows = [self._row(run, numbers, *entry) for entry in enumerate(events, 1)]
            if self.flags.report:
                paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
                found.html = _pictures(run, numbers, events, found.rows) + paragraphs
        if self.flags.objects:
            run.save("objects", "objects.csv", lambda path: write_table(path, result.objects()))
        return found

    def summarise(self, inputs: Sequence[ReportedInput]) -> str:
        return what_happened(inputs)

    def is_uneventful(self, one: ReportedInput) -> bool:
        return one.figures.get("events") == 0 and not one.figures.get("unjudged")

    def _row(self, run: FinishedRun, numbers: range, number: int, event: Event) -> dict[str, Cell]:
        """Return an event's row, and with --cut write its clip. `numbers` are the file's frames."""
        first, last = numbers[event.first], numbers[event.last]
        row: dict[str, Cell] = {"event": number, "objects": event.objects, "peak": event.peak}
        row |= _span(run, numbers, event.first, event.last)
        if (moment := time_of_day(run.volume, event.first)) is not None:
            row["time_of_day"] = moment.isoformat()
        if self.flags.cut:
            write = partial(
                write_excerpt, clip=run.untrimmed, source=run.source, first=first, last=last
            )
            row["clip"] = run.save("cut", f"event_{number:03}.mp4", write)
        return row


def _span(run: FinishedRun, numbers: range, first: int, last: int) -> dict[str, Cell]:
    """Return the cells that say when a stretch of frames is in its file."""
    cells: dict[str, Cell] = {"first": numbers[first], "last": numbers[last]}
    if (times := run.result.times) is not None:
        cells |= {"start": times[first], "end": times[last]}
    return cells


def _write_spans(rows: list[dict[str, Cell]], path: Path) -> None:
    import pandas

    write_table(path, pandas.DataFrame(rows))


def _pictures(
    run: FinishedRun, numbers: range, events: list[Event], rows: list[dict[str, Cell]]
) -> str:
    """Return HTML that shows each event at its busiest, and plays the cut that its row names."""
    result, figures = run.result, []
    *_, tall, wide = run.volume.spacing
    for event, row in zip(events, rows, strict=True):
        frame, planes = result._at(event.peak_frame, run.volume.data)
        flat = np.moveaxis(frame.max(axis=1), 0, -1)  # a volume is shown by its maximum along z
        mask = planes.any(axis=0)
        # Its outline is drawn once it is small, or that would shrink too.
        plain = outlined(flat, np.zeros_like(mask), run.volume.display_limits())
        caption = f"{row['event']}. {event.described(result.times, numbers)}"
        if (moment := time_of_day(run.volume, event.first)) is not None:
            caption += f", {format_time_of_day(moment)}"
        clip = row.get("clip")
        cut = clip.relative_to(run.folder).as_posix() if isinstance(clip, Path) else None
        figures.append(event_figure(plain, mask, wide / tall, caption, cut))
    return gallery(messages.count_events(len(events), result.unjudged).rstrip("."), figures)
