"""One input of a command: read it, solve it here or on a cluster, and write its results."""

import argparse
import dataclasses
import math
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from napari_ftnn._api import FUNCTIONS
from napari_ftnn._background.overlay import Outlined
from napari_ftnn._batch import inputs
from napari_ftnn._batch.outputs import save
from napari_ftnn._batch.pairing import Subject
from napari_ftnn._engine.inputs import voxels_equal_to
from napari_ftnn._engine.task import Task
from napari_ftnn._io import formats
from napari_ftnn._io.limits import LAZY_FROM
from napari_ftnn._io.masks import only_labels, parse_labels
from napari_ftnn._io.table import write_table
from napari_ftnn._io.volume import Volume
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.arrays import LazyFrames, ProgressFrames, as_numpy_or_dask, checked_axis
from napari_ftnn._utils.errors import error_message, warning_listener

OUTLINES = "outlines"
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


@dataclasses.dataclass(frozen=True)
class Run:
    subject: Subject
    volume: Volume
    whole: Volume  # before it was trimmed
    config: RunConfig  # its settings hold the arrays too
    targets: dict[str, Path]  # what is to be written, by name
    arguments: argparse.Namespace

    @classmethod
    def prepare(
        cls,
        subject: Subject,
        config: RunConfig,
        targets: dict[str, Path],
        arguments: argparse.Namespace,
    ) -> "Run":
        task: Task = arguments.task
        source = inputs.Input.load(subject.path, arguments)
        volume = source.volume
        settings = config.settings | inputs.axes(
            volume, arguments, config.settings, in_time=task.in_time
        )
        channel, shape = settings["channel_axis"], tuple(volume.data.shape)
        if channel is not None:
            last = checked_axis("channel_axis", channel, shape) == len(shape) - 1
            volume = volume.with_colour(last and shape[-1] in (3, 4)).with_channels(channel)
        if volume.geometry.unit or len(set(volume.geometry.spacing)) > 1:
            settings.setdefault("spacing", volume.spacing_without(channel))
        if task.in_time and settings["axis"] % len(shape) == volume.geometry.axes.find("T"):
            settings["times"] = volume.times
        for name in arguments.results[:1]:
            if name in targets:
                formats.check_holds(targets[name], volume)
        if config.missing_value is not None:
            settings["missing"] = voxels_equal_to(volume.data, config.missing_value)
        settings |= _arrays(source, subject, arguments)
        config = dataclasses.replace(config, settings=settings)
        return cls(subject, volume, source.whole, config, targets, arguments)

    @property
    def _store(self) -> Path | None:
        """A Zarr output is solved into a store beside it, which a second call resumes."""
        for name in self.arguments.results[:1]:
            if (
                name in self.targets
                and formats.split_name(main := self.targets[name])[1] == ".zarr"
            ):
                return main.with_name(main.name + ".partial")
        return None

    def solve(self) -> Any:
        arguments = self.arguments
        try:
            with progress_bar(self.subject.path.name, arguments) as show:
                return FUNCTIONS[self.config.task](
                    self.volume.data,
                    progress=lambda step: show(step.fraction),
                    max_memory=arguments.max_memory,
                    threads=arguments.threads,
                    client=arguments.scheduler,
                    out=self._store,
                    **self.config.settings,
                )
        except KeyboardInterrupt:
            _keep_if_resumable(self._store)
            raise

    @property
    def can_be_sent(self) -> bool:
        """Whether a worker can take it whole. Anything else is spread in parts."""
        data = self.volume.data
        small = math.prod(data.shape) * data.dtype.itemsize < LAZY_FROM
        return small and self._store is None and not self.arguments.task.in_time

    def for_a_worker(self) -> tuple[Any, ...]:
        """The arguments of `solve_on_a_worker`, which then needs no file."""
        options = dict(self.config.settings)
        for name in {"missing", "tissue", "guide"} & set(options):
            one = options[name]
            options[name] = list(map(np.array, one)) if name == "guide" else np.array(one)
        options |= {"max_memory": self.arguments.max_memory, "threads": self.arguments.threads or 1}
        return self.config.task, np.array(self.volume.data), options

    def write(self, result: Any) -> None:
        task, volume, arguments = self.arguments.task, self.volume, self.arguments
        for name in filter(self.targets.__contains__, arguments.results):
            target = self.targets[name]
            if name == OUTLINES:
                outlined = Outlined(volume.data, result.mask, volume.display_limits())
                output = volume.holding(outlined, name=name, inverted=False)
            else:
                output = _as_volume(volume, task, name, getattr(result, name), target)
            if task.only_fills and name == task.estimate and result.history:
                output = output.filled(result.settings)
            with progress_bar(target.name, arguments) as show:
                if isinstance(output.data, LazyFrames):
                    output = output.replace(data=ProgressFrames(output.data, show))
                save(target, output, arguments.source_type and name == task.estimate)
        for name in {"objects", "settings"} & set(self.targets):
            self.targets[name].parent.mkdir(parents=True, exist_ok=True)
        if "objects" in self.targets:
            write_table(self.targets["objects"], result.objects())
        if "settings" in self.targets:
            dataclasses.replace(self.config, settings=result.settings).save(
                self.targets["settings"]
            )

    def clean_up(self) -> None:
        if self._store is not None:
            shutil.rmtree(self._store)


