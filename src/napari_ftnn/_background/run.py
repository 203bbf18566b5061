"""One run of background subtraction: read an overview, fit the scenes, and score the frames."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, cast

import numpy as np

from napari_ftnn._background import inputs, messages, statistics
from napari_ftnn._background.clip import Clip
from napari_ftnn._background.fitting import MAX_BORROWED, Fitter, Still
from napari_ftnn._background.images import luminance
from napari_ftnn._background.lazy import LazyResult, batch_size
from napari_ftnn._background.options import BackgroundOptions, score_threshold
from napari_ftnn._background.recording import Levels, OutputFormat, Recording, score_frames
from napari_ftnn._background.reduction import Reduction
from napari_ftnn._background.segment import Segment
from napari_ftnn._engine import cluster
from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.inputs import Source, private_copy
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.resources import Resources
from napari_ftnn._engine.task import Task
from napari_ftnn._utils.arrays import as_sliceable, full_region
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.threads import Workers, open_workers
from napari_ftnn._utils.types import Array, Sliceable

_SMALL_INPUT = 256 * 10**6  # bytes: an input that is read on demand counts as in memory up to this
FITTING_FRACTION = 0.2  # of the time, where every frame is then scored
_BRIGHT_FRAME = 90  # the percentile of the overview that sets its range: most may be dark

Batch = tuple[Recording, range]


class Step(NamedTuple):
    """Progress from 0 to 1, and any frames that were scored in this step."""

    fraction: float
    recording: Recording
    frames: range = range(0)
    levels: tuple[Levels, ...] = ()

    def watched_levels(self) -> Iterator[tuple[int, Array]]:
        """Yield each frame's number and its levels, which are 0 where it is not watched."""
        for index, levels in zip(self.frames, self.levels, strict=True):
            yield index, self.recording.watched(index, levels)


