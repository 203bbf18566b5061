"""Conversion of a series by dcm2niix, with checks of its output against the source files."""

import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import dcm2niix
import numpy as np
from pydicom import dcmwrite, uid
from pydicom.pixels import apply_modality_lut

from napari_ftnn._io import gradient_table, nifti
from napari_ftnn._io.dicom import pixels
from napari_ftnn._io.dicom.ordering import renumbered, sorted_grid
from napari_ftnn._io.dicom.placement import duplicate_slices_error
from napari_ftnn._io.dicom.series import Series, load
from napari_ftnn._io.errors import file_errors
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Array

# No saved defaults, sidecar or compression; no rotation, cropping or rescaling.
_FLAGS = "-g i -b n -z n -x i -l o -f series"
_UNCOMPRESSED = (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian)
# It also writes copies that it has resampled, the scanner's derived maps, and overlay planes.
_DERIVED_FILES = re.compile(r"_(Tilt|Eq)_\d|_ADC|_ROI\d")
# The warnings that concern voxel values or positions. Most others concern timing and diffusion.
_RELEVANT_WARNINGS = re.compile(
    r"Missing (images|DICOMs)|partial volume|Bogus spatial|QUADRUPED|Guessing this is a mosaic"
    r"|Mosaic inferred|MOSAIC but|mosaics saved in reverse|non-parallel|check orientation"
    r"|slices are flipped|is being ignored"
)
_COLOUR_TAGS = (0x00280006, *range(0x00281101, 0x00281224))  # planar configuration, and the palette
_CHECKED_FILES = 5  # decoding every file a second time would double the time to open a series
_VALUE_TOLERANCE = 1e-4  # relative: dcm2niix rescales in float32


@dataclass(frozen=True)
class Converted:
    """The volumes that dcm2niix made from one series, and its relevant warnings."""

    parts: list[Volume]  # as dcm2niix stores them
    warnings: list[str]


def convert(series: Series, channel: int | None, *, merge: bool) -> Converted:
    """Run dcm2niix on a temporary copy of the series, and return the checked result.

    `channel` selects one channel of a colour series. With `merge`, images are stacked even if their
    echo, timing or image type differs.
    """
    with tempfile.TemporaryDirectory(prefix="ftnn-") as scratch:
        folder = Path(scratch, "in")
        folder.mkdir()
        staged = [folder / f"{index}.dcm" for index in range(len(series.headers))]
        grid = sorted_grid(series)
        numbers = renumbered(series, grid) if grid else None
        for index, (header, target) in enumerate(zip(series.headers, staged, strict=True)):
            with file_errors(Path(header.filename), "read"):
                _stage(Path(header.filename), target, channel, numbers[index] if numbers else None)
        # "-p n" gives Philips files the standard's rescaling, in place of a private one. For
        # any other maker it would give all slices the first one's.
        philips = str(series.headers[0].get("Manufacturer")).upper().startswith("PH")
        flags = [*_FLAGS.split(), "-p", "n" if philips else "y", "-m", "y" if merge else "2"]
        command = [dcm2niix.bin, *flags, "-o", ".", folder.name]
        ended = subprocess.run(command, cwd=scratch, capture_output=True, check=False)
        log = (ended.stdout + ended.stderr).decode(errors="replace")
        files = [
            file for file in Path(scratch).glob("*.nii") if not _DERIVED_FILES.search(file.name)
        ]
        if not files:
            said = re.findall(r"Error: (.*)", log)
            raise _series_error(series, f"forms no volume ({said[0] if said else 'by dcm2niix'})")
        files.sort(key=lambda file: (len(file.name), file.name))
        try:
            parts = [nifti.read_as_stored(file) for file in files]
        except ValueError as error:  # dcm2niix took two images at one position for neighbours
            raise duplicate_slices_error(series) from error
        parts = [
            part.replace(data=np.asarray(part.data), metadata=gradient_table.read(file, part))
            for part, file in zip(parts, files, strict=True)
        ]
        omitted = _count_omitted(series, parts)
        _check_values(series, parts, staged, omitted)
    warnings = [
        w.strip() for w in re.findall(r"Warning: (.*)", log) if _RELEVANT_WARNINGS.search(w)
    ]
    if omitted:
        warnings.append(f"{omitted} repeated or derived pictures are left out")
    return Converted(parts, list(dict.fromkeys(warnings)))


