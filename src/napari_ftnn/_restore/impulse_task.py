"""The declaration of the task `remove_impulse_noise`, and its result."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.driver import TileDriver
from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.layout import Layout
from napari_ftnn._engine.method import Step
from napari_ftnn._engine.pieces import PieceSolver, Solved, Summary
from napari_ftnn._engine.result import Result
from napari_ftnn._engine.statistics import InputStatistics
from napari_ftnn._engine.task import Output, Task
from napari_ftnn._restore import impulse
from napari_ftnn._restore.axes import Axes, Channel, Units
from napari_ftnn._restore.noise.model import measure_noise
from napari_ftnn._restore.summary import noise_kind, noise_percent
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.threads import open_workers
from napari_ftnn._utils.types import Array, Sliceable

_VISIBLE_PERCENT = 3.0  # of the signal's range; the grain of an ordinary scan or photograph is less
_SAMPLED_VOXELS = 500_000  # enough to tell whether there is noise


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpulseResult(Result):
    """The result of `remove_impulse_noise`.

    Attributes
    ----------
    recovered : array
        The input with its impulses replaced.
    sparse : array
        What was taken away: the input minus `recovered`.
    changed : int
        The number of values that were replaced.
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
    changed: int = 0

    def _success_message(self, description: str, iterations: str) -> str:
        said = "No impulses were found, so nothing was changed."
        if self.changed:
            percent = self.changed / math.prod(self.recovered.shape)
            said = f"Replaced {format_count(self.changed, 'value')} ({percent:.2%})."
        return f"{description} {said}".strip()


class _ImpulseSolver(PieceSolver):
    """Returns the values that the method left alone exactly, without the scaling's rounding."""

    def arrays(self, step: Step) -> dict[str, Array]:
        estimate = self.from_unit(step.estimate)
        untouched = self.job.layout.from_stack((step.estimate == self.stacks) & ~self.gaps)
        np.copyto(estimate, self.read(self.piece.region)[0], where=untouched)
        return {self.job.task.estimate: estimate}

    def solved(self, step: Step) -> Solved:
        """Return the results. The summary's `filled` counts the values that were replaced."""
        replaced = self.job.layout.from_stack((step.estimate != self.stacks) | self.gaps)
        return Solved(self.arrays(step), Summary(step.converged, None, self.count_once(replaced)))


class _ImpulseDriver(TileDriver):
    solver = _ImpulseSolver

    def run(self, task: Task[Any], data: Any, arguments: Mapping[str, Any]) -> Any:
        result = super().run(task, data, arguments)
        if not result.stopped:
            _warn_of_other_noise(result, memory_budget(arguments.get("max_memory")))
        return result

    def result_fields(
        self, source: Source, found: InputStatistics, summaries: list[Summary], stopped: bool
    ) -> dict[str, Any]:
        return {"changed": sum(summary.filled for summary in summaries)}


def _warn_of_other_noise(result: ImpulseResult, budget: int) -> None:
    """Measure the noise that is left in the result's first channel, and warn if it shows."""
    settings, shape = result.settings, tuple(result.recovered.shape)
    layout = Layout.of(shape, settings["axis"], settings["channel_axis"])
    source, most_voxels = Source(result.recovered, None, layout), min(budget // 64, _SAMPLED_VOXELS)
    with suppress(ValueError), open_workers(1) as workers:  # restore may not take so many axes
        channel = Channel(source, Axes.of(layout), Units(0.0, 1.0), 0, most_voxels)
        noisy = measure_noise([channel], "auto", None, workers).noisy
        if (percent := noise_percent(noisy)) > _VISIBLE_PERCENT:
            warn(
                f"The data seems to have {noise_kind(noisy).capitalize()} noise of {percent:.1f}%, "
                "which is still there. Use restore to remove it."
            )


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
