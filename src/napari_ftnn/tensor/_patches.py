"""Kernels on blocks of overlapping patches.

A block is a box of patch positions, given as (z, y, x, depth, height, width). Its patch
matrix has a column for each position, and a row for each voxel of the patch.
"""

from typing import Any

import numpy as np

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.simd import LANES, add_to, load, multiply_add, store, zeros
from napari_ftnn._utils.types import Array, Floats

# Keeps C positive definite in float32, as a fraction of its trace.
_ROUNDING_MARGIN = 1e-5


@kernel
def _line_starts(shape: tuple[int, int, int], block: Array) -> Array:
    """Return the flat index of the first position on each line of the block."""
    starts = np.empty(block[3] * block[4], np.int64)
    for z in range(block[3]):
        for y in range(block[4]):
            starts[z * block[4] + y] = ((block[0] + z) * shape[1] + block[1] + y) * shape[2]
            starts[z * block[4] + y] += block[2]
    return starts


@kernel
def _patch_matrix(stack: Floats, offsets: Array, block: Array) -> Floats:
    """Return the block's patch matrix. `offsets` are the flat offsets of a patch's voxels."""
    flat, starts, width = stack.reshape(-1), _line_starts(stack.shape, block), block[5]
    matrix = np.empty((len(offsets), len(starts) * width), np.float32)
    entries, at = matrix.reshape(-1), 0
    for offset in offsets:
        for start in starts:
            if width == LANES:
                store(entries, at, load(flat, start + offset))
            else:
                for x in range(width):
                    entries[at + x] = flat[start + offset + x]
            at += width
    return matrix


@kernel
def _add_patches(matrix: Floats, offsets: Array, block: Array, stack: Floats) -> None:
    """Add a patch matrix into `stack`: the adjoint of `_patch_matrix`."""
    flat, starts, width = stack.reshape(-1), _line_starts(stack.shape, block), block[5]
    entries, at = matrix.reshape(-1), 0
    for offset in offsets:
        for start in starts:
            if width == LANES:
                add_to(flat, start + offset, load(entries, at))
            else:
                for x in range(width):
                    flat[start + offset + x] += entries[at + x]
            at += width


@kernel
def band_moments(stack: Floats, offsets: Array, bands: Floats, blocks: Array, out: Floats) -> None:
    """Write BBᵀ to `out` for each block, where B = bands @ patch matrix."""
    for index in range(len(blocks)):
        matrix = _patch_matrix(stack, offsets, blocks[index])
        # The bands ignore constants; taking them out first saves float32's digits.
        corner = matrix[0].copy()
        for row in matrix:
            for column in range(len(corner)):
                row[column] -= corner[column]
        np.dot(np.dot(bands, np.dot(matrix, matrix.T)), bands.T, out[index])


@kernel
def apply_forms(stack: Floats, offsets: Array, forms: Floats, blocks: Array, out: Floats) -> None:
    """Add Pᵀ M P stack to `out`, for each block's patch operator P and matrix M."""
    for index in range(len(blocks)):
        block, form = blocks[index], forms[index]
        if block[5] == LANES and block[3] * block[4] % 4 == 0:
            starts = _line_starts(stack.shape, block)
            _apply_in_registers(stack.reshape(-1), offsets, form, starts, out.reshape(-1))
        else:
            _add_patches(np.dot(form, _patch_matrix(stack, offsets, block)), offsets, block, out)


