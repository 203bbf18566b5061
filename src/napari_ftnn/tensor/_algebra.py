"""The t-product and what follows from it, in double precision."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from napari_ftnn._utils.arrays import checked_axis
from napari_ftnn._utils.options import Option
from napari_ftnn._utils.types import Array
from napari_ftnn.tensor._framelets import FRAMELET, LEVELS, band_norms, framelet_bands

_TRANSFORM = Option(str, "", "", "fourier", choices=("fourier", "dct", "framelet", "none"))
_COUNT = Option(int, "", "", 1, low=1)
_TOLERANCE = Option(float, "", "", low=0)


def framelet_matrix(length: int, framelet: str = "cubic", levels: int = 4) -> Array:
    """The paper's W, of shape (bands · length, length), with WᵀW = I.

    Its rows run band by band from the finest level; the low-pass band is last.
    """
    return np.asarray(_framelet_bands(_COUNT.checked("length", length), framelet, levels).toarray())


def t_product(a: Any, b: Any, *, transform: str = "fourier", axis: int = 0) -> Array:
    """The product of matching slices in the transform's domain, "fourier" or "dct".

    Under "fourier" it is the matrix product with circular convolution of the tubes.

    Examples
    --------
    >>> a = np.arange(12.0).reshape(3, 2, 2)
    >>> bool(np.allclose(t_product(a, identity(2, 3)), a))
    True
    """
    left, right = _tubes_first(a, axis), _tubes_first(b, axis)
    if len(left) != len(right) or left.shape[2] != right.shape[1]:
        raise ValueError(
            f"Shapes {np.shape(a)} and {np.shape(b)} cannot be multiplied: they need tubes of one "
            "length, and as many columns in the first as rows in the second."
        )
    real = np.isrealobj(left) and np.isrealobj(right)
    product = _forward(left, transform, real) @ _forward(right, transform, real)
    return np.moveaxis(_inverse(product, transform, real, len(left)), 0, axis)


def conjugate_transpose(a: Any, *, transform: str = "fourier", axis: int = 0) -> Array:
    """The tensor whose transformed slices are the conjugate transposes of those of `a`."""
    _require_invertible(transform)
    slices = _tubes_first(a, axis).conj().swapaxes(1, 2)
    if transform == "fourier":
        slices = slices[-np.arange(len(slices))]
    return np.moveaxis(slices.copy(), 0, axis)


def identity(size: int, length: int, *, transform: str = "fourier", axis: int = 0) -> Array:
    """The neutral element of `t_product`, with `length` slices of `size` × `size`."""
    _require_invertible(transform)
    size, length = _COUNT.checked("size", size), _COUNT.checked("length", length)
    tube = np.eye(length)[0] if transform == "fourier" else fft.idct(np.ones(length), norm="ortho")
    return np.moveaxis(
        np.multiply.outer(tube, np.eye(size)), 0, checked_axis("axis", axis, (length, size, size))
    )


def t_svd(
    a: Any, *, transform: str = "fourier", axis: int = 0, full: bool = False
) -> tuple[Array, Array, Array]:
    """U, S and V with a = U * S * Vᴴ, for orthogonal U and V and an f-diagonal S.

    With `full`, U and V are square; otherwise they have min(rows, columns) columns.
    """
    tensor = _tubes_first(a, axis)
    real = np.isrealobj(tensor)
    slices = _forward(tensor, transform, real)
    # A real slice must get real factors, or the inverse transform would not be real.
    factors = [np.linalg.svd(s if s.imag.any() else s.real, full_matrices=full) for s in slices]
    left, values, right = (np.stack(parts) for parts in zip(*factors, strict=True))
    middle = np.zeros((len(slices), left.shape[2], right.shape[1]))
    diagonal = np.arange(values.shape[1])
    middle[:, diagonal, diagonal] = values
    u, s, v = (
        np.moveaxis(_inverse(part, transform, real, len(tensor)), 0, axis)
        for part in (left, middle, right.conj().swapaxes(1, 2))
    )
    return u, s, v


def singular_values(
    a: Any, *, transform: str = "fourier", axis: int = 0, framelet: str = "cubic", levels: int = 4
) -> Array:
    """The singular values of each transformed slice, a row a slice, largest first.

    `transform` is "fourier" (not normalised, as in the paper), "dct" (orthonormal),
    "framelet", or "none" for the slices as they are.
    """
    return np.array(list(slice_spectra(a, transform, axis, framelet, levels)))


def slice_spectra(a: Any, transform: str, axis: int, framelet: str, levels: int) -> Iterator[Array]:
    """`singular_values`, row by row."""
    tensor = _tubes_first(a, axis)
    slices: Any = tensor
    if _TRANSFORM.checked("transform", transform) == "framelet":
        bands, tubes = (
            _framelet_bands(len(tensor), framelet, levels),
            tensor.reshape(len(tensor), -1),
        )
        slices = ((bands[[k]] @ tubes).reshape(tensor.shape[1:]) for k in range(bands.shape[0]))
    elif transform != "none":
        slices = _forward(tensor, transform, real=False)
    return (np.linalg.svd(matrix, compute_uv=False) for matrix in slices)


def multi_rank(
    a: Any,
    *,
    transform: str = "fourier",
    axis: int = 0,
    tol: float | None = None,
    framelet: str = "cubic",
    levels: int = 4,
) -> Array:
    """The rank of each transformed slice.

    Singular values count if they exceed `tol`, by default the rounding error of the
    largest one in the tensor. A larger `tol` gives the paper's truncated multi-rank.
    """
    tol = _TOLERANCE.checked("tol", tol)
    values = singular_values(a, transform=transform, axis=axis, framelet=framelet, levels=levels)
    if tol is None:
        dtype = np.asarray(a).dtype
        tol = values.max() * max(np.shape(a)) * np.finfo(dtype if dtype.kind in "fc" else float).eps
    return np.asarray(np.count_nonzero(values > tol, axis=1))


def tubal_rank(
    a: Any, *, transform: str = "fourier", axis: int = 0, tol: float | None = None
) -> int:
    """The number of non-zero singular tubes in the t-SVD: the largest of the multi-rank."""
    _require_invertible(transform)
    return int(multi_rank(a, transform=transform, axis=axis, tol=tol).max())


def tnn(a: Any, *, transform: str = "fourier", axis: int = 0) -> float:
    """The tensor nuclear norm: the sum of the transformed slices' nuclear norms."""
    _require_invertible(transform)
    return float(singular_values(a, transform=transform, axis=axis).sum())


