"""One clip and its fitted segments, from which any frame's results are computed.

A clip is fitted in pieces of at most `PIECE_FRAMES` frames. Each piece is divided into segments,
which have one background model each.
"""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cv2
import numpy as np

from napari_ftnn._background.cache import SegmentCache
from napari_ftnn._background.fitting import Fitter
from napari_ftnn._background.options import SCORE_OF_LEVEL, first_level_over
from napari_ftnn._background.segment import FrameScore, Segment
from napari_ftnn._utils.arrays import LRUCache
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

PIECE_FRAMES = 4500  # three minutes or so: a scene's shadows and furniture change little in that
_PREVIEW = -1  # the key of the rough model that stands in until a piece is fitted

Levels = Array | None  # a frame's score from 0 to 255 at the small size; None if it is unjudged


@dataclasses.dataclass(frozen=True)
class OutputFormat:
    """The data type, alpha value and region of interest of a clip's results."""

    dtype: np.dtype[Any]  # of the background
    alpha: float | None  # the value of an opaque alpha channel
    watched: Mask | None  # (frames or 1, rows, columns)


def score_frames(
    segment: Segment, span: range, read: Callable[[int], Array | None], workers: Workers
) -> list[Levels]:
    """Score frames of one segment. `read` gives a frame, or None if it is damaged."""
    needed = segment.with_neighbours(span)

    def score(entry: tuple[int, Array | None]) -> FrameScore | None:
        index, frame = entry
        return None if frame is None else segment.score(index, frame)

    # One thread decodes while the others work, in the order of the frames.
    found = workers.map_lazily(score, ((index, read(index)) for index in needed), len(needed))
    scores = dict(zip(needed, found, strict=True))
    return workers.map(lambda index: segment.levels(index, scores), span)