def _series_error(series: Series, fault: str) -> ValueError:
    return ValueError(f"series {series.name!r} {fault}. Export it again, or convert it to NIfTI")


def _count_omitted(series: Series, parts: list[Volume]) -> int:
    """Return the number of source images that are in none of the converted parts."""
    first = series.headers[0]
    tiled = parts[0].shape[-2:] != (first.Rows, first.Columns)  # a mosaic: each image is a volume
    count = sum(int(np.prod(part.shape[: -3 if tiled else -2])) for part in parts)
    if count > series.pictures:
        raise _series_error(series, f"has {series.pictures} pictures, but {count} were assembled")
    return series.pictures - count


def _check_values(series: Series, parts: list[Volume], files: list[Path], omitted: int) -> None:
    """Raise a ValueError unless a few source images, rescaled, each match a converted slice.

    Up to `omitted` images may have no match.
    """
    rows, columns = parts[0].shape[-2:]
    slices = np.array(
        [_moments(part.data[at]) for part in parts for at in np.ndindex(part.shape[:-2])]
    )
    scalings = [pixels.rescaling(header, 0) for header in series.headers]
    chosen = {scalings.index(min(scalings)), scalings.index(max(scalings))}
    chosen |= set(np.linspace(0, len(files) - 1, _CHECKED_FILES).astype(int).tolist())
    unmatched = 0
    for dataset in (load(files[index]) for index in chosen):
        stored = pixels.stored_values(dataset)
        for frame in {0, len(stored) // 2, len(stored) - 1}:
            slope, intercept = pixels.rescaling(dataset, frame)
            wanted = _moments(stored[frame, :rows, :columns] * slope + intercept)  # a first tile
            errors = np.abs(slices - wanted).max(axis=1)
            unmatched += errors.min() > _VALUE_TOLERANCE * np.abs(wanted).max()
    if unmatched > omitted:
        raise _series_error(series, "was assembled with other values than its headers give")


def _moments(picture: Array) -> Array:
    """Return an image's mean and standard deviation, which flipping does not change."""
    values = np.nan_to_num(picture.astype(float))
    return np.array([values.mean(), values.std()])


def _stage(source: Path, target: Path, channel: int | None, number: int | None) -> None:
    """Copy a file for dcm2niix, converting it to uncompressed greyscale if necessary.

    `number` replaces the instance number, by which dcm2niix orders the pictures.
    """
    dataset = load(source)
    if number is not None:
        dataset.InstanceNumber = number
    pixels.check_complete(dataset)
    plain = dataset.file_meta.TransferSyntaxUID in _UNCOMPRESSED and dataset.BitsAllocated >= 8
    if plain and channel is None and dataset.preamble and "ModalityLUTSequence" not in dataset:
        if number is None:
            shutil.copyfile(source, target)
        else:
            dcmwrite(target, dataset)
        return
    values = pixels.stored_values(dataset)
    if channel is not None:
        values = values[..., channel]
    elif "ModalityLUTSequence" in dataset:
        values = apply_modality_lut(values, dataset)
        del dataset.ModalityLUTSequence
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.PhotometricInterpretation, dataset.SamplesPerPixel = "MONOCHROME2", 1
    dataset.BitsAllocated = dataset.BitsStored = 8 * values.dtype.itemsize
    dataset.HighBit, dataset.PixelRepresentation = dataset.BitsStored - 1, values.dtype.kind == "i"
    for tag in [t for t in _COLOUR_TAGS if t in dataset]:
        del dataset[tag]
    dataset.add_new("PixelData", "OW", values.astype(values.dtype.newbyteorder("<")).tobytes())
    dataset.preamble = bytes(128)
    dcmwrite(target, dataset, implicit_vr=False, little_endian=True, force_encoding=True)