def ftnn(
    a: Any, *, axis: int = 0, framelet: str = "cubic", levels: int = 4, band_weights: bool = True
) -> float:
    """The framelet tensor nuclear norm, which `complete(method="ftnn")` minimises.

    `band_weights=False` gives the paper's definition as printed.
    """
    values = singular_values(a, transform="framelet", axis=axis, framelet=framelet, levels=levels)
    weights = band_norms(framelet, levels)
    by_band = values.reshape(len(weights), -1).sum(axis=1)
    return float(by_band @ weights if band_weights else by_band.sum())


def _framelet_bands(length: int, framelet: str, levels: int) -> Any:
    return framelet_bands(
        length, FRAMELET.checked("framelet", framelet), LEVELS.checked("levels", levels)
    )


def _tubes_first(a: Any, axis: int) -> Array:
    tensor = np.asarray(a)
    if tensor.ndim != 3 or not tensor.size or tensor.dtype.kind not in "biufc":
        raise ValueError(
            f"A tensor must be a 3D array of numbers, not of shape {tensor.shape} "
            f"and type {tensor.dtype}."
        )
    if not np.isfinite(tensor).all():
        raise ValueError("The tensor holds NaN or infinite values. Fill them first.")
    moved = np.moveaxis(tensor, checked_axis("axis", axis, tensor.shape), 0)
    return moved.astype(complex if tensor.dtype.kind == "c" else float)


def _require_invertible(transform: str) -> None:
    if _TRANSFORM.checked("transform", transform) not in ("fourier", "dct"):
        raise ValueError(
            f"This is defined for the transforms 'fourier' and 'dct', not {transform!r}. The "
            "framelet transform is redundant (WWᵀ ≠ I): see multi_rank and ftnn."
        )


def _forward(tensor: Array, transform: str, real: bool) -> Array:
    """The transformed slices; for a real tensor, without the conjugate half."""
    _require_invertible(transform)
    if transform == "dct":
        return np.asarray(fft.dct(tensor, axis=0, norm="ortho"))
    return np.asarray((fft.rfft if real else fft.fft)(tensor, axis=0))


def _inverse(slices: Array, transform: str, real: bool, length: int) -> Array:
    if transform == "dct":
        return np.asarray(fft.idct(slices, axis=0, norm="ortho"))
    return np.asarray((fft.irfft if real else fft.ifft)(slices, length, axis=0))
