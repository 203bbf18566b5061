"""Pairing each input of a study with its own mask and other files, by lists or by patterns."""

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from napari_ftnn._io import bids, formats
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.options import unknown_name_message

_FIELD = re.compile(r"\{(\w*)\}")
_ENTITIES = {"subject": "sub", "session": "ses"}
_FIELDS = ["folder", "name", *_ENTITIES]
_SIDECARS = (".json", ".bval", ".bvec", ".tsv", ".txt", ".csv")
_WORD = re.compile(r"[^\W_]+")
# Control characters that mark where a BIDS label or a number must end in a filled pattern.
_BOUNDARY, _NO_DIGIT = "\0", "\1"
_WITHOUT_MARKS = str.maketrans("", "", _BOUNDARY + _NO_DIGIT)
_MOST_NAMED = 3  # files in an error message


@dataclass(frozen=True)
class Subject:
    """An input, and the files that go with it."""

    path: Path
    files: Mapping[str, Path] = field(default_factory=dict)  # by flag, such as "mask"
    guides: Sequence[Path] = ()

    def described(self) -> str:
        """Return the input and its files, for a line of a dry run."""
        roles = [*self.files.items(), *(("guide", guide) for guide in self.guides)]
        return ", ".join([str(self.path), *(f"{role} {file}" for role, file in roles)])

    def all_files(self) -> dict[str, Path]:
        """Return every file that is read for this input, by role."""
        guides = {f"guide {number}": guide for number, guide in enumerate(self.guides, 1)}
        return {"input": self.path, **self.files, **guides}


class PairingError(ValueError):
    """Some inputs lack a file. `faults` has a line for each."""

    def __init__(self, faults: Sequence[str]) -> None:
        super().__init__(" ".join(faults))
        self.faults = faults


def paired(
    inputs: Sequence[Path], patterns: Mapping[str, Sequence[str]], guides: Sequence[str] = ()
) -> list[Subject]:
    """Return each input with its files, or raise a PairingError that lists every unpaired input.

    Each role has one file or pattern for all inputs, or one for each. Guides are for all.
    """
    for role, given in patterns.items():
        if len(given) not in (1, len(inputs)):
            raise ValueError(
                f"--{role} is given {len(given)} times, for {format_count(len(inputs), 'input')}. "
                "Give it once, or once for each."
            )
    subjects, faults, finder = [], [], _Finder()
    for index, path in enumerate(inputs):
        try:
            files = {
                role: finder.find(given[index % len(given)], path, role)
                for role, given in patterns.items()
            }
            subjects.append(Subject(path, files, [finder.find(g, path, "guide") for g in guides]))
        except ValueError as fault:
            faults.append(str(fault))
    if faults:
        raise PairingError(list(dict.fromkeys(faults)))
    return subjects


def matching_files(pattern: str) -> list[Path]:
    """Return the images that match a pattern, in which only * is special.

    Sidecars are passed over, and a pair of files, such as .hdr and .img, counts once.
    """
    escaped = "*".join(map(glob.escape, os.path.expanduser(pattern).split("*")))
    return _images(map(Path, sorted(glob.glob(escaped))))


def _images(paths: Iterable[Path]) -> list[Path]:
    """Return sorted `paths` without sidecars, and with one file of each header/data pair."""
    found: list[Path] = []
    for path in paths:
        is_second_half = any(other in found[-2:] for other in formats.files_of(path))
        if not is_second_half and path.suffix.lower() not in _SIDECARS:
            found.append(path)
    return found


