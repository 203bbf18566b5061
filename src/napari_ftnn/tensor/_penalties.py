"""Penalties Σₖ wₖ ‖(WX)ₖ‖∗ with ‖W‖ ≤ 1, and the one large array that ADMM keeps for them.

That array is the scaled multiplier R = Λ/β. With Z = WX + R, the paper's V is SVT(Z) and
the next multiplier is Z - V, so neither V nor WX is ever stored.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft, sparse

from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats, Shape
from napari_ftnn.tensor._svt import svt

_VOXELS_PER_BATCH = 1 << 17

# Some rows of a banded matrix, as dense pieces and the columns that each covers.
Strip = tuple[slice, list[tuple[slice, Floats]]]


class StepSettings(NamedTuple):
    """The settings of one ADMM iteration's update of the multiplier."""

    beta: float
    relaxation: float
    tol: float  # the change that must not be lost in rounding
    subset: int | None = None  # which of a staggered penalty's subsets to move; None for all


class Penalty(Protocol):
    """A sum of nuclear norms of a linear transform W of the stack."""

    largest_multiplier: float  # a bound on ‖Λ‖, which sets the natural step size

    def shrink(self, stack: Floats, settings: StepSettings) -> float:
        """Move R towards Z - SVT(Z) for Z = W stack + R; return the squared length of the move."""

    def adjoint(self) -> Floats:
        """Return WᵀR as a new array."""


class TubePenalty:
    """The weighted nuclear norms of the slices, after a real matrix W acts on each tube."""

    def __init__(
        self, shape: Shape, transform: sparse.csr_array, weights: Array, workers: Workers
    ) -> None:
        self._shape, self._workers = shape, workers
        self._weights = weights.astype(np.float32)
        self._multiplier = np.zeros((len(weights), shape[1] * shape[2]), np.float32)
        self.largest_multiplier = float(np.linalg.norm(weights) * min(shape[1:]) ** 0.5)
        self._rows = _strips(transform, range(len(weights)), _batch_size(shape))
        self._columns = _strips(sparse.csr_array(transform.T), range(shape[0]), 8)

    def shrink(self, stack: Floats, settings: StepSettings) -> float:
        return self._shrink_strips(self._rows, stack, settings)

    def _shrink_strips(self, strips: list[Strip], stack: Floats, settings: StepSettings) -> float:
        tubes = stack.reshape(len(stack), -1)

        def shrink_strip(strip: Strip) -> float:
            rows, pieces = strip
            slices = _strip_product(pieces, tubes).reshape(-1, *self._shape[1:])
            multiplier = self._multiplier[rows].reshape(slices.shape)
            move = _update(multiplier, slices, self._weights[rows] / settings.beta, settings)
            return move / rows.step

        return sum(self._workers.map(shrink_strip, strips))

    def adjoint(self) -> Floats:
        tubes = np.empty((self._shape[0], self._multiplier.shape[1]), np.float32)

        def adjoint_part(part: tuple[Strip, slice]) -> None:
            (rows, pieces), pixels = part
            tubes[rows, pixels] = _strip_product(pieces, self._multiplier[:, pixels])

        pixel_ranges = split_range(tubes.shape[1], 1 << 13)
        self._workers.map(adjoint_part, [(b, p) for b in self._columns for p in pixel_ranges])
        return tubes.reshape(self._shape)


class StaggeredPenalty(TubePenalty):
    """A framelet penalty that updates a subset of slices per iteration, saving most SVTs.

    Every `period`-th slice of each band forms a decimated framelet, which is a tight frame except
    at its ends. An iteration moves one such subset, `period` times as far. The fixed point is the
    same.
    """

    def __init__(
        self,
        shape: Shape,
        transform: sparse.csr_array,
        weights: Array,
        periods: Sequence[int],
        workers: Workers,
    ) -> None:
        super().__init__(shape, transform, weights, workers)
        depth, batch = shape[0], _batch_size(shape)
        scaled = {period: transform * period for period in set(periods)}
        self._subsets: list[list[Strip]] = [[] for _ in range(max(periods))]
        for band, period in enumerate(periods):
            for phase in range(period):
                rows = range(band * depth + phase, (band + 1) * depth, period)
                strips = _strips(scaled[period], rows, batch)
                for subset in self._subsets[phase::period]:
                    subset.extend(strips)

    def shrink(self, stack: Floats, settings: StepSettings) -> float:
        if settings.subset is None:
            return super().shrink(stack, settings)
        return self._shrink_strips(
            self._subsets[settings.subset % len(self._subsets)], stack, settings
        )


