"""The choice of the patches' shape, by trying each on a part of the data.

A cube suits a scan with fine slices. Thick slices and moving footage want flat patches, which are
sought in many slices. The bands of a spectrum and still footage want long ones.
"""

import collections
import math

import numpy as np
from scipy import linalg, ndimage

from napari_ftnn._restore.noise.patch_filter import (
    GUIDE_BLUR,
    Correlations,
    Geometry,
    PatchFilter,
)
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Shape

EXAMPLE_SHAPE = (24, 56, 56)  # enough to tell apart shapes whose results differ by 0.3 dB
_VALUES = 64  # in a patch of one member; the time for a group grows as the cube of this
_MOST_VALUES = 100  # in a patch of several members
_PROBE = 0.5  # the noise that a trial adds, as a fraction of the data's own
_SIGNIFICANCE = 1.5  # standard errors by which a shape must beat the first


def candidates(members: int, shape: Shape) -> list[Geometry]:
    """Return the geometries that fit stacks of `shape`, the usual best first."""
    voxels = max(min(_VALUES, _MOST_VALUES // members), 4)
    edge = round(voxels ** (1 / 3))
    # A patch's depth, and the search radii across and within the slices.
    designs = [(edge, 3, 3), (2, 8, 3), (1, 2, 7), (voxels // 4, 1, 6)]
    if shape[0] < 4:
        designs = [(shape[0], 0, 10)]
    elif edge < 3:
        designs = [(1, 3, 3)]
    found = []
    for deepest, across, within in designs:
        depth = min(deepest, shape[0])
        side = max(min(round(math.sqrt(voxels / depth)), 7), 2)
        # Flat patches overlap, as nothing else hides their seams.
        step = side - side // 3 if depth == 1 and side > 3 else side
        step = side // 2 + 1 if shape[0] == 1 else step
        found.append(
            Geometry((depth, side, side), (across, within, within), (depth, step, step)).within(
                shape
            )
        )
    return list(dict.fromkeys(found))


def best_geometry(
    choices: list[Geometry],
    noisy: Floats,
    variance: Floats,
    correlations: Correlations,
    workers: Workers,
) -> Geometry:
    """Return the geometry whose first pass has the least error on `noisy`.

    The error is found without the truth. For simulated noise n, the copies y + αn and y − n/α have
    independent noise, so one can be filtered and the other judge it (Pang et al., 2021).
    """
    probe = np.sqrt(variance) * _simulated_noise(noisy.shape, correlations)
    given, judge = noisy + _PROBE * probe, noisy - probe / _PROBE
    guide = ndimage.gaussian_filter(given, (0, *[GUIDE_BLUR] * 3))
    errors = []
    for geometry in choices:
        steps = PatchFilter(geometry, correlations, workers).threshold(
            given, guide, variance * np.float32(1 + _PROBE**2)
        )
        [estimate] = collections.deque(steps, maxlen=1)
        errors.append(np.square(estimate - judge))
    gains = [errors[0] - error for error in errors]
    margins = [g.mean() - _SIGNIFICANCE * g.std() / math.sqrt(g.size) for g in gains]
    return choices[int(np.argmax(margins))]


def _simulated_noise(shape: Shape, correlations: Correlations) -> Floats:
    """Return Gaussian noise of unit variance, with these correlations."""
    noise: Array = np.random.default_rng(0).standard_normal(shape)
    along_axes = [
        linalg.toeplitz(np.pad(lags, (0, size))[:size])
        for lags, size in zip(correlations.lags, shape[1:], strict=True)
    ]
    for axis, matrix in enumerate([correlations.members, *along_axes]):
        values, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        noise = np.moveaxis(np.tensordot(root, noise, (1, axis)), 0, axis)
    return np.ascontiguousarray(noise, np.float32)
