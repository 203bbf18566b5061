"""The local framelet rank Σ log det(C + floor), and the quadratic form that majorises it."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats, Mask, Shape
from napari_ftnn.tensor import _patches
from napari_ftnn.tensor._conjugate_gradients import flat_indices
from napari_ftnn.tensor._framelets import patch_bands

_FLOPS_PER_CALL = 1 << 26  # enough work to outweigh handing it to a thread
_SMALLEST_FLOOR = 1e-5  # of the data's range: keeps C + floor invertible in flat regions
_NEIGHBOURS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


class LocalRank:
    """Σ over blocks of tr(Bᵀ (C + floor)⁻¹ B): one step of reweighted least squares.

    B holds a block's framelet coefficients, a row a band and a column a voxel. C is the
    bands' second moment there, pooled with the blocks around. Only blocks that touch an
    unknown voxel are kept, so the cost follows the damage.
    """

    def __init__(
        self, missing: Mask, patch: Shape, block: Shape, workers: Workers, *, pooling: float
    ) -> None:
        self.patch = patch = tuple(map(min, patch, missing.shape))
        self.unknown = flat_indices(missing)
        self._workers = workers
        self._bands = patch_bands(patch).astype(np.float32)
        _, height, width = missing.shape
        self._offsets = np.indices(patch).reshape(3, -1).T @ (height * width, width, 1)
        self._sums = np.zeros(missing.shape, np.float32)

        grid, touched = _block_grid(missing, patch, block)
        sampled = ndimage.maximum_filter(touched, size=3)
        self._sampled_blocks = grid[sampled]
        y, z, x = np.nonzero(touched.swapaxes(0, 1))
        self._blocks = grid[z, y, x]
        self._batch = max(1, _FLOPS_PER_CALL // (2 * math.prod(patch) ** 2 * math.prod(block)))
        self._waves = _disjoint_waves(y, self._batch)
        self._neighbours, self._pooling_weights = _pooling_table(
            np.stack([z, y, x], axis=1), sampled, self._sampled_blocks, pooling
        )
        size, taps = self._bands.shape
        self._moments = np.empty((len(self._sampled_blocks), size, size), np.float32)
        self._forms = np.empty((len(self._blocks), taps, taps), np.float32)

    def narrow(self, missing: Mask) -> None:
        """Restrict the unknown voxels to `missing`, a subset of the initial ones."""
        self.unknown = flat_indices(missing)
        self._sums[...] = 0

    def reweight(self, stack: Floats, floors: Array) -> None:
        """Take each block's C from `stack`, and invert C + diag(floors)."""

        def measure(part: slice) -> None:
            blocks, moments = self._sampled_blocks[part], self._moments[part]
            _patches.band_moments(stack, self._offsets, self._bands, blocks, moments)

        def invert(part: slice) -> None:
            pooling = self._neighbours[part], self._pooling_weights[part]
            _patches.invert_pooled(self._moments, *pooling, floors, self._bands, self._forms[part])

        self._workers.map(measure, split_range(len(self._moments), self._batch))
        self._workers.map(invert, split_range(len(self._forms), self._batch))

    def apply(self, stack: Floats, out: Floats) -> None:
        """Write (Q stack)[unknown] to `out`."""
        self._accumulate(
            lambda part: _patches.apply_forms(
                stack, self._offsets, self._forms[part], self._blocks[part], self._sums
            ),
            out,
        )

    def diagonal(self) -> Floats:
        """Return diag(Q)[unknown]."""
        out = np.empty(len(self.unknown), np.float32)
        self._accumulate(
            lambda part: _patches.add_diagonals(
                self._offsets, self._forms[part], self._blocks[part], self._sums
            ),
            out,
        )
        return out

    def _accumulate(self, add_blocks: Callable[[slice], None], out: Floats) -> None:
        def add_row(parts: list[slice]) -> None:
            for part in parts:
                self._workers.check()
                add_blocks(part)

        for wave in self._waves:
            self._workers.map(add_row, wave)
        sums = self._sums.reshape(-1)
        self._workers.map_ranges(
            lambda part: _patches.take_and_clear(sums, self.unknown[part], out[part]), len(out)
        )


def band_floors(patch: Shape, axis_weights: Array, floor: float) -> Array:
    """Return the diagonal of ε²D, which is lower for bands that vary along a smooth axis."""
    varies = np.indices(patch).reshape(3, -1).T[1:] > 0
    weights = np.prod(np.where(varies, axis_weights.min() / axis_weights, 1), axis=1)
    return np.asarray(max(floor, _SMALLEST_FLOOR) ** 2 * weights / weights.max(), np.float32)


def _block_grid(missing: Mask, patch: Shape, block: Shape) -> tuple[Array, Mask]:
    """Return the blocks, with shape (depth, height, width, 6), and which touch a missing voxel."""
    starts, lengths, touched = [], [], missing
    for axis, (size, taps, step) in enumerate(zip(missing.shape, patch, block, strict=True)):
        first = np.arange(0, size - taps + 1, step)
        starts.append(first)
        lengths.append(np.minimum(step, size - taps + 1 - first))
        lines = np.moveaxis(touched, axis, 0)
        touched = np.stack([lines[at : at + step + taps - 1].any(axis=0) for at in first], axis)
    fields = [*np.meshgrid(*starts, indexing="ij"), *np.meshgrid(*lengths, indexing="ij")]
    return np.stack(fields, axis=-1).astype(np.int64), touched


def _disjoint_waves(rows: Array, batch: int) -> list[list[list[slice]]]:
    """Split blocks into even and odd rows, so that no two threads write to one voxel."""
    waves: list[list[list[slice]]] = [[], []]
    for row, first, count in zip(
        *np.unique(rows, return_index=True, return_counts=True), strict=True
    ):
        parts = [slice(first + p.start, first + p.stop) for p in split_range(count, batch)]
        waves[row % 2].append(parts)
    return waves


def _pooling_table(
    cells: Array, sampled: Mask, sampled_blocks: Array, pooling: float
) -> tuple[Array, Floats]:
    """Return each block's neighbours among the sampled blocks, and their weights per patch."""
    slots = np.full(sampled.shape, -1)
    slots[sampled] = np.arange(len(sampled_blocks))
    around = cells[:, None] + _NEIGHBOURS + 1
    neighbours = np.pad(slots, 1, constant_values=-1)[tuple(around.T)].T
    weights = np.where(neighbours >= 0, pooling ** np.abs(_NEIGHBOURS).sum(axis=1), 0.0)
    positions = sampled_blocks[:, 3:].prod(axis=1)[neighbours]
    weights /= (weights * positions).sum(axis=1, keepdims=True)
    return np.ascontiguousarray(neighbours, np.int32), np.ascontiguousarray(weights, np.float32)
