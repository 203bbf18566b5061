"""Rigid registration of two scans of any contrasts, by Mattes' mutual information."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.types import Array, Floats, Mask

_VOXELS = 300_000  # of the finest level that is compared
_SAMPLES, _BINS = 20_000, 32
_SHORTEST_AXIS = 8
# A move must raise the information by this factor, and to at least this much: less is chance.
_CLEARLY_BETTER, _RELATED = 1.03, 0.15
_MIN_DISPLACEMENT = 0.5  # voxels, at the corners


@dataclass(frozen=True)
class Rigid:
    """A rigid transform between two scans, and its size."""

    matrix: Array  # homogeneous, from the fixed scan's voxels to the moving one's
    shift: float  # of the centre, in the units of the spacing
    degrees: float

    def applied(self, moving: Floats) -> Floats:
        """Resample `moving` onto the fixed scan's grid, with NaN where it does not reach."""
        known = np.isfinite(moving)
        values = np.where(known, moving, np.float32(0))
        moved = ndimage.affine_transform(values, self.matrix, order=1, mode="nearest")
        inside = ndimage.affine_transform(known, self.matrix, order=0, mode="grid-constant")
        return np.where(inside, moved, np.float32(np.nan))


def register(fixed: Floats, observed: Mask, moving: Floats, spacing: Array) -> Rigid | None:
    """Return the rigid transform that aligns `moving` with the `observed` voxels of `fixed`.

    Return None if they are already aligned, or if no transform clearly improves the match.
    """
    known = np.isfinite(moving)
    if min(fixed.shape) < _SHORTEST_AXIS or observed.mean() < 0.5 or known.mean() < 0.1:
        return None
    if not (np.ptp(fixed[observed]) and np.ptp(moving[known])):
        return None
    import SimpleITK as sitk  # slow to import

    cell = max((fixed.size * spacing.prod() / _VOXELS) ** (1 / 3), spacing.min())
    steps = np.clip(np.rint(cell / spacing), 1, np.array(fixed.shape) // _SHORTEST_AXIS).astype(int)

    def image(values: Array) -> Any:
        made = sitk.GetImageFromArray(np.ascontiguousarray(values[*(np.s_[::n] for n in steps)]))
        made.SetSpacing((spacing * steps)[::-1].tolist())
        return made

    def smoothed(values: Floats, usable: Mask) -> Any:
        filled = np.where(usable, values, np.median(values[usable])).astype(np.float32)
        return image(ndimage.gaussian_filter(filled, 0.4 * steps))

    images = smoothed(fixed, observed), smoothed(moving, known)
    centre = (np.array(fixed.shape) - 1) / 2 * spacing
    move = sitk.Euler3DTransform(centre[::-1].tolist())
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfThreads(1)  # sums over threads would differ from run to run
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsMattesMutualInformation(_BINS)
    method.SetMetricFixedMask(image(observed.view(np.uint8)))
    method.SetMetricMovingMask(image(known.view(np.uint8)))
    method.SetInterpolator(sitk.sitkLinear)
    method.SetInitialTransform(move, inPlace=True)
    try:
        before = -method.MetricEvaluate(*images)
        _optimise(method, images, cell)
        after = -method.MetricEvaluate(*images)
    except RuntimeError:  # it has moved the two apart
        return None
    rotation = np.reshape(move.GetMatrix(), (3, 3))[::-1, ::-1]
    shift = np.array(move.GetTranslation()[::-1])
    matrix = np.eye(4)
    matrix[:3, :3] = rotation * spacing / spacing[:, None]
    matrix[:3, 3] = (centre + shift - rotation @ centre) / spacing
    corners = np.array([(*corner, 1) for corner in np.ndindex(2, 2, 2)]) * (*fixed.shape, 1)
    farthest = np.abs(corners @ (matrix - np.eye(4)).T).max()
    if after < max(_CLEARLY_BETTER * before, _RELATED) or farthest < _MIN_DISPLACEMENT:
        return None
    angle = np.degrees(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1)))
    return Rigid(matrix, float(np.linalg.norm(shift)), float(angle))


def _optimise(method: Any, images: tuple[Any, Any], cell: float) -> None:
    """Run gradient descent from coarse to fine, on a fixed sample of voxels."""
    levels = [level for level in (4, 2, 1) if level == 1 or min(images[0].GetSize()) >= 4 * level]
    fractions = [min(_SAMPLES * level**3 / images[0].GetNumberOfPixels(), 1.0) for level in levels]
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentagePerLevel(fractions, 1)
    method.SetShrinkFactorsPerLevel(levels)
    method.SetSmoothingSigmasPerLevel([(level - 1) / 2 for level in levels])
    method.SmoothingSigmasAreSpecifiedInPhysicalUnitsOff()
    method.SetOptimizerAsRegularStepGradientDescent(cell, cell / 50, 60, 0.6, 1e-8)
    method.SetOptimizerScalesFromPhysicalShift()
    method.Execute(*images)
    method.SetMetricSamplingStrategy(method.NONE)
