"""The Complete widget."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn._arrays import viewable
from napari_ftnn._types import Mask
from napari_ftnn.docks.dock import LayerChoice
from napari_ftnn.docks.live import LiveFill
from napari_ftnn.docks.mask_tools import MaskTools
from napari_ftnn.docks.scan_tools import ScanTools
from napari_ftnn.docks.solver import SolverDock
from napari_ftnn.engine.inputs import voxels_equal_to
from napari_ftnn.engine.job import method_options, task_options
from napari_ftnn.engine.task import Task
from napari_ftnn.imaging.holes import grown
from napari_ftnn.io.masks import only_labels, parse_labels
from napari_ftnn.parts import controls
from napari_ftnn.scene import layers, masks
from napari_ftnn.scene.results import Output, difference
from napari_ftnn.scene.solving import Reader, Request
from napari_ftnn.tasks.catalogue import COMPLETE
from napari_ftnn.tasks.recipes import MISSING_VALUE, Recipe

_VALUE = dataclasses.replace(MISSING_VALUE, default=0.0)
_FILL = COMPLETE.declared_options["fill"]
_FILLS = {"smooth": "smooth: the least error", "natural": "natural: like tissue"}
_GUIDE_TIP = "Another scan of the same anatomy that is sound in the hole, such as a T1 for a T2."
_MARKS = {
    "mask": "from a mask layer",
    "nan": "where the image is NaN",
    "value": "where it has a value",
}


class CompleteWidget(SolverDock):
    """Fills in missing voxels."""

    introduction = (
        "Inpaints a lesion, an artefact or lost voxels. Paint or choose a mask, then press Run."
    )
    tasks = (COMPLETE.name,)
    group = "complete"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.missing = controls.Choice(
            "Missing", "How the missing voxels are marked. NaNs always count as missing.", _MARKS
        )
        self.mask = LayerChoice(
            self,
            "Mask",
            "A Labels or Shapes layer that covers the missing voxels.",
            masks.is_region,
        )
        self.value = controls.control_for(_VALUE)
        self.method = controls.Choice(
            "Method",
            "ftnn+ is the most accurate. The others are the paper's method and its rivals.",
            {name: method.label for name, method in COMPLETE.methods.items()},
        )
        self.fill = controls.Choice(_FILL.label, _FILL.help, _FILLS)
        self.invented = controls.note("A natural fill is invented tissue. It is not for diagnosis.")
        self.uncertainty = controls.control_for(COMPLETE.declared_options["uncertainty"])
        self.guides = [
            LayerChoice(self, label, _GUIDE_TIP, layers.is_image)
            for label in ("Guide", "Guide 2", "Guide 3", "Guide 4")
        ]
        self.masking = MaskTools(self)
        self.paint_button = self.button(
            "Paint a mask", "Take up the brush, on a new mask if there is none.", self.paint
        )
        self.live = controls.checkbox(
            "Live", "Fill the region again after each brush stroke on the mask."
        )
        self.live_fill: LiveFill | None = None
        self.tools = ScanTools(self, self.to_fill)
        self._rows = controls.Form(
            *(self.image, self.missing, self.mask, self.value, self.masking.labels),
            *(self.masking.margin, self.fill, *self.guides, self.reference),
        )
        for control in (
            self.fill,
            self.uncertainty,
            *self.guides,
            self.masking.labels,
            self.masking.grow,
        ):
            control.changed.connect(self._on_filling_changed)
        for choice in (self.image, self.missing, self.mask):
            choice.changed.connect(self._on_choice_changed)
        self.live.changed.connect(self._on_live_toggled)
        self.listen(self.viewer.layers.events.inserted, self._on_layer_added)
        self.finish_layout(
            [
                self._rows,
                self.invented,
                controls.row(self.paint_button, self.masking.spot_button, self.live),
                controls.row(self.tools.brush, self.uncertainty),
            ],
            [self.tools.views],
            [],
        )
        self._on_filling_changed()

    def choice(self) -> tuple[Task, str]:
        return COMPLETE, self.method.value

    def featured(self) -> dict[str, Any]:
        grow, uncertainty = self.masking.grow.value, self.uncertainty.value
        return {"fill": self.fill.value, "grow": grow, "uncertainty": uncertainty}

    def recipe(self) -> Recipe:
        value = controls.checked(self.value, _VALUE) if self.missing.value == "value" else None
        return dataclasses.replace(super().recipe(), missing_value=value)

    def set_recipe(self, recipe: Recipe) -> None:
        self.method.value = method_options(COMPLETE, recipe.settings)[0]
        filling = task_options(COMPLETE, recipe.settings)
        self.fill.value, self.uncertainty.value = filling.fill, filling.uncertainty
        self.masking.grow.value = filling.grow
        if recipe.missing_value is not None:
            self.missing.pick("value")
            self.value.value = str(recipe.missing_value)
        elif self.missing.value == "value":
            self.missing.picked = False
            self._suggest_mask()
        super().set_recipe(recipe)

    def on_image_changed(self) -> None:
        super().on_image_changed()
        if not masks.may_be_for(self.mask.value, self.image.value):
            self.mask.picked = False
        self._suggest_mask()

    def _on_layer_added(self, event: Any) -> None:
        if self.mask.value is None and masks.is_region(event.value):
            self._suggest_mask()
        self._show_guides()

    def _suggest_mask(self) -> None:
        image = self.image.value
        gaps = image is not None and layers.has_gaps(image)
        self.mask.suggest(masks.likeliest(self.viewer, image, needed=not gaps))
        self.missing.suggest("nan" if gaps and self.mask.value is None else "mask")
        self._on_choice_changed()

    def _on_choice_changed(self) -> None:
        if self.live_fill is not None and not self.live_fill.follows_the_choices():
            self.live.value = False
        self.mask.visible = self.missing.value == "mask"
        self.value.visible = self.missing.value == "value"
        self.tools.follow(self.image.value, self.mask.value)
        self.masking.follow(
            self.image.value, self.mask.value if self.missing.value == "mask" else None
        )
        self._show_guides()

    def _on_filling_changed(self) -> None:
        self.invented.setVisible(self.fill.value == "natural")
        self._show_guides()
        self.update_forecast()
        if self.live_fill is not None:
            self.live_fill.start_over()

    def _show_guides(self) -> None:
        """Those that are chosen, and one more if there is another image to choose."""
        taken = [self.image.value, self.reference.value, *(guide.value for guide in self.guides)]
        offer = any(layers.is_input(x) and x not in taken for x in self.viewer.layers)
        for guide in self.guides:
            guide.visible = guide.value is not None or offer
            offer = offer and guide.value is not None

    def paint(self) -> None:
        image, mask = layers.require(self.image.value), self.mask.value
        self.inspector.close_wipe()
        if not (layers.link(mask, "role") == "region" and layers.is_labels(mask)):
            mask, self.masking.labels.value = masks.start_region(self.viewer, image), ""
        masks.take_up_brush(self.viewer, mask)
        self.mask.pick(mask)
        self.missing.suggest("mask") if self.missing.value == "mask" else self.missing.pick("mask")
        self.say("Paint over what should be filled, then press Run.")

    def readers(self, image: Layer) -> dict[str, Reader]:
        chosen = [guide.value for guide in self.guides if guide.value is not None]
        if any(guide in (image, self.reference.value) for guide in chosen):
            raise ValueError("A guide must be another scan than the image or its reference.")
        guides = [masks.reader(guide, image, self.match.value) for guide in chosen]
        readers = {
            "missing": self._mask_reader(image),
            "guide": guides and (lambda: [read() for read in guides]),
        }
        return {name: read for name, read in readers.items() if callable(read)}

    def _mask_reader(self, image: Layer) -> Reader | None:
        if (value := self.recipe().missing_value) is not None:
            data = layers.snapshot(image)
            return lambda: voxels_equal_to(data, value)
        if self.missing.value == "nan" or self.mask.value is None:
            return None
        wanted = parse_labels(self.masking.labels.value * layers.is_labels(self.mask.value))
        read = masks.mask_reader(self.mask.value, image, self.match.value)
        return lambda: only_labels(read(), wanted)

    def to_fill(self) -> Callable[[], Mask]:
        """Capture the choices; the returned function, fit for a worker, gives what Run fills."""
        image = layers.require(self.image.value)
        data, read, job = layers.full_data(image), self._mask_reader(image), self.job(image)

        def flags() -> Mask:
            marked = np.isnan(np.asarray(data)) if read is None else np.asarray(read()) != 0
            return grown(marked, job.filling.grow, job.growth_spacing)

        return flags

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        return partial(_outputs, self.image.value.rgb)

    def on_finished(self, result: Any) -> None:
        super().on_finished(result)
        if _nothing_filled(result) and not result.stopped:
            self.say(
                "There was nothing to fill in. Press “Paint a mask”, or say under “Missing” how "
                "the gaps are marked."
            )

    def run(self) -> None:
        self.live.value = False
        super().run()

    def stop(self) -> None:
        self.live.value = False
        super().stop()

    def on_closed(self) -> None:
        self.live.value = False
        super().on_closed()
        self.tools.close()
        self.masking.close()

    def laid_out(self) -> list[Layer]:
        # A hidden mask cannot be painted.
        return super().laid_out() + [self.mask.value] * (self.live_fill is not None)

    def _on_live_toggled(self, on: bool) -> None:
        ended, self.live_fill = self.live_fill, None
        if ended is not None:
            ended.close()
            self.say("")
        if on and not self.attempt(self._start_live):
            self.live.value = False

    def _start_live(self) -> None:
        layers.require(self.image.value)
        if self.runner.busy:
            raise ValueError("Live can start once this run has ended. Wait, or press Stop.")
        if self.missing.value != "mask" or not layers.is_labels(self.mask.value):
            self.paint()
        self.live_fill = LiveFill(self)


def _nothing_filled(result: Any) -> bool:
    return not result.history and isinstance(result.recovered, np.ndarray)


def _outputs(rgb: bool, request: Request, result: Any) -> list[Output]:
    if _nothing_filled(result):
        return []
    baseline = request.data if request.reference is None else request.reference
    residual = Output.measure("residual", difference(result.recovered, baseline))
    outputs = [Output("recovered", result.recovered), residual]
    if result.uncertainty is not None:
        spread = result.uncertainty
        if rgb:
            spread = viewable(spread).max(axis=-1)  # a colour bar needs one value
        outputs.append(Output.measure("uncertainty", spread, signed=False, visible=True))
    return outputs
