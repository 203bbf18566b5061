"""The figures of the paper's experiments."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def strips(path: Path, rows: dict[str, dict[str, np.ndarray]]) -> None:
    """A row of titled pictures in [0, 1] for each data set."""
    if not rows:
        return
    firsts = [next(iter(pictures.values())) for pictures in rows.values()]
    heights = [picture.shape[0] / picture.shape[1] for picture in firsts]
    columns = max(map(len, rows.values()))
    figure = Figure((1.7 * columns, 1.7 * sum(heights) + 0.3), layout="constrained")
    grid = figure.subplots(len(rows), columns, squeeze=False, height_ratios=heights)
    for line, (name, pictures) in zip(grid, rows.items(), strict=True):
        line[0].set_ylabel(name)
        for axes, top, (title, picture) in zip(line, grid[0], pictures.items(), strict=True):
            axes.imshow(picture, cmap="gray", vmin=0, vmax=1)
            axes.set(xticks=[], yticks=[])
            top.set_title(title)
    figure.savefig(path, dpi=100)


def curves(path: Path, panels: dict[str, dict[str, np.ndarray]]) -> None:
    """The change in each iteration, a panel for each case."""
    figure = Figure((3.4 * len(panels), 2.8), layout="constrained")
    for axes, (title, lines) in zip(
        figure.subplots(1, len(panels), sharey=True), panels.items(), strict=True
    ):
        for label, changes in lines.items():
            axes.semilogy(np.arange(1, len(changes) + 1), changes, label=label)
        axes.set(title=title, xlabel="iteration")
    figure.axes[0].set_ylabel("change")
    figure.axes[0].legend()
    figure.savefig(path, dpi=100)
