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
    """Return the matrix W of the framelet transform, for which WᵀW = I.

    Parameters
    ----------
    length : int
        The length of the signals that W transforms.
    framelet : {"haar", "linear", "cubic"}, default "cubic"
        The filter bank of the framelet transform.
    levels : int, default 4
        The number of levels of the framelet transform, from 1 to 5.

    Returns
    -------
    ndarray of shape (bands * length, length)
        The rows run band by band from the finest level. The low-pass band is last.

    Raises
    ------
    ValueError
        If `length` is below 1, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> w = tensor.framelet_matrix(8, "haar", levels=2)
    >>> w.shape
    (24, 8)
    >>> bool(np.allclose(w.T @ w, np.eye(8)))
    True
    """
    return np.asarray(_framelet_bands(_COUNT.checked("length", length), framelet, levels).toarray())


def t_product(a: Any, b: Any, *, transform: str = "fourier", axis: int = 0) -> Array:
    """Multiply two tensors slice by slice in the transform domain.

    Under "fourier" this is the matrix product with circular convolution of the tubes.

    Parameters
    ----------
    a, b : array_like
        3D tensors with tubes of equal length. `a` has as many columns as `b` has rows.
    transform : {"fourier", "dct"}, default "fourier"
        The transform along the tubes.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).

    Returns
    -------
    ndarray
        The product, with the rows of `a` and the columns of `b`.

    Raises
    ------
    ValueError
        If the tensors are not finite 3D arrays of matching shapes, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> a = np.arange(12.0).reshape(3, 2, 2)
    >>> bool(np.allclose(tensor.t_product(a, tensor.identity(2, 3)), a))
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
    """Return the tensor whose transformed slices are the conjugate transposes of those of `a`.

    Parameters
    ----------
    a : array_like
        A 3D tensor of finite real or complex numbers.
    transform : {"fourier", "dct"}, default "fourier"
        The transform along the tubes.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).

    Returns
    -------
    ndarray
        A new tensor, with rows and columns exchanged.

    Raises
    ------
    ValueError
        If `a` is not a finite 3D array, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> tensor.conjugate_transpose(np.ones((4, 2, 3))).shape
    (4, 3, 2)
    """
    _require_invertible(transform)
    slices = _tubes_first(a, axis).conj().swapaxes(1, 2)
    if transform == "fourier":
        slices = slices[-np.arange(len(slices))]
    return np.moveaxis(slices.copy(), 0, axis)


def identity(size: int, length: int, *, transform: str = "fourier", axis: int = 0) -> Array:
    """Return the identity tensor of `t_product`.

    Parameters
    ----------
    size : int
        The number of rows and of columns.
    length : int
        The number of slices.
    transform : {"fourier", "dct"}, default "fourier"
        The transform along the tubes.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).

    Returns
    -------
    ndarray
        The tensor whose transformed slices are all the identity matrix.

    Raises
    ------
    ValueError
        If `size` or `length` is below 1, or an option is invalid.

    Examples
    --------
    >>> from napari_ftnn import tensor
    >>> tensor.identity(2, 3)[0].tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    _require_invertible(transform)
    size, length = _COUNT.checked("size", size), _COUNT.checked("length", length)
    tube = np.eye(length)[0] if transform == "fourier" else fft.idct(np.ones(length), norm="ortho")
    return np.moveaxis(
        np.multiply.outer(tube, np.eye(size)), 0, checked_axis("axis", axis, (length, size, size))
    )