class ClipRun:
    """A call's checked arguments and its state. Results can be read from the first step on."""

    def __init__(
        self, task: Task[Any], data: Any, arguments: Mapping[str, Any], *, copy: bool = False
    ) -> None:
        """Check the arguments. With `copy`, a small input is copied, so it may change later."""
        settings = dict(arguments)
        self.resources, data = Resources.pop_from(settings), as_sliceable(data)
        region, ignore, self.empty, times = (
            settings.pop(name, None) for name in ("region", "ignore", "empty", "times")
        )
        self.job = Job.of(task, data, settings)
        layout, stored = self.job.layout, self.resources.out is not None
        self._min_reduction, self._fitting_bytes = inputs.plan(self.job, self.resources.max_memory)
        self.options = cast(BackgroundOptions, self.job.options)  # `_prepare` fills in its choices
        self.threshold = score_threshold(self.options.sensitivity)
        self.times = None if times is None else inputs.checked_times(times, layout.stack_shape[0])
        self.watched = inputs.watched_region(region, ignore, layout)

        in_memory = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
        small = in_memory or math.prod(layout.shape) * data.dtype.itemsize < _SMALL_INPUT
        copied = copy and small and not stored
        self._borrows_input = copied and in_memory
        self.source = Source(private_copy(data) if copied and not in_memory else data, None, layout)
        stacks = layout.stacks(full_region(layout.shape), layout.channel_axis, max(layout.shape))
        self.clips = [Clip(self.source, stack, data) for stack in stacks]
        self._frames_first = len(self.clips) == 1 and layout.is_in_order
        self.eager = small or not self._frames_first or self.resources.client is not None
        self.recordings: list[Recording] = []
        self.is_scored = False  # whether every frame has been
        self._reported = 0  # the number of unjudged frames that were warned of

    @property
    def settings(self) -> dict[str, Any]:
        """Return the settings, with the choices that have been made in place of "auto"."""
        settings = self.job.settings | dataclasses.asdict(self.options)
        if isinstance(self.empty, numbers.Integral):
            settings["empty"] = int(self.empty)
        return settings

    @property
    def unjudged(self) -> Array:
        """Return the frames that are known so far not to have been judged."""
        return np.any([recording.unjudged for recording in self.recordings], axis=0)

    @contextmanager
    def copying(self) -> Iterator[None]:
        """Copy the caller's array in a thread during the block, since allocation is slow."""
        if not self._borrows_input:
            yield
            return
        with ThreadPoolExecutor(1, "ftnn") as pool:
            copy = pool.submit(private_copy, self.source.data)
            try:
                yield
            finally:
                self.source.data = copy.result()

    def steps(
        self, workers: Workers, *, first: int | None = None, score: bool = True, store: Any = None
    ) -> Iterator[Step]:
        """Fit the models on the first call, and score every frame in order, yielding progress.

        The piece with frame `first` is fitted first. Without `score`, frames are scored only when
        they are read. A `ClipStore` receives the results, and says which frames it already has.
        """
        fraction = 0.0 if self.recordings else FITTING_FRACTION if score else 1.0
        if not self.recordings:
            for done in self._fit(workers, first):
                yield Step(fraction * done, self.recordings[0])
        if score:
            batches = self._batches() if store is None else store.unfinished()
            total = len(self.clips) * self.job.layout.stack_shape[0]
            done = total - sum(len(span) for _, span in batches)
            with closing(self._scored(batches, workers)) as results:
                for (recording, span), levels in results:
                    recording.keep(span, levels)
                    if store is not None:
                        store.write(recording, span, levels)
                    done += len(span)
                    yield Step(
                        fraction + (1 - fraction) * done / total, recording, span, tuple(levels)
                    )
            self.is_scored = True
        self._report_unjudged()

    def _report_unjudged(self) -> None:
        if (count := int(self.unjudged.sum())) > self._reported:
            self._reported = count
            messages.warn_of_unjudged(self.unjudged, self.times)

    def _prepare(self, workers: Workers) -> None:
        """Choose the preset and the reduction from a few frames, and set up the recordings."""
        middle = self.clips[len(self.clips) // 2]
        middle.decode_smaller(self._min_reduction)
        indices = middle.spread(range(middle.count), MAX_BORROWED, past_key=1)
        frames = workers.map_contiguous(middle.for_analysis, indices)
        channels, alpha = inputs.colour_channels(frames)
        reduction = Reduction(self._min_reduction, middle.shape, channels)
        reduction = reduction.scaled_to(workers.map(reduction.shrink, frames), _BRIGHT_FRAME)
        preset, factor = self.options.preset, self._min_reduction
        if preset == "auto":
            # Noise is measured before any reduction, and in a video that takes a second decoding.
            whole = (
                frames[:: 1 + len(frames) // 9]
                if self._min_reduction == 1
                else map(middle.frame, indices[:: 1 + len(frames) // 5])
            )
            crops = [statistics.central_crop(frame)[..., :channels] for frame in whole]
            images = np.array([reduction.scale(crop) for crop in crops])
            preset = statistics.choose_preset(images, self.source.data.dtype)
        if self.options.reduction is None and preset == "surveillance":
            half = dataclasses.replace(reduction, factor=2 * factor)
            greys = workers.map(lambda frame: luminance(half.to_image(frame))[None], frames)
            factor *= statistics.further_reduction(np.array(greys))
        if self.options.reduction is None and self._min_reduction > 1:
            messages.warn_of_reduction(factor)
        self.options = dataclasses.replace(self.options, preset=preset, reduction=factor)

        layout, recordings = self.job.layout, []
        pixels = math.prod(layout.without_channel(layout.shape)) / factor**2
        room = memory_budget(self.resources.max_memory) - self._fitting_bytes
        keep = self.eager and self.resources.out is None and pixels < room
        output = OutputFormat(self.job.dtype, alpha, self.watched)
        for clip in self.clips:
            own = frames if clip is middle else workers.map_contiguous(clip.for_analysis, indices)
            clip.decode_smaller(factor)
            reduction = dataclasses.replace(reduction, factor=factor)
            if clip is not middle:
                reduction = reduction.scaled_to(map(reduction.shrink, own), _BRIGHT_FRAME)
            still = functools.partial(Still.of, following=None, reduction=reduction)
            overview = dict(zip(indices, workers.map(still, own), strict=True))
            empty = None
            if self.empty is not None:
                empty = still(inputs.empty_picture(self.empty, clip, own[0]))
            fitter = Fitter(clip, reduction, self.options, overview, empty)
            recordings.append(Recording(fitter, output, keep=keep))
        self.recordings = recordings

    def _fit(self, workers: Workers, first: int | None) -> Iterator[float]:
        """Fit every piece of every clip, yielding progress from 0 to 1."""
        self._prepare(workers)
        if first is not None and not self.eager:
            self.recordings[0].preview(workers)
            yield 0.0
        work = [(recording, piece) for recording in self.recordings for piece in recording.pieces]
        work.sort(key=lambda entry: (first or 0) not in entry[1])
        fitters = [recording.fitter for recording in self.recordings]
        for done, (recording, piece) in enumerate(work, 1):
            recording.fit(piece, workers)
            if done == len(work):
                self._conclude(fitters)
            yield done / len(work)

    def _conclude(self, fitters: list[Fitter]) -> None:
        """Validate the empty scene, resolve camera="auto" in `options`, and issue warnings."""
        if self.empty is not None and not fitters[0].used_empty:
            raise ValueError(
                "The empty scene does not show what the clip does. Give a picture from the same "
                "camera, or the number of a frame."
            )
        if not any(fitter.shows_anything for fitter in fitters):
            warn(messages.ONLY_NOISE)
        moves = any(fitter.camera_moves for fitter in fitters)
        if self.options.camera == "auto":
            if any(fitter.may_be_belt for fitter in fitters):
                warn(messages.MAY_BE_BELT)
            self.options = dataclasses.replace(self.options, camera="moving" if moves else "fixed")
        cuts = sorted({frame for fitter in fitters for frame in fitter.cuts})
        knocks = sorted({frame for fitter in fitters for frame in fitter.knocks})
        messages.warn_of_camera(cuts, knocks)
        if flashes := sorted({flash for fitter in fitters for flash in fitter.flashes}):
            messages.warn_of_flashes(flashes)
        if rows := fitters[0].caption_rows:
            factor = fitters[0].reduction.factor
            messages.warn_of_caption(min(rows) * factor, (max(rows) + 1) * factor)

    def _batches(self) -> list[Batch]:
        size = batch_size(self.job.layout.stack_shape)
        return [
            (recording, span)
            for recording in self.recordings
            for span in recording.batches(range(recording.clip.count), recording.clip.starts(size))
        ]

    def _scored(
        self, batches: list[Batch], workers: Workers
    ) -> Generator[tuple[Batch, list[Levels]], None, None]:
        """Score batches in order: on a cluster, or with one thread decoding each."""
        if self.resources.client is not None:
            calls = ((batch, _score_on_worker, _worker_arguments(*batch)) for batch in batches)
            with closing(cluster.in_order(self.resources.client, calls, workers)) as results:
                yield from results
            return
        alone = workers.single_threaded()
        for start in range(0, len(batches), workers.threads):
            group = batches[start : start + workers.threads]
            found = workers.map(lambda batch: batch[0].levels(batch[1], alone), group)
            yield from zip(group, found, strict=True)

    def lazy(
        self, name: str, threshold: float | None = None, *, ahead: bool = True, clip: int = 0
    ) -> LazyResult:
        """Return one clip's result, as (frames, rows, columns) with any channels last."""
        recording, layout = self.recordings[clip], self.job.layout
        shape, dtype = self.job.results[name]
        of_frame = getattr(recording, name)
        if name == "mask":
            level = self.threshold if threshold is None else threshold
            of_frame = functools.partial(of_frame, threshold=level)

        def compute(span: range) -> list[Array]:
            with open_workers(self.resources.threads) as workers:
                given: Any = map(recording.clip.frame, span)
                if name in ("mask", "score"):
                    given = recording.levels(span, workers)
                entries = zip(span, given, strict=True)
                found = workers.map_lazily(lambda entry: of_frame(*entry), entries, len(span))
            if span.stop == recording.clip.count or not self._reported:
                self._report_unjudged()
            return found

        has_channels = len(shape) == len(layout.shape) and layout.channel_axis is not None
        channels = (layout.shape[layout.channel_axis or 0],) if has_channels else ()
        return LazyResult(compute, (*layout.stack_shape, *channels), dtype, ahead=ahead)

    def array(
        self, name: str, threshold: float | None = None, *, lazily: bool = False
    ) -> Sliceable:
        """Return a result in the input's order: in memory if the input is, else read on demand."""
        layout, (shape, dtype) = self.job.layout, self.job.results[name]
        if self._frames_first:
            fits = math.prod(shape) * dtype.itemsize <= memory_budget(self.resources.max_memory)
            lazy = self.lazy(name, threshold)
            return np.asarray(lazy) if self.eager and fits and not lazily else lazy
        out = np.empty(shape, dtype)
        for number, clip in enumerate(self.clips):
            region = clip.region(range(clip.count))
            part = out[region if shape == layout.shape else layout.without_channel(region)]
            block = np.asarray(self.lazy(name, threshold, clip=number))
            part[...] = clip.as_input(block).reshape(part.shape)
        return out


def _worker_arguments(recording: Recording, span: range) -> tuple[Any, ...]:
    segment = recording.segment(span.start)
    needed = segment.with_neighbours(span) if segment else ()
    return segment, span, {index: recording.clip.if_intact(index) for index in needed}


def _score_on_worker(
    segment: Segment | None, span: range, frames: dict[int, Array | None]
) -> list[Levels]:
    if segment is None:
        return [None] * len(span)
    with open_workers(1) as workers:
        return score_frames(segment, span, frames.get, workers)