class FourierPenalty:
    """The nuclear norms of the slices after a unitary DFT along the tubes.

    The `spared` largest singular values of each slice are not penalised.
    """

    def __init__(
        self, shape: Shape, weight: float, workers: Workers, spared: Array | None = None
    ) -> None:
        self._shape, self._weight, self._workers = shape, weight, workers
        self._multiplier = np.zeros((shape[0] // 2 + 1, *shape[1:]), np.complex64)
        self._spared = np.zeros(len(self._multiplier), int) if spared is None else spared
        self.largest_multiplier = weight * (shape[0] * min(shape[1:])) ** 0.5

    def shrink(self, stack: Floats, settings: StepSettings) -> float:
        spectrum = fft.rfft(stack, axis=0, norm="ortho", workers=self._workers.threads)
        thresholds = np.full(len(spectrum), self._weight / settings.beta, np.float32)
        moves = self._workers.map(
            lambda k: _update(
                self._multiplier[k], spectrum[k], thresholds[k], settings, self._spared[k]
            ),
            split_range(len(spectrum), _batch_size(self._shape)),
        )
        return 2 * sum(moves)

    def adjoint(self) -> Floats:
        depth, threads = self._shape[0], self._workers.threads
        return np.asarray(fft.irfft(self._multiplier, depth, axis=0, norm="ortho", workers=threads))


class UnfoldingPenalty:
    """The mean nuclear norm of the unfoldings along `axes`; W stacks them, over √len(axes)."""

    def __init__(self, shape: Shape, axes: Sequence[int], workers: Workers) -> None:
        self._shape, self._workers = shape, workers
        self._scale = np.float32(len(axes) ** -0.5)
        size = int(np.prod(shape))
        self._multipliers = {a: np.zeros((1, shape[a], size // shape[a]), np.float32) for a in axes}
        self.largest_multiplier = float(
            np.mean([min(m.shape[1:]) for m in self._multipliers.values()]) ** 0.5
        )

    def shrink(self, stack: Floats, settings: StepSettings) -> float:
        def shrink_unfolding(axis: int) -> float:
            unfolded = unfold(stack, axis)[None] * self._scale
            threshold = np.array([self._scale / settings.beta], np.float32)
            return _update(self._multipliers[axis], unfolded, threshold, settings)

        return sum(self._workers.map(shrink_unfolding, list(self._multipliers)))

    def adjoint(self) -> Floats:
        total = np.zeros(self._shape, np.float32)
        for axis, multiplier in self._multipliers.items():
            total += fold(multiplier[0], axis, self._shape)
        total *= self._scale
        return total


class GradientPenalty:
    """The TNN of the periodic differences along each axis; W stacks them, over √12."""

    _SCALE = np.float32(12**-0.5)

    def __init__(self, shape: Shape, workers: Workers) -> None:
        self._parts = [FourierPenalty(shape, 1.0, workers) for _ in shape]
        self.largest_multiplier = self._parts[0].largest_multiplier * 3**0.5

    def shrink(self, stack: Floats, settings: StepSettings) -> float:
        return sum(
            part.shrink((np.roll(stack, -1, axis) - stack) * self._SCALE, settings)
            for axis, part in enumerate(self._parts)
        )

    def adjoint(self) -> Floats:
        adjoints = enumerate(part.adjoint() for part in self._parts)
        return np.asarray(
            sum(np.roll(adjoint, 1, axis) - adjoint for axis, adjoint in adjoints) * self._SCALE
        )


def unfold(stack: Array, axis: int) -> Array:
    """Return the matrix with one row for each index along `axis`."""
    return np.moveaxis(stack, axis, 0).reshape(stack.shape[axis], -1)


def fold(matrix: Array, axis: int, shape: Shape) -> Array:
    """Return the stack of `shape` whose unfolding along `axis` is `matrix`."""
    return np.moveaxis(matrix.reshape(shape[axis], *np.delete(shape, axis)), 0, axis)


def _update(
    multiplier: Array,
    transformed: Array,
    thresholds: Array,
    settings: StepSettings,
    spared: Array | None = None,
) -> float:
    """Add relaxation · (WX - SVT(WX + R)) to R, and return the unrelaxed move's squared norm.

    `transformed` is WX, and is overwritten.
    """
    transformed -= svt(transformed + multiplier, thresholds, settings.tol, spared)
    move = float(np.vdot(transformed, transformed).real)
    transformed *= settings.relaxation
    multiplier += transformed
    return move


def _batch_size(shape: Shape) -> int:
    """Return the number of slices per call: many if they are small, but few of a large stack."""
    voxels = np.clip(np.prod(shape) // 8, _VOXELS_PER_BATCH // 8, _VOXELS_PER_BATCH)
    return max(1, int(voxels) // (shape[1] * shape[2]))


def _strips(matrix: sparse.csr_array, chosen: range, height: int) -> list[Strip]:
    """Cut the chosen rows of a banded matrix into strips, each a few dense pieces, for BLAS."""
    blocks = []
    for part in split_range(len(chosen), height):
        rows = slice(chosen[part].start, chosen[part].stop, chosen.step)
        strip = matrix[rows]
        used = np.unique(strip.indices) if strip.nnz else np.array([0])
        runs = np.split(used, np.flatnonzero(np.diff(used) > 32) + 1)
        spans = [slice(run[0], run[-1] + 1) for run in runs]
        dense = strip.toarray().astype(np.float32)
        blocks.append((rows, [(span, dense[:, span].copy()) for span in spans]))
    return blocks


def _strip_product(pieces: list[tuple[slice, Floats]], operand: Floats) -> Floats:
    """Return the product of one strip of a banded matrix with `operand`."""
    (span, dense), *others = pieces
    product = dense @ operand[span]
    for span, dense in others:
        product += dense @ operand[span]
    return product
