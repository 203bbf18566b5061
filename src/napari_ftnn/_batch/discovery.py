"""Turning a command's arguments into its inputs: patterns, and folders of videos."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from napari_ftnn._batch.manifest import MANIFEST_FOLDER, Manifest
from napari_ftnn._batch.pairing import matching_files
from napari_ftnn._io import formats
from napari_ftnn._utils.errors import warn

_MOST_SNAPSHOTS = 4  # pictures per video; more may be the frames of an image sequence


def expanded(arguments: Sequence[Path]) -> list[Path]:
    """Expand each * that the shell has left, as Windows shells do, and drop repeated inputs."""
    inputs: dict[str, Path] = {}
    for path in arguments:
        matches = [path]
        if "*" in str(path) and not path.exists():
            matches = matching_files(str(path))
            if not matches:
                raise ValueError(f"Nothing matches {path}.")
        for match in matches:
            inputs.setdefault(os.path.abspath(match), match)
    return list(inputs.values())


def clips_in(folder: Path, task: str = "subtract_background") -> list[Path]:
    """Return the videos in and below a folder, by name, without those that `task` wrote there."""
    return sorted(_videos(folder, task, set()))


def _videos(folder: Path, task: str, ours: set[Path]) -> Iterator[Path]:
    """Yield the videos in and below `folder`, except `ours` and those that `task` wrote."""
    if (folder / MANIFEST_FOLDER).is_dir():
        ours = ours | Manifest.files_written_in(folder, task)
    for path in folder.iterdir():
        if formats.is_hidden(path.name):
            continue
        if not path.is_dir():
            if _format_of(path) == "video" and path.resolve() not in ours:
                yield path
        elif not (path.is_symlink() or formats.holds_zarr(path)) and os.access(path, os.R_OK):
            yield from _videos(path, task, ours)


def clips_of(path: Path, task: str, output: Path) -> list[Path]:
    """Return the videos in a folder, or else `path` itself: a file, or one clip's frames."""
    if not path.is_dir():
        return [path]
    clips, results = clips_in(path, task), output.resolve()
    if results.is_relative_to(path.resolve()) and results != path.resolve():
        clips = [clip for clip in clips if not clip.resolve().is_relative_to(results)]
    pictures = sum(_format_of(file) in ("pictures", "tiff", "dicom") for file in path.iterdir())
    if pictures > _MOST_SNAPSHOTS * len(clips):
        if not clips or formats.split_name(output)[1]:
            return [path]
        warn(
            f"{path} holds videos, so its {pictures} pictures are passed over. If they are the "
            "frames of a clip, put them in a folder of their own."
        )
    return clips or [path]


def _format_of(path: Path) -> str | None:
    return formats.SUFFIXES.get(formats.split_name(path)[1])
