"""One series as a volume: (time, slices along their normal, rows, columns)."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import dcm2niix
import numpy as np
from pydicom import dcmwrite, uid
from pydicom.pixels import apply_modality_lut

from napari_ftnn._types import Array
from napari_ftnn.io import nifti
from napari_ftnn.io.dicom import pixels
from napari_ftnn.io.dicom.placement import placed, unevenly_repeated
from napari_ftnn.io.dicom.series import Series, frame_count, load
from napari_ftnn.io.errors import naming
from napari_ftnn.io.geometry import Geometry, in_seconds
from napari_ftnn.io.limits import checked_size
from napari_ftnn.io.values import narrowed
from napari_ftnn.io.volume import Volume, stacked

# No saved defaults, sidecar, compression or turning; one stack a series; the standard's rescaling.
_FLAGS = "-g i -b n -z n -x i -m y -p n -l o -f series"
_PLAIN = (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian)
# dcm2niix adds copies that it has resampled, and one with the scanner's own derived maps.
_COPY = re.compile(r"_(Tilt|Eq)_\d|_ADC")
_COLOUR_TAGS = (0x00280006, *range(0x00281101, 0x00281224))  # their order, and the palette


def assemble(series: Series) -> list[Volume]:
    """Usually one volume; more if the series holds stacks that lie apart."""
    first = series.headers[0]
    colour = pixels.is_colour(first)
    checked_size((series.pictures, first.Rows, first.Columns, 3 if colour else 1), np.float32)
    if series.facing is None or (series.pictures == 1 and colour):
        volumes = [_pictures(series)]
    elif colour:  # dcm2niix knows few kinds of colour, so each channel goes as a grey series
        red, green, blue = (_converted(series, channel)[0] for channel in range(3))
        volumes = [red.replace(data=np.stack([red.data, green.data, blue.data], axis=-1))]
    else:
        volumes = _converted(series, None)
    return [
        volume.replace(
            name=series.name + f" part {index}" * (len(volumes) > 1),
            labels=first.get("Modality") == "SEG",
            inverted=first.get("PhotometricInterpretation") == "MONOCHROME1",
            metadata={},
        )
        for index, volume in enumerate(volumes, 1)
    ]


def _converted(series: Series, channel: int | None) -> list[Volume]:
    with tempfile.TemporaryDirectory(prefix="ftnn-") as scratch:
        folder = Path(scratch, "in")
        folder.mkdir()
        for index, header in enumerate(series.headers):
            with naming(Path(header.filename), "read"):
                _stage(Path(header.filename), folder / f"{index}.dcm", channel)
        command = [dcm2niix.bin, *_FLAGS.split(), "-o", ".", folder.name]
        log = subprocess.run(command, cwd=scratch, capture_output=True, check=False)
        files = [file for file in Path(scratch).glob("*.nii") if not _COPY.search(file.name)]
        if not files:
            said = re.findall(r"Error: (.*)", (log.stdout + log.stderr).decode(errors="replace"))
            raise ValueError(
                f"series {series.name!r} forms no volume ({said[0] if said else 'by dcm2niix'}). "
                "Export it again, or convert it to NIfTI"
            )
        files.sort(key=lambda file: (len(file.name), file.name))
        try:
            parts = [nifti.read_as_stored(file) for file in files]
        except ValueError as error:  # dcm2niix took two pictures of one place for neighbours
            raise unevenly_repeated(series) from error
        parts = [part.replace(data=np.asarray(part.data)) for part in parts]
    first = parts[0]
    if len(parts) > 1 and all(
        p.shape == first.shape and np.allclose(p.geometry.matrix, first.geometry.matrix, atol=1e-3)
        for p in parts
    ):
        parts = [stacked(parts, "C" if "T" in first.geometry.axes else "T")]
    return [placed(part, series, alone=len(parts) == 1) for part in parts]


def _stage(source: Path, target: Path, channel: int | None) -> None:
    """Copy a file for dcm2niix, as plain grey values if it holds anything else."""
    dataset = load(source)
    pixels.check_whole(dataset)
    plain = dataset.file_meta.TransferSyntaxUID in _PLAIN and dataset.BitsAllocated >= 8
    if plain and channel is None and dataset.preamble and "ModalityLUTSequence" not in dataset:
        shutil.copyfile(source, target)
        return
    values = pixels.stored_values(dataset)
    if channel is not None:
        values = values[..., channel]
    elif "ModalityLUTSequence" in dataset:
        values = apply_modality_lut(values, dataset)
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.PhotometricInterpretation, dataset.SamplesPerPixel = "MONOCHROME2", 1
    dataset.BitsAllocated = dataset.BitsStored = 8 * values.dtype.itemsize
    dataset.HighBit, dataset.PixelRepresentation = dataset.BitsStored - 1, values.dtype.kind == "i"
    for tag in [t for t in _COLOUR_TAGS if t in dataset]:
        del dataset[tag]
    dataset.add_new("PixelData", "OW", values.astype(values.dtype.newbyteorder("<")).tobytes())
    dataset.preamble = bytes(128)
    dcmwrite(target, dataset, implicit_vr=False, little_endian=True, force_encoding=True)


def _pictures(series: Series) -> Volume:
    """Pictures with no place in the patient, such as a cine loop or screen captures."""
    headers = sorted(series.headers, key=lambda header: int(header.get("InstanceNumber") or 0))
    first, data = headers[0], np.concatenate([_rescaled(header) for header in headers])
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


def _rescaled(header: Any) -> Array:
    with naming(Path(header.filename), "read"):
        dataset = load(Path(header.filename))
        stored = pixels.stored_values(dataset)
        values = stored if pixels.is_colour(dataset) else apply_modality_lut(stored, dataset)
        return narrowed(values, stored.dtype)
