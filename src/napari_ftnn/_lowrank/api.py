"""The public function for robust PCA."""

import os
import threading
from collections.abc import Sequence
from typing import Any

from napari_ftnn._engine.docs import with_common_docs
from napari_ftnn._engine.progress import Callback
from napari_ftnn._lowrank.task import RPCA, RpcaResult


@with_common_docs
def rpca(
    data: Any,
    missing: Any = None,
    *,
    method: str = "ftnn",
    lam: float | None = None,
    axis: int = 0,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    progress: Callback | None = None,
    stop: threading.Event | None = None,
    threads: int | None = None,
    max_memory: int | str | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    **options: Any,
) -> RpcaResult:
    """Split a stack into a low-rank and a sparse part (robust PCA).

    For a surveillance clip `subtract_background` is more accurate, and for impulse noise
    `remove_impulse_noise` is.

    Parameters
    ----------
    data : array, shape (slices, rows, columns)
        A NumPy, Dask, Zarr or memory-mapped array of real numbers. It may have a channel axis,
        or be one colour image. A plain matrix is always split by "mrpca".
    missing : array, optional
        Non-zero where a voxel is unknown, as NaNs are. The low-rank part is filled in there.
    method : str
        One of "ftnn" for the paper's Algorithm 2, or a baseline: "tnn", "dctnn", "snn" or "mrpca".
    lam : float, optional
        The weight of the sparse part's L1 norm, for data scaled to [0, 1]. A higher value leaves
        more in the low-rank part. By default it follows from the shape.
    {common parameters}
    **options
        `tile_shape`, the largest tile as (slices, rows, columns), in place of the one that
        `max_memory` allows, and the method's own settings, such as `tol` and `max_iter`.

    Returns
    -------
    RpcaResult
        Its `low_rank` and `sparse` add up to the input wherever that is observed.

    Raises
    ------
    {common errors}

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.ones((16, 1, 1)) * np.outer(np.linspace(0, 1, 24), np.linspace(0, 1, 24))
    >>> stack[5, 3, 4] += 0.8
    >>> round(float(ft.rpca(stack).sparse[5, 3, 4]), 1)
    0.8
    """
    return RPCA.call(locals())
