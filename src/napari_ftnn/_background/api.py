"""The public function for background subtraction."""

import os
import threading
from collections.abc import Sequence
from typing import Any

from napari_ftnn._background.result import BackgroundResult
from napari_ftnn._background.task import BACKGROUND
from napari_ftnn._engine.docs import with_common_docs
from napari_ftnn._engine.progress import Callback


@with_common_docs
def subtract_background(
    frames: Any,
    *,
    camera: str = "auto",
    preset: str = "auto",
    region: Any = None,
    ignore: Any = None,
    empty: Any = None,
    shadows: str = "ignore",
    sensitivity: float = 0.5,
    times: Any = None,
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
) -> BackgroundResult:
    """Separate the moving objects in a clip from the background behind them.

    Parameters
    ----------
    frames : array, shape (frames, rows, columns)
        Of any bit depth, from a camera that stands, shakes, pans, tilts or zooms, in any light.
        Channels share one mask. A warning names any frames that cannot be judged.
    camera : {"auto", "fixed", "moving"}
        By default, motion is accepted if it explains the whole picture better than a fixed camera
        does. A fixed camera may shake. The result's `settings` say which was found.
    preset : {"auto", "surveillance", "microscopy"}
        Surveillance ignores changing light, shadows, and what flickers in place. Microscopy marks
        all that stands out of the noise, flashes included. By default the data's noise and
        background decide, and the result's `settings` say which was taken.
    region : array, shape (rows, columns), optional
        Non-zero where to watch.
    ignore : array, shape (rows, columns), optional
        Non-zero where not to watch, such as over a road or a screen.
    empty : array or int, optional
        A picture of the scene with nothing in it, or the number of such a frame.
    shadows : {"ignore", "include"}
        Whether soft shadows and reflections are part of the mask.
    sensitivity : float
        From 0 to 1. A higher value marks fainter objects.
    times : array, shape (frames,), optional
        Each frame's time in seconds, such as `Volume.times`, for the result's tables.
    {common parameters}
    **options
        `smoothing`, how round the mask is, and `reduction`, the factor by which frames are
        shrunk for analysis. Both are chosen from the data by default.

    Returns
    -------
    BackgroundResult
        The mask, the background, the foreground, and the objects and events in them.

    Raises
    ------
    {common errors}

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> clip = np.zeros((12, 40, 60))
    >>> for t in range(12):
    ...     clip[t, 10:20, 4 * t : 4 * t + 10] = 1
    >>> mask = ft.subtract_background(clip).mask
    >>> bool(mask[0, 15, 5]), bool(mask[0, 15, 40])
    (True, False)
    """
    return BACKGROUND.call(locals())