@kernel
def _apply_in_registers(
    flat: Floats, offsets: Array, form: Floats, starts: Array, out: Floats
) -> None:
    """Do `apply_forms` for one block, three rows of M and four lines at a time.

    Twelve running sums fill the vector registers, and the products are too small for BLAS.
    """
    taps = len(offsets)
    apart = (taps + 2) // 3  # neighbouring rows would stall on each other's overlapping stores
    for line in range(0, len(starts), 4):
        p, q, r, s = starts[line], starts[line + 1], starts[line + 2], starts[line + 3]
        for row in range(apart):
            first = np.uint64(row)  # unsigned, so that indexing needs no test for negatives
            second = np.uint64(min(row + apart, taps - 1))
            third = np.uint64(min(row + 2 * apart, taps - 1))
            ap = aq = ar = az = bp = bq = br = bz = cp = cq = cr = cz = zeros()
            for tap in range(np.uint64(taps)):
                a, b, c, at = form[first, tap], form[second, tap], form[third, tap], offsets[tap]
                x = load(flat, p + at)
                ap, bp, cp = multiply_add(a, x, ap), multiply_add(b, x, bp), multiply_add(c, x, cp)
                x = load(flat, q + at)
                aq, bq, cq = multiply_add(a, x, aq), multiply_add(b, x, bq), multiply_add(c, x, cq)
                x = load(flat, r + at)
                ar, br, cr = multiply_add(a, x, ar), multiply_add(b, x, br), multiply_add(c, x, cr)
                x = load(flat, s + at)
                az, bz, cz = multiply_add(a, x, az), multiply_add(b, x, bz), multiply_add(c, x, cz)
            _add_to_lines(out, offsets[first], (p, q, r, s), (ap, aq, ar, az))
            if row + apart < taps:
                _add_to_lines(out, offsets[second], (p, q, r, s), (bp, bq, br, bz))
            if row + 2 * apart < taps:
                _add_to_lines(out, offsets[third], (p, q, r, s), (cp, cq, cr, cz))


@kernel
def _add_to_lines(out: Floats, offset: int, starts: tuple[int, ...], sums: tuple[Any, ...]) -> None:
    add_to(out, starts[0] + offset, sums[0])
    add_to(out, starts[1] + offset, sums[1])
    add_to(out, starts[2] + offset, sums[2])
    add_to(out, starts[3] + offset, sums[3])


@kernel
def add_diagonals(offsets: Array, forms: Floats, blocks: Array, out: Floats) -> None:
    """Add the diagonal of Pᵀ M P to `out`, for each block."""
    for index in range(len(blocks)):
        block = blocks[index]
        matrix = np.empty((len(offsets), block[3] * block[4] * block[5]), np.float32)
        for row in range(len(offsets)):
            for column in range(matrix.shape[1]):
                matrix[row, column] = forms[index, row, row]
        _add_patches(matrix, offsets, block, out)


@kernel
def invert_pooled(
    moments: Floats, neighbours: Array, weights: Floats, floors: Floats, bands: Floats, out: Floats
) -> None:
    """Write bandsᵀ (C + diag(floors))⁻¹ bands to `out` for each block.

    C = Σⱼ weights[j] moments[neighbours[j]]. The result is formed as RᵀR, so that rounding leaves
    it positive semi-definite.
    """
    size, taps = bands.shape
    width = -(-taps // LANES) * LANES
    padded, root = np.zeros((size, width), np.float32), np.empty((size, width), np.float32)
    for row in range(size):
        for tap in range(taps):
            padded[row, tap] = bands[row, tap]
    pooled, form = np.empty((size, size), np.float32), np.empty((width, width), np.float32)
    total = pooled.reshape(-1)
    for index in range(len(neighbours)):
        total[:] = 0
        for slot in range(neighbours.shape[1]):
            if weights[index, slot] > 0:
                _add_scaled(
                    total, weights[index, slot], moments[neighbours[index, slot]].reshape(-1)
                )
        trace = np.float32(0)
        for band in range(size):
            trace += pooled[band, band]
        for band in range(size):
            pooled[band, band] += floors[band] + _ROUNDING_MARGIN * trace
        lower = np.linalg.cholesky(pooled)
        for row in range(size):  # R = lower⁻¹ bands, by forward substitution
            scale = np.float32(1) / lower[row, row]
            for at in range(0, width, LANES):
                rest = load(padded, row * width + at)
                for earlier in range(row):
                    rest = multiply_add(
                        -lower[row, earlier], load(root, earlier * width + at), rest
                    )
                store(root, row * width + at, multiply_add(scale, rest, zeros()))
        np.dot(root.T, root, form)
        for row in range(taps):
            for tap in range(taps):
                out[index, row, tap] = form[row, tap]


@kernel
def _add_scaled(total: Floats, factor: float, values: Floats) -> None:
    for entry in range(len(total)):
        total[entry] += factor * values[entry]


@kernel
def take_and_clear(flat: Floats, indices: Array, out: Floats) -> None:
    """Move the values at `indices` to `out`, and leave zeros."""
    for i in range(len(indices)):
        out[i] = flat[indices[i]]
        flat[indices[i]] = 0
