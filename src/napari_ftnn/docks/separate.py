"""The Separate (RPCA) widget."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from superqt import QLabeledDoubleSlider

from napari_ftnn._arrays import Mapped
from napari_ftnn._types import Sliceable
from napari_ftnn.docks.solver import SolverPanel
from napari_ftnn.engine.job import method_options
from napari_ftnn.engine.task import Task
from napari_ftnn.io.settings import Recipe
from napari_ftnn.parts import controls
from napari_ftnn.scene import layers
from napari_ftnn.scene.results import Output, difference
from napari_ftnn.scene.solving import Request
from napari_ftnn.solvers.background import score_threshold
from napari_ftnn.tasks.catalogue import BACKGROUND, IMPULSE, RPCA, TASKS

_SENSITIVITY = BACKGROUND.declared_options["sensitivity"]
_DEFAULT = "ftnn+"
_MASK = "foreground mask"
_FAINT = 0.1  # of the image's contrast range


class SeparateWidget(SolverPanel):
    """Splits a stack into what persists and what does not."""

    tasks = (BACKGROUND.name, IMPULSE.name, RPCA.name)
    group = "separate"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.preset = controls.Choice(
            "Take moving objects from a scene, or corrupted values from a picture or volume.",
            {BACKGROUND.name: "surveillance clip", IMPULSE.name: "salt and pepper, impulses"},
        )
        self.method = controls.Choice(
            "ftnn+ is the most accurate. The others are the paper's robust PCA and its rivals.",
            {_DEFAULT: "ftnn+ (recommended)"} | {n: m.label for n, m in RPCA.methods.items()},
        )
        self.sensitivity = controls.with_tip(
            QLabeledDoubleSlider(Qt.Orientation.Horizontal), _SENSITIVITY.help
        )
        self.sensitivity.setRange(0, 1)
        self.sensitivity.setSingleStep(0.01)
        self.sensitivity.setValue(_SENSITIVITY.default)
        self._score: Sliceable = None
        self._rows = controls.Form(
            {
                "Image": self.image,
                "Preset": self.preset,
                "Reference": self.reference,
                "Method": self.method,
                "Sensitivity": self.sensitivity,
            }
        )
        for choice in (self.preset, self.method):
            choice.currentIndexChanged.connect(self.on_method_changed)
        self.sensitivity.valueChanged.connect(self._update_mask)
        self.finish_layout([self._rows], [])

    def choice(self) -> tuple[Task, str]:
        return (
            TASKS[self.preset.value] if self.method.value == _DEFAULT else RPCA
        ), self.method.value

    def request(self) -> tuple[Layer, Request]:
        image, request = super().request()
        if (
            self.choice()[0].has_mask
            and not image.rgb
            and request.recipe.settings["channel_axis"] is not None
        ):
            raise ValueError(
                "The mask has no channels, so it cannot overlay this layer. Open the clip as RGB."
            )
        return image, request

    def main_role(self) -> str:
        return "background" if self.preset.value == BACKGROUND.name else "recovered"

    def featured(self) -> dict[str, Any]:
        return (
            {"sensitivity": round(self.sensitivity.value(), 6)}
            if self.choice()[0] is BACKGROUND
            else {}
        )

    def set_recipe(self, recipe: Recipe) -> None:
        if recipe.missing_value is not None:
            raise ValueError(
                "Separate takes only NaNs as missing. Remove missing_value from the file."
            )
        self.preset.value = recipe.task
        self.method.value = method_options(TASKS[recipe.task], recipe.settings)[0]
        self.sensitivity.setValue(recipe.settings.get("sensitivity", _SENSITIVITY.default))
        super().set_recipe(recipe)

    def on_method_changed(self) -> None:
        self._rows.show_row(self.sensitivity, bool(self.featured()))
        super().on_method_changed()

    def on_image_changed(self) -> None:
        image = self.image.value
        if image is not None:
            noisy = layers.link(image, "noisy") or image.ndim == 2
            self.preset.value = IMPULSE.name if noisy else BACKGROUND.name
        super().on_image_changed()

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        self._score = None
        low, high = self.image.value.contrast_limits
        return partial(_outputs, self.main_role(), _FAINT * (high - low))

    def on_finished(self, result: Any) -> None:
        super().on_finished(result)
        self._score = getattr(result, "score", None)
        if self._score is not None and result.settings["sensitivity"] != self.sensitivity.value():
            self._update_mask()

    def _update_mask(self) -> None:
        """Threshold the last run's score again; nothing is solved."""
        if self._score is None or self.run_layers is None or self._last is None:
            return
        sensitivity = round(self.sensitivity.value(), 6)
        threshold = score_threshold(sensitivity)
        self._last = dataclasses.replace(
            self._last, settings=self._last.settings | {"sensitivity": sensitivity}
        )
        for layer in self.run_layers.present:
            layer.metadata[layers.SETTINGS_KEY] = self._last.record()
            if layers.link(layer, "role") == _MASK:
                mask = Mapped(lambda score: score > threshold, np.uint8, self._score)
                layer.data = np.asarray(mask) if isinstance(self._score, np.ndarray) else mask
                layer.visible = True


def _outputs(role: str, faint: float, request: Request, result: Any) -> list[Output]:
    task = TASKS[request.recipe.task]
    low_rank, sparse = getattr(result, task.estimate), getattr(result, task.remainder or "")
    if request.reference is not None:
        residual = difference(low_rank, request.reference)
    else:  # what is neither low-rank nor clearly foreground
        residual = Mapped(
            lambda part: np.where(np.abs(part) < faint, part, 0), sparse.dtype, sparse
        )
        residual = np.asarray(residual) if isinstance(sparse, np.ndarray) else residual
    outputs = [
        Output(role, low_rank),
        Output.signed("foreground", sparse),
        Output.signed("residual", residual),
    ]
    return [*outputs, Output(_MASK, result.mask)] if task.has_mask else outputs
