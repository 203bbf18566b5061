"""One clip and its fitted shots, from which any frame's results follow."""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cv2
import numpy as np

from napari_ftnn._arrays import Frames, Recent
from napari_ftnn._errors import tell
from napari_ftnn._types import Array, Floats, Mask, Sliceable
from napari_ftnn._workers import Workers
from napari_ftnn.engine.clips.cache import Shelf
from napari_ftnn.engine.clips.clip import Footage, Lens
from napari_ftnn.engine.clips.fitting import Fitter
from napari_ftnn.engine.clips.segment import Judge
from napari_ftnn.solvers.background.options import BackgroundOptions

PIECE_FRAMES = 4500  # three minutes or so: a scene's light and shadows change little in that
_GLANCE = -1  # the shelf's key for the rough scene that stands in until a piece is fitted
_SCORES = np.arange(256, dtype=np.float32) / 255


@dataclasses.dataclass(frozen=True)
class Setup:
    """What the clips of one input share."""

    lens: Lens
    options: BackgroundOptions
    dtype: np.dtype[Any]  # of the background
    alpha: float | None
    region: Sliceable | None  # (frames or 1, rows, columns)


class Recording:
    def __init__(self, footage: Footage, setup: Setup, fitter: Fitter, *, keep: bool) -> None:
        self.footage, self.setup, self.fitter = footage, setup, fitter
        cuts = np.linspace(0, footage.count, math.ceil(footage.count / PIECE_FRAMES) + 1)
        self.pieces = [
            range(*ends) for ends in itertools.pairwise(cuts.round().astype(int).tolist())
        ]
        self.shots: list[range] = []
        self.lost: set[int] = set()  # frames within shots that show something else
        self.activity = np.full(footage.count, np.nan, np.float32)
        self._fitted: list[range] = []
        self._glanced = False
        self._cuts: set[int] = set()  # those that fall between two pieces
        self._shelf = Shelf()
        self._kept: dict[int, Array | None] | None = {} if keep else None
        self._recent: Recent[int, Array | None] = Recent(4)
        self._details: Recent[int, Floats] = Recent(1)

    def glance(self, workers: Workers) -> None:
        self._shelf[_GLANCE], self._glanced = self.fitter.glance(workers), True

    def fit(self, piece: range, workers: Workers) -> None:
        for shot, fitted in self.fitter.shots(piece, workers):
            self._shelf[shot.start] = fitted
            self.shots = sorted([*self.shots, shot], key=lambda known: known.start)
        if piece.start and not self.fitter.continues(piece.start):
            self._cuts.add(piece.start)
        self._fitted.append(piece)

    def is_fitted(self, index: int) -> bool:
        return any(index in piece for piece in self._fitted)

    def key(self, index: int) -> int | None:
        """Which scene a frame is judged by; None while the camera moves."""
        if not self.is_fitted(index):
            return _GLANCE if self._glanced else None
        shots = self.shots
        at = bisect.bisect(shots, index, key=lambda shot: shot.start) - 1
        return shots[at].start if at >= 0 and index in shots[at] else None

    def judge(self, key: int) -> Judge:
        return Judge(self._shelf[key].scene, self.setup.lens, self.setup.options)

    def levels(self, index: int, frame: Array | None = None) -> Array | None:
        if self._kept is not None and index in self._kept:
            return self._kept[index]

        def compute() -> Array | None:
            if (key := self.key(index)) is None:
                return None
            levels = self.judge(key).levels(self.footage.frame(index) if frame is None else frame)
            if levels is None and key != _GLANCE:
                if not self.lost:
                    tell(f"The view is lost at frame {index}. Nothing is marked in such frames.")
                self.lost.add(index)
            return levels

        return self._recent.get(index, compute) if self.is_fitted(index) else compute()

    def note(self, index: int, levels: Array | None, threshold: float) -> Mask:
        """Take in a frame's levels, wherever they were worked out, and give its mask."""
        if self._kept is not None:
            self._kept[index] = levels
        if levels is None and self.key(index) is not None:
            self.lost.add(index)
        mask = self.sized(index, levels) >= _first_level_over(threshold)
        self.activity[index] = np.count_nonzero(mask) / mask.size
        return mask

    def leave_the_rest(self) -> None:
        """After Stop: frames that were not reached have no foreground."""
        if self._kept is not None:
            self._kept = dict.fromkeys(range(self.footage.count)) | self._kept
            self.activity = np.nan_to_num(self.activity)

    def sized(self, index: int, levels: Array | None) -> Array:
        """Levels at the frame's size, within the region."""
        if levels is None:
            return np.zeros(self.footage.shape, np.uint8)
        region, large = self.setup.region, self.setup.lens.enlarged(levels)
        return large if region is None else large * (region[index % len(region)] != 0)

    def mask(self, index: int, threshold: float, frame: Array | None = None) -> Mask:
        return self.sized(index, self.levels(index, frame)) >= _first_level_over(threshold)

    def score(self, index: int, frame: Array | None = None) -> Floats:
        return np.asarray(cv2.LUT(self.sized(index, self.levels(index, frame)), _SCORES))

    def background(self, index: int, frame: Array | None = None) -> Array:
        frame = self.footage.frame(index) if frame is None else frame
        key, (lens, dtype) = self.key(index), (self.setup.lens, self.setup.dtype)
        unit = None if key is None else self.judge(key).background(frame, self._detail(key))
        if unit is None:  # with no scene, nothing is told from it
            return np.nan_to_num(frame.astype(dtype), nan=lens.scaling.low)
        picture = np.empty(frame.shape, dtype)
        own = picture[..., : lens.channels]
        np.multiply(unit, dtype.type(lens.scaling.high - lens.scaling.low), out=own)
        own += dtype.type(lens.scaling.low)
        picture[..., lens.channels :] = self.setup.alpha
        return picture

    def foreground(self, index: int, frame: Array | None = None) -> Array:
        frame = self.footage.frame(index) if frame is None else frame
        return remainder(frame, self.background(index, frame))

    def _detail(self, key: int) -> Floats | None:
        def compute() -> Floats:
            fitted = self._shelf[key]
            frames = [self.footage.frame(int(index)) for index in fitted.witnesses]
            return self.judge(key).detail(frames, fitted.clear)

        return None if self.setup.lens.is_exact else self._details.get(key, compute)

    def batches(self, size: int) -> Iterator[range]:
        """Ranges of frames that each have one scene, or none."""
        ends = {n for part in (*self.shots, *self.pieces) for n in (part.start, part.stop)}
        cuts = sorted(ends | set(range(0, self.footage.count, size)))
        return itertools.starmap(range, itertools.pairwise(cuts))

    def camera_moves(self) -> list[range]:
        """Where the camera moves or the view is lost. A cut is an empty range at its frame."""
        edges = [
            0,
            *(n for shot in self.shots for n in (shot.start, shot.stop)),
            self.footage.count,
        ]
        seams = {piece.start for piece in self.pieces} | {self.footage.count}
        gaps = (range(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True))
        moves = [gap for gap in gaps if gap or gap.start not in seams or gap.start in self._cuts]
        return sorted([*moves, *runs_of(sorted(self.lost))], key=lambda part: part.start)


