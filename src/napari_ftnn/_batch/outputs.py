"""Where each input's outputs go, and the checks that keep inputs from being overwritten."""

import collections
import itertools
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from napari_ftnn._batch import sidecars
from napari_ftnn._batch.manifest import Entry, Manifest, absolute
from napari_ftnn._batch.request import Request
from napari_ftnn._io import formats
from napari_ftnn._io.errors import FileError, file_errors

SETTINGS = "settings"  # what the manifest calls a saved settings file


def default_stems(inputs: Sequence[Path]) -> dict[Path, str]:
    """Return each input's name without its extension, as a path within an output folder.

    Inputs of one name keep their folders, below the folder that all such inputs share.
    """
    places = {path: Path(absolute(path)) for path in inputs}
    stems = {path: formats.split_name(place)[0] for path, place in places.items()}
    counts = collections.Counter(stem.casefold() for stem in stems.values())
    folders = {path: places[path].parent for path in places if counts[stems[path].casefold()] > 1}
    if len({folder.anchor for folder in folders.values()}) == 1:
        common = Path(os.path.commonpath(list(folders.values())))
        for path, folder in folders.items():
            stems[path] = (folder.relative_to(common) / stems[path]).as_posix()
    return stems


def entries_for(inputs: Sequence[Path], request: Request, manifest: Manifest) -> list[Entry]:
    """Return each input's entry. A known input keeps its stem, and a new one gets an unused one."""
    task = request.task.name
    known = {path: manifest.find(task, path) for path in inputs}
    if not request.writes_folder:
        stem = formats.split_name(request.output)[0]
        return [known[path] or manifest.new_entry(task, path, stem) for path in inputs]
    new = [path for path in inputs if known[path] is None]
    others = {entry.input for entry in manifest} - {absolute(path) for path in new}
    stems = default_stems([*map(Path, others), *new])
    # Files that differ only in their extension may share a stem, if their outputs differ so too.
    taken = {entry.stem.casefold(): Path(entry.input) for entry in manifest}
    for path in new:
        place = Path(absolute(path))
        for count in itertools.count(1):
            stem = stems[path] if count == 1 else f"{stems[path]}_{count}"
            rival = taken.setdefault(stem.casefold(), place)
            suffixes = {extension(one, request) for one in (rival, place)}
            if rival == place or (rival.parent == place.parent and len(suffixes) == 2):
                break
        known[path] = manifest.new_entry(task, path, stem)
    return [entry for entry in map(known.get, inputs) if entry is not None]


def extension(source: Path, request: Request) -> str:
    """Return the extension of an input's results."""
    if not request.writes_folder:
        return request.output.name[len(formats.split_name(request.output)[0]) :]
    suffix = f".{request.format}" if request.format else formats.split_name(source)[1]
    return suffix if suffix in formats.WRITABLE else ".tif"


def result_files(entry: Entry, request: Request) -> dict[str, str]:
    """Map the path of each requested file, relative to the output folder, to its result's name."""
    suffix, files = extension(Path(entry.input), request), {}
    for index, name in enumerate(request.results):
        files[f"{entry.stem}_{name}{suffix.lower()}" if index else entry.stem + suffix] = name
    if request.save_settings:
        files[f"{entry.stem}_settings.json"] = SETTINGS
    return files


def with_sidecars(files: dict[str, str], entry: Entry, request: Request) -> dict[str, str]:
    """Return `files` with the first file's sidecars, if input and output are both NIfTI.

    For a BIDS input, the first file moves to its path in a derivative dataset. Its plain name,
    which scripts for earlier releases expect, stays as a hard link.
    """
    source = Path(entry.input)
    formats_used = {formats.split_name(source)[1], extension(source, request).lower()}
    if request.task.estimate not in request.results[:1] or not formats_used <= set(sidecars.NIFTI):
        return files
    files, main = dict(files), next(iter(files))
    stem = sidecars.derivative_stem(source, request.task.command) if request.writes_folder else None
    if stem is not None:
        files = {stem + extension(source, request): files[main]} | files | {main: sidecars.LINK}
    folder = request.output if request.writes_folder else request.output.parent
    trim = request.reading.trim
    keeps_volumes = (trim.first, trim.last, trim.every) == (0, None, 1)
    for suffix in sidecars.SUFFIXES if keeps_volumes else (".json",):
        file, found = (stem or entry.stem) + suffix, sidecars.sidecars_of(source, suffix)
        is_shared = absolute(folder / file) in map(absolute, found)  # as for a.nii and a.nii.gz
        if (found or (stem and suffix == ".json")) and not is_shared:
            files[file] = sidecars.SIDECAR
    return files


class ProtectedInputs:
    """The files and folders that a call reads. Each check takes the same time for any number."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        self._paths = {file.resolve() for path in inputs for file in formats.files_of(path)}
        self._folders = {folder for path in self._paths for folder in path.parents}
        self._identities = {_identity(path) for path in self._paths if path.exists()}
        self._writable: set[Path] = set()

    def check(self, path: Path) -> None:
        """Raise a FileError if `path` cannot be written, or if writing it would change an input."""
        for file in formats.files_of(path):
            target = file.resolve()
            inside = self._paths.intersection(target.parents)
            is_same = target in self._paths or (
                target.exists() and _identity(target) in self._identities
            )
            is_part = inside and (target.exists() or any(map(formats.holds_zarr, inside)))
            if is_same or is_part or target in self._folders:
                raise FileError(
                    f"{file} is an input, and is never overwritten. Choose another output."
                )
            if target.is_dir() and not formats.holds_zarr(target):
                raise FileError(f"{file} is a folder of other files. Choose another output.")
            existing = next(folder for folder in target.parents if folder.exists())
            if existing not in self._writable:  # so that it fails now, and not after the run
                with file_errors(file, "write"), tempfile.TemporaryFile(dir=existing):
                    self._writable.add(existing)


def _identity(path: Path) -> object:
    """Return a key that hard links to one file have in common: device and inode, or the path."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path


def exists_error(path: Path) -> FileError:
    """Return the error for an output that would replace a file."""
    return FileError(f"{path} already exists. Pass --overwrite to replace it.")
