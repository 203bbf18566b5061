"""Draw docs/images/fills.png: a large hole in a whole head, and both fills.

apt-get install mricron-data
python scripts/fill_figure.py [ch2.nii.gz]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import napari_ftnn as ft

TARGET = Path(__file__).parents[1] / "docs" / "images" / "fills.png"
CENTRE, RADII, HALF_VIEW = (104, 98, 125), (17, 25, 20), 45  # voxels of 1 mm


def main(path: str) -> None:
    truth = np.asarray(ft.read(path).data)
    hole = (
        np.linalg.norm((np.moveaxis(np.indices(truth.shape), 0, -1) - CENTRE) / RADII, axis=-1) < 1
    )
    columns = {"truth": truth, f"a hole of {hole.sum() / 1000:.0f} ml": truth * ~hole}
    columns |= {
        fill: ft.complete(truth, hole, fill=fill).recovered for fill in ("smooth", "natural")
    }
    view = tuple(slice(at - HALF_VIEW, at + HALF_VIEW) for at in CENTRE)
    figure = Figure((8.4, 6.4), layout="constrained")
    grid = figure.subplots(3, len(columns), subplot_kw={"xticks": [], "yticks": []})
    for axis, plane in enumerate(("axial", "coronal", "sagittal")):
        grid[axis, 0].set_ylabel(plane)
        for column, (title, volume) in enumerate(columns.items()):
            picture = volume[view].take(HALF_VIEW, axis)
            grid[axis, column].imshow(picture, "gray", vmin=0, vmax=140, origin="lower")
            grid[0, column].set_title(title)
    figure.savefig(TARGET, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "/usr/share/mricron/templates/ch2.nii.gz")
