"""The Separate (RPCA) widget."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSlider
from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn._mailbox import Mailbox
from napari_ftnn._options import Option
from napari_ftnn._types import Sliceable
from napari_ftnn.docks.clip_tools import ClipTools
from napari_ftnn.docks.dock import LayerChoice
from napari_ftnn.docks.solver import DEFAULT_METHOD, SolverDock
from napari_ftnn.engine.budget import counted_seconds
from napari_ftnn.engine.clips.driver import plan
from napari_ftnn.engine.job import Job, method_options
from napari_ftnn.engine.task import Task
from napari_ftnn.parts import controls
from napari_ftnn.scene import layers, masks, ownership, watching
from napari_ftnn.scene.corrections import CorrectedMask
from napari_ftnn.scene.results import Output
from napari_ftnn.scene.solving import Reader, Request
from napari_ftnn.scene.watching import MASK
from napari_ftnn.solvers.background.options import score_threshold
from napari_ftnn.tasks import clock
from napari_ftnn.tasks.catalogue import BACKGROUND, IMPULSE, RPCA, TASKS
from napari_ftnn.tasks.recipes import Recipe
from napari_ftnn.tasks.results import BackgroundResult

_SENSITIVITY = BACKGROUND.declared_options["sensitivity"]
_EMPTY_FRAME = Option(int, "Empty frame", "The number of a frame with nothing in it.", low=0)
_FAINT = 0.1  # of the image's contrast range


class SeparateWidget(SolverDock):
    """Splits a stack into what persists and what does not."""

    introduction = (
        "Background subtraction: finds what moves in a clip. It also removes impulse noise. "
        "Press Run."
    )
    tasks = (BACKGROUND.name, IMPULSE.name, RPCA.name)
    group = "separate"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.preset = controls.Choice(
            "Preset",
            "Take moving objects from a scene, or corrupted values from a picture or volume.",
            {BACKGROUND.name: "surveillance clip", IMPULSE.name: "salt and pepper, impulses"},
        )
        self.method = controls.Choice(
            "Method",
            "ftnn+ is the most accurate. The others are the paper's robust PCA and its rivals.",
            {DEFAULT_METHOD: "ftnn+ (recommended)"} | {n: m.label for n, m in RPCA.methods.items()},
        )
        self.sensitivity = controls.with_tip(
            FloatSlider(label="Sensitivity", min=0, max=1, step=0.01, value=_SENSITIVITY.default),
            _SENSITIVITY.help,
        )
        self.region = LayerChoice(
            self,
            "Region",
            "A Shapes or Labels layer that marks where to watch.",
            masks.is_region,
            "everywhere",
        )
        self.empty = LayerChoice(
            self,
            "Empty scene",
            "A picture of the scene with nothing in it, if you have one.",
            lambda layer: layers.is_image(layer) and layer.ndim == 2,
            "find it",
        )
        self.empty_frame = controls.control_for(_EMPTY_FRAME)
        self.shadows = controls.control_for(BACKGROUND.declared_options["shadows"])
        self.draw_button = self.button(
            "Draw a region", "Add a Shapes layer for where to watch.", self.draw_region
        )
        self.tools = ClipTools(self)
        self._for_clips = [
            self.region,
            self.empty,
            self.empty_frame,
            self.shadows,
            self.sensitivity,
            self.tools.export,
        ]
        self._rows = controls.Form(self.image, self.preset, self.reference, *self._for_clips)
        self.preset.changed.connect(self.on_method_changed)
        self.sensitivity.changed.connect(self._update_mask)
        self.listen(self.viewer.layers.events.removed, self.tools.refresh)
        self.finish_layout([self._rows, self.draw_button], [self.tools], [])

    def prefers(self, layer: Layer | None) -> bool:
        """Not a picture of the size of a clip's frames, which is that clip's empty scene."""
        if layer is None or not layers.is_input(layer):
            return False
        clips = (other for other in self.viewer.layers if layers.is_input(other) and other.ndim > 2)
        return not any(layers.grid_shape(clip)[1:] == layers.grid_shape(layer) for clip in clips)

    def draw_region(self) -> None:
        self.region.pick(masks.start_picture_region(self.viewer, layers.require(self.image.value)))
        self.say("Click round where to watch, double-click to end, then press Run.")

    def choice(self) -> tuple[Task, str]:
        default = self.method.value == DEFAULT_METHOD
        return TASKS[self.preset.value] if default else RPCA, self.method.value

    def request(self) -> tuple[Layer, Request]:
        image, request = super().request()
        channels = request.recipe.settings["channel_axis"] is not None
        if self.choice()[0].has_mask and channels and not image.rgb:
            raise ValueError(
                "The mask has no channels, so it cannot overlay this layer. Open the clip as RGB, "
                "or split its channels."
            )
        return image, request

    def main_role(self) -> str:
        return TASKS[self.preset.value].estimate

    def featured(self) -> dict[str, Any]:
        if not self.choice()[0].has_mask:
            return {}
        return {"sensitivity": round(self.sensitivity.value, 6), "shadows": self.shadows.value}

    def recipe(self) -> Recipe:
        recipe, frame = super().recipe(), controls.checked(self.empty_frame, _EMPTY_FRAME)
        if frame is not None and self.choice()[0].has_mask and self.empty.value is None:
            recipe.settings["empty"] = frame
        return recipe

    def readers(self, image: Layer) -> dict[str, Reader]:
        readers: dict[str, Reader] = {}
        if self.choice()[0].has_mask and self.region.value is not None:
            readers["region"] = masks.region_reader(self.region.value, image, self.match.value)
        if self.choice()[0].has_mask and self.empty.value is not None:
            readers["empty"] = partial(np.asarray, layers.snapshot(self.empty.value))
        return readers

    def set_recipe(self, recipe: Recipe) -> None:
        if recipe.missing_value is not None:
            raise ValueError(
                "Separate takes only NaNs as missing. Remove missing_value from the file."
            )
        if recipe.task in self.preset.choices:
            self.preset.pick(recipe.task)
        self.method.value = method_options(TASKS[recipe.task], recipe.settings)[0]
        self.sensitivity.value = recipe.settings.get("sensitivity", _SENSITIVITY.default)
        self.shadows.value = recipe.settings.get("shadows", "ignore")
        self.empty_frame.value = str(recipe.settings.get("empty", ""))
        super().set_recipe(recipe)

    def on_method_changed(self) -> None:
        for control in self._for_clips:
            control.visible = self.choice()[0].has_mask
        self.draw_button.setVisible(self.choice()[0].has_mask)
        self.reference.visible = not self.choice()[0].has_mask or self.reference.value is not None
        super().on_method_changed()

    def on_image_changed(self) -> None:
        if (image := self.image.value) is not None:
            noisy = layers.link(image, "noisy") or image.ndim == 2
            self.preset.suggest(IMPULSE.name if noisy else BACKGROUND.name)
        if (mask := self.latest().get(MASK)) is not None:
            with self.sensitivity.changed.blocked():
                self.sensitivity.value = mask.metadata[layers.SETTINGS_KEY]["settings"][
                    "sensitivity"
                ]
        if not masks.may_be_for(self.region.value, image):
            self.region.pick(None)
        self.tools.refresh()
        super().on_image_changed()
        self.on_method_changed()

    def cost(self, job: Job) -> tuple[int, float, bool]:
        if not job.task.has_mask:
            return super().cost(job)
        job, size = plan(job, self.settings.resources()["max_memory"])
        return (
            size,
            counted_seconds(job.method.cost(job.layout.stack_shape, job.options).flops),
            False,
        )

    def _faint(self) -> float:
        low, high = self.image.value.contrast_limits
        return float(_FAINT * (high - low))

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        return partial(_outputs, self.main_role(), self._faint())

    def work(self, image: Layer, request: Request) -> Callable[[Mailbox], None]:
        settings = request.recipe.settings
        in_order = image.ndim == 3 and settings["axis"] == 0
        if not (self.choice()[0].has_mask and in_order) or request.resources["out"]:
            return super().work(image, request)
        frame = watching.current_frame(self.viewer, image)
        return partial(watching.watch, request, frame, self._faint(), self)

    def preview(self, data: Sliceable) -> Output | None:
        return (
            None if self._role == BACKGROUND.estimate and self.featured() else super().preview(data)
        )

    def on_first_mask(self, request: Request, settings: dict[str, Any]) -> None:
        self._finished = dataclasses.replace(request.recipe, settings=settings)
        self._ending, self._arrays = {"status": "watching"}, request.arrays

    def on_scene_learnt(self) -> None:
        self._update_mask()
        if (mask := self.tools.mask) is not None:
            mask.refresh(extent=False)

    def on_watched(self, fraction: float) -> None:
        self.show_share(fraction)
        self.tools.refresh()
        left = clock.duration(self._clock.left(fraction))
        self.say(f"The mask is ready at any frame. Working through the clip: {left} left.")

    def on_all_watched(self, result: BackgroundResult, seconds: float) -> None:
        if not result.stopped:
            self._clock.finish(seconds)
        self.on_finished(result)

    def on_finished(self, result: Any) -> None:
        super().on_finished(result)
        self._update_mask()
        self.tools.refresh()

    def save_result(self) -> None:
        if (mask := self.tools.mask) is None:
            super().save_result()
        else:
            self.tools.save(mask)

    def result(self) -> Layer | None:
        return self.latest().get(MASK) or super().result()

    def _update_mask(self) -> None:
        """Threshold the chosen clip's scores again; nothing is solved, and corrections stay."""
        found, sensitivity = self.latest(), round(self.sensitivity.value, 6)
        mask = found.get(MASK)
        if mask is None or not ownership.holds_our_data(mask):
            return
        if ownership.is_renamed(mask):
            self.say(f"“{mask.name}” was renamed, and so is kept as it is. Press Run for another.")
        elif mask.data.threshold != score_threshold(sensitivity):
            mask.data.threshold = score_threshold(sensitivity)
            mask.refresh(extent=False)
        for layer in found.values() if not ownership.is_renamed(mask) else ():
            if layers.SETTINGS_KEY in layer.metadata:
                layer.metadata[layers.SETTINGS_KEY]["settings"]["sensitivity"] = sensitivity


def _outputs(role: str, faint: float, request: Request, result: Any) -> list[Output]:
    task = TASKS[request.recipe.task]
    low_rank, sparse = getattr(result, task.estimate), getattr(result, task.remainder or "")
    outputs = list(watching.parts(role, low_rank, sparse, faint, request))
    if task.has_mask:
        threshold = score_threshold(result.settings["sensitivity"])
        mask = CorrectedMask(result.score, threshold, result.activity)
        outputs.append(Output(MASK, mask, labels=True))
    return outputs