def t_svd(
    a: Any, *, transform: str = "fourier", axis: int = 0, full: bool = False
) -> tuple[Array, Array, Array]:
    """Compute the tensor singular value decomposition a = U * S * Vᴴ, where * is `t_product`.

    Parameters
    ----------
    a : array_like
        A 3D tensor of finite real or complex numbers.
    transform : {"fourier", "dct"}, default "fourier"
        The transform along the tubes.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).
    full : bool, default False
        Whether U and V are square. Otherwise they have min(rows, columns) columns.

    Returns
    -------
    u : ndarray
        The orthogonal tensor of left singular vectors.
    s : ndarray
        The tensor of singular tubes, in which each slice is diagonal.
    v : ndarray
        The orthogonal tensor of right singular vectors.

    Raises
    ------
    ValueError
        If `a` is not a finite 3D array, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> a = np.random.default_rng(0).random((4, 5, 3))
    >>> u, s, v = tensor.t_svd(a)
    >>> vh = tensor.conjugate_transpose(v)
    >>> bool(np.allclose(tensor.t_product(tensor.t_product(u, s), vh), a))
    True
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
    """Return the singular values of each transformed slice.

    Parameters
    ----------
    a : array_like
        A 3D tensor of finite real or complex numbers.
    transform : {"fourier", "dct", "framelet", "none"}, default "fourier"
        The transform along the tubes. "fourier" is not normalised, as in the paper; "dct" is
        orthonormal; "none" takes the slices as they are.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).
    framelet : {"haar", "linear", "cubic"}, default "cubic"
        The filter bank of the framelet transform.
    levels : int, default 4
        The number of levels of the framelet transform, from 1 to 5.

    Returns
    -------
    ndarray of shape (slices, min(rows, columns))
        One row for each transformed slice, largest value first.

    Raises
    ------
    ValueError
        If `a` is not a finite 3D array, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> tensor.singular_values(np.ones((2, 2, 2))).round(6).tolist()
    [[4.0, 0.0], [0.0, 0.0]]
    """
    return np.array(list(slice_spectra(a, transform, axis, framelet, levels)))


def slice_spectra(a: Any, transform: str, axis: int, framelet: str, levels: int) -> Iterator[Array]:
    """Yield the rows of `singular_values` one at a time, which saves memory."""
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
    """Return the rank of each transformed slice.

    Parameters
    ----------
    a : array_like
        A 3D tensor of finite real or complex numbers.
    transform : {"fourier", "dct", "framelet", "none"}, default "fourier"
        The transform along the tubes. "fourier" is not normalised, as in the paper; "dct" is
        orthonormal; "none" takes the slices as they are.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).
    tol : float, optional
        Singular values above this count towards the rank. The default is the rounding error of the
        tensor's largest one. A larger value gives the paper's truncated rank.
    framelet : {"haar", "linear", "cubic"}, default "cubic"
        The filter bank of the framelet transform.
    levels : int, default 4
        The number of levels of the framelet transform, from 1 to 5.

    Returns
    -------
    ndarray of int
        One rank for each transformed slice.

    Raises
    ------
    ValueError
        If `a` is not a finite 3D array, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> tensor.multi_rank(np.ones((4, 3, 3))).tolist()
    [1, 0, 0, 0]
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
    """Return the number of non-zero singular tubes in the t-SVD.

    Parameters
    ----------
    a : array_like
        A 3D tensor of finite real or complex numbers.
    transform : {"fourier", "dct"}, default "fourier"
        The transform along the tubes.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).
    tol : float, optional
        Singular values above this count towards the rank. The default is the rounding error of the
        tensor's largest one. A larger value gives the paper's truncated rank.

    Returns
    -------
    int
        The largest entry of the multi-rank.

    Raises
    ------
    ValueError
        If `a` is not a finite 3D array, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> tensor.tubal_rank(np.ones((4, 3, 3)))
    1
    """
    _require_invertible(transform)
    return int(multi_rank(a, transform=transform, axis=axis, tol=tol).max())


def tnn(a: Any, *, transform: str = "fourier", axis: int = 0) -> float:
    """Return the tensor nuclear norm.

    Parameters
    ----------
    a : array_like
        A 3D tensor of finite real or complex numbers.
    transform : {"fourier", "dct"}, default "fourier"
        The transform along the tubes.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).

    Returns
    -------
    float
        The sum of the singular values of all the transformed slices.

    Raises
    ------
    ValueError
        If `a` is not a finite 3D array, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> round(tensor.tnn(np.ones((4, 3, 3))), 6)
    12.0
    """
    _require_invertible(transform)
    return float(singular_values(a, transform=transform, axis=axis).sum())


def ftnn(
    a: Any, *, axis: int = 0, framelet: str = "cubic", levels: int = 4, band_weights: bool = True
) -> float:
    """Return the framelet tensor nuclear norm, which ``complete(method="ftnn")`` minimises.

    Parameters
    ----------
    a : array_like
        A 3D tensor of finite real or complex numbers.
    axis : int, default 0
        The axis along which the tubes run (the paper's third mode).
    framelet : {"haar", "linear", "cubic"}, default "cubic"
        The filter bank of the framelet transform.
    levels : int, default 4
        The number of levels of the framelet transform, from 1 to 5.
    band_weights : bool, default True
        Whether each band is weighted by the norms of its filters. False gives the paper's
        definition as printed.

    Returns
    -------
    float
        The sum of the singular values of all the slices after the framelet transform.

    Raises
    ------
    ValueError
        If `a` is not a finite 3D array, or an option is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_ftnn import tensor
    >>> round(tensor.ftnn(np.ones((4, 3, 3)), band_weights=False), 6)
    12.0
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
    """Check a tensor, and return it in double precision with `axis` first."""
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
    """Return the transformed slices, leaving out a real tensor's conjugate half."""
    _require_invertible(transform)
    if transform == "dct":
        return np.asarray(fft.dct(tensor, axis=0, norm="ortho"))
    return np.asarray((fft.rfft if real else fft.fft)(tensor, axis=0))


def _inverse(slices: Array, transform: str, real: bool, length: int) -> Array:
    if transform == "dct":
        return np.asarray(fft.idct(slices, axis=0, norm="ortho"))
    return np.asarray((fft.irfft if real else fft.ifft)(slices, length, axis=0))
