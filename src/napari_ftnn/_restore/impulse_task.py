"""The declaration of the task `remove_impulse_noise`, and its result."""

from dataclasses import dataclass, field

import numpy as np

from napari_ftnn._engine.driver import TileDriver
from napari_ftnn._engine.method import Step
from napari_ftnn._engine.pieces import PieceSolver
from napari_ftnn._engine.result import Result
from napari_ftnn._engine.task import Output, Task
from napari_ftnn._restore import impulse
from napari_ftnn._utils.types import Array, Sliceable


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpulseResult(Result):
    """The result of `remove_impulse_noise`.

    Attributes
    ----------
    recovered : array
        The input with its impulses replaced.
    sparse : array
        What was taken away: the input minus `recovered`.
    {common attributes}

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> bool(ft.remove_impulse_noise(np.ones((4, 8, 8))).sparse.any())
    False
    """

    __module__ = "napari_ftnn"

    recovered: Sliceable = field(repr=False)
    sparse: Sliceable = field(repr=False)


class _ImpulseSolver(PieceSolver):
    """Returns the values that the method left alone exactly, without the scaling's rounding."""

    def arrays(self, step: Step) -> dict[str, Array]:
        estimate = self.from_unit(step.estimate)
        untouched = self.job.layout.from_stack((step.estimate == self.stacks) & ~self.gaps)
        np.copyto(estimate, self.read(self.piece.region)[0], where=untouched)
        return {self.job.task.estimate: estimate}


class _ImpulseDriver(TileDriver):
    solver = _ImpulseSolver


IMPULSE = Task(
    name="remove_impulse_noise",
    command="denoise",
    summary="remove salt and pepper or random impulses",
    examples=["noisy.png -o clean.png"],
    methods={"ftnn+": impulse.METHOD},
    outputs=[Output("recovered", "estimate"), Output("sparse", "residual", written=False)],
    result=ImpulseResult,
    driver=_ImpulseDriver(),
)
