"""Background subtraction from its call to its result."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn._workers import Stopped, open_workers
from napari_ftnn.engine.clips.driver import ClipRun
from napari_ftnn.engine.driver import Callback, check_callback
from napari_ftnn.engine.progress import Iteration, Progress
from napari_ftnn.tasks.catalogue import BACKGROUND
from napari_ftnn.tasks.results import BackgroundResult

FITTING_SHARE = 0.2  # of the time, where every frame is then worked through


def separate(frames: Any, progress: Callback | None, options: dict[str, Any]) -> BackgroundResult:
    check_callback(progress)
    run, history, stopped = (
        ClipRun(BACKGROUND, frames, options, copy=True),
        list[Iteration](),
        False,
    )
    out = run.resources.out
    sweeps = run.eager or out is not None

    def report(fraction: float) -> None:
        history.append(Iteration(iteration=len(history) + 1, tile=0, change=0.0))
        if progress is not None:
            own: dict[str, Any] = vars(history[-1]) | {"tiles": 1, "fraction": fraction}
            progress(Progress(**own, preview=lambda: run.array("background", lazily=True)))

    try:
        with open_workers(run.resources.threads, run.resources.stop) as workers:
            if out is not None:
                from napari_ftnn.engine.clips.store import (
                    released_results,  # Zarr is slow to import
                )

                if old := released_results(Path(out), run.job, run.source, run.plain, workers):
                    ended: dict[str, Any] = {"history": (), "converged": True, "stopped": False}
                    return BackgroundResult(settings=old[1], times=run.times, **old[0], **ended)
            for done in run.fit(workers):
                report(done * (FITTING_SHARE if sweeps else 1))
            for done in run.sweep(workers) if sweeps else ():
                report(FITTING_SHARE + (1 - FITTING_SHARE) * done)
    except Stopped:
        if not history:
            raise InterruptedError("Stopped while learning the scene, before any result.") from None
        stopped = True
        for recording in run.recordings:
            recording.leave_the_rest()
    arrays = {} if run.store is None else dict(run.store.arrays)
    if sweeps:
        arrays["activity"] = np.nan_to_num(np.mean([r.activity for r in run.recordings], axis=0))
    return BackgroundResult._deferred(
        run.array if run.store is None else None,
        times=run.times,
        settings=run.settings,
        history=tuple(history),
        converged=not stopped,
        stopped=stopped,
        **arrays,
    )
