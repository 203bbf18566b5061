"""The Separate (RPCA) widget."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSlider
from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn._arrays import Mapped
from napari_ftnn._types import Sliceable
from napari_ftnn.docks.solver import DEFAULT_METHOD, SolverDock
from napari_ftnn.engine.job import method_options
from napari_ftnn.engine.task import Task
from napari_ftnn.io.settings import Recipe
from napari_ftnn.parts import controls
from napari_ftnn.scene import layers, ownership
from napari_ftnn.scene.corrections import CorrectedMask
from napari_ftnn.scene.results import Output, difference
from napari_ftnn.scene.solving import Request
from napari_ftnn.solvers.background import score_threshold
from napari_ftnn.tasks.catalogue import BACKGROUND, IMPULSE, RPCA, TASKS

_SENSITIVITY = BACKGROUND.declared_options["sensitivity"]
_MASK = "foreground mask"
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
        self._rows = controls.Form(self.image, self.preset, self.reference, self.sensitivity)
        self.preset.changed.connect(self.on_method_changed)
        self.sensitivity.changed.connect(self._update_mask)
        self.finish_layout([self._rows], [], [])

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
        return (
            {"sensitivity": round(self.sensitivity.value, 6)} if self.choice()[0].has_mask else {}
        )

    def set_recipe(self, recipe: Recipe) -> None:
        if recipe.missing_value is not None:
            raise ValueError(
                "Separate takes only NaNs as missing. Remove missing_value from the file."
            )
        if recipe.task in self.preset.choices:
            self.preset.pick(recipe.task)
        self.method.value = method_options(TASKS[recipe.task], recipe.settings)[0]
        self.sensitivity.value = recipe.settings.get("sensitivity", _SENSITIVITY.default)
        super().set_recipe(recipe)

    def on_method_changed(self) -> None:
        self.sensitivity.visible = self.choice()[0].has_mask
        super().on_method_changed()

    def on_image_changed(self) -> None:
        if (image := self.image.value) is not None:
            noisy = layers.link(image, "noisy") or image.ndim == 2
            self.preset.suggest(IMPULSE.name if noisy else BACKGROUND.name)
        if (mask := self.latest().get(_MASK)) is not None:
            with self.sensitivity.changed.blocked():
                self.sensitivity.value = mask.metadata[layers.SETTINGS_KEY]["settings"][
                    "sensitivity"
                ]
        super().on_image_changed()

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        low, high = self.image.value.contrast_limits
        return partial(_outputs, self.main_role(), _FAINT * (high - low))

    def on_output(self, output: Output) -> None:
        super().on_output(output)
        assert self.run_layers is not None
        if output.role == self._role and not output.visible:  # the mask lies over the footage
            for layer in filter(ownership.is_ours, self.run_layers.present):
                layer.visible = False

    def on_finished(self, result: Any) -> None:
        super().on_finished(result)
        self._update_mask()

    def result(self) -> Layer | None:
        return self.latest().get(_MASK) or super().result()

    def _update_mask(self) -> None:
        """Threshold the chosen clip's scores again; nothing is solved, and corrections stay."""
        found, sensitivity = self.latest(), round(self.sensitivity.value, 6)
        mask = found.get(_MASK)
        if mask is None or not ownership.holds_our_data(mask):
            return
        if ownership.is_renamed(mask):
            self.say(f"“{mask.name}” was renamed, and so is kept as it is. Press Run for another.")
        elif mask.data.threshold != score_threshold(sensitivity):
            mask.data.threshold = score_threshold(sensitivity)
            mask.refresh(extent=False)
            for layer in found.values():
                layer.metadata[layers.SETTINGS_KEY]["settings"]["sensitivity"] = sensitivity


def _outputs(role: str, faint: float, request: Request, result: Any) -> list[Output]:
    task = TASKS[request.recipe.task]
    low_rank, sparse = getattr(result, task.estimate), getattr(result, task.remainder or "")
    residual: Sliceable
    if request.reference is not None:
        residual = difference(low_rank, request.reference)
    else:  # what is neither low-rank nor clearly foreground
        residual = Mapped(
            lambda part: np.where(np.abs(part) < faint, part, 0), sparse.dtype, sparse
        )
    outputs = [
        Output(role, low_rank, visible=not task.has_mask),
        Output.measure("foreground", sparse),
        Output.measure("residual", residual),
    ]
    if task.has_mask:
        mask = CorrectedMask(result.score, score_threshold(result.settings["sensitivity"]))
        outputs.append(Output(_MASK, mask, labels=True))
    return outputs
