"""Grouping of DICOM files into series, using only their headers."""

import collections
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from napari_ftnn._io.errors import FileError, file_errors
from napari_ftnn._utils.types import Array

_UIH_TILES = 0x00651051
_ORIENTATION_TOLERANCE = 2e-3  # scanners round their cosines differently from slice to slice


@dataclass
class Series:
    """The headers of the images in one series that have the same size and orientation."""

    orientation: Array | None  # the directions along a row and down a column, in LPS
    headers: list[Any] = field(default_factory=list)
    name: str = ""

    @property
    def pictures(self) -> int:
        """Return the number of frames in all the files."""
        return sum(map(frame_count, self.headers))

    def positions(self) -> Array:
        """Return the LPS position in mm of each frame that has one, with shape (frames, 3)."""
        found = [p for h in self.headers for p in per_frame(h, "PlanePosition", "ImagePosition")]
        return np.array(found, float).reshape(-1, 3)


def frame_count(header: Any) -> int:
    """Return the number of frames in one file."""
    return int(header.get("NumberOfFrames") or 1)


def per_frame(header: Any, group: str, name: str) -> list[Any]:
    """Return the values of the tag `name` + "Patient": one for the file, or one for each frame.

    `group` names the functional group that holds the tag in an enhanced DICOM file.
    """
    for place in ("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence"):
        items = (frame.get(f"{group}Sequence") for frame in header.get(place) or ())
        if values := [value for item in items if item and (value := item[0].get(f"{name}Patient"))]:
            return values
    if value := header.get(f"{name}Patient"):
        return [value]
    return [value for tile in _grid_tiles(header) if (value := tile.get(f"{name}Patient"))]


def _grid_tiles(header: Any) -> Any:
    """Return the per-slice headers of a UIH mosaic, which are kept in a private sequence."""
    if _UIH_TILES not in header or not str(header.get("Manufacturer")).upper().startswith("UI"):
        return ()
    tiles = header[_UIH_TILES].value or ()
    # With implicit VR, nothing tells pydicom that it is a sequence.
    return pydicom.values.convert_SQ(tiles, True, True) if isinstance(tiles, bytes) else tiles


def load(file: Path, **options: Any) -> Any:
    """Read a DICOM data set, even if it lacks the standard preamble or transfer syntax."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scanners break rules that do not affect the pixels
        dataset = pydicom.dcmread(file, force=True, **options)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        explicit = pydicom.uid.ExplicitVRLittleEndian if little else pydicom.uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            pydicom.uid.ImplicitVRLittleEndian if implicit else explicit
        )
    return dataset


def find_series(files: Iterable[Path]) -> tuple[list[Series], list[ValueError]]:
    """Return the series sorted by series number, and the errors of unreadable files."""
    groups: dict[Any, list[Series]] = collections.defaultdict(list)
    failures: list[ValueError] = []
    seen = set()
    for file in files:
        try:
            with file_errors(file, "read"):
                header = _picture_header(file)
                if header is None:
                    continue
                identity = (*_series_key(header), header.get("SOPInstanceUID") or file)
                identity += (str(header.get("ImagePositionPatient")), header.get("InstanceNumber"))
                if identity not in seen:  # an export may hold a file twice
                    seen.add(identity)
                    _add_to_series(groups[_series_key(header)], header)
        except FileError as error:
            failures.append(error)
    found = [series for group in groups.values() for series in group]
    found.sort(key=lambda series: int(series.headers[0].get("SeriesNumber") or 0))
    _assign_names(found)
    return found, failures


def _picture_header(file: Path) -> Any | None:
    """Read an image file's header. Return None for a DICOM file that is not an image."""
    header = load(file, stop_before_pixels=True)
    if header.get("Rows") and header.get("Columns") and "BitsAllocated" in header:
        return header
    kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
    if kind is None:
        raise ValueError("it has no DICOM header that says what it holds")
    if "Image" in kind.name:
        raise ValueError("it has an image's header but no picture. Export it again")
    return None  # a directory or a report


def _series_key(header: Any) -> tuple[Any, ...]:
    names = ("SeriesInstanceUID", "SeriesNumber", "Rows", "Columns", "PhotometricInterpretation")
    return tuple(header.get(name) for name in names)


def _add_to_series(group: list[Series], header: Any) -> None:
    """Add the header to the series in `group` with its orientation, or start a new series."""
    stated = per_frame(header, "PlaneOrientation", "ImageOrientation")
    placed = stated and per_frame(header, "PlanePosition", "ImagePosition")
    orientation = np.array(stated[0], float).reshape(2, 3) if placed else None
    if orientation is not None and np.linalg.norm(np.cross(*orientation)) < 0.5:
        orientation = None
    for series in group:
        if orientation is None or series.orientation is None:
            # Each cine loop is a clip of its own.
            single_frames = frame_count(header) == 1 and series.pictures == len(series.headers)
            alike = orientation is series.orientation and single_frames
        else:
            alike = np.allclose(orientation, series.orientation, atol=_ORIENTATION_TOLERANCE)
        if alike:
            series.headers.append(header)
            return
    group.append(Series(orientation, [header]))


def _assign_names(found: list[Series]) -> None:
    """Give each series a unique name, made from its number and description."""
    for series in found:
        first = series.headers[0]
        number, text = first.get("SeriesNumber"), first.get("SeriesDescription")
        series.name = f"{number or ''} {text or ''}".strip()
    counts = collections.Counter(series.name for series in found)
    for index, series in enumerate(found, 1):
        if counts[series.name] > 1:
            series.name = f"{series.name} ({index})".strip()
