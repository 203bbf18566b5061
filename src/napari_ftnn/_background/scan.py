"""Going through a long clip for its objects alone, as quickly as it can be decoded.

Each thread decodes a stretch of its own. Where a frame has the same mask as the one a stride
later, as when nothing is there or something stands, those between are not looked at.
"""

import bisect
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from napari_ftnn._background.recording import Recording, first_level_over
from napari_ftnn._background.segment import FrameScore, Segment
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Mask

T = TypeVar("T")

_STRETCH = 240  # frames
_SAME = 0.03  # the share of a mask by which its outline wavers


def scan(
    recording: Recording,
    threshold: float,
    stride: int,
    describe: Callable[[int, Mask], T],
    workers: Workers,
) -> Iterator[T | None]:
    """For each frame, what `describe` makes of its reduced mask; None if it is unjudged."""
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

    def own_mask(index: int) -> Mask | None:
        if index not in scores:
            scores[index] = segment.score(index, recording.clip.for_analysis(index))
        score = scores[index]
        return None if score is None else score.levels >= least

    own_mask(segment.around(span).start)
    for start in span[::stride]:
        workers.check()
        part = range(start, min(start + stride, span.stop))
        first, last = own_mask(start), own_mask(segment.around(part)[-1])
        is_calm = first is not None and last is not None and _are_alike(first, last, segment)
        for index in () if is_calm else segment.around(part):
            own_mask(index)
        for index in part:
            if index == start or not is_calm:
                levels = segment.levels(index, scores)
            if levels is None:
                recording.unjudged[index] = True
            else:
                yield index, recording.in_region(index, levels) >= least
        for old in [index for index in scores if index < part[-1]]:
            del scores[old]


def _are_alike(first: Mask, last: Mask, segment: Segment) -> bool:
    """On the model's plane. To a camera that moves, only empty masks are."""
    if segment.poses is not None:
        return not (first.any() or last.any())
    return bool(np.count_nonzero(first != last) <= _SAME * np.count_nonzero(first))