def solve_on_a_worker(task: str, data: Any, options: dict[str, Any]) -> tuple[Any, list[str]]:
    """The result or else the failure, and the warnings."""
    said: list[str] = []
    heard = warning_listener.set(said.append)
    try:
        return FUNCTIONS[task](data, **options), said
    except Exception as error:
        return ValueError(error_message(error)), said
    finally:
        warning_listener.reset(heard)


def _arrays(
    source: inputs.Input, subject: Subject, arguments: argparse.Namespace
) -> dict[str, Any]:
    """The arguments that are read from files."""
    arrays: dict[str, Any] = {}
    files, soft_tissue = subject.files, False
    if "tissue" in files:
        arrays["tissue"], soft_tissue = source.tissue(files["tissue"])
    if "mask" in files:
        mask = source.mask(files["mask"], beside_soft_tissue=soft_tissue)
        arrays["missing"] = only_labels(mask, parse_labels(getattr(arguments, "labels", "")))
    if subject.guides:
        arrays["guide"] = [source.guide(guide) for guide in subject.guides]
    if "region" in files:
        arrays["region"] = source.picture(files["region"], mask=True)
    if (empty := getattr(arguments, "empty", None)) is not None:
        arrays["empty"] = empty if isinstance(empty, int) else source.picture(empty, mask=False)
    return arrays


@contextmanager
def progress_bar(name: str, arguments: argparse.Namespace) -> Iterator[Callable[[float], object]]:
    """A progress bar, as a function of the share that is done."""
    quiet = arguments.quiet or None
    with tqdm(total=1.0, desc=name, bar_format=_BAR, leave=False, disable=quiet) as bar:
        yield lambda share: bar.update(min(share, 1.0) - bar.n)


def _keep_if_resumable(store: Path | None) -> None:
    if store is None or not store.exists():
        return
    from napari_ftnn._engine.store import holds_results

    if holds_results(store):
        print(f"The finished tiles are in {store}. Repeat the command to resume.", file=sys.stderr)
    else:
        shutil.rmtree(store)


def _as_volume(source: Volume, task: Task, name: str, data: Any, target: Path) -> Volume:
    limits = None
    if name == task.remainder or (
        name == task.estimate and formats.split_name(target)[1] in formats.EIGHT_BIT
    ):
        low, high = source.value_range()
        limits = (low, high) if name == task.estimate else (low - high, high - low)
    elif name == "uncertainty":
        limits = (0.0, float(as_numpy_or_dask(data).max()) or 1.0)
    return source.holding(data, name=name, limits=limits)
