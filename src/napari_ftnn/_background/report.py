"""What the command writes about a clip: its objects, its events, their clips and pictures."""

import dataclasses
from functools import partial
from typing import Any

import cv2

from napari_ftnn._background.events import Event, EventOptions, find_events, least_frames
from napari_ftnn._background.overlay import Outlined
from napari_ftnn._background.remarks import REDUCED
from napari_ftnn._engine.reporter import Description, FinishedRun, Reporter
from napari_ftnn._io.excerpts import write_excerpt
from napari_ftnn._io.table import Cell, write_table
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.html import figure, gallery
from napari_ftnn._utils.options import option

_PICTURE_WIDTH = 300  # pixels


@dataclasses.dataclass(frozen=True, kw_only=True)
class EventFlags(EventOptions):
    objects: bool = option(bool, False, "Objects", "write the tracks to OUTPUT_objects.csv")
    events: bool = option(bool, False, "Events", "write events.csv: when things happen")
    cut: bool = option(bool, False, "Cut", "also write each event as a clip, with its sound")
    report: bool = option(bool, False, "Report", "also write report.html, with their pictures")


class EventReporter(Reporter):
    """Finds the events of each clip."""

    options = EventFlags
    title = "Events"
    note = "Each event is shown at its busiest, with its objects outlined."
    figures = ("frames", "events")
    table_name = "events"
    table_columns = ("file", "event", "first", "last", "start", "end", "objects", "peak", "clip")
    harmless_warnings = (REDUCED,)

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
        if "events" in self.products:
            tracker = result._tracked(least_frames(result.times, self.flags), run.progress)
            events = find_events(tracker, result.times, self.flags)
            found.figures = {"frames": tracker.frames, "events": len(events)}
            found.message = f"{format_count(len(events), 'event')}."
            found.rows = [self._row(run, number, event) for number, event in enumerate(events, 1)]
            found.html = _pictures(run, events) if self.flags.report else ""
        if self.flags.objects:
            run.save("objects", "objects.csv", lambda path: write_table(path, result.objects()))
        return found

    def _row(self, run: FinishedRun, number: int, event: Event) -> dict[str, Cell]:
        """Return an event's row, with the untrimmed file's frame numbers, and cut its clip."""
        first, last = (run.trim.first + run.trim.every * at for at in (event.first, event.last))
        row: dict[str, Cell] = {"event": number, "first": first, "last": last}
        row |= {"objects": event.objects, "peak": event.peak}
        if (times := run.result.times) is not None:
            row |= {"start": times[event.first], "end": times[event.last]}
        if self.flags.cut:
            write = partial(
                write_excerpt, clip=run.untrimmed, source=run.source, first=first, last=last
            )
            row["clip"] = run.save("cut", f"event_{number:03}.mp4", write)
        return row


def _pictures(run: FinishedRun, events: list[Event]) -> str:
    """Return HTML that shows each event at its busiest, with the mask's outline."""
    outlined, figures = Outlined(run.volume.data, run.result.mask, run.volume.display_limits()), []
    for number, event in enumerate(events, 1):
        picture = outlined[event.peak_frame]
        size = _PICTURE_WIDTH, max(round(_PICTURE_WIDTH * picture.shape[0] / picture.shape[1]), 1)
        small = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
        figures.append(figure(small, f"{number}. {event.described(run.result.times)}", lossy=True))
    return gallery(format_count(len(events), "event"), figures)
