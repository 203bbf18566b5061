"""One clip and its fitted segments, from which any frame's results follow."""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np

from napari_ftnn._background.cache import SegmentCache
from napari_ftnn._background.fitting import Fitter
from napari_ftnn._background.segment import FrameScore, Segment
from napari_ftnn._utils.arrays import LRUCache
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

PIECE_FRAMES = 4500  # three minutes or so: a scene's shadows and furniture change little in that
_PREVIEW = -1  # the key of the rough model that stands in until a piece is fitted
_SCORES = np.arange(256, dtype=np.float32) / 255

Levels = Array | None  # a frame's score from 0 to 255 at the reduced size; None if unjudged


@dataclasses.dataclass(frozen=True)
class Output:
    """How a clip's results are given."""

    dtype: np.dtype[Any]  # of the background
    alpha: float | None  # the value of an opaque alpha channel
    region: Array | None  # flags, as (frames or 1, rows, columns)


class Recording:
    def __init__(self, fitter: Fitter, output: Output, *, keep: bool) -> None:
        """With `keep`, every frame's levels stay in memory once they are known."""
        self.fitter, self.clip, self.reduction = fitter, fitter.clip, fitter.reduction
        self._output, count = output, fitter.clip.count
        cuts = np.linspace(0, count, math.ceil(count / PIECE_FRAMES) + 1).round().astype(int)
        self.pieces = list(itertools.starmap(range, itertools.pairwise(cuts.tolist())))
        self.unjudged = np.zeros(count, bool)  # as far as is known
        self._spans: list[range] = []  # of the segments
        self._fitted: list[range] = []  # pieces
        self._has_preview = False
        self._segments = SegmentCache()
        self._kept: dict[int, Levels] | None = {} if keep else None
        self._scores: LRUCache[tuple[int, int], FrameScore | None] = LRUCache(6)
        self._details: LRUCache[int, Floats] = LRUCache(1)

    # Fit.

    def preview(self, workers: Workers) -> None:
        if (segment := self.fitter.preview(workers)) is not None:
            self._segments[_PREVIEW], self._has_preview = segment, True

    def fit(self, piece: range, workers: Workers) -> None:
        unjudged = np.ones(len(piece), bool)
        for segment in self.fitter.segments(piece, workers):
            span = segment.frames
            self._segments[span.start] = segment
            self._spans = sorted([*self._spans, span], key=lambda known: known.start)
            unjudged[span.start - piece.start : span.stop - piece.start] = False
        self.unjudged[piece.start : piece.stop] = unjudged
        self._fitted.append(piece)

    def _key(self, index: int) -> int | None:
        if not any(index in piece for piece in self._fitted):
            return _PREVIEW if self._has_preview else None
        spans = self._spans
        at = bisect.bisect(spans, index, key=lambda span: span.start) - 1
        return spans[at].start if at >= 0 and index in spans[at] else None

    def segment(self, index: int) -> Segment | None:
        key = self._key(index)
        return None if key is None else self._segments[key]

    def batches(self, span: range, size: int) -> Iterator[range]:
        """Parts of `span` that each have one segment, or none."""
        ends = {n for part in (*self._spans, *self.pieces) for n in (part.start, part.stop)}
        cuts = {n for n in ends if n in span} | set(range(span.start, span.stop, size))
        return itertools.starmap(range, itertools.pairwise([*sorted(cuts), span.stop]))

    # Score.

    def levels(self, span: range, workers: Workers) -> list[Levels]:
        if self._kept is not None and all(index in self._kept for index in span):
            return [self._kept[index] for index in span]
        batches = self.batches(span, len(span))
        return [levels for batch in batches for levels in self._scored(batch, workers)]

    def _scored(self, batch: range, workers: Workers) -> list[Levels]:
        if (key := self._key(batch.start)) is None:
            return [None] * len(batch)
        segment = self._segments[key]
        around = segment.around(batch)

        def read(index: int) -> tuple[int, Array | None]:
            known = self._scores.holds((key, index))
            return index, None if known else self.clip.for_analysis(index)

        def score(entry: tuple[int, Array | None]) -> FrameScore | None:
            index, frame = entry

            def compute() -> FrameScore | None:
                return segment.score(
                    index, self.clip.for_analysis(index) if frame is None else frame
                )

            return self._scores.get((key, index), compute)

        # One thread decodes while the others work, in the order of the frames.
        scores = dict(
            zip(around, workers.map_lazily(score, map(read, around), len(around)), strict=True)
        )
        found = workers.map(lambda index: segment.levels(index, scores), batch)
        lost = [index for index, levels in zip(batch, found, strict=True) if levels is None]
        if lost and key != _PREVIEW:
            if not self.unjudged.any() and self._kept is None:
                warn(f"The view is lost at frame {lost[0]}. Nothing is marked in such frames.")
            self.unjudged[lost] = True
        return found

    # Keep.

    def keep(self, span: range, levels: list[Levels]) -> None:
        """Take in levels, wherever they were worked out."""
        self.unjudged[span.start : span.stop] = [own is None for own in levels]
        if self._kept is not None:
            self._kept.update(zip(span, levels, strict=True))

    def leave_the_rest(self) -> None:
        """After Stop: frames that were not reached have no foreground."""
        if self._kept is not None:
            self._kept = dict.fromkeys(range(self.clip.count)) | self._kept

    def in_region(self, index: int, levels: Levels) -> Array:
        """At the reduced size."""
        region, shape = self._output.region, self.reduction.small_shape
        if levels is None or region is None:
            return np.zeros(shape, np.uint8) if levels is None else levels
        flags = np.ascontiguousarray(region[index % len(region)]).view(np.uint8)
        return np.asarray(levels * cv2.resize(flags, shape[::-1], interpolation=cv2.INTER_NEAREST))

    # Results at full size.

    def full_size(self, index: int, levels: Levels) -> Array:
        """Within the region."""
        if levels is None:
            return np.zeros(self.clip.shape, np.uint8)
        region, large = self._output.region, self.reduction.enlarged(levels)
        return large if region is None else large * (region[index % len(region)] != 0)

    def mask(self, index: int, levels: Levels, threshold: float) -> Mask:
        least = first_level_over(threshold)
        if levels is None or levels.max() < least:
            return np.zeros(self.clip.shape, bool)
        return self.full_size(index, levels) >= least

    def score(self, index: int, levels: Levels) -> Floats:
        return np.asarray(cv2.LUT(self.full_size(index, levels), _SCORES))

    def background(self, index: int, frame: Array) -> Array:
        key, reduction, dtype = self._key(index), self.reduction, self._output.dtype
        low, high = reduction.scaling.low, reduction.scaling.high
        unit = (
            None if key is None else self._segments[key].background(index, frame, self._detail(key))
        )
        if unit is None:  # with no model, nothing is told from it
            return np.nan_to_num(frame.astype(dtype), nan=low)
        picture = np.empty(frame.shape, dtype)
        own = picture[..., : reduction.channels]
        np.multiply(unit, dtype.type(high - low), out=own)
        own += dtype.type(low)
        picture[..., reduction.channels :] = self._output.alpha
        return picture

    def foreground(self, index: int, frame: Array) -> Array:
        return remainder(frame, self.background(index, frame))

    def _detail(self, key: int) -> Floats | None:
        def compute() -> Floats:
            segment = self._segments[key]
            return segment.detail([self.clip.frame(index) for index in segment.clearest])

        return None if self.reduction.is_exact else self._details.get(key, compute)


def remainder(frame: Array, background: Array) -> Array:
    difference = np.subtract(frame, background, dtype=background.dtype)
    return np.nan_to_num(difference, copy=False) if frame.dtype.kind == "f" else difference


def first_level_over(threshold: float) -> int:
    return int(np.count_nonzero(~(threshold < _SCORES)))
