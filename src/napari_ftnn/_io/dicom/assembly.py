"""Assembly of one DICOM series into a volume with axes (time, slices, rows, columns)."""

import hashlib
import itertools
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.pixels import apply_modality_lut

from napari_ftnn._io.dicom import enhanced, ordering, pixels
from napari_ftnn._io.dicom.conversion import convert
from napari_ftnn._io.dicom.placement import in_file_directions, place_in_patient
from napari_ftnn._io.dicom.series import Series, frame_count, load
from napari_ftnn._io.dtypes import rescaled_type
from napari_ftnn._io.errors import file_errors
from napari_ftnn._io.geometry import Geometry, in_seconds
from napari_ftnn._io.gradient_table import GRADIENTS_KEY
from napari_ftnn._io.limits import checked_size
from napari_ftnn._io.volume import SCANNER_KEY, STUDY_KEY, Volume, stacked
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array


def assemble(series: Series) -> list[Volume]:
    """Return the series as one volume, or as several if it holds stacks at different positions."""
    first = series.headers[0]
    colour = pixels.is_colour(first)
    checked_size((series.pictures, first.Rows, first.Columns, 3 if colour else 1), np.float32)
    if series.orientation is None or (series.pictures == 1 and colour):
        volumes = [_stack_unplaced(series)]
    elif colour:  # dcm2niix knows few kinds of colour, so each channel goes as a grey series
        red, green, blue = (_convert_series(series, channel)[0] for channel in range(3))
        volumes = [red.replace(data=np.stack([red.data, green.data, blue.data], axis=-1))]
    else:
        volumes = _stack_frames(series) or _stack_repeats(series) or _convert_series(series, None)
    return [
        volume.replace(
            name=series.name + f" part {index}" * (len(volumes) > 1),
            labels=first.get("Modality") == "SEG",
            inverted=first.get("PhotometricInterpretation") == "MONOCHROME1",
            metadata=volume.metadata | _study_metadata(first) | {SCANNER_KEY: True},
        )
        for index, volume in enumerate(volumes, 1)
    ]


def _study_metadata(header: Any) -> dict[str, str]:
    """Return metadata that identifies the study by a hash, so that no patient ID is kept."""
    if not header.get("StudyInstanceUID"):
        return {}
    identity = f"{header.get('PatientID')} {header.StudyInstanceUID}"
    return {STUDY_KEY: hashlib.sha256(identity.encode()).hexdigest()[:16]}


def _stack_frames(series: Series) -> list[Volume]:
    """Stack enhanced files whose slices were taken several times. Return nothing for any other.

    dcm2niix may take such frames in an order that puts slices at the wrong positions.
    """
    frames = enhanced.frames_of(series)
    grid = ordering.sorted_grid(frames) if frames else None
    if grid is None or len(grid[0]) == 1:
        return []
    table = np.array([enhanced.gradient_of(frame) for frame in grid[0]])
    is_weighted, has_direction = table[:, 0] > 0, table[:, 1:].any(axis=1)
    if not has_direction.any() and any("DiffusionBValueXX" in frame for frame in grid[0]):
        return []  # dcm2niix derives directions from a b-matrix
    notes = []
    is_trace = np.array([f.get("DiffusionDirectionality") == "ISOTROPIC" for f in grid[0]])
    if has_direction.any() and is_trace.any():  # the scanner's mean of the others
        grid = [list(itertools.compress(row, ~is_trace)) for row in grid]
        notes.append(f"{is_trace.sum() * len(grid)} repeated or derived pictures are left out")
    files = [_read_rescaled(header) for header in series.headers]
    geometry, contrasts = enhanced.geometry_of(grid[0][0], series), []
    for part in ordering.split_contrasts(grid):
        sources = ([frame["source"] for frame in time] for time in zip(*part, strict=True))
        times = (np.stack([files[file][frame] for file, frame in time]) for time in sources)
        volume = stacked([Volume(data, geometry) for data in times], "T")
        if is_weighted.any():
            gradients = list(map(enhanced.gradient_of, part[0]))
            volume = volume.replace(metadata={GRADIENTS_KEY: gradients})
        contrasts.append(volume.with_geometry(interval=ordering.time_step(part)))
    return _place_parts(_stacked_if_alike(contrasts), series, notes)


