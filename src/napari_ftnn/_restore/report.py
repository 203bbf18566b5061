"""What the command reports about a restored input: its findings, and what was removed."""

import html

import cv2
import numpy as np

from napari_ftnn._engine.layout import Layout
from napari_ftnn._engine.reporter import Description, FinishedRun, Reporter, ReportOptions
from napari_ftnn._io.dtypes import percentile_window, to_bytes
from napari_ftnn._restore.axes import Axes
from napari_ftnn._restore.summary import COLUMNS, NOTHING_FOUND, Row
from napari_ftnn._utils.arrays import as_numpy_or_dask, full_region
from napari_ftnn._utils.html import figure, gallery
from napari_ftnn._utils.types import Array, Sliceable

_MOST_SHOWN, _MOST_LISTED = 4, 20  # findings of one input: as pictures, and in its table
_PIXELS = 260  # along a picture's longer side


class RestoreReporter(Reporter):
    """Lists each input's noise and damage, and draws slices before and after."""

    options = ReportOptions
    title = "Restored images"
    note = (
        "Restored values are estimates, and not for diagnosis. What was removed should show noise "
        "and damage, and no anatomy."
    )
    figures = ("noise", "noise_percent", "findings", "damaged_voxels")
    table_name = "findings"
    table_columns = ("input", *COLUMNS)
    harmless_warnings = (NOTHING_FOUND,)

    @property
    def products(self) -> dict[str, dict[str, object]]:
        return {"report": {}, self.table_name: {}} if self.flags.report else {}

    def describe(self, run: FinishedRun) -> Description:
        result, found = run.result, Description()
        figures = (*result._noise, len(result._rows), sum(row[-1] for row in result._rows))
        found.figures = dict(zip(self.figures, figures, strict=True))
        found.rows = [dict(zip(COLUMNS, row, strict=True)) for row in result._rows]
        if self.flags.report:
            found.html = (
                f"<p>{html.escape(result.summary)}</p>{_table(result._rows)}{_pictures(run)}"
            )
        return found


def _table(rows: tuple[Row, ...]) -> str:
    """Return the largest findings as an HTML table."""
    if not rows:
        return ""
    largest = sorted(rows, key=lambda row: -row[-1])[:_MOST_LISTED]
    head = "".join(f"<th>{name}</th>" for name in COLUMNS)
    body = "".join(
        f"<tr>{''.join(f'<td>{_cell(value)}</td>' for value in row)}</tr>" for row in largest
    )
    more = f"<p>findings.csv lists all {len(rows):,}.</p>" if len(rows) > len(largest) else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


def _cell(value: object) -> str:
    return "–" if value is None else str(value)


def _pictures(run: FinishedRun) -> str:
    """Return the middle slice, and one for each kind of finding: before, after and removed."""
    settings, data = run.result.settings, run.volume.data
    layout = Layout.of(tuple(data.shape), settings["axis"], settings["channel_axis"], takes_2d=True)
    axes = Axes.of(layout)
    middle = axes.shape[1] // 2, axes.shape[2] // 2
    places = {"Middle slice": middle}
    for kind, _, volume, index, *_ in sorted(run.result._rows, key=lambda row: -row[-1]):
        place = middle[0] if volume is None else volume, middle[1] if index is None else index
        places.setdefault(kind.capitalize(), place)

    galleries = []
    for heading, place in list(places.items())[: 1 + _MOST_SHOWN]:
        arrays = data, run.result.recovered, run.result.removed
        before, after, removed = (_slice(array, axes, *place) for array in arrays)
        window, limit = percentile_window(after), float(np.percentile(np.abs(removed), 99.5)) or 1
        window = window[::-1] if run.volume.inverted else window
        where = [
            f"{name} {at}"
            for name, at, n in zip(COLUMNS[2:], place, axes.shape[1:], strict=False)
            if n > 1
        ]
        figures = [
            figure(_resized(to_bytes(before, window)), "before"),
            figure(_resized(to_bytes(after, window)), "after"),
            figure(_resized(to_bytes(removed, (-limit, limit))), f"removed, ±{limit:.3g}"),
        ]
        galleries.append(gallery(", ".join([heading, *where]), figures))
    return "".join(galleries)


def _slice(array: Sliceable, axes: Axes, volume: int, index: int) -> Array:
    """Return one slice as RGB, or as the mean of its channels if it is no colour picture."""
    channels, *_, rows, columns = full_region(axes.shape)
    box = channels, slice(volume, volume + 1), slice(index, index + 1), rows, columns
    block = axes.arrange(np.asarray(as_numpy_or_dask(array)[axes.region(box)]))[:, 0, 0]
    block = np.nan_to_num(block.astype(float))
    return np.moveaxis(block[:3], 0, -1) if len(block) in (3, 4) else block.mean(axis=0)


def _resized(picture: Array) -> Array:
    scale = _PIXELS / max(picture.shape[:2])
    size = [max(round(scale * side), 1) for side in picture.shape[1::-1]]
    how = cv2.INTER_AREA if scale < 1 else cv2.INTER_NEAREST
    return np.asarray(cv2.resize(np.ascontiguousarray(picture), size, interpolation=how))
