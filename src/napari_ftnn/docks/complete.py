"""The Complete widget."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn._arrays import format_bytes
from napari_ftnn._types import Sliceable
from napari_ftnn.docks.live import LiveFill
from napari_ftnn.docks.solver import SolverPanel
from napari_ftnn.engine.budget import memory_budget
from napari_ftnn.engine.inputs import voxels_equal_to
from napari_ftnn.engine.job import method_options
from napari_ftnn.engine.task import Task
from napari_ftnn.io.matching import MATCH
from napari_ftnn.io.settings import MISSING_VALUE, Recipe
from napari_ftnn.parts import controls
from napari_ftnn.scene import layers, masks
from napari_ftnn.scene.results import Output, difference
from napari_ftnn.scene.solving import Request
from napari_ftnn.tasks.catalogue import COMPLETE

_EFFORT = COMPLETE.declared_options["effort"]
_MASK_KEY = "ftnn_missing"  # a mask that had to be resampled or drawn, kept to repeat the run
_LIVE_BYTES_PER_VOXEL = 16


class CompleteWidget(SolverPanel):
    """Fills in missing voxels."""

    tasks = (COMPLETE.name,)
    group = "complete"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.missing = controls.Choice(
            "How the missing voxels are marked. NaNs always count as missing.",
            {
                "mask": "from a mask layer",
                "nan": "where the image is NaN",
                "value": "where it has a value",
            },
        )
        self.mask = controls.LayerChoice(
            self.viewer, masks.is_region, "A Labels or Shapes layer that covers the missing voxels."
        )
        self.value = controls.OptionsForm(
            {"value": dataclasses.replace(MISSING_VALUE, default=0.0)}
        )
        self.method = controls.Choice(
            "ftnn+ is the most accurate. The others are the paper's method and its rivals.",
            {name: method.label for name, method in COMPLETE.methods.items()},
        )
        self.effort = controls.Choice(_EFFORT.help, {name: name for name in _EFFORT.choices})
        self.match = controls.OptionsForm({"match": MATCH})
        self.paint_button = self.button(
            "Paint a mask", "Add an empty mask layer, and take up the brush.", self.paint
        )
        self.live = controls.checkbox(
            "Live", "Fill the region again after each brush stroke on the mask."
        )
        self.live_fill: LiveFill | None = None
        self._used_mask: Layer | None = None
        self._laid_mask: list[Sliceable] = []
        self._rows = controls.Form(
            {
                "Image": self.image,
                "Missing": self.missing,
                "Mask": self.mask,
                "Value": self.value.controls["value"].native,
                "Reference": self.reference,
                "Method": self.method,
                "Effort": self.effort,
            }
        )
        self.missing.currentIndexChanged.connect(self._show_rows)
        for choice in (self.method, self.effort):
            choice.currentIndexChanged.connect(self.on_method_changed)
        for choice in (self.image, self.missing, self.mask):
            choice.currentIndexChanged.connect(self._leave_live)
        self.live.toggled.connect(self._on_live_toggled)
        self.viewer.layers.events.inserted.connect(self._on_layer_added, position="last")
        self.finish_layout([self._rows, controls.row(self.paint_button, self.live)], [self.match])

    def choice(self) -> tuple[Task, str]:
        return COMPLETE, self.method.value

    def featured(self) -> dict[str, Any]:
        return {"effort": self.effort.value} if self.method.value == "ftnn+" else {}

    def recipe(self) -> Recipe:
        value = self.value.values()["value"] if self.missing.value == "value" else None
        return dataclasses.replace(super().recipe(), missing_value=value)

    def set_recipe(self, recipe: Recipe) -> None:
        self.method.value = method_options(COMPLETE, recipe.settings)[0]
        self.effort.value = recipe.settings.get("effort", _EFFORT.default)
        if recipe.missing_value is not None:
            self.missing.value = "value"
            self.value.set_value("value", recipe.missing_value)
        elif self.missing.value == "value":
            self._preselect_mask()
        super().set_recipe(recipe)

    def on_method_changed(self) -> None:
        self._show_rows()
        super().on_method_changed()

    def on_image_changed(self) -> None:
        super().on_image_changed()
        self._preselect_mask()

    def _on_layer_added(self, event: Any) -> None:
        if (
            masks.is_region(event.value)
            and self.missing.value != "value"
            and not self.live.isChecked()
        ):
            self._preselect_mask()

    def _preselect_mask(self) -> None:
        """The image's own mask, or else the newest region that was not made for another image."""
        image = self.image.value
        candidates = [
            layer
            for layer in self.mask.values
            if image is not None and layers.link(layer, "image") in (None, layers.layer_id(image))
        ]
        own = [layer for layer in candidates if layers.link(layer, "role") == "mask"]
        self.mask.value = (own or candidates or [None])[-1]
        self.missing.value = "mask" if candidates else "nan"
        self._show_rows()

    def _show_rows(self) -> None:
        self._rows.show_row(self.mask, self.missing.value == "mask")
        self._rows.show_row(self.value.controls["value"].native, self.missing.value == "value")
        self._rows.show_row(self.effort, bool(self.featured()))

    def paint(self) -> None:
        self.mask.value = masks.start_region(self.viewer, layers.require(self.image.value))
        self.missing.value = "mask"

    def missing_reader(self, image: Layer) -> Callable[[], Sliceable] | None:
        self._used_mask, self._laid_mask = None, []
        if (value := self.recipe().missing_value) is not None:
            data = layers.snapshot(image)
            return lambda: voxels_equal_to(data, value)
        if self.missing.value == "nan":
            return None
        if self.mask.value is None:
            raise ValueError(
                "There is no mask layer. Press “Paint a mask”, or choose NaN or a value."
            )
        read = masks.mask_reader(self.mask.value, image, self.match.values()["match"])
        if masks.same_grid(self.mask.value, image) and self.mask.value.ndim == image.ndim:
            self._used_mask = self.mask.value
            return read
        laid = self._laid_mask

        def read_and_keep() -> Sliceable:
            laid[:] = [read()]
            return laid[0]

        return read_and_keep

    def missing_expression(self) -> str | None:
        if (
            self._laid_mask
            and self.run_layers
            and (layer := self.run_layers.shown.get("recovered"))
        ):
            layer.metadata[_MASK_KEY] = self._laid_mask[0]
            return f"viewer.layers[{layer.name!r}].metadata[{_MASK_KEY!r}]"
        mask = (
            self._used_mask
            if self.run_layers
            else self.mask.value
            if self.missing.value == "mask"
            else None
        )
        return None if mask is None else f"viewer.layers[{mask.name!r}].data"

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        return lambda request, result: _outputs(request, result.recovered)

    def on_finished(self, result: Any) -> None:
        super().on_finished(result)
        if not result.history and not result.stopped and isinstance(result.recovered, np.ndarray):
            self.say("There was nothing to fill in. Under “Missing”, say how the gaps are marked.")

    # Live inpainting.

    def run(self) -> None:
        self._leave_live()
        super().run()

    def shut_down(self) -> None:
        self._leave_live()
        super().shut_down()

    def _leave_live(self) -> None:
        self.live.setChecked(False)

    def _on_live_toggled(self, on: bool) -> None:
        if self.live_fill is not None:
            self.live_fill.close()
            self.live_fill = None
            self.say("")
        if on and not self.attempt(self._start_live):
            self._leave_live()

    def _start_live(self) -> None:
        image = layers.require(self.image.value)
        if self.runner.busy:
            raise ValueError("Live can start once this run has ended. Wait, or press Stop.")
        needed = _LIVE_BYTES_PER_VOXEL * int(np.prod(layers.full_data(image).shape))
        if needed > memory_budget(self.resources()["max_memory"]):
            raise ValueError(
                f"Live needs {format_bytes(needed)}, more than the budget. Use Run instead."
            )
        if self.missing.value != "mask" or not layers.is_labels(self.mask.value):
            self.live.blockSignals(True)  # choosing the new mask would switch Live off again
            self.paint()
            self.live.setChecked(True)
            self.live.blockSignals(False)
        self.begin(image, self.request()[1].recipe)
        self.plot.hide()
        self.on_scores({})
        self.live_fill = LiveFill(self, self.mask.value, self._live_request)
        self.live_fill.updated.connect(self._show_live)
        self.live_fill.message.connect(self.say)
        self.live_fill.failed.connect(self.complain)

    def _live_request(self) -> Request:
        request = self.request()[1]
        return dataclasses.replace(request, resources=(request.resources or {}) | {"out": None})

    def _show_live(self, recovered: Sliceable, request: Request) -> None:
        assert self.run_layers is not None
        first = not self.run_layers.shown
        low, high = self.image.value.contrast_limits
        residual = difference(recovered, _baseline(request), lazy=True)
        for output in (
            Output("residual", residual, (high - low) / 4, visible=False),
            Output("recovered", recovered),
        ):
            self.run_layers.show(output, request.recipe.record(), status="live")
        if first:  # the brush and the mask stay on top of the result
            self.run_layers.commit()
            mask, stack = self.mask.value, self.viewer.layers
            stack.move(stack.index(mask), len(stack))
            stack.selection.active = mask
            mask.visible, mask.contour = True, 1
            mask.mode = "paint"


def _baseline(request: Request) -> Sliceable:
    return request.data if request.reference is None else request.reference


def _outputs(request: Request, recovered: Sliceable) -> list[Output]:
    residual = Output.signed("residual", difference(recovered, _baseline(request)))
    return [Output("recovered", recovered), residual]
