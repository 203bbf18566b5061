"""The public function that fills missing voxels."""

import os
import threading
from collections.abc import Sequence
from typing import Any

from napari_ftnn._engine.docs import with_common_docs
from napari_ftnn._engine.progress import Callback
from napari_ftnn._inpaint.result import CompletionResult
from napari_ftnn._inpaint.task import COMPLETE


@with_common_docs
def complete(
    data: Any,
    missing: Any = None,
    *,
    method: str = "ftnn+",
    effort: str = "fast",
    fill: str = "smooth",
    guide: Any = None,
    tissue: Any = None,
    grow: float = 0,
    uncertainty: bool = False,
    gradients: Any = None,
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
) -> CompletionResult:
    """Fill in the missing voxels of a stack.

    Filled voxels are estimates. They are not measurements, and not for diagnosis.

    Parameters
    ----------
    data : array, shape (slices, rows, columns)
        A NumPy, Dask, Zarr or memory-mapped array of real numbers, of any range. It may
        have a channel axis, or be one colour image. Channels, and the volumes of a series,
        are filled together where that helps.
    missing : array, optional
        Non-zero where a voxel is unknown. It has the data's shape, with or without the channel
        axis, or that of one slice. NaNs and the mask of a masked array are missing too.
    method : str
        One of "ftnn+", "ftnn" for the paper's Algorithm 1 [1]_, or a baseline: "tnn", "dctnn",
        "pstnn", "halrtc", "tmac", "lrmc", "tctv" or "biharmonic".
    effort : {"fast", "best"}
        For "ftnn+": "best" is more accurate, and takes up to ten times as long.
    fill : {"smooth", "tissue", "natural", "auto"}
        The kind of fill. "smooth" has the least error on lost voxels. "tissue" fills a lesion
        with the healthy tissue that it lies in. "natural" continues all the anatomy and its
        texture into the holes. Those two invent tissue, for segmentation and registration.
        "auto" chooses among the three from the mask and the image.
    guide : array or list of arrays, optional
        Other scans of the same subject, on the data's grid, that are intact where it is
        missing. One that is out of register is aligned rigidly. They are used where they
        predict held-back voxels better than the data alone does.
    tissue : array, optional
        For the tissue fill: non-zero on the healthy tissue to fill from. By default it is found.
    grow : float
        Dilate the mask by this distance first, in the units of `spacing`. The tissue fill
        restores that rim where it is the lesion's tissue, and leaves the rest of it alone.
    uncertainty : bool
        Whether to estimate each filled voxel's error too.
    gradients : array of shape (volumes, 4), optional
        The b-value and direction of each volume of a diffusion series. A volume that is missing
        altogether is then predicted from those of its shell with similar directions.
    {common parameters}
    **options
        `tile_shape`, the largest tile as (slices, rows, columns), in place of the one that
        `max_memory` allows, and the method's own settings, such as `seed`, `tol` and
        `max_iter`. docs/api.md lists them.

    Returns
    -------
    CompletionResult
        Its `recovered` has the input's shape and units, and the observed voxels exactly.

    Raises
    ------
    {common errors}

    Warns
    -----
    InputWarning
        If the checks doubt the fill: lesions stay visible, the fill is unlike its surroundings,
        or a mask of lesions covers nothing unusual.

    References
    ----------
    .. [1] T.-X. Jiang, M. K. Ng, X.-L. Zhao and T.-Z. Huang, "Framelet Representation of
       Tensor Nuclear Norm for Third-Order Tensor Completion", IEEE TIP 29, 2020.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> volume = np.sin(np.indices((12, 24, 24)).sum(axis=0) / 5)
    >>> missing = np.random.default_rng(0).random(volume.shape) < 0.5
    >>> bool(np.abs(ft.complete(volume, missing).recovered - volume).mean() < 0.01)
    True
    """
    return COMPLETE.call(locals())
