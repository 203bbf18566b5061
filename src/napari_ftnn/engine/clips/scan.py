"""Going through a long clip for its objects alone, as quickly as it can be decoded.

Each thread decodes a stretch of its own. Where a frame is empty and so is the one a stride later,
those between are not looked at.
"""

import bisect
from collections.abc import Callable, Iterator
from typing import TypeVar

from napari_ftnn._types import Mask
from napari_ftnn._workers import Workers
from napari_ftnn.engine.clips.recording import Recording, first_level_over
from napari_ftnn.engine.clips.segment import FrameScore, Segment

T = TypeVar("T")

_STRETCH = 240  # frames


def scan(
    recording: Recording,
    threshold: float,
    stride: int,
    describe: Callable[[int, Mask], T],
    workers: Workers,
) -> Iterator[T | None]:
    """For each frame, what `describe` makes of its reduced mask; None where that is empty."""
    least = first_level_over(threshold)

    def of_stretch(stretch: range) -> list[T | None]:
        found: dict[int, T] = {}
        for span in recording.batches(stretch, len(stretch)):
            if (segment := recording.segment(span.start)) is not None:
                for index, mask in _masks(recording, segment, span, least, stride, workers):
                    found[index] = describe(index, mask)
        return [found.get(index) for index in stretch]

    stretches = list(_stretches(recording))
    for start in range(0, len(stretches), 2 * workers.threads):
        for found in workers.map(of_stretch, stretches[start : start + 2 * workers.threads]):
            yield from found


def _stretches(recording: Recording) -> Iterator[range]:
    """Each starts just after a key frame, since it needs the frame before it too."""
    keys, count, start = recording.clip.key_frames, recording.clip.count, 0
    while start < count:
        stop = start + _STRETCH
        if (later := bisect.bisect_left(keys, stop - 1)) < len(keys):
            stop = keys[later] + 1
        yield range(start, min(stop, count))
        start = stop


def _masks(
    recording: Recording, segment: Segment, span: range, least: int, stride: int, workers: Workers
) -> Iterator[tuple[int, Mask]]:
    scores: dict[int, FrameScore | None] = {}

    def is_empty(index: int) -> bool:
        if index not in scores:
            scores[index] = segment.score(index, recording.clip.for_analysis(index))
        score = scores[index]
        return score is not None and bool(score.levels.max() < least)

    is_empty(segment.around(span).start)
    for start in span[::stride]:
        workers.check()
        part = range(start, min(start + stride, span.stop))
        if not (is_empty(start) and is_empty(segment.around(part)[-1])):
            for index in segment.around(part):
                is_empty(index)
            for index in part:
                if (levels := segment.levels(index, scores)) is None:
                    recording.unjudged[index] = True
                else:
                    yield index, recording.in_region(index, levels) >= least
        for old in [index for index in scores if index < part[-1]]:
            del scores[old]
