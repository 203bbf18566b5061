"""The commands complete, rpca, background and denoise."""

import argparse

from napari_ftnn._background import report
from napari_ftnn._background.events import EventOptions
from napari_ftnn._batch import inputs
from napari_ftnn._batch.run import OUTLINES
from napari_ftnn._batch.study import Study
from napari_ftnn._engine import job
from napari_ftnn._engine.task import Task
from napari_ftnn._io.masks import parse_labels
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.options import unknown_name_message


def run(arguments: argparse.Namespace) -> int:
    """Solve every input."""
    task: Task = arguments.task
    config = _recipe(arguments, task)
    if arguments.results == ["none"]:
        arguments.results = []
        if not (report.are_wanted(arguments) or getattr(arguments, "objects", False)):
            cure = "Add --events or --objects." if task.has_mask else "Name a result."
            raise ValueError(f"With --results none, nothing would be written. {cure}")
    if task.has_mask and inputs.given(arguments, EventOptions.declared()):
        arguments.events = True
    known = task.result_names + [OUTLINES] * task.has_mask
    for name in arguments.results:
        if name not in known:
            raise ValueError(unknown_name_message("There is no result", name, known))
    if "uncertainty" in arguments.results:
        config.settings["uncertainty"] = True
    elif config.settings.get("uncertainty"):
        arguments.results = [*arguments.results, "uncertainty"]
    if parse_labels(getattr(arguments, "labels", "")) and not arguments.mask:
        raise ValueError("--labels chooses among the labels of a mask. Give that with --mask.")
    if getattr(arguments, "threshold", None) is not None:
        if parse_labels(getattr(arguments, "labels", "")):
            raise ValueError("Give either --labels or --threshold: a mask has one or the other.")
        if not (arguments.mask or getattr(arguments, "tissue", None)):
            raise ValueError("--threshold cuts a mask of probabilities. Give that with --mask.")
    if getattr(arguments, "tissue", None) and config.settings.get("fill") != "tissue":
        raise ValueError("--tissue serves only the tissue fill. Add --fill tissue.")
    study = Study(inputs.subjects_of(arguments), config, arguments)
    return study.show_pairings() if arguments.dry_run else study.run()


def _recipe(arguments: argparse.Namespace, task: Task) -> RunConfig:
    saved = (
        RunConfig.load(arguments.settings, (task.name,))
        if arguments.settings
        else RunConfig(task.name, {})
    )
    settings, flags = saved.settings, inputs.given(arguments, ("method", *task.declared_options))
    if "method" in flags and flags["method"] != job.method_options(task, settings)[0]:
        kept = (*job.SHARED_SETTINGS, *task.shared.declared())
        settings = {name: settings[name] for name in kept if name in settings}
    job.check_settings(task, settings | flags)
    value = inputs.given(arguments, ["missing_value"]).get("missing_value", saved.missing_value)
    if value is not None and getattr(arguments, "mask", None):
        raise ValueError("Give either a mask or a missing value, not both.")
    return RunConfig(task.name, settings | flags, value)
