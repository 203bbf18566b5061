"""A study: many inputs, each paired with its own mask and other files, by lists or patterns."""

import collections
import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from napari_ftnn._io import formats
from napari_ftnn._utils.options import unknown_name_message

_FIELD = re.compile(r"\{(\w*)\}")
_ENTITIES = {"subject": "sub", "session": "ses"}
_FIELDS = ["folder", "name", *_ENTITIES]
_MOST_NAMED = 3


@dataclass(frozen=True)
class Subject:
    """An input, and the files that go with it."""

    path: Path
    files: Mapping[str, Path] = field(default_factory=dict)  # by role, such as "mask"
    guides: Sequence[Path] = ()

    def described(self) -> str:
        roles = [*self.files.items(), *(("guide", guide) for guide in self.guides)]
        return ", ".join([str(self.path), *(f"{role} {file}" for role, file in roles)])


class PairingError(ValueError):
    """Inputs that lack a file, with a line for each."""

    def __init__(self, faults: Sequence[str]) -> None:
        super().__init__(" ".join(faults))
        self.faults = faults


def paired(
    inputs: Sequence[Path], patterns: Mapping[str, Sequence[str]], guides: Sequence[str] = ()
) -> list[Subject]:
    """Each role has one file or pattern for all inputs, or one for each. Guides are for all."""
    for role, given in patterns.items():
        if len(given) not in (1, len(inputs)):
            raise ValueError(
                f"--{role} is given {len(given)} times, for {len(inputs)} "
                f"{'input' if len(inputs) == 1 else 'inputs'}. Give it once, or once for each."
            )
    subjects, faults = [], []
    for index, path in enumerate(inputs):
        try:
            files = {
                role: resolved(given[index % len(given)], path, role)
                for role, given in patterns.items()
            }
            subjects.append(Subject(path, files, [resolved(g, path, "guide") for g in guides]))
        except ValueError as fault:
            faults.append(str(fault))
    if faults:
        raise PairingError(list(dict.fromkeys(faults)))
    return subjects


def resolved(pattern: str, source: Path, role: str) -> Path:
    """The one file that a pattern names for an input."""
    if Path(pattern).exists():
        return Path(pattern)
    if "*" not in pattern and not _FIELD.search(pattern):
        raise ValueError(f"Cannot read {pattern}: there is no such file or folder.")
    # Within a path, the folder may be meant by its own name alone.
    folders = [
        str(source.parent),
        *([] if pattern.startswith("{") else [source.resolve().parent.name]),
    ]
    filled = [_filled(pattern, source, folder) for folder in folders]
    found = next(filter(None, map(matching_files, filled)), [])
    if len(found) == 1:
        return found[0]
    if not found:
        raise ValueError(f"{source} has no {role}: nothing matches {filled[0]}.")
    names = ", ".join(map(str, found[:_MOST_NAMED]))
    raise ValueError(
        f"{source} has no one {role}: {len(found)} files match {filled[0]}, such as {names}. "
        "Make the pattern narrower."
    )


def matching_files(pattern: str) -> list[Path]:
    """Only * is special. Of a pair of files, such as .hdr and .img, one counts."""
    escaped = "*".join(map(glob.escape, os.path.expanduser(pattern).split("*")))
    found: list[Path] = []
    for path in map(Path, sorted(glob.glob(escaped))):
        if not any(other in found[-2:] for other in formats.files_of(path)):
            found.append(path)
    return found


def _filled(pattern: str, source: Path, folder: str) -> str:
    def value(match: re.Match[str]) -> str:
        if match[1] not in _FIELDS:
            raise ValueError(unknown_name_message("A pattern has no field", match[1], _FIELDS))
        if match[1] not in _ENTITIES:
            return folder if match[1] == "folder" else formats.split_name(source)[0]
        if (found := entity(source, _ENTITIES[match[1]])) is None:
            raise ValueError(
                f"{source} has no {_ENTITIES[match[1]]}-… in its name or folders, for {match[0]}."
            )
        return found

    return _FIELD.sub(value, pattern)


def entity(path: Path, key: str) -> str | None:
    """A BIDS entity, such as "sub-01": from the file's name, or else its nearest folder's."""
    parts = reversed(Path(os.path.abspath(path)).parts)
    matches = (re.search(rf"(?<![a-zA-Z0-9]){key}-[a-zA-Z0-9]+", part) for part in parts)
    return next((match[0] for match in matches if match), None)


def subfolders(inputs: Sequence[Path]) -> dict[Path, Path]:
    """Where each input's results go in one folder: namesakes keep what tells them apart."""
    places = {path: Path(os.path.abspath(path)) for path in inputs}
    stems = {path: formats.split_name(place)[0].casefold() for path, place in places.items()}
    counts = collections.Counter(stems.values())
    namesakes = {path: places[path].parent for path in places if counts[stems[path]] > 1}
    common = os.path.commonpath(list(namesakes.values())) if namesakes else ""
    return dict.fromkeys(inputs, Path()) | {
        path: folder.relative_to(common) for path, folder in namesakes.items()
    }


def clips_in(folder: Path) -> list[Path]:
    """The video files in a folder and below it, in the order of their names."""
    files = sorted(path for path in folder.rglob("*") if not path.name.startswith("."))
    return [x for x in files if formats.SUFFIXES.get(formats.split_name(x)[1]) == "video"]
