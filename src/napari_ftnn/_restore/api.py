"""The public functions that repair noise and damage which no mask marks."""

import os
import threading
from collections.abc import Sequence
from typing import Any

from napari_ftnn._engine.docs import with_common_docs
from napari_ftnn._engine.progress import Callback
from napari_ftnn._restore.impulse_task import IMPULSE, ImpulseResult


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