class _Finder:
    """Finds the file that a pattern names for an input. It lists each folder only once."""

    def __init__(self) -> None:
        self._listings: dict[Path, list[str]] = {}
        self._indexes: dict[Path, dict[str, list[str]]] = {}

    def find(self, pattern: str, source: Path, role: str) -> Path:
        """Return the one file that fits, or raise a ValueError that says why there is none."""
        if Path(pattern).exists():
            return Path(pattern)
        if "*" not in pattern and not _FIELD.search(pattern):
            raise ValueError(f"Cannot read {pattern}: there is no such file or folder.")
        folders = [str(source.parent)]
        if not pattern.startswith("{"):  # within a path, the folder's own name may be meant
            folders.append(source.resolve().parent.name)
        filled = [_filled(pattern, source, folder) for folder in folders]
        matches = next(filter(None, map(self._matches, filled)), [])
        found = _of_the_same_scan(matches, source, pattern)
        if len(found) == 1:
            return found[0]
        shown = filled[0].translate(_WITHOUT_MARKS)
        if not found:
            other = f" but {matches[0]}, which is of another subject or session" if matches else ""
            raise ValueError(f"{source} has no {role}: nothing matches {shown}{other}.")
        names = ", ".join(map(str, found[:_MOST_NAMED]))
        raise ValueError(
            f"{source} has no one {role}: {len(found)} files match {shown}, such as {names}. "
            "Make the pattern narrower."
        )

    def _matches(self, pattern: str) -> list[Path]:
        paths = [Path()]
        for part in Path(os.path.expanduser(pattern)).parts:
            if "*" in part:
                paths = [folder / name for folder in paths for name in self._names(folder, part)]
            else:
                paths = [folder / part.translate(_WITHOUT_MARKS) for folder in paths]
        return _images(path for path in paths if path.exists())

    def _names(self, folder: Path, part: str) -> list[str]:
        """Return the names in a folder that match one part of a pattern."""
        if folder not in self._listings:
            self._listings[folder] = sorted(os.listdir(folder)) if folder.is_dir() else []
            index = self._indexes[folder] = {}
            for name in self._listings[folder]:
                for word in set(_WORD.findall(os.path.normcase(name))):
                    index.setdefault(word, []).append(name)
        # A name must hold each whole word of the pattern, so the rarest one gives the candidates.
        part = os.path.normcase(part)
        words = re.findall(r"(?<![\w*])\w+(?![\w*\x01])", part.replace("_", " "))
        lists = [self._indexes[folder].get(word, []) for word in words]
        candidates = min(lists, key=len, default=self._listings[folder])
        return [name for name in candidates if _fits(os.path.normcase(name), part)]


def _fits(name: str, part: str) -> bool:
    """Return whether a name matches one part of a pattern, with its fields as whole words."""
    if name.startswith(".") and not part.startswith("."):
        return False
    expression = ".*".join(map(re.escape, part.split("*")))
    expression = expression.replace(_BOUNDARY, "(?![a-zA-Z0-9+])").replace(_NO_DIGIT, r"(?!\d)")
    return bool(re.fullmatch(expression, name))


def _filled(pattern: str, source: Path, folder: str) -> str:
    """Replace the pattern's fields by their values for `source`."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in _FIELDS:
            raise ValueError(unknown_name_message("A pattern has no field", match[1], _FIELDS))
        if match[1] in _ENTITIES:
            text = bids.entity(source, _ENTITIES[match[1]])
        else:
            text = folder if match[1] == "folder" else formats.split_name(source)[0]
        if text is None:
            raise ValueError(
                f"{source} has no {_ENTITIES[match[1]]}-… in its name or folders, for {match[0]}."
            )
        # So that sub-1* does not match sub-10, nor p1* p10. T1* still matches T1mask.
        ends_a_label = match[1] in _ENTITIES or text[-1:].isdigit()
        if pattern[match.end() :].startswith("*") and ends_a_label:
            text += _BOUNDARY if match[1] in _ENTITIES else _NO_DIGIT
        return text

    return _FIELD.sub(value, pattern)


def _of_the_same_scan(matches: list[Path], source: Path, pattern: str) -> list[Path]:
    """Drop the matches whose BIDS entities contradict the source's.

    An entity that the pattern spells out is the user's choice, and is not checked.
    """
    for key in set(_ENTITIES.values()) - set(bids.entities(pattern)):
        if (own := bids.entity(source, key)) is not None:
            matches = [path for path in matches if bids.entity(path, key) in (own, None)]
    labels = bids.entities(source.name)
    agreeing = [
        path
        for path in matches
        if all(labels.get(key, label) == label for key, label in bids.entities(path.name).items())
    ]
    return agreeing or matches  # others, such as the run, only choose among several
