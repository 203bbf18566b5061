"""The driver of background subtraction: read, fit, score and keep, in that order."""

import functools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any, cast

import numpy as np

from napari_ftnn._background import inputs, remarks, sweep
from napari_ftnn._background.clip import Clip
from napari_ftnn._background.fitting import MOST_BORROWED, Fitter
from napari_ftnn._background.lazy import LazyResult, batch_size
from napari_ftnn._background.model.options import BackgroundOptions, score_threshold
from napari_ftnn._background.recording import Levels, Output, Recording
from napari_ftnn._background.reduction import Reduction, reduced_shape
from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.inputs import Source, private_copy
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.layout import Layout
from napari_ftnn._engine.resources import Resources
from napari_ftnn._engine.statistics import Scaling, measure_input
from napari_ftnn._engine.task import Task
from napari_ftnn._utils.arrays import CHUNK_VOXELS, as_sliceable, full_region
from napari_ftnn._utils.threads import Workers, open_workers
from napari_ftnn._utils.types import Array, Sliceable

_SMALL_INPUT = 256 * 10**6  # an input that is read on demand is treated as in memory up to this

Keeper = Callable[[Recording, range, list[Levels]], None]


class ClipRun:
    """Make it, then exhaust `fit`, then `sweep`. Results can be read from the first fit on."""

    def __init__(
        self, task: Task[Any], data: Any, options: Mapping[str, Any], *, copy: bool = False
    ) -> None:
        """With `copy`, results stay right though the caller changes an array after `copying`."""
        settings = dict(options)
        self.resources, data = Resources.pop_from(settings), as_sliceable(data)
        region, self.empty = settings.pop("region", None), settings.pop("empty", None)
        times = settings.pop("times", None)
        self.job, fitting = inputs.plan(Job.of(task, data, settings), self.resources.max_memory)
        layout, stored = self.job.layout, self.resources.out is not None
        self._chose_reduction = settings.get("reduction") is None
        self.options = cast(BackgroundOptions, self.job.options)
        self.factor = factor = self.options.reduction or 1  # by which frames are reduced
        self.threshold = score_threshold(self.options.sensitivity)
        self.times = None if times is None else inputs.checked_times(times, layout.stack_shape[0])
        self.region = None if region is None else inputs.checked_region(region, layout)

        in_memory = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
        small = in_memory or math.prod(layout.shape) * data.dtype.itemsize < _SMALL_INPUT
        copied = copy and small and not stored
        self._borrows_input = copied and in_memory
        self.source = Source(private_copy(data) if copied and not in_memory else data, None, layout)
        decoded_as = reduced_shape(layout.stack_shape[1:], factor) if factor > 1 else None
        stacks = layout.stacks(full_region(layout.shape), layout.channel_axis, max(layout.shape))
        self.clips = [Clip(self.source, stack, decoded_as) for stack in stacks]
        self._frames_first = len(self.clips) == 1 and layout.is_in_order
        self.eager = small or not self._frames_first or self.resources.client is not None
        pixels = math.prod(layout.without_channel(layout.shape)) / factor**2
        room = memory_budget(self.resources.max_memory) - fitting
        self._keep = self.eager and not stored and pixels < room
        self.recordings: list[Recording] = []
        self._told = 0  # frames that the user knows to be unjudged

    @property
    def settings(self) -> dict[str, Any]:
        is_frame = isinstance(self.empty, numbers.Integral)
        return self.job.settings | ({"empty": int(self.empty)} if is_frame else {})

    @contextmanager
    def copying(self) -> Iterator[None]:
        """Copy the caller's array beside the work, since fresh memory is slow to come by."""
        if not self._borrows_input:
            yield
            return
        with ThreadPoolExecutor(1, "ftnn") as pool:
            copy = pool.submit(private_copy, self.source.data)
            try:
                yield
            finally:
                self.source.data = copy.result()

    def _read(self, clip: Clip, workers: Workers) -> Recording:
        """Look through a clip for its range of values."""
        every, factor = range(clip.count), self.factor
        indices = clip.spread(every, MOST_BORROWED, hurry=factor > 1)
        if len(indices) < min(clip.count, MOST_BORROWED) / 2:  # a video with few key frames
            indices = clip.spread(every, MOST_BORROWED)
        frames = workers.map_contiguous(clip.for_analysis, indices)
        step = factor if frames[0].shape[:2] == clip.shape else 1
        sample = np.array([frame[::step, ::step] for frame in frames])
        source = Source(sample, None, Layout(sample.shape, (0, 1, 2), 3))
        found = measure_input(source, workers, CHUNK_VOXELS, checksum=False)
        low, high = found.scaling.low, found.scaling.high
        if high <= low:
            high = low + (255 if sample.dtype == np.uint8 else 1)
        channels = sample.shape[-1] - (found.alpha is not None)
        reduction = Reduction(Scaling(low, high), factor, clip.shape, channels)
        overview = dict(zip(indices, workers.map(reduction.small, frames), strict=True))
        empty = None
        if self.empty is not None:
            empty = reduction.small(inputs.empty_picture(self.empty, clip, frames[0]))
        fitter = Fitter(clip, reduction, self.options, overview, empty)
        return Recording(fitter, Output(self.job.dtype, found.alpha, self.region), keep=self._keep)

    def fit(self, workers: Workers, first: int | None = None) -> Iterator[float]:
        """Fit every piece, yielding the share done. With `first`, that frame is served soonest."""
        self.recordings = [self._read(clip, workers) for clip in self.clips]
        if self._chose_reduction:
            remarks.tell_of_the_reduction(self.factor)
        if first is not None and not self.eager:
            self.recordings[0].preview(workers)
            yield 0.0
        work = [(recording, piece) for recording in self.recordings for piece in recording.pieces]
        work.sort(key=lambda entry: (first or 0) not in entry[1])
        for done, (recording, piece) in enumerate(work, 1):
            recording.fit(piece, workers)
            yield done / len(work)
        if self.empty is not None and not self.recordings[0].fitter.used_empty:
            raise ValueError(
                "The empty scene does not show what the clip does. Give a picture from the same "
                "camera, or the number of a frame."
            )
        remarks.tell_of_cuts(sorted({at for r in self.recordings for at in r.fitter.cuts}))

    @property
    def unjudged(self) -> Array:
        return np.asarray(np.any([recording.unjudged for recording in self.recordings], axis=0))

    def batches(self) -> list[sweep.Batch]:
        size = batch_size(self.job.layout.stack_shape)
        every = range(self.job.layout.stack_shape[0])
        return [(own, span) for own in self.recordings for span in own.batches(every, size)]

    def sweep(
        self,
        workers: Workers,
        keeper: Keeper | None = None,
        batches: list[sweep.Batch] | None = None,
    ) -> Iterator[float]:
        """Score these frames or all, and hand them to `keeper`, yielding the share done."""
        batches = self.batches() if batches is None else batches
        total = len(self.clips) * self.job.layout.stack_shape[0]
        done = total - sum(len(span) for _, span in batches)
        with closing(sweep.scored(batches, self.resources.client, workers)) as results:
            for (recording, span), levels in results:
                recording.keep(span, levels)
                if keeper is not None:
                    keeper(recording, span, levels)
                done += len(span)
                yield done / total
        self.tell_of_unjudged()

    def tell_of_unjudged(self) -> None:
        if (count := int(self.unjudged.sum())) > self._told:
            self._told = count
            remarks.tell_of_unjudged(self.unjudged, self.times)

    def lazy(self, name: str, threshold: float | None = None, *, ahead: bool = True) -> LazyResult:
        """A result of the first clip, as (frames, rows, columns) with any channels last."""
        return self._lazy(self.recordings[0], name, threshold, ahead)

    def _lazy(
        self, recording: Recording, name: str, threshold: float | None, ahead: bool
    ) -> LazyResult:
        layout, (shape, dtype) = self.job.layout, self.job.results[name]
        of_frame = getattr(recording, name)
        if name == "mask":
            level = self.threshold if threshold is None else threshold
            of_frame = functools.partial(of_frame, threshold=level)

        def compute(span: range) -> list[Array]:
            with open_workers(self.resources.threads) as workers:
                is_score = name in ("mask", "score")
                given = (
                    recording.levels(span, workers) if is_score else map(recording.clip.frame, span)
                )
                entries = zip(span, given, strict=True)
                return workers.map_lazily(lambda entry: of_frame(*entry), entries, len(span))

        has_channels = len(shape) == len(layout.shape) and layout.channel_axis is not None
        channels = (layout.shape[layout.channel_axis or 0],) if has_channels else ()
        return LazyResult(compute, (*layout.stack_shape, *channels), dtype, ahead=ahead)

    def array(
        self, name: str, threshold: float | None = None, *, lazily: bool = False
    ) -> Sliceable:
        """A result in the input's order: in memory if the input is, and else read on demand."""
        if self._frames_first and (lazily or not self.eager):
            return self.lazy(name, threshold)
        layout, (shape, dtype) = self.job.layout, self.job.results[name]
        budget, size = memory_budget(self.resources.max_memory), math.prod(shape) * dtype.itemsize
        if self._frames_first and size > budget:
            return self.lazy(name, threshold)
        if self._frames_first:
            return np.asarray(self.lazy(name, threshold))
        out = np.empty(shape, dtype)
        for recording in self.recordings:
            clip = recording.clip
            region = clip.region(range(clip.count))
            part = out[region if shape == layout.shape else layout.without_channel(region)]
            block = np.asarray(self._lazy(recording, name, threshold, True))
            part[...] = clip.as_input(block).reshape(part.shape)
        return out
