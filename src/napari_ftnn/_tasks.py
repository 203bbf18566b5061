"""The registry of tasks. The command line, settings files and the docks all read it."""

from typing import Any

from napari_ftnn._background.task import BACKGROUND
from napari_ftnn._damage import DEGRADE
from napari_ftnn._engine.task import Task
from napari_ftnn._inpaint.task import COMPLETE
from napari_ftnn._lowrank.task import RPCA
from napari_ftnn._restore.impulse_task import IMPULSE
from napari_ftnn._restore.task import RESTORE

_ALL: tuple[Task[Any], ...] = (COMPLETE, RESTORE, RPCA, BACKGROUND, IMPULSE, DEGRADE)
TASKS = {task.name: task for task in _ALL}

__all__ = ["BACKGROUND", "COMPLETE", "DEGRADE", "IMPULSE", "RESTORE", "RPCA", "TASKS"]
