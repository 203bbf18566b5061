"""One input of a command: reading it, solving it here or on a cluster, and writing its results."""

import dataclasses
import math
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from napari_ftnn._batch import sidecars
from napari_ftnn._batch.inputs import InputFile
from napari_ftnn._batch.outputs import SETTINGS
from napari_ftnn._batch.pairing import Subject
from napari_ftnn._batch.request import Request
from napari_ftnn._batch.resuming import Update
from napari_ftnn._engine.inputs import voxels_equal_to
from napari_ftnn._engine.reporter import Description, FinishedRun
from napari_ftnn._engine.store import holds_results
from napari_ftnn._engine.task import Output
from napari_ftnn._io import formats
from napari_ftnn._io.limits import LAZY_FROM
from napari_ftnn._io.volume import Volume
from napari_ftnn._tasks import TASKS
from napari_ftnn._utils.arrays import LazyFrames, ProgressFrames, as_numpy_or_dask, checked_axis
from napari_ftnn._utils.errors import collected_warnings, error_message

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Run:
    """An input that has been read, with the arguments for its task's function."""

    def __init__(self, subject: Subject, request: Request, update: Update, folder: Path) -> None:
        self.subject, self._request, self.update = subject, request, update
        task, saved = request.task, request.config.settings
        self._input = InputFile.load(subject.path, request.reading, task.prepare_volume)
        volume = self._input.volume
        settings = saved | request.reading.axes(volume, saved, task.runs_along == "frames")
        channel, shape = settings["channel_axis"], tuple(volume.data.shape)
        if channel is not None:
            is_last = checked_axis("channel_axis", channel, shape) == len(shape) - 1
            volume = volume.with_colour(is_last and shape[-1] in (3, 4)).with_channels(channel)
        if volume.geometry.unit or len(set(volume.geometry.spacing)) > 1:
            settings.setdefault("spacing", volume.spacing_without(channel))
        self._volume, self._folder, self._store = volume, folder, None
        for file, name in update.files.items():
            if name in request.results[:1]:
                formats.check_holds(main := folder / file, volume)
                if formats.split_name(main)[1] == ".zarr":  # a second call resumes this store
                    self._store = main.with_name(main.name + ".partial")
        self._arrays = self._read_arrays(settings)
        self._arguments = settings | self._arrays

    def _read_arrays(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Return the arrays that the task takes beside its data, by keyword."""
        source, files, arrays = self._input, self.subject.files, dict[str, Any]()
        is_threshold_used = False
        # The main mask comes last, since --threshold may be meant for another.
        for declared in sorted(self._request.task.inputs, key=lambda one: one.is_main_mask):
            name, kind, path = declared.name, declared.kind, files.get(declared.flag)
            if declared.from_volume is not None:
                arrays[name] = declared.from_volume(self._volume, settings)
            elif kind == "images":
                arrays[name] = list(map(source.other_image, self.subject.guides)) or None
            elif path is None:
                if kind == "missing" and (value := self._request.config.missing_value) is not None:
                    arrays[name] = voxels_equal_to(self._volume.data, value)
            elif declared.is_main_mask:
                arrays[name] = source.main_mask(path, threshold_is_for_another=is_threshold_used)
            elif kind == "image":
                arrays[name] = source.other_image(path)
            elif kind == "mask":
                arrays[name], is_soft = source.other_mask(path)
                is_threshold_used |= is_soft
            else:
                arrays[name] = source.frame(path, mask=kind == "frame mask")
        return {name: array for name, array in arrays.items() if array is not None}

    def solve(self) -> Any:
        """Run the task in this process, and return its result."""
        request = self._request
        try:
            with self._progress_bar(self.subject.path.name) as show:
                return request.task.run(
                    self._volume.data,
                    progress=lambda step: show(step.fraction),
                    out=self._store,
                    **request.resources,
                    **self._arguments,
                )
        except KeyboardInterrupt:
            _keep_if_resumable(self._store)
            raise

    @property
    def can_be_sent(self) -> bool:
        """Return whether a cluster's worker can take the input whole."""
        data = self._volume.data
        is_small = math.prod(data.shape) * data.dtype.itemsize < LAZY_FROM
        return is_small and self._store is None and self._request.task.driver.runs_remotely

    def for_a_worker(self) -> tuple[Any, ...]:
        """Return the arguments of `solve_on_a_worker`, with every array read into memory."""
        arguments, resources = dict(self._arguments), self._request.resources
        for name, array in self._arrays.items():
            is_list = isinstance(array, list)
            arguments[name] = list(map(np.array, array)) if is_list else np.array(array)
        arguments |= {"max_memory": resources["max_memory"], "threads": resources["threads"] or 1}
        return self._request.task.name, np.array(self._volume.data), arguments

    def write(self, result: Any) -> Description:
        """Write the result's files, delete any partial store, and return the reporter's output."""
        declared = {output.name: output for output in self._request.task.outputs}
        config = dataclasses.replace(self._request.config, settings=result.settings)
        for file, name in self.update.files.items():
            if name == SETTINGS:
                self.update.save(name, file, config.save)
            elif name == sidecars.LINK:
                main = self._folder / str(self.update.main)
                self.update.save(name, file, partial(sidecars.write_link, main))
            elif name == sidecars.SIDECAR:
                source = self.subject.path
                is_derivative = self._request.writes_folder and bool(sidecars.dataset_root(source))
                write = partial(sidecars.write_sidecar, source, self._volume, is_derivative)
                self.update.save(name, file, write)
            else:
                self._save_array(result, declared[name], file)
        found = Description()
        if self.update.is_recorded or self.update.reporter.products:
            with self._progress_bar(f"{self.subject.path.name}: report") as show:
                finished = FinishedRun(
                    source=self.subject.path,
                    folder=self._folder,
                    volume=self._volume,
                    untrimmed=self._input.untrimmed,
                    trim=self._request.reading.trim,
                    arguments=self._arguments,
                    result=result,
                    save=self.update.save_beside,
                    progress=show,
                )
                found = self.update.reporter.describe(finished)
        if self._store is not None and self._store.exists():
            shutil.rmtree(self._store)
        return found

    def _save_array(self, result: Any, output: Output, file: str) -> None:
        """Write one array, and record the gradient table that a diffusion DICOM series gets."""
        stem = file[: len(file) - len(formats.split_name(Path(file))[1])]
        absent = [stem + s for s in (".bval", ".bvec") if not (self._folder / (stem + s)).exists()]
        self.update.save(output.name, file, partial(self._write_array, result, output))
        for table in absent:
            if (self._folder / table).exists():
                self.update.note_written(sidecars.SIDECAR, table)

    def _write_array(self, result: Any, output: Output, path: Path) -> None:
        volume = self._as_volume(result, output, formats.split_name(path)[1] in formats.EIGHT_BIT)
        source_type = self._request.source_type and output.kind == "estimate"
        with self._progress_bar(path.name) as show:
            if isinstance(volume.data, LazyFrames):
                volume = volume.replace(data=ProgressFrames(volume.data, show))
            formats.write(path, volume, source_type=source_type)

    def _as_volume(self, result: Any, output: Output, is_eight_bit: bool) -> Volume:
        """Return one of a result's arrays on the input's grid, with its range for 8-bit files."""
        if output.render is not None:
            return output.render(self._volume, result)
        data, limits = getattr(result, output.name), None
        if output.kind == "estimate" and is_eight_bit:
            limits = self._volume.value_range()
        elif output.kind == "residual":
            low, high = self._volume.value_range()
            limits = (low - high, high - low)
        elif output.kind == "magnitude":
            limits = (0.0, float(as_numpy_or_dask(data).max()) or 1.0)
        volume = self._volume.holding(data, name=output.name, limits=limits)
        annotated: Volume = result._annotate(volume) if output.kind == "estimate" else volume
        return annotated

    @contextmanager
    def _progress_bar(self, name: str) -> Iterator[Callable[[float], object]]:
        """Yield a function that shows the fraction done on a progress bar."""
        disable = self._request.quiet or None  # None: only on a terminal
        with tqdm(total=1.0, desc=name, bar_format=_BAR, leave=False, disable=disable) as bar:
            yield lambda fraction: bar.update(min(fraction, 1.0) - bar.n)


def solve_on_a_worker(task: str, data: Any, arguments: dict[str, Any]) -> tuple[Any, list[str]]:
    """Return a task's result, or else its error, and the warnings that it gave."""
    with collected_warnings() as warnings:
        try:
            return TASKS[task].run(data, **arguments), warnings
        except Exception as error:
            return ValueError(error_message(error)), warnings


def _keep_if_resumable(store: Path | None) -> None:
    """Delete an interrupted run's store if it is empty, or else print how to resume it."""
    if store is None or not store.exists():
        return
    if holds_results(store):
        print(f"The finished tiles are in {store}. Repeat the command to resume.", file=sys.stderr)
    else:
        shutil.rmtree(store)
