"""The command `score`, which measures results against a reference."""

import argparse
import functools
from pathlib import Path

import numpy as np

from napari_ftnn._batch.discovery import expanded
from napari_ftnn._batch.inputs import InputFile
from napari_ftnn._batch.outputs import ProtectedInputs, exists_error
from napari_ftnn._batch.pairing import Subject, paired
from napari_ftnn._batch.runner import print_error
from napari_ftnn._cli import flags
from napari_ftnn._io import masks
from napari_ftnn._io.table import Cell, write_csv
from napari_ftnn._utils.types import Mask, Shape, Sliceable
from napari_ftnn.metrics._scores import IMAGE_METRICS, MASK_METRICS, score_image, score_mask

SUMMARY = "measure results against a reference"
EXAMPLES = [
    "filled.nii.gz --reference scan.nii.gz",
    "a.npy b.npy --reference true.npy -o scores.csv",
]


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    flags.add_input_flags(parser)
    flags.add_paired_flag(parser, "-r", "--reference", required=True, help="the true data")
    parser.add_argument("-o", "--output", type=Path, metavar="CSV", help="write the table here too")
    flags.add_mask_flags(parser, "score only where this file is non-zero")
    parser.add_argument(
        "--data-range", type=float, help="the peak value (default: from the reference)"
    )
    parser.add_argument(
        "--binary", action="store_true", help="compare masks: precision, recall and F-measure"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print a line of metrics for every input, and return the exit status."""
    subjects = paired(expanded(arguments.inputs), flags.given(arguments, ("mask", "reference")))
    if (table := arguments.output) is not None:
        files = (path for subject in subjects for path in subject.all_files().values())
        ProtectedInputs(files).check(table)
        if table.exists() and not arguments.overwrite:
            raise exists_error(table)
    options = flags.read_options(arguments)
    load = functools.lru_cache(1)(lambda path: InputFile.load(path, options))
    rows: list[list[Cell]] = []
    for subject in subjects:
        try:
            scores = _scores(subject, load(subject.files["reference"]), arguments)
        except Exception as error:
            print_error(error, subject.path)
            continue
        rows.append([str(subject.path), *scores.values()])
        print(subject.path, *(f"{name} {value:.4f}" for name, value in scores.items()), sep="  ")
    if table is not None and rows:
        table.parent.mkdir(parents=True, exist_ok=True)
        write_csv(table, ["file", *(MASK_METRICS if arguments.binary else IMAGE_METRICS)], rows)
    return int(len(rows) < len(subjects))


def _scores(subject: Subject, truth: InputFile, arguments: argparse.Namespace) -> dict[str, float]:
    reference = masks.as_labels(truth.volume) if arguments.binary else truth.volume
    axes, mask = truth.options.axes(reference, {}), None
    if "mask" in subject.files:
        mask = _per_pixel(truth.main_mask(subject.files["mask"]), reference.shape)
    data = truth.image_to_score(subject.path, binary=arguments.binary)
    if arguments.binary:
        return score_mask(_per_pixel(data, reference.shape), reference.data, mask).overall
    peak = arguments.data_range
    return score_image(data, reference.data, data_range=peak, mask=mask, **axes).overall


def _per_pixel(mask: Sliceable, shape: Shape) -> Mask:
    """Return a mask as booleans of `shape`, without any colour axis."""
    marked = np.asarray(mask) != 0
    return np.broadcast_to(marked.any(axis=-1) if marked.ndim > len(shape) else marked, shape)
