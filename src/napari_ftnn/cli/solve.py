"""The commands complete, rpca, background and denoise."""

import argparse
import dataclasses
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_ftnn._arrays import Frames, Watched, checked_axis, viewable
from napari_ftnn._options import unknown_name
from napari_ftnn.cli import batch
from napari_ftnn.engine import job
from napari_ftnn.engine.inputs import voxels_equal_to
from napari_ftnn.engine.task import Task
from napari_ftnn.io import formats
from napari_ftnn.io.masks import only_labels, parse_labels
from napari_ftnn.io.settings import Recipe
from napari_ftnn.io.table import write_table
from napari_ftnn.io.volume import Volume
from napari_ftnn.tasks.api import FUNCTIONS
from napari_ftnn.tasks.overlay import Outlined
from napari_ftnn.tasks.verdict import outcome

_OUTLINES = "outlines"
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def run(arguments: argparse.Namespace) -> int:
    """Solve every input."""
    task: Task = arguments.task
    recipe = _recipe(arguments, task)
    known = task.result_names + [_OUTLINES] * task.has_mask
    for name in arguments.results:
        if name not in known:
            raise ValueError(unknown_name("There is no result", name, known))
    if "uncertainty" in arguments.results:
        recipe.settings["uncertainty"] = True
    elif recipe.settings.get("uncertainty"):
        arguments.results = [*arguments.results, "uncertainty"]
    if parse_labels(getattr(arguments, "labels", "")) and not arguments.mask:
        raise ValueError("--labels chooses among the labels of a mask. Give that with --mask.")
    outputs = batch.Outputs(arguments)
    return batch.for_each(arguments.inputs, lambda path: _solve(path, recipe, outputs, arguments))


def _recipe(arguments: argparse.Namespace, task: Task) -> Recipe:
    saved = (
        Recipe.load(arguments.settings, (task.name,))
        if arguments.settings
        else Recipe(task.name, {})
    )
    settings, flags = saved.settings, batch.given(arguments, ("method", *task.declared_options))
    if "method" in flags and flags["method"] != job.method_options(task, settings)[0]:
        kept = (*job.SHARED_SETTINGS, *task.shared.declared())
        settings = {name: settings[name] for name in kept if name in settings}
    job.check_settings(task, settings | flags)
    value = batch.given(arguments, ["missing_value"]).get("missing_value", saved.missing_value)
    if value is not None and getattr(arguments, "mask", None):
        raise ValueError("Give either a mask or a missing value, not both.")
    return Recipe(task.name, settings | flags, value)


def _solve(
    path: Path, recipe: Recipe, outputs: batch.Outputs, arguments: argparse.Namespace
) -> None:
    task: Task = arguments.task
    source = batch.Input.load(path, arguments)
    volume, targets = source.volume, outputs.names(path, arguments.results)
    settings = recipe.settings | batch.axes(
        volume, arguments, recipe.settings, in_time=task.in_time
    )
    channel, shape = settings["channel_axis"], tuple(volume.data.shape)
    if channel is not None:
        last = checked_axis("channel_axis", channel, shape) == len(shape) - 1
        volume = volume.with_colour(last and shape[-1] in (3, 4)).with_channels(channel)
    if volume.geometry.unit or len(set(volume.geometry.spacing)) > 1:
        settings.setdefault("spacing", volume.spacing_without(channel))
    main = targets[arguments.results[0]]
    formats.check_holds(main, volume)
    if getattr(arguments, "mask", None):
        wanted = parse_labels(getattr(arguments, "labels", ""))
        settings["missing"] = only_labels(source.mask(arguments.mask), wanted)
    elif recipe.missing_value is not None:
        settings["missing"] = voxels_equal_to(volume.data, recipe.missing_value)
    if getattr(arguments, "guide", None):
        settings["guide"] = [source.guide(guide) for guide in arguments.guide]
    if task.in_time and settings["axis"] % len(shape) == volume.geometry.axes.find("T"):
        settings["times"] = volume.times
    if getattr(arguments, "region", None):
        settings["region"] = source.picture(arguments.region, mask=True)
    if (empty := getattr(arguments, "empty", None)) is not None:
        settings["empty"] = empty if isinstance(empty, int) else source.picture(empty, mask=False)

    # A Zarr output is solved into a store beside it, which a second call resumes.
    store = (
        main.with_name(main.name + ".partial") if formats.split_name(main)[1] == ".zarr" else None
    )
    try:
        with _bar(path.name, arguments) as show:
            result = FUNCTIONS[task.name](
                volume.data,
                progress=lambda step: show(step.fraction),
                max_memory=arguments.max_memory,
                threads=arguments.threads,
                client=arguments.scheduler,
                out=store,
                **settings,
            )
    except KeyboardInterrupt:
        _keep_if_resumable(store)
        raise
    for name in arguments.results:
        typed = arguments.source_type and name == task.estimate
        if name == _OUTLINES:
            outlined = Outlined(volume.data, result.mask, volume.display_limits())
            output = volume.holding(outlined, name=name, inverted=False)
        else:
            output = _as_volume(volume, task, name, getattr(result, name), targets[name])
        if task.only_fills and name == task.estimate and result.history:
            output = output.filled(result.settings)
        with _bar(targets[name].name, arguments) as show:
            slow = isinstance(output.data, Frames)
            batch.save(
                targets[name],
                output.replace(data=Watched(output.data, show)) if slow else output,
                typed,
            )
    if "objects" in targets:
        write_table(targets["objects"], result.objects())
    if "settings" in targets:
        dataclasses.replace(recipe, settings=result.settings).save(targets["settings"])
    if store is not None:
        shutil.rmtree(store)
    if not result.converged:
        print(f"warning: {path}: {outcome(result)}", file=sys.stderr)
    elif not arguments.quiet:
        ending = outcome(result, iterations=not task.has_mask)
        print(f"{path} -> {', '.join(map(str, targets.values()))}. {ending}")


@contextmanager
def _bar(name: str, arguments: argparse.Namespace) -> Iterator[Callable[[float], object]]:
    """A progress bar, as a function of the share that is done."""
    quiet = arguments.quiet or None
    with tqdm(total=1.0, desc=name, bar_format=_BAR, leave=False, disable=quiet) as bar:
        yield lambda share: bar.update(min(share, 1.0) - bar.n)


def _keep_if_resumable(store: Path | None) -> None:
    if store is None or not store.exists():
        return
    from napari_ftnn.engine.store import holds_results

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
        limits = (0.0, float(viewable(data).max()) or 1.0)
    return source.holding(data, name=name, limits=limits)
