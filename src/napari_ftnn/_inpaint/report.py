"""What the command reports about a filled scan: its holes, and pictures of the largest."""

import math

import cv2
import numpy as np

from napari_ftnn._engine.reporter import Description, FinishedRun, Reporter, ReportOptions
from napari_ftnn._io.dtypes import percentile_window, to_bytes
from napari_ftnn._io.hole_statistics import Holes
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.html import figure, gallery
from napari_ftnn._utils.types import Array, Mask, Sliceable

_MOST_COUNTED = 1 << 28  # voxels; the holes of a larger scan take too much memory to count
_MOST_HOLES = 3
_PIXELS = 200
_FIELD = 96  # the side of a picture, in the finest side of a voxel
_OUTLINE = (255, 159, 28)
# As radiologists see them. For each: the axis that is cut, whether the rows and the columns
# run against the world's superior, posterior and right, and the sides.
_PLANES = {
    "axial": (0, (False, True), "RL"),
    "coronal": (1, (True, True), "RL"),
    "sagittal": (2, (True, False), "AP"),
}


class FillReporter(Reporter):
    """Counts the holes of each scan, and draws the largest before and after the fill."""

    options = ReportOptions
    title = "Filled scans"
    note = "Filled voxels are estimates, and not for diagnosis. The line is the mask's outline."
    figures = ("holes", "voxels", "millilitres")

    def describe(self, run: FinishedRun) -> Description:
        data, found = run.volume.data, Description()
        if math.prod(data.shape) > _MOST_COUNTED:
            return found
        # The mask as it was given, before it was grown.
        missing = np.asarray(run.arguments.get("missing", np.zeros((1,) * len(data.shape)))) != 0
        if data.dtype.kind == "f" and (gaps := np.isnan(np.asarray(data))).any():
            missing = missing | gaps
        holes = Holes.of(missing, run.volume)
        counts = holes.count, holes.voxels, holes.millilitres
        found.figures = dict(zip(self.figures, counts, strict=True))
        if not holes.count:
            found.warnings.append("There was nothing to fill in.")
        if self.flags.report:
            found.html = _hole_pictures(run.volume, run.result.recovered, missing, holes)
        return found


def _hole_pictures(source: Volume, filled: Sliceable, missing: Mask, holes: Holes) -> str:
    """Return HTML that shows the largest holes in three planes, before and after.

    `missing` has an axis for each of the source's.
    """
    flags = missing.any(axis=-1) if missing.ndim > len(source.shape) else missing
    flags, window = np.broadcast_to(flags, source.shape), percentile_window(source.data)
    window = window[::-1] if source.inverted else window
    stack, oriented = source.geometry.stack, source.geometry.frame == "patient"
    galleries = []
    for number, centre in enumerate(holes.centres[:_MOST_HOLES], 1):
        at = np.where(np.isnan(centre), np.array(source.shape) // 2, centre).astype(int)
        figures = []
        for name, (cut, reversals, sides) in _PLANES.items():
            if len(stack) < 3 and cut:
                break
            shown = [axis for index, axis in enumerate(stack, 3 - len(stack)) if index != cut]
            arrays = (source.data, filled, flags)
            before, after, mask = (_plane(source, x, at, shown, reversals) for x in arrays)
            label = name if oriented else ("slice", "row", "column")[cut]
            for moment, values in (("before", before), ("after", after)):
                picture = _outlined(to_bytes(values, window), mask)
                figures.append(figure(picture, f"{label}, {moment}", sides=sides * oriented))
        galleries.append(gallery(f"Hole {number} of {holes.count:,}", figures))
    return "".join(galleries)


def _plane(
    source: Volume, data: Sliceable, at: Array, shown: list[int], reversals: tuple[bool, bool]
) -> Array:
    """Return a square crop of `data` around the voxel `at`, resampled to square pixels."""
    geometry = source.geometry
    side = _FIELD * min(geometry.spacing[axis] for axis in shown)
    key = tuple(slice(None) if axis in shown else int(i) for axis, i in enumerate(at))
    plane = np.asarray(as_numpy_or_dask(data)[key])
    for index, (axis, reverse) in enumerate(zip(shown, reversals, strict=True)):
        half, length = side / geometry.spacing[axis] / 2, source.shape[axis]
        middle = np.clip(at[axis], min(half, length / 2), max(length - half, length / 2))
        places = np.floor(middle + np.linspace(-half, half, _PIXELS, endpoint=False)).astype(int)
        if geometry.frame == "patient" and (geometry.matrix[axis, axis] < 0) != reverse:
            places = places[::-1]
        plane = plane.take(places, index, mode="clip")
        np.moveaxis(plane, index, 0)[(places < 0) | (places >= length)] = 0
    return plane


def _outlined(picture: Array, mask: Array) -> Array:
    """Return an RGB copy of an 8-bit picture with the outline of `mask` drawn on it."""
    colours = np.broadcast_to(np.atleast_3d(picture)[..., :3], (*mask.shape, 3)).copy()
    colours[cv2.dilate(mask.astype(np.uint8), np.ones((3, 3), np.uint8)) > mask] = _OUTLINE
    return colours
