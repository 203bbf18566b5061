"""The four tasks, each declared once."""

from napari_ftnn._engine.task import Task
from napari_ftnn._inpaint.options import Filling

COMPLETE = Task(
    "complete",
    "complete",
    "fill in missing voxels",
    "recovered",
    takes_mask=True,
    exact="observed",
    common=("effort",),
    shared=Filling,
    arrays=("guide", "tissue"),
)
RPCA = Task(
    "rpca",
    "rpca",
    "split a stack into a low-rank and a sparse part",
    "low_rank",
    "sparse",
    written=("sparse",),
    takes_mask=True,
)
BACKGROUND = Task(
    "subtract_background",
    "background",
    "separate moving objects from the background",
    "background",
    "foreground",
    has_mask=True,
    written=("foreground", "mask"),
    in_time=True,
    arrays=("region", "empty", "times"),
)
IMPULSE = Task(
    "remove_impulse_noise",
    "denoise",
    "remove salt and pepper or random impulses",
    "recovered",
    "sparse",
    exact="untouched",
)
TASKS = {task.name: task for task in (COMPLETE, RPCA, BACKGROUND, IMPULSE)}