def remainder(frame: Array, background: Array) -> Array:
    difference = np.subtract(frame, background, dtype=background.dtype)
    return np.nan_to_num(difference, copy=False) if frame.dtype.kind == "f" else difference


def _first_level_over(threshold: float) -> int:
    return int(np.count_nonzero(~(threshold < _SCORES)))


def runs_of(numbers: Iterable[int]) -> Iterator[range]:
    """Rising numbers as ranges of consecutive ones."""
    for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        members = [number for _, number in run]
        yield range(members[0], members[-1] + 1)


class Result(Frames):
    """One of a recording's results as an array. With `ahead`, reading in order uses all cores."""

    def __init__(
        self,
        compute: Callable[..., Array],
        shape: tuple[int, ...],
        dtype: Any,
        together: Callable[[Callable[[int, Array], Array], range], list[Array]],
        ahead: bool,
    ) -> None:
        super().__init__(shape, dtype)
        self._compute, self._together, self._ahead = compute, together, ahead
        self._streak = (-2, 0)  # the last frame that was read, and how many led up to it
        self._ready: dict[int, Array] = {}

    def read_through(self) -> "Result":
        """The same, for a reader that goes from end to end."""
        return Result(self._compute, self.shape, self.dtype, self._together, True)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        return self  # it never changes

    def frame(self, index: int) -> Array:
        last, length = self._streak
        self._streak = index, length + 1 if index == last + 1 else 0
        ready = self._ready
        if index not in ready and self._ahead and self._streak[1] > 1:
            span = range(index, min(index + batch_size(self.shape), len(self)))
            ready = self._ready = dict(zip(span, self._together(self._compute, span), strict=True))
        found = ready[index] if index in ready else self._compute(index)
        return found.reshape(self.shape[1:])


def batch_size(shape: tuple[int, ...]) -> int:
    """Frames that are worked on together, of (frames, rows, columns, ...)."""
    return min(max((1 << 23) // (shape[1] * shape[2]), 4), 32)
