"""The commands that run a task. Their flags all come from the task's declaration."""

import argparse
from pathlib import Path
from typing import Any

from napari_ftnn._batch import discovery
from napari_ftnn._batch.pairing import Subject, paired
from napari_ftnn._batch.request import Request
from napari_ftnn._batch.runner import Runner, open_manifest
from napari_ftnn._cli import flags
from napari_ftnn._engine import job
from napari_ftnn._engine.task import Input, Task
from napari_ftnn._io.formats import WRITABLE
from napari_ftnn._io.masks import parse_labels
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.options import Option, unknown_name_message


def add_flags(parser: argparse.ArgumentParser, task: Task[Any]) -> None:
    """Add every flag of a task's command."""
    flags.add_input_flags(parser)
    _add_output_flags(parser.add_argument_group("writing"), task)
    group = parser.add_argument_group("other files")
    for declared in task.inputs:
        _add_file_flags(group, declared)
    group = parser.add_argument_group("method")
    if len(task.methods) > 1:
        group.add_argument(
            "--method", choices=list(task.methods), help=f"default: {task.default_method}"
        )
    flags.add_options(group, _flagged_options(task))
    flags.add_options(parser.add_argument_group("reports"), task.reporter.options.declared())
    group = parser.add_argument_group("resources")
    group.add_argument(
        "--max-memory", metavar="SIZE", help="such as 4GB (default: half of what is free)"
    )
    group.add_argument("--threads", type=int, help="default: every core")
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="solve the inputs, or their tiles, on this Dask cluster",
    )


def _flagged_options(task: Task[Any]) -> dict[str, Option]:
    """Return the task's options, without those whose flag every command has."""
    return {k: v for k, v in task.declared_options.items() if k not in job.SHARED_SETTINGS}


def _add_output_flags(group: Any, task: Task[Any]) -> None:
    add, written = group.add_argument, [output.name for output in task.outputs if output.written]
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="a file, whose extension gives the format, or a folder",
    )
    add(
        "--results",
        type=lambda text: text.split(","),
        default=written,
        metavar="NAMES",
        help=f"which of {', '.join(output.name for output in task.outputs)} to write, or none; the "
        f"first goes to OUTPUT, the others to OUTPUT_NAME (default: {','.join(written)})",
    )
    add(
        "--format",
        choices=[suffix[1:] for suffix in WRITABLE],
        metavar="EXT",
        help="for a folder (default: the input's)",
    )
    add("--source-type", action="store_true", help="round and clip to the input's number type")
    add("--settings", type=Path, metavar="JSON", help="a settings file; flags take precedence")
    add("--save-settings", action="store_true", help="write OUTPUT_settings.json too")
    add("--dry-run", action="store_true", help="print each input with its files, and stop")
    add("--skip-existing", action="store_true", help="resume: leave out what is done already")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _add_file_flags(group: Any, declared: Input) -> None:
    flag = "--" + declared.flag.replace("_", "-")
    if declared.is_main_mask:
        flags.add_mask_flags(group, declared.help)
    elif declared.kind == "images":
        text = f"{declared.help}; may be repeated, and be a pattern"
        group.add_argument(flag, action="append", metavar="FILE", help=text)
    elif declared.kind == "frame":
        group.add_argument(flag, metavar="PICTURE|FRAME", help=declared.help)
    elif declared.kind != "metadata":
        flags.add_paired_flag(group, flag, help=declared.help)
    if declared.kind == "missing":
        group.add_argument(
            "--missing-value", type=float, metavar="VALUE", help="a value that marks missing voxels"
        )
        group.add_argument(
            "--labels", metavar="LIST", help="take only these labels of the mask, as in 2,5-7"
        )


def run(arguments: argparse.Namespace) -> int:
    """Run the task on every input, and return the exit status."""
    request = _request(arguments)
    task, manifest = request.task, open_manifest(request, dry_run=arguments.dry_run)
    inputs = discovery.expanded(arguments.inputs)
    if task.runs_along == "frames":
        inputs = [x for path in inputs for x in discovery.clips_of(path, task.name, request.output)]
    ours = manifest.files_of(task.name)  # a shell's * matches these too
    inputs = [path for path in inputs if path.resolve() not in ours] or inputs
    runner = Runner(_subjects(inputs, arguments, task), request, manifest)
    return runner.dry_run() if arguments.dry_run else runner.run()


