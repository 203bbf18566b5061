"""A case as a job for Separate."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._background.inputs import plan
from napari_ftnn._background.model.options import score_threshold
from napari_ftnn._engine.budget import seconds_for_flops
from napari_ftnn._engine.job import Job, method_options
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import background_subtraction, layers, masks, ownership
from napari_ftnn._gui.state.background_subtraction import MASK
from napari_ftnn._gui.state.case import DEFAULT_METHOD
from napari_ftnn._gui.state.cases import SEPARATION
from napari_ftnn._gui.state.foreground_mask import CorrectedMask
from napari_ftnn._gui.state.plan import Plan
from napari_ftnn._gui.state.result_layers import Output
from napari_ftnn._gui.state.review import Review
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._run_config import RunConfig
from napari_ftnn._tasks import BACKGROUND, IMPULSE, RPCA, TASKS
from napari_ftnn._utils.options import Option

SENSITIVITY = BACKGROUND.declared_options["sensitivity"]
EMPTY_FRAME = Option(int, "Empty frame", "The number of a frame with nothing in it.", low=0)
_FAINT = 0.1  # of the image's contrast range


class Separation(Plan):
    group, work, tasks = "separate", SEPARATION, (BACKGROUND.name, IMPULSE.name, RPCA.name)

    @property
    def task(self) -> Task:
        return TASKS[self.case.preset] if self.method == DEFAULT_METHOD else RPCA

    @property
    def method(self) -> str:
        return self.case.separation_method

    @property
    def main_role(self) -> str:
        return TASKS[self.case.preset].estimate

    @property
    def mask(self) -> Layer | None:
        """The clip's foreground mask."""
        layer = self.results().get(MASK)
        return layer if layer is not None and isinstance(layer.data, CorrectedMask) else None

    @property
    def faint_limit(self) -> float:
        low, high = self.image.contrast_limits
        return float(_FAINT * (high - low))

    def main_settings(self) -> dict[str, Any]:
        if not self.task.has_mask:
            return {}
        return {"sensitivity": round(self.case.sensitivity, 6), "shadows": self.case.shadows}

    def config(self, advanced: dict[str, Any]) -> RunConfig:
        config, frame = super().config(advanced), EMPTY_FRAME.parsed(self.case.empty_frame)
        if frame is not None and self.task.has_mask and self.case.empty is None:
            config.settings["empty"] = frame
        return config

    def load(self, config: RunConfig) -> None:
        if config.missing_value is not None:
            raise ValueError(
                "Separate takes only NaNs as missing. Remove missing_value from the file."
            )
        settings = config.settings
        chosen = {
            "separation_method": method_options(TASKS[config.task], settings)[0],
            "sensitivity": settings.get("sensitivity", SENSITIVITY.default),
            "shadows": settings.get("shadows", "ignore"),
            "empty_frame": str(settings.get("empty", "")),
        }
        self.case.update(chosen if config.task == RPCA.name else chosen | {"preset": config.task})

    def readers(self, image: Layer) -> dict[str, Reader]:
        case, readers = self.case, dict[str, Reader]()
        if self.task.has_mask and case.region is not None:
            readers["region"] = masks.region_reader(case.region, image, case.match)
        if self.task.has_mask and case.empty is not None:
            readers["empty"] = partial(np.asarray, layers.snapshot(case.empty))
        return readers

    def request(self, advanced: dict[str, Any], resources: dict[str, Any]) -> Request:
        request = super().request(advanced, resources)
        channels = request.config.settings["channel_axis"] is not None
        if self.task.has_mask and channels and not self.image.rgb:
            raise ValueError(
                "The mask has no channels, so it cannot overlay this layer. Open the clip as RGB, "
                "or split its channels."
            )
        return request

    def cost(self, job: Job, resources: dict[str, Any]) -> tuple[int, float, bool]:
        if not job.task.has_mask:
            return super().cost(job, resources)
        job, size = plan(job, resources["max_memory"])
        flops = job.method.cost(job.layout.stack_shape, job.options).flops
        return size, seconds_for_flops(flops), False

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        return partial(_outputs, self.main_role, self.faint_limit)

    def describer(self) -> Callable[[Request, Any], str]:
        done = f"Separated “{self.image.name}”."
        return lambda request, result: done

    def worker(self, viewer: ViewerModel, request: Request) -> Callable[[Any, Mailbox], None]:
        in_order = self.image.ndim == 3 and request.config.settings["axis"] == 0
        if not (self.task.has_mask and in_order) or request.resources["out"]:
            return super().worker(viewer, request)
        frame = background_subtraction.current_frame(viewer, self.image)
        return partial(
            background_subtraction.subtract_progressively, request, frame, self.faint_limit
        )

    def apply_sensitivity(self) -> bool:
        """Threshold the scores again; nothing is solved, and corrections stay.

        False if the mask has been renamed, and so is the user's to keep as it is.
        """
        mask, sensitivity = self.mask, round(self.case.sensitivity, 6)
        if mask is None or mask.data.threshold == score_threshold(sensitivity):
            return True
        if ownership.is_renamed(mask) or not ownership.holds_our_data(mask):
            return False
        mask.data.threshold = score_threshold(sensitivity)
        mask.refresh(extent=False)
        for layer in self.results().values():
            if layers.SETTINGS_KEY in layer.metadata:
                layer.metadata[layers.SETTINGS_KEY]["settings"]["sensitivity"] = sensitivity
        return True


def _outputs(role: str, faint_limit: float, request: Request, result: Any) -> list[Output]:
    task = TASKS[request.config.task]
    low_rank, sparse = getattr(result, task.estimate), getattr(result, task.remainder or "")
    outputs = list(background_subtraction.parts(role, low_rank, sparse, faint_limit, request))
    if task.has_mask:
        threshold = score_threshold(result.settings["sensitivity"])
        reduction = result.settings.get("reduction") or 1
        review = Review.of_scores(result.score, vars(result).get("_unjudged"), reduction)
        mask = CorrectedMask(result.score, threshold, review)
        outputs.append(Output(MASK, mask, labels=True))
    return outputs
