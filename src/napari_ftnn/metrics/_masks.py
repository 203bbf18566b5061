"""Scores for binary masks."""

from typing import Any

import numpy as np

from napari_ftnn._utils.arrays import as_sliceable, chunk_regions


def precision(result: Any, reference: Any, *, mask: Any = None) -> float:
    """Return the fraction of the pixels marked in `result` that `reference` marks too.

    Parameters
    ----------
    result, reference : array
        Masks of one shape. Non-zero means marked.
    mask : array, optional
        Of that shape. Only the pixels where it is non-zero count.

    Returns
    -------
    float
        From 0 to 1; 1 if neither marks any.

    Raises
    ------
    ValueError
        If the shapes differ.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> round(ft.metrics.precision(np.array([[1, 1], [0, 0]]), np.array([[1, 0], [0, 0]])), 2)
    0.5
    """
    both, found, wanted = _counts(result, reference, mask)
    return both / found if found else float(not wanted)


def recall(result: Any, reference: Any, *, mask: Any = None) -> float:
    """Return the fraction of the pixels marked in `reference` that `result` finds.

    Parameters
    ----------
    result, reference : array
        Masks of one shape. Non-zero means marked.
    mask : array, optional
        Of that shape. Only the pixels where it is non-zero count.

    Returns
    -------
    float
        From 0 to 1; 1 if there are none.

    Raises
    ------
    ValueError
        If the shapes differ.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> round(ft.metrics.recall(np.array([[1, 1], [0, 0]]), np.array([[1, 0], [0, 0]])), 2)
    1.0
    """
    both, _, wanted = _counts(result, reference, mask)
    return both / wanted if wanted else 1.0


def f_measure(result: Any, reference: Any, *, mask: Any = None) -> float:
    """Return the harmonic mean of `precision` and `recall`.

    Parameters
    ----------
    result, reference : array
        Masks of one shape. Non-zero means marked.
    mask : array, optional
        Of that shape. Only the pixels where it is non-zero count.

    Returns
    -------
    float
        From 0 to 1; 1 if neither marks any.

    Raises
    ------
    ValueError
        If the shapes differ.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> round(ft.metrics.f_measure(np.array([[1, 1], [0, 0]]), np.array([[1, 0], [0, 0]])), 2)
    0.67
    """
    both, found, wanted = _counts(result, reference, mask)
    return 2 * both / (found + wanted) if found + wanted else 1.0


def _counts(result: Any, reference: Any, mask: Any) -> tuple[int, int, int]:
    result, reference = as_sliceable(result, "result"), as_sliceable(reference, "reference")
    mask = np.broadcast_to(True, reference.shape) if mask is None else as_sliceable(mask, "mask")
    for name, array in (("result", result), ("mask", mask)):
        check_same_shape(name, array.shape, reference.shape)
    totals = np.zeros(3, np.int64)
    for region in chunk_regions(reference):
        scored = np.asarray(mask[region], bool)
        found, wanted = (np.asarray(a[region], bool) & scored for a in (result, reference))
        totals += [np.count_nonzero(marks) for marks in (found & wanted, found, wanted)]
    return int(totals[0]), int(totals[1]), int(totals[2])


def check_same_shape(name: str, shape: tuple[int, ...], reference: tuple[int, ...]) -> None:
    if tuple(shape) != tuple(reference):
        raise ValueError(
            f"The {name} has shape {tuple(shape)}, but the reference has shape "
            f"{tuple(reference)}. They must be the same."
        )
