"""Denoising by the low rank of groups of similar patches.

A first pass groups patches on a blurred copy, and keeps each group's principal components that
rise above the noise (as in Manjón et al., 2015). A second pass groups them again on that pilot
estimate, and applies the Wiener filter of the pilot's covariance (as in NL-Bayes: Lebrun, Buades
and Morel, 2013). A patch spans all channels or volumes, so that they are filtered together.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from napari_ftnn._restore.noise import kernels
from napari_ftnn._utils import simd
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Shape

ROUNDS = 8  # of one pass
GUIDE_BLUR = 0.8  # voxels; the Gaussian under which the first pass compares patches

# Patches in a group, for each value in a patch: in the first pass, and in the second.
_GROUP_RATIOS = (1.5, 1.0)
_SMALLEST_GROUP = 48
# The first pass keeps components this many times stronger than the largest that pure noise gives.
_MARGIN = 1.35
_SHARPENING_STEPS = 5  # more make no difference to the result
_ENOUGH_GROUPS = 4  # a patch that has been in so many need not start its own
_BLOCK_SIDE = 16  # voxels, at least, of the block of groups that one thread takes at a time


@dataclasses.dataclass(frozen=True)
class Geometry:
    """The shape of a patch, and how far from it similar ones are sought, in voxels.

    All are along (slices, rows, columns).
    """

    patch: Shape
    radii: Shape
    steps: Shape  # between the patches that start a group

    def within(self, shape: Shape) -> "Geometry":
        """Return the geometry with its patches cut down to fit a stack of `shape`."""
        patch = tuple(map(min, self.patch, shape))
        return Geometry(patch, self.radii, tuple(map(min, self.steps, patch)))


@dataclasses.dataclass(frozen=True)
class Correlations:
    """How much noise is shared between members, and between neighbours along each axis."""

    members: Array  # a matrix
    lags: Sequence[Array]  # for slices, rows and columns, at distances 0, 1, 2…

    def within(self, patch: Shape) -> Floats:
        """Return the correlation matrix of the values of one patch."""
        matrix = self.members
        for side, lags in zip(patch, self.lags, strict=True):
            distances = np.abs(np.subtract.outer(np.arange(side), np.arange(side)))
            matrix = np.kron(matrix, np.pad(lags, (0, side))[distances])
        return matrix.astype(np.float32)


@dataclasses.dataclass(frozen=True)
class PatchFilter:
    """The filter for C-ordered float32 arrays of (members, slices, rows, columns)."""

    geometry: Geometry
    correlations: Correlations
    workers: Workers

    def threshold(self, noisy: Floats, guide: Floats, variance: Floats) -> Iterator[Floats | None]:
        """Run the first pass, grouping patches by `guide`. It yields as `wiener` does."""
        count = self._group_size(len(noisy), _GROUP_RATIOS[0])
        values = len(noisy) * math.prod(self.geometry.patch)
        # The upper edge of the Marchenko-Pastur law, in variances of the noise.
        edge = (1 + math.sqrt(values / count)) ** 2
        return self._run(noisy, guide, variance, count, _MARGIN * edge, _SHARPENING_STEPS)

    def wiener(self, noisy: Floats, pilot: Floats, variance: Floats) -> Iterator[Floats | None]:
        """Run the second pass. It yields None after each of `ROUNDS`, and then the estimate."""
        return self._run(
            noisy, pilot, variance, self._group_size(len(noisy), _GROUP_RATIOS[1]), 1, 0
        )

    def _group_size(self, members: int, ratio: float) -> int:
        return max(round(ratio * members * math.prod(self.geometry.patch)), _SMALLEST_GROUP)

    def _run(
        self,
        noisy: Floats,
        pilot: Floats,
        variance: Floats,
        count: int,
        threshold: float,
        sharpening: int,
    ) -> Iterator[Floats | None]:
        patch, shape = self.geometry.patch, noisy.shape[1:]
        in_patch = np.indices((len(noisy), *patch)).reshape(4, -1)
        offsets = np.asarray(np.ravel_multi_index(tuple(in_patch), noisy.shape))
        limits, strides = np.subtract(shape, patch) + 1, np.array([shape[1] * shape[2], shape[2]])
        correlation = self.correlations.within(patch)
        padded = np.concatenate([pilot.ravel(), np.zeros(simd.LANES, np.float32)])
        removed, weights = np.zeros(noisy.shape, np.float32), np.zeros(shape, np.float32)

        def filter_block(starts: tuple[Array, ...]) -> None:
            corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 3)
            kernels.filter_block(
                noisy.ravel(), padded, variance.ravel(), correlation,
                offsets, corners, limits, np.array(self.geometry.radii), strides,
                count, np.float32(threshold), sharpening, _ENOUGH_GROUPS,
                removed.ravel(), weights.ravel(),
            )  # fmt: skip

        # Blocks of one parity touch no common voxel, so the sums do not depend on the threads.
        blocks = self._blocks(limits)
        for parity in itertools.product((0, 1), repeat=3):
            apart = (along[odd::2] for along, odd in zip(blocks, parity, strict=True))
            self.workers.map(filter_block, list(itertools.product(*apart)))
            yield None
        for axis, side in enumerate(patch):  # from the patches' corners to all their voxels
            origin = (side - 1) // 2
            ndimage.correlate1d(weights, np.ones(side), axis, weights, "constant", origin=origin)
        removed /= np.maximum(weights, 1, out=weights)
        yield np.subtract(noisy, removed, out=removed)

    def _blocks(self, limits: Array) -> list[list[Array]]:
        """Return, for each axis, the corners at which groups start, cut into blocks."""
        geometry, blocks = self.geometry, []
        for axis, limit in enumerate(limits):
            step = geometry.steps[axis]
            starts = np.unique(np.r_[0:limit:step, limit - 1])
            reach = geometry.patch[axis] + 2 * geometry.radii[axis]
            length = math.ceil(max(_BLOCK_SIDE, reach) / step)
            blocks.append([starts[i : i + length] for i in range(0, len(starts), length)])
        return blocks