def _stack_repeats(series: Series) -> list[Volume]:
    """Stack slices that were taken several times. Return nothing for any other series.

    dcm2niix gives only the geometry here, as it orders and splits repeats by rules of its own.
    Mosaics and diffusion scans are left to it, for their private tags.
    """
    grid = ordering.sorted_grid(series)
    if grid is None or len(grid[0]) == 1 or ordering.is_diffusion(series):
        return []
    first = Series(series.orientation, [row[0] for row in grid], series.name)
    converted = convert(first, None, merge=True)
    if converted.parts[0].shape != (len(grid), grid[0][0].Rows, grid[0][0].Columns):
        return []
    model = in_file_directions(converted.parts[0], series)
    contrasts = []
    for part in ordering.split_contrasts(grid):
        times = (np.concatenate(list(map(_read_rescaled, h))) for h in zip(*part, strict=True))
        volume = stacked([model.replace(data=data) for data in times], "T")
        contrasts.append(volume.with_geometry(interval=ordering.time_step(part)))
    return _place_parts(_stacked_if_alike(contrasts), series, converted.warnings)


def _convert_series(series: Series, channel: int | None) -> list[Volume]:
    """Convert a series with dcm2niix. `channel` selects one channel of a colour series."""
    converted = convert(series, channel, merge=False)
    parts = [_with_time_step(part, series) for part in _stacked_if_alike(converted.parts)]
    if len(parts) > 1:
        # dcm2niix also splits the slices of one stack, as where a gated scan's timing varies.
        with suppress(ValueError):
            merged = convert(series, channel, merge=True)
            if len(merged.parts) == 1:
                whole = _with_time_step(merged.parts[0], series)
                return _place_parts([whole], series, merged.warnings)
    return _place_parts(parts, series, converted.warnings)


def _with_time_step(volume: Volume, series: Series) -> Volume:
    """Give a cine the step between its phases, where dcm2niix gives the repetition time."""
    if not volume.geometry.axes.startswith("T") or ordering.is_diffusion(series):
        return volume
    step = ordering.time_step(grid) if (grid := ordering.sorted_grid(series)) else None
    return volume.with_geometry(interval=step or volume.geometry.interval)


def _stacked_if_alike(parts: list[Volume]) -> list[Volume]:
    """Stack the parts along a new time or channel axis if they all have the same grid."""
    first = parts[0]
    if len(parts) > 1 and all(
        p.shape == first.shape and np.allclose(p.geometry.matrix, first.geometry.matrix, atol=1e-3)
        for p in parts
    ):
        whole = stacked(parts, "C" if "T" in first.geometry.axes else "T")
        if any(p.metadata.get(GRADIENTS_KEY) != first.metadata.get(GRADIENTS_KEY) for p in parts):
            warn("The parts of a diffusion series differ in their gradients, so none are kept.")
            whole = whole.replace(metadata={})
        return [whole]
    return parts


def _place_parts(parts: list[Volume], series: Series, warnings: list[str]) -> list[Volume]:
    """Give each part its position in the patient, and pass on dcm2niix's warnings."""
    volumes = [place_in_patient(part, series, alone=len(parts) == 1) for part in parts]
    grid = ordering.sorted_grid(series)
    if grid and ordering.lacks_pictures(grid):
        warnings = [*warnings, "its slices lack different time points, so its volumes mix times"]
    for warning in warnings:
        warn(f"Series {series.name!r}: {warning.rstrip('.')}.")
    return volumes


def _stack_unplaced(series: Series) -> Volume:
    """Stack images that have no patient position, such as a cine loop or screen captures."""
    headers = sorted(series.headers, key=lambda header: int(header.get("InstanceNumber") or 0))
    first, data = headers[0], np.concatenate([_read_rescaled(header) for header in headers])
    sizes = first.get("PixelSpacing") or first.get("ImagerPixelSpacing")
    shape = np.array(sizes or first.get("PixelAspectRatio") or (1, 1), float)
    rows, columns = shape if sizes else shape / shape[0]
    step = abs(float(first.get("SpacingBetweenSlices") or first.get("SliceThickness") or 1))
    interval = in_seconds(first.get("FrameTime"), "ms")
    axes = "TYX" if interval and frame_count(first) > 1 else "ZYX"
    geometry = Geometry.of_grid(
        axes, {"Z": step, "Y": rows, "X": columns}, unit="mm" if sizes else None, interval=interval
    )
    return Volume(data, geometry)


def _read_rescaled(header: Any) -> Array:
    """Read one file's frames and apply its modality LUT, or its slope and intercept."""
    with file_errors(Path(header.filename), "read"):
        dataset = load(Path(header.filename))
        stored = pixels.stored_values(dataset)
        if pixels.is_colour(dataset):
            return stored
        if "ModalityLUTSequence" in dataset:
            return apply_modality_lut(stored, dataset)
        scalings = [pixels.rescaling(dataset, frame) for frame in range(len(stored))]
        if set(scalings) == {(1, 0)} and "RescaleSlope" not in dataset:
            return stored
        dtype = np.result_type(*{rescaled_type(stored.dtype, *scaling) for scaling in scalings})
        slopes, intercepts = np.transpose(scalings)[..., None, None]
        return np.asarray(stored * slopes + intercepts, dtype)