def _subjects(inputs: list[Path], arguments: argparse.Namespace, task: Task[Any]) -> list[Subject]:
    patterns, guides = {}, []
    for declared in task.inputs:
        if (given := getattr(arguments, declared.flag, None)) is None:
            continue
        if declared.kind == "images":
            guides = given
        elif declared.kind != "frame":
            patterns[declared.flag] = given
        elif not given.isdigit():
            patterns[declared.flag] = [given]
    return paired(inputs, patterns, guides)


def _request(arguments: argparse.Namespace) -> Request:
    """Check the flags against each other, and return what they ask for."""
    task: Task[Any] = arguments.task
    config = _config(arguments, task)
    _check_file_flags(arguments, task, config)
    options = task.reporter.options
    reporter = task.reporter(options(**flags.given(arguments, options.declared())))
    results = _results(arguments.results, task, config)
    if not (results or reporter.products):
        switches = [f"--{name}" for name, o in options.declared().items() if o.kind is bool]
        cure = f"Add {' or '.join(switches)}." if switches else "Name a result."
        raise ValueError(f"With --results none, nothing would be written. {cure}")
    copied = "output format source_type save_settings overwrite skip_existing quiet"
    return Request(
        task=task,
        config=config,
        reading=flags.read_options(arguments),
        reporter=reporter,
        resources={
            "max_memory": arguments.max_memory,
            "threads": arguments.threads,
            "client": arguments.scheduler,
        },
        results=results,
        settings_file=arguments.settings,
        **{name: getattr(arguments, name) for name in copied.split()},
    )


def _config(arguments: argparse.Namespace, task: Task[Any]) -> RunConfig:
    """Return the settings file's configuration, if there is one, overridden by the flags."""
    saved = RunConfig(task.name, {})
    if arguments.settings:
        saved = RunConfig.load(arguments.settings, (task.name,))
    settings, chosen = saved.settings, flags.given(arguments, ("method", *_flagged_options(task)))
    if "method" in chosen and chosen["method"] != job.method_options(task, settings)[0]:
        kept = (*job.SHARED_SETTINGS, *task.shared.declared())
        settings = {name: settings[name] for name in kept if name in settings}
    for declared in task.inputs:
        text = getattr(arguments, declared.flag, None)
        if declared.kind == "frame" and text is not None and text.isdigit():
            chosen[declared.name] = int(text)
    job.check_settings(task, settings | chosen)
    value = flags.given(arguments, ["missing_value"]).get("missing_value", saved.missing_value)
    if value is not None and getattr(arguments, "mask", None):
        raise ValueError("Give either a mask or a missing value, not both.")
    return RunConfig(task.name, settings | chosen, value)


def _results(names: list[str], task: Task[Any], config: RunConfig) -> list[str]:
    """Return the results to write. An optional one and its option imply each other."""
    if names == ["none"]:
        return []
    known, results = [output.name for output in task.outputs], list(dict.fromkeys(names))
    for name in results:
        if name not in known:
            raise ValueError(unknown_name_message("There is no result", name, known))
    for output in task.outputs:
        if output.option and output.name in results:
            config.settings[output.option] = True
        elif output.option and config.settings.get(output.option):
            results.append(output.name)
    return results


def _check_file_flags(arguments: argparse.Namespace, task: Task[Any], config: RunConfig) -> None:
    given = [declared for declared in task.inputs if getattr(arguments, declared.flag, None)]
    has_labels = parse_labels(getattr(arguments, "labels", None) or "")
    if has_labels and not arguments.mask:
        raise ValueError("--labels chooses among the labels of a mask. Give that with --mask.")
    if getattr(arguments, "threshold", None) is not None:
        if has_labels:
            raise ValueError("Give either --labels or --threshold: a mask has one or the other.")
        if not any(declared.kind in ("missing", "mask") for declared in given):
            raise ValueError("--threshold cuts a mask of probabilities. Give that with --mask.")
    for declared in given:
        if declared.requires and config.settings.get(declared.requires[0]) != declared.requires[1]:
            needed = "--{} {}".format(*declared.requires)
            raise ValueError(f"--{declared.flag} is used only with {needed}. Add that.")
