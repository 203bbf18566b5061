"""Scoring every frame in order: on this machine's threads, or on a cluster."""

from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Any

from napari_ftnn._background.recording import Levels, Recording
from napari_ftnn._background.segment import Segment
from napari_ftnn._engine import cluster
from napari_ftnn._utils.threads import Workers, open_workers
from napari_ftnn._utils.types import Array

Batch = tuple[Recording, range]


def scored(
    batches: Iterable[Batch], client: Any, workers: Workers
) -> Generator[tuple[Batch, list[Levels]], None, None]:
    if client is None:
        yield from ((batch, batch[0].levels(batch[1], workers)) for batch in batches)
        return
    calls = ((batch, _score_on_worker, _arguments(*batch)) for batch in batches)
    with closing(cluster.in_order(client, calls, workers)) as results:
        yield from results


def _arguments(recording: Recording, span: range) -> tuple[Segment | None, range, dict[int, Array]]:
    segment = recording.segment(span.start)
    needed = segment.around(span) if segment else ()
    return segment, span, {index: recording.clip.for_analysis(index) for index in needed}


def _score_on_worker(
    segment: Segment | None, span: range, frames: dict[int, Array]
) -> list[Levels]:
    if segment is None:
        return [None] * len(span)
    with open_workers(1):
        scores = {index: segment.score(index, frame) for index, frame in frames.items()}
        return [segment.levels(index, scores) for index in span]