class Recording:
    """A clip's segments and what is known of its frames."""

    def __init__(self, fitter: Fitter, output: OutputFormat, *, keep: bool) -> None:
        """Divide the clip into pieces. With `keep`, each frame's score is cached in memory."""
        self.fitter, self.clip, self.reduction = fitter, fitter.clip, fitter.reduction
        self._output, count = output, fitter.clip.count
        cuts = np.linspace(0, count, math.ceil(count / PIECE_FRAMES) + 1).round().astype(int)
        self.pieces = list(itertools.starmap(range, itertools.pairwise(cuts.tolist())))
        self.fitted: list[range] = []  # pieces
        self.unjudged = np.zeros(count, bool)  # as far as is known
        self._spans: list[range] = []  # of the segments
        self._has_preview = False
        self._segments = SegmentCache()
        self._kept: dict[int, Levels] | None = {} if keep else None
        self._latest: LRUCache[tuple[int | None, int], Levels] = LRUCache(2)
        self._details: LRUCache[int, Floats] = LRUCache(1)

    def preview(self, workers: Workers) -> None:
        """Fit a rough model, which serves until each piece is fitted."""
        if (segment := self.fitter.preview(workers)) is not None:
            self._segments[_PREVIEW], self._has_preview = segment, True

    def fit(self, piece: range, workers: Workers) -> None:
        """Fit one of `pieces`."""
        unjudged = np.ones(len(piece), bool)
        for segment in self.fitter.segments(piece, workers):
            span = segment.frames
            self._segments[span.start] = segment
            self._spans = sorted([*self._spans, span], key=lambda known: known.start)
            unjudged[span.start - piece.start : span.stop - piece.start] = False
        self.unjudged[piece.start : piece.stop] = unjudged
        self.fitted.append(piece)

    def _key(self, index: int) -> int | None:
        """Return the cache key of the segment that holds a frame, or None if there is none."""
        if not any(index in piece for piece in self.fitted):
            return _PREVIEW if self._has_preview else None
        spans = self._spans
        at = bisect.bisect(spans, index, key=lambda span: span.start) - 1
        return spans[at].start if at >= 0 and index in spans[at] else None

    def segment(self, index: int) -> Segment | None:
        """Return the segment that a frame is in, or None."""
        key = self._key(index)
        return None if key is None else self._segments[key]

    def batches(self, span: range, starts: Iterable[int]) -> Iterator[range]:
        """Split `span` at `starts`, and so that each part has one segment or none."""
        ends = {n for part in (*self._spans, *self.pieces) for n in (part.start, part.stop)}
        cuts = sorted(n for n in {*ends, *starts, span.start} if n in span)
        return itertools.starmap(range, itertools.pairwise([*cuts, span.stop]))

    def levels(self, span: range, workers: Workers) -> list[Levels]:
        """Return the scores of some frames, computing them unless they are cached."""
        if self._kept is not None and all(index in self._kept for index in span):
            return [self._kept[index] for index in span]
        if len(span) == 1:  # a viewer asks for its frame again at each change of the threshold
            key = self._key(span.start), span.start
            return [self._latest.get(key, lambda: self._score(span, workers)[0])]
        return [own for batch in self.batches(span, []) for own in self._score(batch, workers)]

    def _score(self, batch: range, workers: Workers) -> list[Levels]:
        if (key := self._key(batch.start)) is None:
            return [None] * len(batch)
        found = score_frames(self._segments[key], batch, self.clip.if_intact, workers)
        if key != _PREVIEW:
            self.unjudged[batch.start : batch.stop] = [own is None for own in found]
        return found

    def keep(self, span: range, levels: list[Levels]) -> None:
        """Update `unjudged` from the scores of `span`, and cache them if scores are kept."""
        self.unjudged[span.start : span.stop] = [own is None for own in levels]
        if self._kept is not None:
            self._kept.update(zip(span, levels, strict=True))

    def leave_the_rest(self) -> None:
        """Mark the frames that a stopped run did not score as unjudged."""
        if self._kept is not None:
            self._kept = dict.fromkeys(range(self.clip.count)) | self._kept
            self.unjudged[:] = [own is None for own in self._kept.values()]
        elif not self._has_preview:  # frames are scored on demand, but not without a model
            for piece in set(self.pieces) - set(self.fitted):
                self.unjudged[piece.start : piece.stop] = True

    def watched(self, index: int, levels: Levels, *, full_size: bool = False) -> Array:
        """Return a frame's levels, with 0 where it is not watched."""
        if levels is None:
            return np.zeros(self.clip.shape if full_size else self.reduction.small_shape, np.uint8)
        if full_size:
            levels = self.reduction.enlarge(levels)
        if (watched := self._output.watched) is None:
            return levels
        flags = np.ascontiguousarray(watched[index % len(watched)]).view(np.uint8)
        return levels * cv2.resize(flags, levels.shape[::-1], interpolation=cv2.INTER_NEAREST)

    def mask(self, index: int, levels: Levels, threshold: float) -> Mask:
        return self.watched(index, levels, full_size=True) >= first_level_over(threshold)

    def score(self, index: int, levels: Levels) -> Floats:
        return cv2.LUT(self.watched(index, levels, full_size=True), SCORE_OF_LEVEL)

    def background(self, index: int, frame: Array) -> Array:
        """Return a frame's background in the data's units, or the frame itself if unjudged."""
        key, dtype = self._key(index), self._output.dtype
        if key is not None:
            segment = self._segments[key]
            if (image := segment.background(index, frame, self._detail(key))) is not None:
                reduction, result = segment.reduction, np.empty(frame.shape, dtype)
                own = result[..., : reduction.channels]
                np.multiply(image.transpose(1, 2, 0), dtype.type(reduction.span), out=own)
                own += dtype.type(reduction.black)
                result[..., reduction.channels :] = self._output.alpha
                return result
        return np.nan_to_num(frame.astype(dtype), nan=self.reduction.black)

    def foreground(self, index: int, frame: Array) -> Array:
        return remainder(frame, self.background(index, frame))

    def _detail(self, key: int) -> Floats | None:
        segment = self._segments[key]

        def compute() -> Floats:
            return segment.detail([self.clip.frame(index) for index in segment.clearest])

        return self._details.get(key, compute) if segment.reduction.loses_detail else None


def remainder(frame: Array, background: Array) -> Array:
    """Return a frame minus its background, with 0 where the frame has no value."""
    difference = np.subtract(frame, background, dtype=background.dtype)
    return np.nan_to_num(difference, copy=False) if frame.dtype.kind == "f" else difference
