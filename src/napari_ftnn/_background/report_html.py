"""The parts of report.html that are about footage: what happened, and each event's picture."""

import html
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import cv2
import numpy as np

from napari_ftnn._engine.reporter import ReportedInput
from napari_ftnn._io.video.recording_time import format_time_of_day
from napari_ftnn._utils.formatting import format_count, format_time
from napari_ftnn._utils.html import data_url, file_url
from napari_ftnn._utils.types import Array

_PICTURE_SIDES = (340, 300)  # the most rows and columns, in pixels: two events fit side by side
_CLEARANCE = 3  # pixels from an object to the middle of its outline, which would hide a small one
# A light line in a dark one: at least one of them stands out from any footage.
_STROKES = (((0, 0, 0), 4), ((255, 235, 0), 2))  # colour, and width in pixels


def what_happened(inputs: Sequence[ReportedInput]) -> str:
    """Return HTML that counts the events, says what was not seen, and lists every event."""
    searched = [one for one in inputs if one.figures.get("events") is not None]
    events = [(one, row) for one in searched for row in one.rows]
    clips, busy = format_count(len(inputs), "clip"), sum(bool(one.rows) for one in searched)
    headline = f"{format_count(len(events), 'event')} in {busy:,} of {clips}."
    if not events:
        headline = f"No events were found in {format_count(len(searched), 'clip')}."
    failed = [one for one in inputs if one.has_failed]
    gaps = {
        "failed": failed,
        "had frames that could not be judged": [x for x in searched if x.figures.get("unjudged")],
        "had no search for events": [x for x in inputs if x not in searched and not x.has_failed],
    }
    parts = [f'<p class="headline">{headline}</p>']
    for what, some in gaps.items():
        if some:
            kind, names = "failed" if some is failed else "doubtful", ", ".join(map(_link, some))
            parts.append(f'<p class="{kind}">{format_count(len(some), "clip")} {what}: {names}</p>')
    return "".join(parts) + (_event_table(events) if events else "")


def _event_table(events: list[tuple[ReportedInput, dict[str, Any]]]) -> str:
    """Return a table of events: first those with a time of day, in its order."""

    def order(event: tuple[ReportedInput, dict[str, Any]]) -> float:
        moment = _moment(event[1])
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else np.inf

    rows = [_cells(*event) for event in sorted(events, key=order)]
    used = [name for name in rows[0] if any(row[name] for row in rows)]
    header = "".join(f"<th>{name}</th>" for name in used)
    body = "".join(f"<tr>{''.join(f'<td>{row[n]}</td>' for n in used)}</tr>" for row in rows)
    table = f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="table summary">{table}</div>'


def _moment(row: dict[str, Any]) -> datetime | None:
    return datetime.fromisoformat(row["time_of_day"]) if row.get("time_of_day") else None


def _cells(one: ReportedInput, row: dict[str, Any]) -> dict[str, str]:
    """Return an event's cells as HTML, by heading."""
    moment, span = _moment(row), f"frames {row['first']} to {row['last']}"
    if row.get("start") is not None:
        span = f"{format_time(row['start'], 1)} to {format_time(row['end'], 1)}"
    cut = row.get("clip")
    return {
        "time of day": format_time_of_day(moment) if moment else "",
        "clip": _link(one),
        "event": str(row["event"]),
        "in the clip": span,
        "objects": str(row["objects"]),
        "cut": f'<a href="{file_url(cut["path"])}">open</a>' if cut else "",
    }


def _link(one: ReportedInput) -> str:
    return f'<a href="#{one.anchor}">{html.escape(one.name)}</a>'


def event_figure(frame: Array, mask: Array, aspect: float, caption: str, cut: str | None) -> str:
    """Return HTML that shows an RGB frame with its mask's outline, beside a player of the `cut`.

    `aspect` is a pixel's width over its height, and `cut` is relative to the report.
    """
    sides = np.multiply(mask.shape, (1, aspect))
    rows, columns = np.maximum(np.rint(sides * np.min(_PICTURE_SIDES / sides)), 1).astype(int)
    small = cv2.resize(frame, (columns, rows), interpolation=cv2.INTER_AREA)
    size, caption = f'width="{columns}" height="{rows}"', html.escape(caption)
    shown = f'<img src="{data_url(_with_outline(small, mask), "jpeg")}" {size} alt="{caption}">'
    if cut is not None:  # a report may hold too many clips to preload
        poster = data_url(small, "jpeg")
        shown += f'<video src="{file_url(cut)}" poster="{poster}" {size} controls preload="none">'
        shown += "</video>"
    return f'<figure><div class="pair">{shown}</div><figcaption>{caption}</figcaption></figure>'


def _with_outline(picture: Array, mask: Array) -> Array:
    """Outline a mask of any size on a copy of the picture, with lines of a fixed width."""
    fraction = cv2.resize(
        mask.astype(np.float32), picture.shape[1::-1], interpolation=cv2.INTER_AREA
    )
    grown = cv2.dilate(
        (fraction > 0).astype(np.uint8), np.ones((2 * _CLEARANCE + 1,) * 2, np.uint8)
    )
    outlines, _ = cv2.findContours(grown, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    drawn = picture.copy()
    for colour, width in _STROKES:
        cv2.drawContours(drawn, outlines, -1, colour, width)
    return drawn
