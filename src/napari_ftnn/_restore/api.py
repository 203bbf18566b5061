"""The public functions that repair noise and damage which no mask marks."""

import os
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_ftnn._engine.docs import with_common_docs
from napari_ftnn._engine.progress import Callback
from napari_ftnn._restore.impulse_task import IMPULSE, ImpulseResult
from napari_ftnn._restore.result import RestoreResult
from napari_ftnn._restore.task import RESTORE


@with_common_docs
def restore(
    data: Any,
    missing: Any = None,
    *,
    noise: str = "auto",
    sigma: Any = None,
    strength: float = 1.0,
    find_damage: bool = True,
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
) -> RestoreResult:
    """Measure the noise and damage that nobody marked, repair them, and say what was found.

    The damage is lost or dimmed slices, stripes, bad lines, lost blocks, hot and dead pixels, and
    impulses. No result is for diagnosis.

    Parameters
    ----------
    data : array
        One picture, a stack of shape (slices, rows, columns), or a series of stacks, each with or
        without channels. For a series of shape (volumes, slices, rows, columns), set `axis=1`.
    missing : array, optional
        Non-zero where a voxel is known to be bad, as NaNs are. It is filled in the same run.
    noise : {"auto", "gaussian", "rician", "poisson", "none"}
        The kind of noise. "auto" measures it. With "none" only damage is repaired, and every other
        voxel comes back exactly.
    sigma : float or array, optional
        The noise's standard deviation in the data's units, or a map of it. By default it is
        measured. A given level does not grow with the signal, unless `noise` is "poisson"; it is
        then the level at the mean signal.
    strength : float
        A multiplier of the noise level. Below 1 keeps more grain, and above 1 smooths more.
    find_damage : bool
        Whether to look for damage. If not, only `missing` is filled.
    gradients : array of shape (volumes, 4), optional
        The b-value and direction of each volume of a diffusion series. A volume that is lost
        altogether is then predicted from those of its shell with similar directions.
    {common parameters}
    **options
        `tile_shape`, the largest tile as (slices, rows, columns), in place of the one that
        `max_memory` allows.

    Returns
    -------
    RestoreResult
        The repaired data, what was removed, and what was found.

    Raises
    ------
    {common errors}

    Warns
    -----
    InputWarning
        If nothing was changed, or the data is too small, too noisy or too damaged to repair.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> clean = 100 + 50 * np.sin(np.indices((16, 48, 48)).sum(axis=0) / 9)
    >>> result = ft.restore(clean + np.random.default_rng(0).normal(0, 10, clean.shape))
    >>> round(float(result.sigma.mean())), bool(np.std(result.recovered - clean) < 2.5)
    (10, True)
    """
    arguments = dict(locals())
    if np.ndim(sigma):
        arguments |= {"sigma": None, "sigma_map": sigma}
    return RESTORE.call(arguments)


@with_common_docs
def remove_impulse_noise(
    data: Any,
    *,
    noise: str = "auto",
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
) -> ImpulseResult:
    """Find the values that impulse noise has replaced, and restore them.

    Parameters
    ----------
    data : array
        A colour image, or a stack of shape (slices, rows, columns) with or without channels.
    noise : {"auto", "salt_pepper", "random", "impulse"}
        Salt and pepper has only the lowest and the highest value. "random", also called
        "impulse", may have any. "auto" measures how much there is of each.
    {common parameters}
    **options
        `tile_shape`, the largest tile as (slices, rows, columns), in place of the one that
        `max_memory` allows.

    Returns
    -------
    ImpulseResult
        Values that were not taken for noise come back exactly.

    Raises
    ------
    {common errors}

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> image = 0.25 + np.indices((32, 32, 3)).sum(axis=0) / 130
    >>> noisy = np.where(np.random.default_rng(0).random(image.shape) < 0.05, 1, image)
    >>> result = ft.remove_impulse_noise(noisy, channel_axis=-1)
    >>> bool(np.abs(result.recovered - image).max() < 0.02)
    True
    """
    return IMPULSE.call(locals())
