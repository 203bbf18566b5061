"""The Mask / corrupt widget."""

import dataclasses
from functools import partial

from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn._mailbox import Mailbox
from napari_ftnn._types import Array, Mask
from napari_ftnn.docks.dock import LayerChoice
from napari_ftnn.docks.recipes import RecipeDock
from napari_ftnn.io.matching import MATCH
from napari_ftnn.parts import controls
from napari_ftnn.parts.panel import folded
from napari_ftnn.scene import layers, masks, results
from napari_ftnn.scene.results import Output, RunLayers
from napari_ftnn.tasks.damage import NOISES, REGION, Damage
from napari_ftnn.tasks.recipes import DEGRADE, Recipe

# Each kind's label, and the settings that it uses.
_KINDS = {
    "random": ("remove random voxels", ("sampling_rate", "seed")),
    "slices": ("remove whole slices", ("sampling_rate", "seed")),
    "tubes": ("remove tubes", ("sampling_rate", "size", "seed")),
    "blocks": ("remove blocks", ("sampling_rate", "size", "seed")),
    "stripes": ("remove stripes", ("sampling_rate", "size", "seed")),
    REGION: ("remove a region I mark", ("through_slices",)),
    "salt_pepper": ("add salt and pepper", ("amount", "seed")),
    "impulse": ("add random impulses", ("amount", "seed")),
    "gaussian": ("add Gaussian noise", ("amount", "seed")),
}


def _is_pristine(layer: Layer | None) -> bool:
    return layers.is_input(layer) and layers.link(layer, "role") != "damaged"


