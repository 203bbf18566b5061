"""The files that go with a scan: its .json, .bval and .bvec, and its place in a BIDS derivative.

The rules are those of the BIDS specification 1.10, "Common principles" and "Derivatives".
"""

import json
import math
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._batch.manifest import absolute
from napari_ftnn._io import bids, formats
from napari_ftnn._io.errors import FileError, file_errors
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn._version import VERSION

SIDECAR, LINK = "sidecar", "link"  # what the manifest calls these files
NIFTI = (".nii", ".nii.gz")
SUFFIXES = (".json", ".bval", ".bvec")
DESCRIPTION, IGNORE_LIST = "dataset_description.json", ".bidsignore"

_PRODUCT = "napari-ftnn"
_IGNORED = "/sub-*_*\n/*.csv\n/*.html\n"
# A scan is skull-stripped if this fraction of it is zero, and the rest is no larger than a brain.
_LEAST_ZEROS, _LARGEST_BRAIN_MILLILITRES = 0.2, 2200


def dataset_root(source: Path) -> Path | None:
    """Return the BIDS dataset in which `source` is a subject's image, or None."""
    source = Path(absolute(source))
    found = bids.entities(source.name)
    folders = [f"{key}-{found[key]}" for key in ("sub", "ses") if key in found]
    if "sub" not in found or len(source.parents) < len(folders) + 2:
        return None
    root = source.parents[len(folders) + 1]
    is_placed = list(source.relative_to(root).parts[:-2]) == folders
    return root if is_placed and (root / DESCRIPTION).is_file() else None


def derivative_stem(source: Path, label: str) -> str | None:
    """Return the path of an input's result in a derivative, without its extension.

    It is None for an input outside any dataset. `label` is added to its `desc` entity.
    """
    if (root := dataset_root(source)) is None:
        return None
    *pairs, suffix = formats.split_name(source)[0].split("_")
    earlier = bids.entities(source.name).get("desc")
    pairs = [pair for pair in pairs if not pair.startswith("desc-")]
    name = "_".join([*pairs, f"desc-{earlier + label.capitalize() if earlier else label}", suffix])
    return Path(absolute(source)).relative_to(root).with_name(name).as_posix()


def sidecars_of(source: Path, extension: str) -> list[Path]:
    """Return the files of one extension that describe `source`, the most specific last.

    In a dataset, the BIDS inheritance principle adds matching files from the parent folders.
    """
    stem = formats.split_name(source)[0]
    if (root := dataset_root(source)) is None:
        beside = source.with_name(stem + extension)
        return [beside] if beside.is_file() else []
    source, suffix = Path(absolute(source)), stem.split("_")[-1]
    own = bids.entities(stem).items()
    folders = [folder for folder in reversed(source.parents) if folder.is_relative_to(root)]
    return [
        file
        for folder in folders
        for file in sorted(folder.glob(f"*{suffix}{extension}"), key=lambda file: len(file.name))
        if file.stem.split("_")[-1] == suffix and bids.entities(file.name).items() <= own
    ]


def write_sidecar(source: Path, result: Volume, is_derivative: bool, path: Path) -> None:
    """Write the sidecar of `source` that has the extension of `path`."""
    found = sidecars_of(source, path.suffix)
    with file_errors(path, "write"), atomic_path(path) as scratch:
        if path.suffix == ".json" and is_derivative:
            fields = {"SkullStripped": _is_stripped(result)}  # BIDS requires this of a derivative
            for file in found:
                fields |= _read_json(file)
            scratch.write_text(json.dumps(fields, indent=2) + "\n")
        else:
            shutil.copyfile(found[-1], scratch)


def write_link(target: Path, path: Path) -> None:
    """Give a file a second name, or copy it where the file system has no hard links."""
    with file_errors(path, "write"), atomic_path(path) as scratch:
        try:
            os.link(target, scratch)
        except OSError:
            shutil.copyfile(target, scratch)


def describe_derivative(path: Path) -> None:
    """Write a derivative's description at `path`, and the list of files that are not BIDS."""
    description = {
        "Name": f"Results of {_PRODUCT}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _PRODUCT, "Version": VERSION}],
    }
    texts = {path: json.dumps(description, indent=2) + "\n", path.with_name(IGNORE_LIST): _IGNORED}
    for file, text in texts.items():
        if not file.exists():  # the user may have added authors, or it may be another program's
            with file_errors(file, "write"), atomic_path(file) as scratch:
                scratch.write_text(text)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise FileError(f"{path} is not a JSON object ({error}). Correct it.") from None


def _is_stripped(volume: Volume) -> bool:
    """Guess whether the first 3-D volume is skull-stripped, taking its spacing to be in mm."""
    first = np.asarray(as_numpy_or_dask(volume.data)[(0,) * (len(volume.data.shape) - 3)])
    millilitres = np.count_nonzero(first) * math.prod(volume.spacing[-3:]) / 1000
    return bool(np.mean(first == 0) > _LEAST_ZEROS and millilitres < _LARGEST_BRAIN_MILLILITRES)
