"""The command score."""

import argparse
from pathlib import Path

from napari_ftnn.cli import batch
from napari_ftnn.io.table import Cell, write_csv
from napari_ftnn.tasks.scoring import IMAGE_METRICS, MASK_METRICS, score_image, score_mask


def run(arguments: argparse.Namespace) -> int:
    """Print a line of metrics for every input."""
    if arguments.output:
        batch.Outputs(arguments).claim(arguments.output)
    reference = batch.load(arguments.reference, arguments)
    axes = batch.axes(reference, arguments, {})
    mask = arguments.mask and batch.load_mask(arguments.mask, reference, arguments)
    rows: list[list[Cell]] = []

    def score(path: Path) -> None:
        data = batch.load(path, arguments).data
        if arguments.binary:
            scores = score_mask(data, reference.data, mask)
        else:
            scores = score_image(
                data, reference.data, data_range=arguments.data_range, mask=mask, **axes
            )
        rows.append([str(path), *scores.overall.values()])
        print(path, *(f"{name} {value:.4f}" for name, value in scores.overall.items()), sep="  ")

    status = batch.for_each(arguments.inputs, score)
    if arguments.output and rows:
        arguments.output.parent.mkdir(parents=True, exist_ok=True)
        write_csv(
            arguments.output, ["file", *(MASK_METRICS if arguments.binary else IMAGE_METRICS)], rows
        )
    return status
