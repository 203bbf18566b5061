"""Background subtraction from its call to its result."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from napari_ftnn._background.driver import ClipRun
from napari_ftnn._background.result import BackgroundResult
from napari_ftnn._engine.progress import Iteration, Progress
from napari_ftnn._engine.task import Task
from napari_ftnn._utils.threads import Stopped, Workers, open_workers

FITTING_SHARE = 0.2  # of the time, where every frame is then worked through


def separate(task: Task[Any], frames: Any, arguments: Mapping[str, Any]) -> BackgroundResult:
    run = ClipRun(task, frames, arguments, copy=True)
    progress = run.resources.progress
    history: list[Iteration] = []
    known: dict[str, Any] = {"settings": run.settings}
    stopped = False
    try:
        with run.copying(), open_workers(run.resources.threads, run.resources.stop) as workers:
            in_store = run.resources.out is not None
            for fraction in _into_store(run, workers, known) if in_store else _steps(run, workers):
                history.append(Iteration(iteration=len(history) + 1, tile=0, change=0.0))
                if progress is not None:
                    own: dict[str, Any] = vars(history[-1]) | {"tiles": 1, "fraction": fraction}
                    progress(Progress(**own, preview=lambda: run.array("background", lazily=True)))
    except Stopped:
        if not history:
            raise InterruptedError("Stopped while learning the scene, before any result.") from None
        stopped = True
        for recording in run.recordings:
            recording.leave_the_rest()
    known |= {"history": tuple(history), "converged": not stopped, "stopped": stopped}
    return BackgroundResult._deferred(None if "mask" in known else run, times=run.times, **known)


def _steps(run: ClipRun, workers: Workers) -> Iterator[float]:
    """The shares done. A large input is only fitted: its frames are scored as they are read."""
    if not run.eager:
        yield from run.fit(workers)
        run.tell_of_unjudged()
        return
    yield from (FITTING_SHARE * done for done in run.fit(workers))
    yield from (FITTING_SHARE + (1 - FITTING_SHARE) * done for done in run.sweep(workers))


def _into_store(run: ClipRun, workers: Workers, known: dict[str, Any]) -> Iterator[float]:
    """The shares done. The store's arrays go into `known` as soon as there are any."""
    from napari_ftnn._background.store import ClipStore, finished_results  # Zarr is slow to import

    path = Path(str(run.resources.out))
    if stored := finished_results(path, run, workers):
        known |= stored.arrays | {"settings": stored.settings, "_unjudged": stored.unjudged}
        return
    yield from (FITTING_SHARE * done for done in run.fit(workers))
    store = ClipStore(path, run, workers)
    known |= store.arrays
    for done in run.sweep(workers, store.write, store.unfinished()):
        yield FITTING_SHARE + (1 - FITTING_SHARE) * done
    store.finish()
    known["_unjudged"] = run.unjudged
