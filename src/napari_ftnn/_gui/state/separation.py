"""The plan of the Separate dock for robust PCA and impulse removal."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_ftnn._engine.job import method_options
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.state.case import DEFAULT_METHOD
from napari_ftnn._gui.state.cases import SEPARATION
from napari_ftnn._gui.state.plan import Plan
from napari_ftnn._gui.state.result_layers import Output, difference
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._run_config import RunConfig
from napari_ftnn._tasks import BACKGROUND, IMPULSE, RPCA, TASKS
from napari_ftnn._utils.arrays import MappedArray
from napari_ftnn._utils.types import Sliceable

PRESETS = {BACKGROUND.name: "moving objects in a clip", IMPULSE.name: "salt and pepper, impulses"}
# A clip's options that have a control outside Advanced, and the case's setting for each.
CLIP_OPTIONS = {
    "sensitivity": "sensitivity",
    "shadows": "shadows",
    "camera": "camera",
    "preset": "footage",
}
_FAINT = 0.1  # of the contrast range: smaller values of the sparse part are shown as residual


class Separation(Plan):
    """The plan for splitting a case's image into a low-rank and a sparse part."""

    group, work, tasks = "separate", SEPARATION, (BACKGROUND.name, IMPULSE.name, RPCA.name)
    controls: tuple[str, ...] = ("reference",)  # the dock's optional controls that apply

    @property
    def task(self) -> Task[Any]:
        return RPCA if self.counts_iterations else TASKS[self.case.preset]

    @property
    def method(self) -> str:
        return self.case.separation_method if self.counts_iterations else self.task.default_method

    @property
    def counts_iterations(self) -> bool:
        return self.case.separation_method != DEFAULT_METHOD

    @property
    def main_role(self) -> str:
        return TASKS[self.case.preset].estimate

    @property
    def faint_limit(self) -> float:
        """Return the size below which the sparse part is not clearly foreground."""
        low, high = self.image.contrast_limits
        return float(_FAINT * (high - low))

    def main_settings(self) -> dict[str, Any]:
        return {}

    def load(self, config: RunConfig) -> None:
        if config.missing_value is not None:
            raise ValueError(
                "Separate takes only NaNs as missing. Remove missing_value from the file."
            )
        settings = config.settings
        method = method_options(TASKS[config.task], settings)[0]
        if config.task in PRESETS:
            chosen: dict[str, Any] = {"preset": config.task, "separation_method": DEFAULT_METHOD}
        else:
            chosen = {"separation_method": method}
        for name, key in CLIP_OPTIONS.items():
            chosen[key] = settings.get(name, BACKGROUND.declared_options[name].default)
        self.case.update(chosen | {"empty_frame": str(settings.get("empty", ""))})

    def readers(self, image: Layer) -> dict[str, Reader]:
        return {}

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        return partial(_outputs, self.main_role, self.faint_limit)

    def describer(self) -> Callable[[Request, Any], str]:
        done = f"Separated “{self.image.name}”."
        return lambda request, result: done


def _outputs(role: str, faint_limit: float, request: Request, result: Any) -> list[Output]:
    task = TASKS[request.config.task]
    low_rank, sparse = getattr(result, task.estimate), getattr(result, task.residual or "")
    return list(separated_outputs(Output(role, low_rank), sparse, faint_limit, request))


def separated_outputs(
    low_rank: Output, sparse: Sliceable, faint_limit: float, request: Request
) -> Iterator[Output]:
    """Yield the outputs of any separation: the low-rank part, the foreground and the residual."""
    yield low_rank
    foreground = Output.measure("foreground", sparse)
    yield foreground
    if request.reference is not None:
        yield Output.measure("residual", difference(low_rank.data, request.reference))
    else:  # what is neither low-rank nor clearly foreground
        rest = MappedArray(
            lambda part: np.where(np.abs(part) < faint_limit, part, 0),
            foreground.data.dtype,
            sparse,
        )
        yield Output("residual", rest, (-faint_limit, faint_limit), visible=False)
