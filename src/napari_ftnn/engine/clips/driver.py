"""The driver of a task that is fitted to a sample and then applied frame by frame."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._arrays import CHUNK_VOXELS, as_sliceable, format_bytes, whole
from napari_ftnn._errors import tell
from napari_ftnn._types import Array, Sliceable
from napari_ftnn._workers import Workers, open_workers
from napari_ftnn.engine import cluster
from napari_ftnn.engine.budget import memory_budget
from napari_ftnn.engine.clips.clip import Footage, Lens
from napari_ftnn.engine.clips.fitting import MOST_SAMPLES, Fitter
from napari_ftnn.engine.clips.recording import Recording, Result, Setup, batch_size, remainder
from napari_ftnn.engine.clips.segment import Judge
from napari_ftnn.engine.driver import Resources
from napari_ftnn.engine.inputs import Source, mask_axes, private_copy
from napari_ftnn.engine.job import Job
from napari_ftnn.engine.layout import Layout
from napari_ftnn.engine.survey import Scaling, survey
from napari_ftnn.engine.task import Task
from napari_ftnn.solvers.background.options import score_threshold

_CONTEXT_FRAMES = 16
_WORKING_PIXELS = 250_000
_FIT_BYTES = 40  # for each pixel of the sample
_SMALL_INPUT = 256 * 10**6  # an input that is read on demand is treated as in memory up to this
_MOST_NAMED = 8

Levels = list[Array | None]


def plan(job: Job, max_memory: Any) -> tuple[Job, int]:
    """The job with its reduction chosen, and the peak bytes of fitting."""
    options: Any = job.options
    count, height, width = job.layout.stack_shape
    budget, samples = memory_budget(max_memory), min(count, MOST_SAMPLES + _CONTEXT_FRAMES)

    def needed(reduction: int) -> int:
        return _FIT_BYTES * samples * max(height // reduction, 1) * max(width // reduction, 1)

    reduction = options.reduction or math.ceil(math.sqrt(height * width / _WORKING_PIXELS))
    while (
        needed(reduction) > budget and not options.reduction and min(height, width) > 32 * reduction
    ):
        reduction += 1
    if needed(reduction) > budget:
        raise ValueError(
            f"The memory budget is {format_bytes(budget)}, but fitting the scene needs "
            f"{format_bytes(needed(reduction))}. Raise max_memory to that or more."
        )
    options = dataclasses.replace(options, reduction=reduction)
    return dataclasses.replace(job, options=options), needed(reduction)


class ClipRun:
    """Make it, then exhaust `fit`, then `sweep`. Results can be read from the first fit on."""

    def __init__(
        self, task: Task, data: Any, options: Mapping[str, Any], *, copy: bool = False
    ) -> None:
        """With `copy`, results stay right though the caller changes an array in memory."""
        settings = dict(options)
        self.resources, data = Resources.taken_from(settings), as_sliceable(data)
        region, self._empty = settings.pop("region", None), settings.pop("empty", None)
        times = settings.pop("times", None)
        self.job, fitting = plan(Job.of(task, data, settings), self.resources.max_memory)
        layout = self.job.layout
        self.times = None if times is None else _checked_times(times, layout.stack_shape[0])
        in_memory = isinstance(data, np.ndarray) and not isinstance(data, np.memmap)
        small = in_memory or math.prod(layout.shape) * data.dtype.itemsize < _SMALL_INPUT
        if copy and small and self.resources.out is None:
            data = private_copy(data)
        self.source = Source(data, None, layout)
        self._region = None if region is None else _checked_region(region, layout)
        self.plain = region is None and self._empty is None
        stacks = layout.stacks(whole(layout.shape), layout.channel_axis, max(layout.shape))
        self._footages = [Footage(self.source, stack) for stack in stacks]
        self._frames_first = len(self._footages) == 1 and layout.is_in_order
        self.eager = small or not self._frames_first or self.resources.client is not None
        pixels = math.prod(layout.without_channel(layout.shape)) / self.options.reduction**2
        room = memory_budget(self.resources.max_memory) - fitting
        self._keep = self.eager and self.resources.out is None and pixels < room
        self.threshold = score_threshold(self.options.sensitivity)
        self.recordings: list[Recording] = []
        self.store: Any = None
        self._told: set[range] = set()

    @property
    def options(self) -> Any:
        return self.job.options

    @property
    def settings(self) -> dict[str, Any]:
        frame = isinstance(self._empty, numbers.Integral)
        return self.job.settings | ({"empty": int(self._empty)} if frame else {})

    def fit(self, workers: Workers, first: int | None = None) -> Iterator[float]:
        """Fit every piece, yielding the share done. With `first`, that frame is served soonest."""
        self.recordings = [self._recording(footage, workers) for footage in self._footages]
        if first is not None and not self.eager:
            self.recordings[0].glance(workers)
            yield 0.0
        work = [(recording, piece) for recording in self.recordings for piece in recording.pieces]
        work.sort(key=lambda entry: (first or 0) not in entry[1])
        for done, (recording, piece) in enumerate(work, 1):
            recording.fit(piece, workers)
            yield done / len(work)
        if self._empty is not None and not self.recordings[0].fitter.used_empty:
            raise ValueError(
                "The empty scene does not show what the clip does. Give a picture from the same "
                "camera, or the number of a frame."
            )
        self._tell_of_the_camera()

    def _recording(self, footage: Footage, workers: Workers) -> Recording:
        indices = footage.spread(
            range(footage.count), _CONTEXT_FRAMES, hurry=self.options.reduction > 1
        )
        if len(indices) < min(footage.count, _CONTEXT_FRAMES) / 2:  # a video with few key frames
            indices = footage.spread(range(footage.count), _CONTEXT_FRAMES)
        frames = workers.map_runs(footage.frame, indices)
        step = self.options.reduction
        sample = np.array([frame[::step, ::step] for frame in frames])
        layout = Layout(sample.shape, (0, 1, 2), 3)
        found = survey(Source(sample, None, layout), workers, CHUNK_VOXELS, checksum=False)
        low, high = found.scaling.low, found.scaling.high
        scaling = Scaling(
            low, high if high > low else low + (255 if sample.dtype == np.uint8 else 1)
        )
        lens = Lens(scaling, step, footage.shape, sample.shape[-1] - (found.alpha is not None))
        context = dict(zip(indices, workers.map(lens.small, frames), strict=True))
        empty = None if self._empty is None else lens.small(self._empty_frame(footage, frames[0]))
        setup = Setup(lens, self.options, self.job.dtype, found.alpha, self._region)
        return Recording(footage, setup, Fitter(footage, lens, context, empty), keep=self._keep)

    def _empty_frame(self, footage: Footage, example: Array) -> Array:
        if isinstance(self._empty, numbers.Integral) and not isinstance(self._empty, bool):
            if not -footage.count <= int(self._empty) < footage.count:
                raise ValueError(
                    f"empty must be a frame from 0 to {footage.count - 1}, not {self._empty}."
                )
            return footage.frame(int(self._empty) % footage.count)
        picture = np.squeeze(np.asarray(as_sliceable(self._empty, "empty scene")))
        if picture.ndim == 3 and self.job.layout.channel_axis in (0, 1):
            picture = picture if picture.shape[:2] == footage.shape else np.moveaxis(picture, 0, -1)
        picture = np.atleast_3d(picture)
        if picture.shape[:2] != footage.shape or picture.shape[2] < min(example.shape[2], 3):
            raise ValueError(
                f"The empty scene has shape {np.shape(self._empty)}, but a frame has shape "
                f"{np.squeeze(example).shape}. Give one picture of that shape, or a frame's number."
            )
        if picture.shape[2] >= 3 and example.shape[2] == 1:
            picture = picture[..., :3] @ np.array([[0.299], [0.587], [0.114]])
        return picture

    def sweep(self, workers: Workers) -> Iterator[float]:
        """Work through every frame in order, yielding the share done."""
        size = batch_size(self.job.layout.stack_shape)
        if self.resources.out is not None:
            from napari_ftnn.engine.clips.store import ClipStore, checksum  # Zarr is slow to import

            given = (None if a is None else np.asarray(a) for a in (self._region, self._empty))
            self.store = ClipStore(Path(self.resources.out), self.job, size, checksum(*given))
        work = [
            (recording, span) for recording in self.recordings for span in recording.batches(size)
        ]
        total = sum(recording.footage.count for recording in self.recordings)
        done = 0
        with closing(self._judged(work, workers)) as results:
            for number, frames, levels in results:
                recording, span = work[number]
                if levels is not None:
                    self._take_in(number, recording, span, frames, levels, workers)
                done += len(span)
                yield done / total
        if self.store is not None:
            self.store.finish()
        self._tell_of_the_camera()

    def _judged(self, work: list[tuple[Recording, range]], workers: Workers) -> Any:
        """For each range: its number, its frames, and their levels unless it is already stored."""

        def unfinished() -> Iterator[tuple[tuple[int, Array], Judge | None, Array | None]]:
            for number, (recording, span) in enumerate(work):
                workers.check()
                frames, key = recording.footage.read(span), recording.key(span.start)
                if self.store is not None and (note := self.store.done(number, frames)):
                    recording.activity[span.start : span.stop] = note["activity"]
                    recording.lost.update(note["lost"])
                    yield (number, frames), None, None
                else:
                    yield (number, frames), None if key is None else recording.judge(key), frames

        if self.resources.client is None:
            for place, judge, frames in workers.read_ahead(unfinished()):
                yield *place, _levels(judge, frames, workers)
        else:
            calls = (
                (place, _levels_alone, (judge, frames)) for place, judge, frames in unfinished()
            )
            with closing(cluster.in_order(self.resources.client, calls, workers)) as results:
                for place, levels in results:
                    yield *place, levels

    def _take_in(
        self,
        number: int,
        recording: Recording,
        span: range,
        frames: Array,
        levels: Levels,
        workers: Workers,
    ) -> None:
        places = range(len(span))
        masks = workers.map(lambda i: recording.note(span[i], levels[i], self.threshold), places)
        if self.store is None:
            return
        backgrounds = np.array(
            workers.map(lambda i: recording.background(span[i], frames[i]), places)
        )
        scores = np.array([recording.sized(span[i], levels[i]) for i in places], np.float32) / 255
        arrays = (backgrounds, remainder(frames, backgrounds), np.array(masks), scores)
        blocks = dict(
            zip(self.job.task.result_names, map(recording.footage.as_input, arrays), strict=True)
        )
        note = {
            "activity": recording.activity[span.start : span.stop].tolist(),
            "lost": [index for index in span if index in recording.lost],
        }
        self.store.write(number, frames, recording.footage.region(span), blocks, note)

    def _tell_of_the_camera(self) -> None:
        moves = [m for r in self.recordings for m in r.camera_moves() if m not in self._told]
        self._told.update(moves)
        spans = [f"{m.start} to {m.stop - 1}" if len(m) > 1 else str(m.start) for m in moves if m]
        cuts = [str(move.start) for move in moves if not move]
        if spans:
            tell(
                f"The camera pans or zooms, or the view is lost, in frames {_listed(spans)}. "
                "Nothing is marked in them."
            )
        if cuts:
            tell(
                f"The scene cuts, or the camera has moved, at frame {_listed(cuts)}. "
                "It is learnt anew there."
            )

    def lazy(self, name: str, threshold: float | None = None, *, ahead: bool = True) -> Result:
        """A result of the first clip, as (frames, rows, columns) with any channels last."""
        return self._lazy(self.recordings[0], name, threshold, ahead)

    def _lazy(
        self, recording: Recording, name: str, threshold: float | None, ahead: bool
    ) -> Result:
        compute: Callable[..., Array] = getattr(recording, name)
        if name == "mask":
            level = self.threshold if threshold is None else threshold
            compute = lambda index, frame=None: recording.mask(index, level, frame)  # noqa: E731
        layout, (shape, dtype) = self.job.layout, self.job.results[name]
        channels = (
            ()
            if len(shape) < len(layout.shape) or layout.channel_axis is None
            else (layout.shape[layout.channel_axis],)
        )
        together = functools.partial(self._together, recording, name in ("mask", "score"))
        return Result(compute, (*layout.stack_shape, *channels), dtype, together, ahead)

    def _together(
        self, recording: Recording, scored: bool, compute: Callable[..., Array], span: range
    ) -> list[Array]:
        if scored and self._keep:
            return [compute(index) for index in span]
        with open_workers(self.resources.threads) as workers:
            # One thread decodes while the others work, in the order of the frames.
            frames = ((index, recording.footage.frame(index)) for index in span)
            return workers.map_as_read(lambda entry: compute(*entry), frames)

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
            footage = recording.footage
            region = footage.region(range(footage.count))
            part = out[region if shape == layout.shape else layout.without_channel(region)]
            block = np.asarray(self._lazy(recording, name, threshold, True))
            part[...] = footage.as_input(block).reshape(part.shape)
        return out


def _levels(judge: Judge | None, frames: Array | None, workers: Workers) -> Levels | None:
    if frames is None:
        return None
    return [None] * len(frames) if judge is None else workers.map(judge.levels, list(frames))


def _levels_alone(judge: Judge | None, frames: Array | None) -> Levels | None:
    with open_workers(1) as workers:
        return _levels(judge, frames, workers)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more places" * (
        len(names) > _MOST_NAMED
    )


def _checked_times(times: Any, count: int) -> Array:
    seconds = np.array(as_sliceable(times, "times"), float)
    if seconds.shape != (count,):
        raise ValueError(
            f"times has shape {seconds.shape}, but the clip has {count} frames. Give one time for "
            "each, cut as the frames are."
        )
    if not (np.isfinite(seconds).all() and np.all(np.diff(seconds) >= 0)):
        raise ValueError("times must be seconds that never fall, with no NaN.")
    return seconds


def _checked_region(region: Any, layout: Layout) -> Array:
    """As (frames or 1, rows, columns)."""
    flags = np.asarray(as_sliceable(region, "region")) != 0
    if not flags.any():
        raise ValueError("The region is empty. Mark where to watch, or leave the region out.")
    axes = mask_axes(flags.shape, layout)
    flags = np.expand_dims(flags, tuple(a for a in range(len(layout.shape)) if a not in axes))
    stack = layout.to_stack(flags).max(axis=0)
    return np.broadcast_to(stack, (len(stack), *layout.stack_shape[1:]))