class DamageWidget(RecipeDock):
    """Makes a damaged copy of an image, and its mask."""

    introduction = "Damages a copy of a sound image, to try a repair on. Press Apply."
    tasks = (DEGRADE,)

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        declared = Damage.declared()
        self.image = self.image_choice("The image to damage. It is left as it is.", _is_pristine)
        labels = {kind: label for kind, (label, _) in _KINDS.items()}
        self.kind = controls.Choice("Damage", declared.pop("kind").help, labels)
        self.region = LayerChoice(
            self, "Region", "The Labels or Shapes layer that marks the region.", masks.is_region
        )
        axis = dataclasses.replace(declared.pop("axis"), default=None)
        self.form = controls.OptionsForm(declared)
        self.extras = controls.OptionsForm({"axis": axis, "match": MATCH})
        self.keep = controls.checkbox(
            "Keep earlier results", "Add new layers, in place of updating the last ones."
        )
        self.paint_button = self.button(
            "Paint a region",
            "Add a Labels layer, and take up the brush.",
            partial(self.start_region, False),
        )
        self.draw_button = self.button(
            "Draw a region",
            "Add a Shapes layer, and take up the polygon tool.",
            partial(self.start_region, True),
        )
        self.apply_button = self.button(
            "Apply", "Add the damaged image and its mask.", self.apply, idle_only=True
        )
        self.run_layers: RunLayers | None = None
        self._python: str | None = None
        for control in (self.region, self.kind, self.image):
            self.form.insert(0, control)
        self.advanced = folded(self.extras, self.keep, self.recipe_buttons(self.as_python))
        self.assemble(
            self.form,
            controls.row(self.paint_button, self.draw_button),
            controls.row(self.apply_button, self.stop_button, self.save_result_button),
            self.bar,
            self.status,
            self.advanced,
        )
        self.kind.changed.connect(self._on_kind_changed)
        self._on_kind_changed()

    def _on_kind_changed(self) -> None:
        self.form.show_only(_KINDS[self.kind.value][1])
        self.form.set_value("sampling_rate", Damage(kind=self.kind.value).kept)
        self.region.visible = self.kind.value == REGION
        if self.region.value is None:
            self.region.suggest(masks.likeliest(self.viewer, self.image.value, needed=True))

    def start_region(self, shapes: bool) -> None:
        image = layers.require(self.image.value)
        self.region.pick(masks.start_region(self.viewer, image, shapes=shapes))
        self.kind.value = REGION
        self.say("Mark the region on the image, then press Apply.")

    def result(self) -> Layer | None:
        return results.latest(self.viewer, self.image.value, "damage").get("damaged")

    def recipe(self) -> Recipe:
        axis = {
            name: value for name, value in self.extras.values(["axis"]).items() if value is not None
        }
        return Recipe(
            DEGRADE, {"kind": self.kind.value} | self.form.values(_KINDS[self.kind.value][1]) | axis
        )

    def set_recipe(self, recipe: Recipe) -> None:
        self.kind.value = Damage(**recipe.settings).kind
        self.form.set_values(recipe.settings)
        self.extras.set_value("axis", recipe.settings.get("axis"))

    def as_python(self) -> str:
        if self._python is None:
            raise ValueError("There is no damage to repeat yet. Press Apply first.")
        return self._python

    def apply(self) -> None:
        image = layers.require(self.image.value)
        damage = Damage.from_mapping(
            {"axis": layers.slice_axis(image)} | self.recipe().settings, DEGRADE
        )
        read_region = None
        if damage.kind == REGION:
            if self.region.value is None:
                raise ValueError(
                    "There is no region yet. Press “Paint a region” or “Draw a region”."
                )
            read_region = masks.mask_reader(self.region.value, image, self.extras.values()["match"])
        reference = (
            layers.link(image, "reference") if layers.link(image, "role") == "damaged" else None
        )
        self.run_layers = RunLayers(
            self.viewer,
            image,
            "damage",
            keep=self.keep.value,
            inputs=[self.region.value if damage.kind == REGION else None],
            links={"reference": reference or layers.layer_id(image)},
        )
        data, channel = layers.snapshot(image), layers.channel_axis(image)
        source = layers.expression(image)

        def work(mailbox: Mailbox) -> None:
            mailbox.post(
                self._show,
                damage,
                source,
                channel,
                *damage.apply(data, channel, read_region and read_region()),
            )

        self.say("")
        self.runner.start(work)

    def _show(
        self, damage: Damage, source: str, channel: int | None, damaged: Array, mask: Mask
    ) -> None:
        assert self.run_layers is not None
        record = Recipe(DEGRADE, dataclasses.asdict(damage)).record()
        noisy = damage.kind in NOISES
        image = self.run_layers.show(Output("damaged", damaged), record, noisy=noisy)
        if image is None:
            return
        # A scattered mask would hide the picture.
        solid = not noisy and damage.kind != "random"
        flags = self.run_layers.show(
            Output("mask", mask, visible=solid), record, image=layers.layer_id(image)
        )
        self.run_layers.commit()
        self.viewer.layers.selection.active = image
        self._python = _python(damage, source, channel, layers.expression(flags))
        verb = "Replaced" if noisy else "Removed"
        done = (
            "Added noise"
            if damage.kind == "gaussian"
            else f"{verb} {mask.mean():.1%} of the voxels"
        )
        self.say(f"{done}. Now run {'Separate' if noisy else 'Complete'}.")


def _python(damage: Damage, source: str, channel: int | None, region: str) -> str:
    lines = ["import numpy as np", "import napari_ftnn as ft", "", f"data = {source}"]
    if damage.kind in NOISES:
        lines += [
            f"damaged = ft.degrade.add_noise(data, {damage.kind!r}, "
            f"amount={damage.amount}, seed={damage.seed})"
        ]
    else:
        shape, spread = (
            ("data.shape", "") if channel is None else ("data.shape[:-1]", "[..., None]")
        )
        made = (
            f"ft.degrade.missing_mask({shape}, {damage.kind!r}, sampling_rate={damage.kept}, "
            f"size={damage.size}, axis={damage.axis}, seed={damage.seed})"
        )
        lines += [f"missing = {f'{region} != 0' if damage.kind == REGION else made}"]
        lines += [f"damaged = np.where(missing{spread}, np.nan, data)"]
    return "\n".join([*lines, ""])
