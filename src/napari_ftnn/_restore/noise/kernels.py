"""The compiled steps of the patch filter: block matching, and the filtering of one group.

Images are flat float32 arrays of (members, slices, rows, columns). A patch is a position in them
plus `offsets`, and a group is a matrix with one patch in each row.
"""

import numpy as np

from napari_ftnn._utils import simd
from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats

# Added to a covariance's diagonal, as a fraction of its trace, so that float32 can invert it.
_JITTER = 1e-6


@kernel
def similar_patches(
    guide: Floats, offsets: Array, corner: Array, limits: Array, radii: Array, strides: Array,
    count: int,
) -> Array:  # fmt: skip
    """Return the positions of the `count` patches near `corner` that are most like the one there.

    That patch comes first. Corners lie below `limits`. `guide` needs `simd.LANES` spare values at
    its end.
    """
    low, high = np.maximum(corner - radii, 0), np.minimum(corner + radii + 1, limits)
    centre = corner[0] * strides[0] + corner[1] * strides[1] + corner[2]
    reference = guide[centre + offsets]
    candidates = (high[0] - low[0]) * (high[1] - low[1]) * (high[2] - low[2])
    distances = np.empty(candidates + simd.LANES, np.float32)
    positions = np.empty(candidates, np.intp)
    found = 0
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            for x in range(low[2], high[2], simd.LANES):
                start, total = z * strides[0] + y * strides[1] + x, simd.zeros()
                for k in range(len(offsets)):
                    values = simd.load(guide, start + offsets[k])
                    total = simd.add_squared_difference(reference[k], values, total)
                simd.store(distances, found, total)
                for position in range(start, start + min(simd.LANES, high[2] - x)):
                    positions[found] = position
                    found += 1

    count = min(count, candidates)
    cutoff = _smallest(distances[:candidates].copy(), count)
    chosen, taken = np.full(count, centre, np.intp), 1
    for index in range(candidates):
        if taken < count and distances[index] <= cutoff and positions[index] != centre:
            chosen[taken] = positions[index]
            taken += 1
    return chosen[:taken]


@kernel
def _smallest(values: Floats, rank: int) -> np.float32:
    """Return a value that about `rank` of the non-negative `values` do not exceed, or more."""
    # Bisection on the logarithm has no branches to mispredict, unlike a partition.
    high = values.max()
    low = high * np.float32(1e-7)
    for _ in range(14):
        middle = np.sqrt(low) * np.sqrt(high)
        below = 0
        for index in range(len(values)):
            below += values[index] <= middle
        if below >= rank:
            high = middle
        else:
            low = middle
    return high


@kernel
def centred_group(image: Floats, positions: Array, offsets: Array) -> tuple[Floats, Floats]:
    """Return the patches at `positions` minus their mean, and that mean."""
    group = np.empty((len(positions), len(offsets)), np.float32)
    mean = np.zeros(len(offsets), np.float32)
    for row in range(len(positions)):
        patch, start = group[row], np.uintp(positions[row])
        for k in range(len(offsets)):
            patch[k] = image[start + np.uintp(offsets[k])]
        for k in range(len(offsets)):
            mean[k] += patch[k]
    mean /= np.float32(len(positions))
    for row in range(len(positions)):
        patch = group[row]
        for k in range(len(offsets)):
            patch[k] -= mean[k]
    return group, mean


@kernel
def noise_fraction(group: Floats, noise: Floats) -> Floats:
    """Return (C + N)⁻¹ N, for the covariance C of a centred group and the noise covariance N.

    A patch times this matrix is the noise in it, by the Wiener filter.
    """
    size = len(noise)
    total = np.dot(group.T, group)
    scale, trace = np.float32(1 / max(len(group) - 1, 1)), np.float32(0)
    for i in range(size):
        for j in range(size):
            total[i, j] = total[i, j] * scale + noise[i, j]
        trace += total[i, i]
    for i in range(size):
        total[i, i] += np.float32(_JITTER) * trace
    return np.dot(_inverse(total), noise)


@kernel
def _inverse(matrix: Floats) -> Floats:
    """Invert a positive definite matrix by Gauss-Jordan elimination, which then needs no pivoting.

    At these sizes it is several times as fast as LAPACK.
    """
    size = len(matrix)
    width = -(-size // simd.LANES) * simd.LANES
    padded = np.zeros((size, width), np.float32)
    for i in range(size):
        for j in range(size):
            padded[i, j] = matrix[i, j]
    flat, pivot_row = padded.ravel(), np.empty(width, np.float32)
    for pivot in range(size):
        reciprocal = np.float32(1) / padded[pivot, pivot]
        for j in range(width):
            pivot_row[j] = padded[pivot, j] * reciprocal
        pivot_row[pivot] = reciprocal
        factors = -padded[:, pivot]
        for row in range(size):
            padded[row, pivot] = 0
        for j in range(0, width, simd.LANES):
            values = simd.load(pivot_row, j)
            for row in range(size):
                at = row * width + j
                simd.store(flat, at, simd.multiply_add(factors[row], values, simd.load(flat, at)))
        for j in range(width):
            padded[pivot, j] = pivot_row[j]
    return np.ascontiguousarray(padded[:, :size])


@kernel
def sharpened(fraction: Floats, steps: int) -> Floats:
    """Push a matrix's eigenvalues from (0, 1) towards 0 or 1, by P ← 3P² − 2P³ (McWeeny, 1960).

    This makes a Wiener filter a threshold on principal components, without finding them.
    """
    for _ in range(steps):
        square = np.dot(fraction, fraction)
        fraction = np.dot(square, fraction)
        cubes, squares = fraction.ravel(), square.ravel()
        for k in range(len(cubes)):
            cubes[k] = np.float32(3) * squares[k] - np.float32(2) * cubes[k]
    return fraction


@kernel
def filter_block(
    noisy: Floats, pilot: Floats, variance: Floats, correlation: Floats,
    offsets: Array, corners: Array, limits: Array, radii: Array, strides: Array,
    count: int, threshold: np.float32, sharpening: int, enough: int,
    sums: Floats, weights: Floats,
) -> None:  # fmt: skip
    """Filter the group of each patch in `corners`, and add its patches to `sums` and `weights`.

    `pilot` decides which patches are similar. Without `sharpening` it also gives their covariance.
    The noise has `threshold` times `variance` at each voxel, and `correlation` within a patch.
    `sums` gets the noise that was found in each patch, and `weights` a 1 at the patch's corner.
    A patch whose weight is `enough` already starts no group.
    """
    size = len(offsets)
    noise = np.empty((size, size), np.float32)
    for corner in corners:
        centre = corner[0] * strides[0] + corner[1] * strides[1] + corner[2]
        if weights[centre] >= enough or variance[centre + offsets].max() <= 0:
            continue
        positions = similar_patches(pilot, offsets, corner, limits, radii, strides, count)
        deviations = np.sqrt(centred_group(variance, positions[::4], offsets)[1] * threshold)
        for i in range(size):
            for j in range(size):
                noise[i, j] = correlation[i, j] * deviations[i] * deviations[j]
        group = centred_group(noisy, positions, offsets)[0]
        signal = group if sharpening else centred_group(pilot, positions, offsets)[0]
        removed = np.dot(group, sharpened(noise_fraction(signal, noise), sharpening))
        for row in range(len(positions)):
            start = np.uintp(positions[row])
            weights[start] += 1
            for k in range(size):
                sums[start + np.uintp(offsets[k])] += removed[row, k]
