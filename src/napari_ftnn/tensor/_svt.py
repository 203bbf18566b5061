"""Singular value thresholding of a batch of matrices."""

import numpy as np

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array

# A float32 Gram matrix errs in proportion to σ₁/τ. This much of that ratio is safe for each
# unit of tolerance, within the limits; beyond it, the slower double precision is used.
_RATIO_PER_TOLERANCE = 5e5
_RATIO_LIMITS = (5.0, 500.0)
# Below this size NumPy's batched double-precision routine is the quicker one.
_SMALL = 24


def svt(matrices: Array, thresholds: Array, tol: float, spared: Array | None = None) -> Array:
    """Return U max(Σ - τ, 0) Vᴴ for each matrix and its threshold τ.

    The `spared` largest singular values of each are left unchanged. `tol` is the accuracy needed,
    and decides between single and double precision. Using the eigenvectors of the smaller Gram
    matrix takes a third of the time of an SVD.
    """
    if spared is None:
        spared = np.zeros(len(matrices), int)
    if matrices.shape[1] > matrices.shape[2]:
        return svt(matrices.swapaxes(1, 2), thresholds, tol, spared).swapaxes(1, 2)
    if matrices.shape[1] < _SMALL:
        return _svt_double(matrices, thresholds, spared)
    safe_ratio = np.clip(_RATIO_PER_TOLERANCE * tol, *_RATIO_LIMITS)
    shrunk = np.zeros_like(matrices)
    for matrix, threshold, count, out in zip(matrices, thresholds, spared, shrunk, strict=True):
        gram = matrix @ matrix.conj().T
        largest = np.sqrt(np.linalg.norm(gram))  # an upper bound on the singular values
        if largest <= threshold and not count:
            continue
        if largest > safe_ratio * threshold:
            out[:] = _svt_double(matrix[None], threshold[None], count[None])[0]
            continue
        squares, vectors = _eigh(gram)
        gains = _gains(squares, threshold, count)
        first = len(gains) - np.count_nonzero(gains)
        kept = vectors[:, first:] * np.sqrt(gains[first:])
        np.matmul(kept @ kept.conj().T, matrix, out=out)
    return shrunk


def _svt_double(matrices: Array, thresholds: Array, spared: Array) -> Array:
    wide = matrices.astype(np.promote_types(matrices.dtype, np.float64))
    squares, vectors = np.linalg.eigh(wide @ wide.conj().swapaxes(1, 2))
    gains = _gains(squares, thresholds[:, None], spared[:, None])
    filters = (vectors * gains[:, None]) @ vectors.conj().swapaxes(1, 2)
    return np.asarray(filters.astype(matrices.dtype) @ matrices)


def _gains(squares: Array, thresholds: Array, spared: Array) -> Array:
    """Return max(1 - τ/σ, 0), given σ² in ascending order, or 1 for the `spared` largest."""
    values = np.sqrt(np.maximum(squares, 1e-30))
    whole = np.arange(squares.shape[-1], 0, -1) <= spared
    return np.where(whole, 1, np.maximum(1 - thresholds / values, 0)).astype(squares.dtype)


@kernel
def _eigh(gram: Array) -> tuple[Array, Array]:
    # NumPy would compute in double precision, and SciPy would hold the GIL.
    return np.linalg.eigh(gram)
