"""The commands and their flags. A method's flags come from its declared options."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from napari_ftnn._background.events import EventOptions
from napari_ftnn._cli import degrade, demo, score, solve
from napari_ftnn._damage import Damage
from napari_ftnn._engine.task import Task
from napari_ftnn._io.alignment import MATCH
from napari_ftnn._io.formats import WRITABLE
from napari_ftnn._io.trim import Trim
from napari_ftnn._tasks import TASKS
from napari_ftnn._utils.options import Option
from napari_ftnn._version import VERSION

_EXAMPLES = {
    "complete": [
        "scan.nii.gz --mask holes.nii.gz -o filled.nii.gz --source-type",
        "t1.nii.gz --mask seg.nii.gz --labels 3 --grow 2 --fill tissue -o filled.nii.gz",
        "t2.nii.gz --mask holes.nii.gz --guide t1.nii.gz --uncertainty -o filled.nii.gz",
        'sub-*/anat/*_T1w.nii.gz --mask "masks/{subject}*" --fill tissue --report -o filled',
        "a.tif b.tif --missing-value 0 --effort best -o filled/",
        "huge.zarr --max-memory 4GB -o filled.zarr",
    ],
    "rpca": ["clip.avi --grey --last 39 -o low_rank.tif"],
    "background": [
        "street.mp4 --downscale 2 -o background.mp4",
        "night/ --results none --events --cut --report -o seen",
        "frames/ --results mask -o mask.tif",
        "door.mp4 --results outlines --region door.png --objects -o seen.mp4",
    ],
    "denoise": ["noisy.png -o clean.png"],
    "degrade": ["scan.nii.gz --kind random --sampling-rate 0.1 -o damaged.nii.gz"],
    "score": [
        "filled.nii.gz --reference scan.nii.gz",
        "a.npy b.npy --reference true.npy -o scores.csv",
    ],
    "demo": ["", "lesion", "background --screenshot street.png"],
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"napari-ftnn: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    root = _Parser(
        prog="napari-ftnn",
        description="Repair and separate 3D image stacks.",
        epilog=_examples({name: lines[:1] for name, lines in _EXAMPLES.items()}),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=VERSION)
    commands = root.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str, **defaults: Any) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary.capitalize() + ".",
            epilog=_examples({name: _EXAMPLES[name]}),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a later flag must not make a script's abbreviation ambiguous
        )
        sub.set_defaults(**defaults)
        return sub

    for task in TASKS.values():
        _solver_flags(command(task.command, task.summary, handler=solve.run, task=task), task)
    _degrade_flags(command("degrade", "mask or corrupt data, for experiments", handler=degrade.run))
    _score_flags(command("score", "measure results against a reference", handler=score.run))
    show = command("demo", "open napari and run a sample through the widgets", handler=demo.run)
    show.add_argument(
        "job", nargs="?", choices=("complete", "lesion", "background"), default="complete"
    )
    show.add_argument("--screenshot", type=Path, metavar="PNG", help="save the window, and exit")
    return root


def _examples(examples: Mapping[str, list[str]]) -> str:
    lines = (
        f"  napari-ftnn {name} {rest}".rstrip() for name in examples for rest in examples[name]
    )
    return "examples:\n" + "\n".join(lines)


def _input_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="files or folders")
    sub.add_argument(
        "--overwrite", action="store_true", help="replace existing outputs, but never an input"
    )
    group = sub.add_argument_group("reading")
    group.add_argument("--name", help="which array or series, if a file holds several")
    group.add_argument(
        "--axis", type=int, help="the slice or time axis (default: 0; for a 4D series, 1)"
    )
    group.add_argument(
        "--channel-axis", metavar="AXIS", help="the colour axis, or none (default: from the file)"
    )
    group.add_argument("--match", choices=MATCH.choices, default=MATCH.default, help=MATCH.help)
    group.add_argument("--mask-name", help="which array, if the mask's file holds several")
    _option_flags(group, Trim.declared())


def _output_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="a file, whose extension gives the format, or a folder",
    )
    sub.add_argument(
        "--format",
        choices=[s[1:] for s in WRITABLE],
        metavar="EXT",
        help="for a folder (default: the input's)",
    )
    sub.add_argument(
        "--source-type", action="store_true", help="round and clip to the input's number type"
    )
    sub.add_argument(
        "--settings", type=Path, metavar="JSON", help="a settings file; flags take precedence"
    )
    sub.add_argument("--save-settings", action="store_true", help="write OUTPUT_settings.json too")
    sub.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _solver_flags(sub: argparse.ArgumentParser, task: Task) -> None:
    _input_flags(sub)
    _output_flags(sub)
    written = [task.estimate, *task.written]
    sub.add_argument(
        "--results",
        type=lambda text: text.split(","),
        default=written,
        metavar="NAMES",
        help="what to write; the first goes to OUTPUT, the others to OUTPUT_NAME; or none "
        f"(default: {','.join(written)})",
    )
    sub.add_argument(
        "--dry-run", action="store_true", help="print each input with its files, and stop"
    )
    sub.add_argument(
        "--skip-existing", action="store_true", help="leave out inputs whose outputs are there"
    )
    if task.takes_mask:
        _mask_flags(sub, "a file that is non-zero at missing voxels; NaNs are missing too")
        sub.add_argument(
            "--missing-value", type=float, metavar="VALUE", help="a value that marks missing voxels"
        )
    if "guide" in task.arrays:
        sub.add_argument(
            "--labels", default="", metavar="LIST", help="fill only these of the mask, as in 2,5-7"
        )
        sub.add_argument(
            "--guide",
            action="append",
            help="another scan of the same anatomy, sound where the input is not; may be repeated, "
            "and be a pattern",
        )
        _paired_flag(sub, "--tissue", help="for --fill tissue: a mask of the tissue to fill from")
        sub.add_argument("--report", action="store_true", help="write report.html too")
    if task.has_mask:
        _paired_flag(sub, "--region", help="a picture that is non-zero where to watch")
        sub.add_argument(
            "--empty",
            type=lambda text: int(text) if text.isdigit() else Path(text),
            metavar="PICTURE|FRAME",
            help="the scene with nothing in it: a picture, or the number of a frame",
        )
        sub.add_argument("--objects", action="store_true", help="write OUTPUT_objects.csv too")
        _event_flags(sub.add_argument_group("events"))
    group = sub.add_argument_group("method")
    if len(task.methods) > 1:
        group.add_argument(
            "--method", choices=list(task.methods), help=f"default: {task.default_method}"
        )
    _option_flags(group, task.declared_options)
    group = sub.add_argument_group("resources")
    group.add_argument(
        "--max-memory", metavar="SIZE", help="such as 4GB (default: half of what is free)"
    )
    group.add_argument("--threads", type=int, help="default: every core")
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="solve the inputs, or their tiles, on this Dask cluster",
    )


def _event_flags(group: Any) -> None:
    group.add_argument("--events", action="store_true", help="write events.csv: when things happen")
    group.add_argument(
        "--cut", action="store_true", help="and each event as a clip, with its sound"
    )
    group.add_argument("--report", action="store_true", help="and report.html, with their pictures")
    _option_flags(group, EventOptions.declared())


def _degrade_flags(sub: argparse.ArgumentParser) -> None:
    _input_flags(sub)
    _output_flags(sub)
    group = sub.add_argument_group("damage")
    _option_flags(group, {name: o for name, o in Damage.declared().items() if name != "axis"})
    _mask_flags(group, "for --kind region: a file that is non-zero there")


def _score_flags(sub: argparse.ArgumentParser) -> None:
    _input_flags(sub)
    _paired_flag(sub, "-r", "--reference", required=True, help="the true data")
    sub.add_argument("-o", "--output", type=Path, metavar="CSV", help="write the table here too")
    _mask_flags(sub, "score only where this file is non-zero")
    sub.add_argument(
        "--data-range", type=float, help="the peak value (default: from the reference)"
    )
    sub.add_argument(
        "--binary", action="store_true", help="compare masks: precision, recall and F-measure"
    )


def _paired_flag(group: Any, *names: str, help: str, required: bool = False) -> None:
    """A file for all inputs or for each, or a pattern."""
    help += ". Once for all inputs or once for each; {folder}, {name}, {subject}, {session} and * "
    help += "make it a pattern"
    group.add_argument(*names, action="append", metavar="FILE", required=required, help=help)


def _mask_flags(group: Any, meaning: str) -> None:
    _paired_flag(group, "--mask", help=meaning)
    group.add_argument(
        "--threshold", type=float, metavar="T", help="a mask of probabilities is its values above T"
    )


def _option_flags(group: Any, options: Mapping[str, Option]) -> None:
    """A flag for each option. One that is not given stays None, and so keeps its default."""
    for name, option in options.items():
        flag = "--" + name.replace("_", "-")
        if option.kind is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=option.help)
        else:
            group.add_argument(
                flag, type=option.kind, choices=option.choices or None, help=option.help
            )
