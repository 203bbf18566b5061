"""Repair and separate 3D image stacks with the framelet tensor nuclear norm.

The public API is the names in `__all__`, here and in `degrade`, `metrics` and `tensor`.
Everything else is private. Importing this package imports neither napari nor Qt.
"""

from napari_ftnn import degrade, metrics, tensor
from napari_ftnn._background.api import subtract_background
from napari_ftnn._background.result import BackgroundResult
from napari_ftnn._engine.progress import Iteration, Progress
from napari_ftnn._inpaint.api import complete
from napari_ftnn._inpaint.result import CompletionResult
from napari_ftnn._io.volume import Volume
from napari_ftnn._lowrank.api import rpca
from napari_ftnn._lowrank.task import RpcaResult
from napari_ftnn._pickles import register_former_modules as _register_former_modules
from napari_ftnn._read_write import read, write
from napari_ftnn._restore.api import remove_impulse_noise, restore
from napari_ftnn._restore.impulse_task import ImpulseResult
from napari_ftnn._restore.result import RestoreResult
from napari_ftnn._utils.errors import InputWarning
from napari_ftnn._version import VERSION as __version__

__all__ = [
    "BackgroundResult",
    "CompletionResult",
    "ImpulseResult",
    "InputWarning",
    "Iteration",
    "Progress",
    "RestoreResult",
    "RpcaResult",
    "Volume",
    "__version__",
    "complete",
    "degrade",
    "metrics",
    "read",
    "remove_impulse_noise",
    "restore",
    "rpca",
    "subtract_background",
    "tensor",
    "write",
]

_register_former_modules()
