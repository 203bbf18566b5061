"""The declaration of the task `subtract_background`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from napari_ftnn._background.inputs import plan
from napari_ftnn._background.options import BackgroundOptions
from napari_ftnn._background.overlay import Outlined
from napari_ftnn._background.report import EventReporter
from napari_ftnn._background.result import BackgroundResult
from napari_ftnn._background.run import ClipRun
from napari_ftnn._engine.budget import seconds_for_flops
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.method import Cost, Method
from napari_ftnn._engine.progress import Iteration, Progress
from napari_ftnn._engine.task import Driver, Input, Output, Task
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.threads import Stopped, open_workers
from napari_ftnn._utils.types import Array

_FLOPS_PER_PIXEL = 900  # the time that scoring takes, as operations at the matrix-product rate
_METHOD = Method(
    "Background and mask",
    "Learns the scene from a sample of frames, and outlines what is not part of it.",
    BackgroundOptions,
    None,
    lambda shape, options: Cost(0, _FLOPS_PER_PIXEL * math.prod(shape)),
    reach=(1, 1, 1),
)


class FrameDriver(Driver):
    """Fits a background model to a sample of frames, and then scores each frame against it."""

    runs_remotely = False  # its results are computed from the input when they are read

    def run(self, task: Task[Any], data: Any, arguments: Mapping[str, Any]) -> BackgroundResult:
        run, store, history = ClipRun(task, data, arguments, copy=True), None, list[Iteration]()
        resources, stopped = run.resources, False

        def preview() -> Any:
            return run.array("background", lazily=True)

        try:
            with run.copying(), open_workers(resources.threads, resources.stop) as workers:
                if resources.out is not None:
                    from napari_ftnn._background.store import ClipStore  # Zarr is slow to import

                    store = ClipStore(Path(resources.out), run, workers)
                    if store.is_finished:
                        return BackgroundResult._of(run, (), stopped=False, **store.results())
                # A large input is only fitted: its frames are scored as they are read.
                for step in run.steps(workers, score=run.eager or store is not None, store=store):
                    history.append(Iteration(iteration=len(history) + 1, tile=0, change=0.0))
                    if resources.progress is not None:
                        own: dict[str, Any] = vars(history[-1]) | {"fraction": step.fraction}
                        resources.progress(Progress(**own, tiles=1, preview=preview))
                if store is not None:
                    store.finish()
        except Stopped:
            if not history:
                message = "Stopped while learning the scene, before any result."
                raise InterruptedError(message) from None
            stopped = True
            for recording in run.recordings:
                recording.leave_the_rest()
        stored = {} if store is None else store.results()
        return BackgroundResult._of(run, tuple(history), stopped=stopped, **stored)

    def forecast(self, job: Job, max_memory: Any, *, in_memory: bool) -> tuple[int, float, bool]:
        reduction, peak = plan(job, max_memory)
        flops = job.method.cost(job.layout.stack_shape, job.options).flops / reduction**2
        return peak, seconds_for_flops(flops), False


def _frame_times(volume: Volume, settings: Mapping[str, Any]) -> Array | None:
    """Return the file's frame times, if the run goes along its time axis."""
    along_time = settings["axis"] % len(volume.data.shape) == volume.geometry.axes.find("T")
    return volume.times if along_time else None


def _outlined(volume: Volume, result: BackgroundResult) -> Volume:
    frames = Outlined(volume.data, result.mask, volume.display_limits())
    return volume.holding(frames, name="outlines", inverted=False)


BACKGROUND = Task(
    name="subtract_background",
    command="background",
    summary="separate moving objects from the background",
    examples=[
        "street.mp4 --downscale 2 -o background.mp4",
        "night/ --results none --events --cut --report -o seen",
        "cells.tif --preset microscopy --results mask --objects -o cells_mask.tif",
        "frames/ --results mask -o mask.tif",
        "door.mp4 --results outlines --region door.png --objects -o seen.mp4",
    ],
    methods={"background": _METHOD},
    former_method_names={"ftnn+": "background"},
    runs_along="frames",
    inputs=[
        Input("region", "frame mask", "a picture that is non-zero where to watch"),
        Input("ignore", "frame mask", "a picture that is non-zero where not to watch"),
        Input("empty", "frame", "the scene with nothing in it: a picture, or a frame's number"),
        Input("times", "metadata", from_volume=_frame_times),
    ],
    outputs=[
        Output("background", "estimate"),
        Output("foreground", "residual"),
        Output("mask", "mask", has_channels=False),
        Output("score", "score", has_channels=False, written=False),
        Output("outlines", "picture", written=False, render=_outlined),
    ],
    result=BackgroundResult,
    driver=FrameDriver(),
    reporter=EventReporter,
)
