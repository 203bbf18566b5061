"""What the command reports about a filled scan: its holes, its checks, and pictures of both."""

import html
import math

import cv2
import numpy as np

from napari_ftnn._engine.reporter import Description, FinishedRun, Reporter, ReportOptions
from napari_ftnn._inpaint.result import CompletionResult
from napari_ftnn._io.dtypes import percentile_window, to_bytes
from napari_ftnn._io.hole_statistics import Holes
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.html import figure, gallery
from napari_ftnn._utils.types import Array, Mask, Sliceable
from napari_ftnn._version import VERSION

_MOST_COUNTED = 1 << 28  # voxels; the holes of a larger scan take too much memory to count
_MOST_HOLES = 3
_OVERVIEW_SLICES = (0.15, 0.5, 0.85)  # the fractions of the mask that lie before each
_COUNTS = ("holes", "voxels", "millilitres")
_CHECKS = ("conspicuity", "contrast_left", "grain")
# Each check in words, with the format of its value.
_CHECK_TEXTS = {
    "conspicuity": "How much the masked voxels stood out (healthy tissue is under 1): {:.1f}",
    "contrast_left": "Contrast that is left in the lesions: {:.0%}",
    "rim_contrast_left": "Contrast that is left just outside the mask: {:.0%}",
    "lesions_left": "Lesions that keep over half of their contrast: {:.0f}",
    "holes_unlike": "Holes that are brighter or darker than all around them: {:.0f}",
    "grain": "The fill's grain, relative to that around it: {:.0%}",
}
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
    """Counts the holes of each scan, and draws the mask, and the largest before and after."""

    options = ReportOptions
    title = "Filled scans"
    note = "Filled voxels are estimates, and not for diagnosis. The line is the mask's outline."
    figures = (*_COUNTS, "fill", *_CHECKS, "expected_psnr")

    def describe(self, run: FinishedRun) -> Description:
        data, found, result = run.volume.data, Description(), run.result
        found.figures = {name: _rounded(result.checks.get(name)) for name in _CHECKS}
        found.figures["fill"] = result.settings.get("fill", "smooth")
        found.figures["expected_psnr"] = _rounded(result.estimated_psnr)
        if self.flags.report:
            found.html = _settings_and_checks(result)
        if math.prod(data.shape) > _MOST_COUNTED:
            return found
        # The mask as it was given, before it was grown.
        missing = np.asarray(run.arguments.get("missing", np.zeros((1,) * len(data.shape)))) != 0
        if data.dtype.kind == "f" and (gaps := np.isnan(np.asarray(data))).any():
            missing = missing | gaps
        holes = Holes.of(missing, run.volume)
        counts = holes.count, holes.voxels, holes.millilitres
        found.figures |= zip(_COUNTS, counts, strict=True)
        if not holes.count:
            found.warnings.append("There was nothing to fill in.")
        if self.flags.report:
            found.html += _Pictures(run.volume, result.recovered, missing).html(holes)
        return found


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 2)


def _settings_and_checks(result: CompletionResult) -> str:
    """Return HTML that says how one scan was filled, and what the checks measured."""
    settings = {"fill": "smooth", "grow": 0} | result.settings
    listed = ", ".join(f"{name}={_brief(v)}" for name, v in settings.items() if v is not None)
    lines = [f"Settings: {listed}. By napari-ftnn {VERSION}."]
    if result.fill_reason:
        lines.append(f"The {settings['fill']} fill was chosen because {result.fill_reason}.")
    checks = [
        text.format(result.checks[n]) for n, text in _CHECK_TEXTS.items() if n in result.checks
    ]
    if result.estimated_psnr is not None:
        checks.append(f"Expected PSNR, over the filled voxels: {result.estimated_psnr:.1f} dB")
    paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
    items = "".join(f"<li>{html.escape(check)}</li>" for check in checks)
    return f'{paragraphs}<ul class="checks">{items}</ul>'


def _brief(setting: object) -> str:
    if isinstance(setting, list):
        return " × ".join(map(_brief, setting))
    return f"{setting:.4g}" if isinstance(setting, float) else str(setting)


class _Pictures:
    """Draws planes of one scan, with its mask's outline."""

    def __init__(self, source: Volume, filled: Sliceable, missing: Mask) -> None:
        """Take the scan before and after. `missing` has an axis for each of the source's."""
        flags = missing.any(axis=-1) if missing.ndim > len(source.shape) else missing
        self._source, self._filled = source, filled
        self._flags, window = np.broadcast_to(flags, source.shape), percentile_window(source.data)
        self._window = window[::-1] if source.inverted else window
        self._stack, self._oriented = source.geometry.stack, source.geometry.frame == "patient"
        self._planes = list(_PLANES)[: 3 if len(self._stack) == 3 else 1]

    def html(self, holes: Holes) -> str:
        """Return the whole scan with its mask, and the largest holes before and after."""
        middle = np.array(self._source.shape) // 2
        centres = [
            np.where(np.isnan(x), middle, x).astype(int) for x in holes.centres[:_MOST_HOLES]
        ]
        galleries = [self._overview(centres[0] if centres else middle)]
        for number, at in enumerate(centres, 1):
            figures = [
                self._figure(data, plane, at, moment)
                for plane in self._planes
                for moment, data in (("before", self._source.data), ("after", self._filled))
            ]
            galleries.append(gallery(f"Hole {number} of {holes.count:,}", figures))
        return "".join(galleries)

    def _overview(self, at: Array) -> str:
        """Return three planes through the voxel `at`, and slices from all over the mask."""
        views = [(plane, at) for plane in self._planes]
        if len(self._stack) == 3:
            axis = self._stack[0]
            others = tuple(a for a in range(self._flags.ndim) if a != axis)
            before = np.cumsum(np.count_nonzero(self._flags, axis=others))
            indices = np.searchsorted(before, np.multiply(_OVERVIEW_SLICES, before[-1]))
            for index in sorted({*indices.tolist()} - {at[axis]}) if before[-1] else []:
                views.append(("axial", np.where(np.arange(len(at)) == axis, index, at)))
        figures = [self._figure(self._source.data, *view, whole=True) for view in views]
        return gallery("The whole scan and its mask, before the fill", figures)

    def _figure(
        self, data: Sliceable, plane: str, at: Array, moment: str = "", *, whole: bool = False
    ) -> str:
        """Return one plane of `data` through the voxel `at`, captioned with its position."""
        cut, reversals, sides = _PLANES[plane]
        stack, shape, spacing = self._stack, self._source.shape, self._source.geometry.spacing
        shown = [axis for index, axis in enumerate(stack, 3 - len(stack)) if index != cut]
        side = _FIELD * min(spacing[axis] for axis in shown)
        if whole:
            side = max(spacing[axis] * shape[axis] for axis in shown)
        values, mask = (
            _plane(self._source, x, at, shown, reversals, side) for x in (data, self._flags)
        )
        caption = plane if self._oriented else ("slice", "row", "column")[cut]
        if len(stack) == 3:
            caption += f" {at[stack[cut]]} of 0–{shape[stack[cut]] - 1}"
        picture = _outlined(to_bytes(values, self._window), mask)
        return figure(
            picture, ", ".join(filter(None, [caption, moment])), sides=sides * self._oriented
        )


def _plane(
    source: Volume,
    data: Sliceable,
    at: Array,
    shown: list[int],
    reversals: tuple[bool, bool],
    side: float,
) -> Array:
    """Return a square of `data` around the voxel `at`, `side` wide in the units of the spacing."""
    geometry = source.geometry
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
