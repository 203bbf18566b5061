"""The flags that several commands share."""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from napari_ftnn._batch.inputs import ReadOptions
from napari_ftnn._io.alignment import MATCH
from napari_ftnn._io.trim import Trim
from napari_ftnn._utils.options import Option


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    """Add the inputs, and the flags that say how they are read."""
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="files or folders")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace existing outputs, but never an input"
    )
    group = parser.add_argument_group("reading")
    group.add_argument("--name", help="which array or series, if a file holds several")
    group.add_argument(
        "--axis", type=int, help="the slice or time axis (default: 0; for a 4D series, 1)"
    )
    group.add_argument(
        "--channel-axis", metavar="AXIS", help="the colour axis, or none (default: from the file)"
    )
    group.add_argument("--match", choices=MATCH.choices, help=MATCH.help)
    group.add_argument("--mask-name", help="which array, if the mask's file holds several")
    add_options(group, Trim.declared())


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    """Return the flags that say how files are read."""
    names = ("name", "mask_name", "axis", "channel_axis", "match", "threshold", "labels")
    return ReadOptions(**given(arguments, names), trim=Trim(**given(arguments, Trim.declared())))


def add_paired_flag(group: Any, *names: str, help: str, required: bool = False) -> None:
    """Add a flag that takes one file for all inputs, one for each, or a pattern."""
    help += ". Once for all inputs or once for each; {folder}, {name}, {subject}, {session} and * "
    help += "make it a pattern"
    group.add_argument(*names, action="append", metavar="FILE", required=required, help=help)


def add_mask_flags(group: Any, meaning: str) -> None:
    """Add --mask and --threshold."""
    add_paired_flag(group, "--mask", help=meaning)
    group.add_argument(
        "--threshold", type=float, metavar="T", help="a mask of probabilities is its values above T"
    )


def add_options(group: Any, options: Mapping[str, Option]) -> None:
    """Add a flag for each option. One that is not given is None, and so keeps its default."""
    for name, option in options.items():
        flag, text = "--" + name.replace("_", "-"), option.help.replace("%", "%%")
        if option.kind is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        else:
            choices = [*option.choices, *dict(option.aliases)] or None
            group.add_argument(flag, type=option.kind, choices=choices, help=text)


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return the values of those of the named flags that were given."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}
