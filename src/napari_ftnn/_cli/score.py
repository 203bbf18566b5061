"""The command score."""

import argparse
import functools

import numpy as np

from napari_ftnn._batch import inputs
from napari_ftnn._batch.outputs import Outputs
from napari_ftnn._batch.pairing import Subject
from napari_ftnn._io import masks
from napari_ftnn._io.table import Cell, write_csv
from napari_ftnn._utils.types import Mask, Shape, Sliceable
from napari_ftnn.metrics._scores import IMAGE_METRICS, MASK_METRICS, score_image, score_mask


def run(arguments: argparse.Namespace) -> int:
    """Print a line of metrics for every input."""
    subjects = inputs.subjects_of(arguments)
    if arguments.output:
        Outputs(arguments, subjects).claim(arguments.output)
    load = functools.lru_cache(1)(lambda path: inputs.Input.load(path, arguments))
    rows: list[list[Cell]] = []

    def score(subject: Subject) -> None:
        path, source = subject.path, load(subject.files["reference"])
        reference = masks.as_labels(source.volume) if arguments.binary else source.volume
        axes, mask = inputs.axes(reference, arguments, {}), None
        if arguments.mask:
            mask = _per_pixel(source.mask(subject.files["mask"]), reference.shape)
        data = source.image(path, binary=arguments.binary)
        if arguments.binary:
            scores = score_mask(_per_pixel(data, reference.shape), reference.data, mask)
        else:
            scores = score_image(
                data, reference.data, data_range=arguments.data_range, mask=mask, **axes
            )
        rows.append([str(path), *scores.overall.values()])
        print(path, *(f"{name} {value:.4f}" for name, value in scores.overall.items()), sep="  ")

    status = inputs.for_each(subjects, score)
    if arguments.output and rows:
        arguments.output.parent.mkdir(parents=True, exist_ok=True)
        write_csv(
            arguments.output, ["file", *(MASK_METRICS if arguments.binary else IMAGE_METRICS)], rows
        )
    return status


def _per_pixel(mask: Sliceable, shape: Shape) -> Mask:
    flags = np.asarray(mask) != 0
    return np.broadcast_to(flags.any(axis=-1) if flags.ndim > len(shape) else flags, shape)
