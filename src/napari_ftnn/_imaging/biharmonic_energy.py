"""The biharmonic energy ‖Δx‖², whose minimiser is the biharmonic interpolant."""

import numpy as np

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats, Mask
from napari_ftnn.tensor._conjugate_gradients import flat_indices

_VOXELS_PER_CALL = 1 << 17  # enough work to outweigh handing it to a thread


class BiharmonicEnergy:
    """The quadratic form ‖Σ wₐ ∂ₐ² x‖² of a 3D stack, with mirrored edges.

    The wₐ are `axis_weights`. It is evaluated only on the rows near the `missing` voxels.
    """

    def __init__(self, missing: Mask, axis_weights: Array, workers: Workers) -> None:
        self.unknown = flat_indices(missing)
        self._weights = np.where(np.array(missing.shape) > 1, axis_weights, 0).astype(np.float32)
        self._workers = workers
        self._missing = missing
        self._curvature = np.zeros(missing.shape, np.float32)
        self._rows = _row_spans(missing)
        self._near_rows = _row_spans(dilate_once(missing))
        self._row_starts = np.concatenate([[0], np.cumsum(self._rows[:, 4])])

    def apply(self, stack: Floats, out: Floats) -> None:
        """Write (Δ² stack)[unknown] to `out`."""
        self._workers.map(
            lambda part: _laplacian(stack, self._weights, self._near_rows[part], self._curvature),
            _batches(self._near_rows),
        )
        self._workers.map(
            lambda part: _laplacian_at(
                self._curvature,
                self._weights,
                self._rows[part],
                self._missing,
                out[self._row_starts[part.start] :],
            ),
            _batches(self._rows),
        )

    def diagonal(self) -> Floats:
        """Return the diagonal of Δ² for each unknown voxel, ignoring edge effects."""
        value = 4 * self._weights.sum() ** 2 + 2 * np.sum(self._weights**2)
        return np.full(len(self.unknown), value, np.float32)


def dilate_once(mask: Mask) -> Mask:
    """Return the mask together with its face neighbours."""
    grown = mask.copy()
    for axis in range(mask.ndim):
        source, target = np.moveaxis(mask, axis, 0), np.moveaxis(grown, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return grown


def _row_spans(mask: Mask) -> Array:
    """Return (z, y, first x, last x + 1, count) for each row that has a true voxel."""
    z, y = np.nonzero(mask.any(axis=2))
    rows = mask[z, y]
    stop = mask.shape[2] - rows[:, ::-1].argmax(axis=1)
    return np.stack([z, y, rows.argmax(axis=1), stop, np.count_nonzero(rows, axis=1)], axis=1)


def _batches(rows: Array) -> list[slice]:
    width = (rows[:, 3] - rows[:, 2]).mean()
    return split_range(len(rows), max(1, int(_VOXELS_PER_CALL / width)))


@kernel
def _laplacian_row(stack: Floats, weights: Floats, row: Array, out: Floats) -> None:
    """Write the weighted Laplacian of one row span to the row `out`."""
    depth, height, width = stack.shape
    z, y, first, stop = row[0], row[1], row[2], row[3]
    across, down, along = weights[0], weights[1], weights[2]
    here = stack[z, y]
    before, after = stack[max(z - 1, 0), y], stack[min(z + 1, depth - 1), y]
    above, below = stack[z, max(y - 1, 0)], stack[z, min(y + 1, height - 1)]
    # Each axis is differenced apart: a rounded sum of the weights would bend a wide hole.
    for x in range(np.uint64(first), np.uint64(stop)):
        twice = here[x] + here[x]
        out[x] = across * (before[x] + after[x] - twice) + down * (above[x] + below[x] - twice)
    one = np.uint64(1)
    for x in range(np.uint64(max(first, 1)), np.uint64(min(stop, width - 1))):
        out[x] += along * (here[x - one] + here[x + one] - (here[x] + here[x]))
    if first == 0:
        out[0] += along * (here[min(1, width - 1)] - here[0])
    if stop == width and width > 1:
        out[width - 1] += along * (here[width - 2] - here[width - 1])


@kernel
def _laplacian(stack: Floats, weights: Floats, rows: Array, out: Floats) -> None:
    for row in rows:
        _laplacian_row(stack, weights, row, out[row[0], row[1]])


@kernel
def _laplacian_at(stack: Floats, weights: Floats, rows: Array, mask: Mask, out: Floats) -> None:
    """Write the Laplacian at the true voxels of `mask` to the flat array `out`."""
    line = np.empty(stack.shape[2], np.float32)
    written = 0
    for row in rows:
        _laplacian_row(stack, weights, row, line)
        wanted = mask[row[0], row[1]]
        for x in range(row[2], row[3]):  # no branch: the span ends on a wanted voxel
            out[written] = line[x]
            written += wanted[x]
