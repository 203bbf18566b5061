"""The files that a call may write: never an input, nor twice, nor unasked over another."""

import argparse
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from napari_ftnn._batch.inputs import given
from napari_ftnn._batch.pairing import Subject, subfolders
from napari_ftnn._io import formats
from napari_ftnn._io.errors import FileError, file_errors
from napari_ftnn._io.volume import Volume


class Outputs:
    def __init__(self, arguments: argparse.Namespace, subjects: Sequence[Subject]) -> None:
        self._arguments, self._output = arguments, arguments.output
        self.is_folder = not formats.split_name(self._output)[1]
        if getattr(arguments, "results", None) == [] and not self.is_folder:
            raise ValueError(f"With --results none, the output is a folder, not {self._output}.")
        if len(subjects) > 1 and not self.is_folder:
            raise ValueError(f"Several inputs need a folder as the output, not {self._output}.")
        paths = [p for p in given(arguments, ("settings", "empty")).values() if isinstance(p, Path)]
        for subject in subjects:
            paths += [subject.path, *subject.files.values(), *subject.guides]
        self._inputs = list({file.resolve() for path in paths for file in formats.files_of(path)})
        self._subfolders = subfolders([subject.path for subject in subjects])
        self._claimed: set[Path] = set()

    def main(self, source: Path) -> Path:
        """Where the first result of `source` goes."""
        if not self.is_folder:
            formats.check_writable(self._output)
            return Path(self._output)
        if self._output.suffix and not self._output.is_dir():
            formats.check_writable(self._output)
        stem, suffix = formats.split_name(Path(os.path.abspath(source)))
        suffix = f".{self._arguments.format}" if self._arguments.format else suffix
        suffix = suffix if suffix in formats.WRITABLE else ".tif"
        return Path(self._output, self._subfolders[source], stem + suffix)

    def beside(self, source: Path, name: str) -> Path:
        """OUTPUT_NAME, for a name with its extension."""
        main = self.main(source)
        return main.with_name(f"{formats.split_name(main)[0]}_{name}")

    def of_all(self, name: str) -> Path:
        """A file that speaks of every input."""
        return Path(self._output, name) if self.is_folder else self.beside(Path(), name)

    def names(self, source: Path, results: Sequence[str]) -> dict[str, Path]:
        """A path for each result of `source`, and for its settings and objects if asked for."""
        main = self.main(source)
        suffix = formats.split_name(main)[1]
        paths = {name: self.beside(source, name + suffix) for name in results}
        paths |= dict.fromkeys(results[:1], main)
        if self._arguments.save_settings:
            paths["settings"] = self.beside(source, "settings.json")
        if getattr(self._arguments, "objects", False):
            paths["objects"] = self.beside(source, "objects.csv")
        return paths

    def claim(self, *paths: Path, ours: bool = False) -> None:
        """Check that these may be written. With `ours`, an earlier run's may be replaced."""
        for file in (file for path in paths for file in formats.files_of(path)):
            target = file.resolve()
            formats.check_not_an_input(file, self._inputs)
            if target in self._claimed:
                raise FileError(f"Two inputs would both be written to {file}. Rename one.")
            if target.exists() and not (ours or self._arguments.overwrite):
                raise FileError(f"{file} already exists. Pass --overwrite to replace it.")
            existing = next(folder for folder in target.parents if folder.exists())
            # A folder that cannot be written shows now, not after the run.
            with file_errors(file, "write"), tempfile.TemporaryFile(dir=existing):
                self._claimed.add(target)


def save(path: Path, volume: Volume, source_type: bool = False) -> None:
    """Write a result, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    formats.write(path, volume, source_type=source_type)
