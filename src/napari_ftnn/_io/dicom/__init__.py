"""DICOM: pydicom sorts the files into series and decodes them, and dcm2niix assembles each."""

from collections.abc import Iterable
from pathlib import Path

from napari_ftnn._io.dicom.assembly import assemble
from napari_ftnn._io.dicom.series import find_series
from napari_ftnn._io.formats import files_below, is_dicom
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.errors import error_message, warn

_MAX_WARNINGS = 3  # further failures are only counted


def read(path: Path, name: str | None = None) -> list[Volume]:
    """Read a DICOM file, or every DICOM file below a folder or DICOMDIR. See `read_files`."""
    if path.name.upper() == "DICOMDIR" and path.is_file():
        path = path.parent
    return read_files(filter(is_dicom, files_below(path)) if path.is_dir() else [path], name)


def read_files(files: Iterable[Path], name: str | None = None) -> list[Volume]:
    """Return a volume for each readable series, or only for the series called `name`.

    Unreadable files and series give a warning. If nothing is readable, the first error is raised.
    """
    everything, failures = find_series(files)
    volumes = []
    for series in [s for s in everything if s.name == name] or everything:
        try:
            volumes += assemble(series)
        except ValueError as error:
            failures.insert(0, error)
    if not volumes:
        raise failures[0] if failures else ValueError("it holds no DICOM image")
    for failure in failures[:_MAX_WARNINGS]:
        warn(f"Part of the study is left out: {error_message(failure).rstrip('.')}.")
    if len(failures) > _MAX_WARNINGS:
        count = len(failures) - _MAX_WARNINGS
        warn(f"{count} more files or series cannot be read, and are left out.")
    return volumes
