"""The four public functions. They differ only in their task and their result."""

from collections.abc import Callable
from typing import Any

from napari_ftnn import _tasks
from napari_ftnn._background.subtraction import separate
from napari_ftnn._engine.driver import Callback, run
from napari_ftnn._results import BackgroundResult, CompletionResult, ImpulseResult, RpcaResult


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
    axis: int = 0,
    channel_axis: int | None = None,
    progress: Callback | None = None,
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
        Non-zero where a voxel is unknown; of the data's shape, with or without the channel
        axis, or of one slice. NaNs and the mask of a masked array are missing too.
    method : str
        "ftnn+", or "ftnn" for the paper's Algorithm 1 [1]_, or a baseline: "tnn", "dctnn",
        "pstnn", "halrtc", "tmac", "lrmc", "tctv" or "biharmonic".
    effort : {"fast", "best"}
        For "ftnn+": "best" is more accurate, and takes up to ten times as long.
    fill : {"smooth", "tissue", "natural"}
        "smooth" errs least on lost voxels. "tissue" fills a lesion with the one sound tissue
        that it lies in. "natural" continues all the anatomy and its grain into holes. Those
        two are invented tissue, for segmentation and registration.
    guide : array or list of arrays, optional
        Other scans of the same thing, on the data's grid, that are sound where it is
        missing. One that is out of register is aligned rigidly. They are used where they
        predict held-back voxels better.
    tissue : array, optional
        For the tissue fill: non-zero on the sound tissue to fill from. By default it is found.
    grow : float
        Widen what is missing by this much first, in the units of `spacing`. The tissue fill
        restores that rim where it is the tissue, and leaves the rest of it as it is.
    uncertainty : bool
        Also work out each filled voxel's expected error.
    axis : int
        The slice or time axis.
    channel_axis : int, optional
        The colour axis.
    progress : callable, optional
        Called with a `Progress` after each iteration.
    **options
        The method's own settings, and these, which every task takes:

        spacing : sequence of float
            The voxel size along each axis but the channels.
        max_memory : int or str
            The budget, such as "2 GB"; by default half of what is free. Larger jobs are
            solved in overlapping tiles.
        tile_shape : (int, int, int)
            The largest tile, in place of the one that `max_memory` allows.
        out : path
            A Zarr folder that the results stream into. Repeating the call resumes it.
        client : dask.distributed.Client or str
            A cluster, or its scheduler's address, to solve the tiles on.
        threads : int
            By default every core, or one for each tile on a cluster.
        stop : threading.Event
            Once it is set, the call returns the result so far.

    Returns
    -------
    CompletionResult
        Its `recovered` has the input's shape and units, and the observed voxels exactly.

    Raises
    ------
    ValueError
        If the input or a setting is unusable, or the job cannot fit the budget.
    InterruptedError
        If `stop` is set while the data is still being read.

    References
    ----------
    .. [1] T.-X. Jiang, M. K. Ng, X.-L. Zhao and T.-Z. Huang, "Framelet Representation of
       Tensor Nuclear Norm for Third-Order Tensor Completion", IEEE TIP 29, 2020.

    Examples
    --------
    >>> import numpy as np
    >>> volume = np.sin(np.indices((12, 24, 24)).sum(axis=0) / 5)
    >>> missing = np.random.default_rng(0).random(volume.shape) < 0.5
    >>> bool(np.abs(complete(volume, missing).recovered - volume).mean() < 0.01)
    True
    """
    options |= {"fill": fill, "guide": guide, "tissue": tissue}
    options |= {"grow": grow, "uncertainty": uncertainty}
    options |= {"method": method, "effort": effort, "axis": axis, "channel_axis": channel_axis}
    return CompletionResult(**run(_tasks.COMPLETE, data, missing, progress, options))


def rpca(
    data: Any,
    missing: Any = None,
    *,
    method: str = "ftnn",
    axis: int = 0,
    channel_axis: int | None = None,
    progress: Callback | None = None,
    **options: Any,
) -> RpcaResult:
    """Split a stack into a low-rank and a sparse part (robust PCA).

    For surveillance clips `subtract_background`, and for noise `remove_impulse_noise`, are
    more accurate.

    Parameters
    ----------
    data, missing, axis, channel_axis, progress
        As in `complete`. The low-rank part is filled in where voxels are missing.
    method : str
        "ftnn" for the paper's Algorithm 2, or a baseline: "tnn", "dctnn", "snn" or "mrpca".
    **options
        As in `complete`. `lam` is the price of the sparse part, for data scaled to [0, 1].

    Returns
    -------
    RpcaResult

    Examples
    --------
    >>> import numpy as np
    >>> stack = np.ones((16, 1, 1)) * np.outer(np.linspace(0, 1, 24), np.linspace(0, 1, 24))
    >>> stack[5, 3, 4] += 0.8
    >>> round(float(rpca(stack).sparse[5, 3, 4]), 1)
    0.8
    """
    options |= {"method": method, "axis": axis, "channel_axis": channel_axis}
    return RpcaResult(**run(_tasks.RPCA, data, missing, progress, options))


def subtract_background(
    frames: Any,
    *,
    region: Any = None,
    empty: Any = None,
    shadows: str = "ignore",
    times: Any = None,
    axis: int = 0,
    channel_axis: int | None = None,
    progress: Callback | None = None,
    **options: Any,
) -> BackgroundResult:
    """Separate the moving objects in a clip from the scene behind them.

    Parameters
    ----------
    frames : array, shape (frames, rows, columns)
        From a camera that stands, shakes, pans, tilts or zooms, in any light. Colour channels
        share one mask. A warning names any frames that cannot be judged.
    region : array, shape (rows, columns), optional
        Non-zero where to watch.
    empty : array or int, optional
        A picture of the scene with nothing in it, or the number of such a frame.
    shadows : {"ignore", "include"}
        Whether soft shadows and reflections are part of the mask.
    times : array, shape (frames,), optional
        Each frame's time in seconds, such as `Volume.times`, for the result's tables.
    axis, channel_axis, progress
        As in `complete`.
    **options
        As in `complete`. `sensitivity`, from 0 to 1, sets how faint a movement the mask
        takes in, and `smoothing` how round it is.

    Returns
    -------
    BackgroundResult

    Examples
    --------
    >>> import numpy as np
    >>> clip = np.zeros((12, 40, 60))
    >>> for t in range(12):
    ...     clip[t, 10:20, 4 * t : 4 * t + 10] = 1
    >>> mask = subtract_background(clip).mask
    >>> bool(mask[0, 15, 5]), bool(mask[0, 15, 40])
    (True, False)
    """
    options |= {"region": region, "empty": empty, "shadows": shadows, "times": times}
    return separate(frames, progress, options | {"axis": axis, "channel_axis": channel_axis})


def remove_impulse_noise(
    data: Any,
    *,
    axis: int = 0,
    channel_axis: int | None = None,
    progress: Callback | None = None,
    **options: Any,
) -> ImpulseResult:
    """Find values that were replaced by salt and pepper or random impulses, and restore them.

    Parameters
    ----------
    data : array
        A colour image or a stack.
    axis, channel_axis, progress
        As in `complete`.
    **options
        As in `complete`. `noise` is "auto", "salt_pepper" or "random".

    Returns
    -------
    ImpulseResult
        Values that were judged sound come back exactly.

    Examples
    --------
    >>> import numpy as np
    >>> image = 0.25 + np.indices((32, 32, 3)).sum(axis=0) / 130
    >>> noisy = np.where(np.random.default_rng(0).random(image.shape) < 0.05, 1, image)
    >>> result = remove_impulse_noise(noisy, channel_axis=-1)
    >>> bool(np.abs(result.recovered - image).max() < 0.02)
    True
    """
    options |= {"axis": axis, "channel_axis": channel_axis}
    return ImpulseResult(**run(_tasks.IMPULSE, data, None, progress, options))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (complete, rpca, subtract_background, remove_impulse_noise)
}
