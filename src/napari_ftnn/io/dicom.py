"""DICOM: a volume for each series in a folder, its slices ordered by position."""

import collections
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import apply_modality_lut

from napari_ftnn._types import Array
from napari_ftnn.io.formats import holds_dicom, naming
from napari_ftnn.io.volume import Volume, checked_size, native

_SAME_PLACE = 1e-3  # mm
_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def read(path: Path) -> list[Volume]:
    files = sorted(f for f in path.iterdir() if f.is_file()) if path.is_dir() else [path]
    series = collections.defaultdict(list)
    for file in files:
        if not holds_dicom(file) and (file.suffix.lower() != ".dcm" or file.name.startswith(".")):
            continue
        with naming(file, "read"):
            header = pydicom.dcmread(file, defer_size=1024)
            if "Rows" not in header:  # a directory or a report, unless it was cut short
                kind = header.file_meta.get("MediaStorageSOPClassUID")
                if kind is None or "Image" in kind.name:
                    raise ValueError("it is truncated: it has no picture")
                continue
            facing = tuple(
                np.round(np.array(header.get("ImageOrientationPatient") or (), float), 2)
            )
            frames = int(header.get("NumberOfFrames") or 1)
            key = header.get("SeriesInstanceUID"), header.Rows, header.Columns, facing
            series[(*key, file if frames > 1 else None)].append(header)
    if not series:
        raise ValueError("it holds no DICOM image")
    ordered = sorted(series.values(), key=lambda headers: int(headers[0].get("SeriesNumber") or 0))
    names = [_name(headers[0]) for headers in ordered]
    if len(set(names)) < len(names):
        names = [f"{name} ({index})".strip() for index, name in enumerate(names, 1)]
    return [_volume(headers, name) for headers, name in zip(ordered, names, strict=True)]


def _name(header: Any) -> str:
    return f"{header.get('SeriesNumber') or ''} {header.get('SeriesDescription') or ''}".strip()


def _volume(headers: list[Any], name: str) -> Volume:
    first = headers[0]
    colour = int(first.get("SamplesPerPixel") or 1)
    frames = int(first.get("NumberOfFrames") or 1)
    checked_size((len(headers) * frames, first.Rows, first.Columns, colour), np.float32)
    rows, columns = map(float, first.get("PixelSpacing") or (1, 1))
    step = abs(float(first.get("SpacingBetweenSlices") or first.get("SliceThickness") or 1))
    headers = sorted(headers, key=lambda header: int(header.get("InstanceNumber") or 0))
    repeats, metadata = 1, {}

    if all(h.get("ImagePositionPatient") and h.get("ImageOrientationPatient") for h in headers):
        across, down = np.array(first.ImageOrientationPatient, float).reshape(2, 3)
        normal = np.cross(across, down)
        depths = np.array([normal @ np.array(h.ImagePositionPatient, float) for h in headers])
        places = np.round((depths - depths.min()) / _SAME_PLACE)
        headers = [headers[i] for i in np.argsort(places, kind="stable")]
        _, firsts, counts = np.unique(places, return_index=True, return_counts=True)
        if np.ptp(counts):
            raise ValueError(
                f"series {name!r} has several pictures at some positions but not at all. "
                "Remove the duplicates, or add the missing files"
            )
        repeats, gaps = int(counts[0]), np.diff(depths[firsts])
        if len(gaps):
            step = float(np.median(gaps))
            if np.ptp(gaps) > 0.05 * step:
                message = f"Series {name!r} has unevenly spaced slices; files may be missing."
                warnings.warn(message, stacklevel=2)
        affine = np.eye(4)
        origin = np.array(headers[0].ImagePositionPatient, float)
        affine[:3] = np.stack([across * columns, down * rows, normal * step, origin], axis=1)
        metadata["patient_affine"] = _TO_RAS @ affine

    data = np.stack([_pixels(header) for header in headers]) if frames == 1 else _pixels(first)
    if repeats > 1:  # echoes or time points
        data = data.reshape(-1, repeats, *data.shape[1:]).swapaxes(0, 1)
    extra = int(repeats > 1)
    return Volume(
        data,
        name,
        rgb=colour == 3,
        scale=(1.0,) * extra + (step, rows, columns),
        units=("pixel",) * extra + ("mm",) * 3 if "PixelSpacing" in first else None,
        metadata=metadata,
    )


def _pixels(header: Any) -> Array:
    with naming(Path(header.filename), "read"):
        dataset = pydicom.dcmread(header.filename)
        try:
            stored = dataset.pixel_array
        except (RuntimeError, NotImplementedError) as error:
            syntax = dataset.file_meta.TransferSyntaxUID.name
            raise ValueError(
                f"its pixels ({syntax}) cannot be decoded. Unless the file is damaged, "
                'install a decoder: pip install "pylibjpeg[all]"'
            ) from error
        values = apply_modality_lut(stored, dataset)
        narrow = values.dtype.kind == "f" and stored.dtype.itemsize <= 2
        return native(values.astype(np.float32) if narrow else values)
