"""The declaration of the task `subtract_background`."""

from collections.abc import Mapping
from typing import Any

from napari_ftnn._background import model
from napari_ftnn._background.inputs import plan
from napari_ftnn._background.overlay import Outlined
from napari_ftnn._background.report import EventReporter
from napari_ftnn._background.result import BackgroundResult
from napari_ftnn._background.subtraction import separate
from napari_ftnn._engine.budget import seconds_for_flops
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.task import Driver, Input, Output, Task
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Array


class FrameDriver(Driver):
    """Fits a background model to a sample of frames, and then scores each frame against it."""

    runs_remotely = False  # its results are computed from the input when they are read

    def run(self, task: Task[Any], data: Any, arguments: Mapping[str, Any]) -> BackgroundResult:
        return separate(task, data, arguments)

    def forecast(self, job: Job, max_memory: Any, *, in_memory: bool) -> tuple[int, float, bool]:
        job, peak = plan(job, max_memory)
        flops = job.method.cost(job.layout.stack_shape, job.options).flops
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
        "frames/ --results mask -o mask.tif",
        "door.mp4 --results outlines --region door.png --objects -o seen.mp4",
    ],
    methods={"background": model.METHOD},
    former_method_names={"ftnn+": "background"},
    runs_along="frames",
    inputs=[
        Input("region", "frame mask", "a picture that is non-zero where to watch"),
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
