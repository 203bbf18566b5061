"""The Mask / corrupt dock, which makes test data."""

import dataclasses
from collections.abc import Callable
from functools import partial

from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn._damage import DEGRADE, FAULTS, IMPULSES, NOISES, REGION, Damage
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.panel import advanced_section
from napari_ftnn._gui.docks.dock import Dock
from napari_ftnn._gui.docks.parts.save_button import Saver
from napari_ftnn._gui.docks.parts.settings_buttons import SettingsButtons
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.result_layers import Output, RunLayers
from napari_ftnn._io.alignment import MATCH
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.types import Array, Mask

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
    "rician": ("add Rician noise, as in MRI", ("amount", "seed")),
    "poisson": ("add Poisson noise, as in a camera", ("amount", "seed")),
    "blank_slices": ("blank some slices", ("amount", "seed")),
    "dimmed_slices": ("dim some slices", ("amount", "seed")),
    "spikes": ("add stripes from k-space spikes", ("amount", "seed")),
    "zippers": ("add zippers", ("amount", "seed")),
    "lines": ("add dead and bright lines", ("amount", "seed")),
    "flat_blocks": ("add lost blocks", ("amount", "seed")),
    "hot_pixels": ("add hot pixels", ("amount", "seed")),
}
_FEW_HOT_PIXELS = 0.003  # the usual amount would be far beyond any sensor's
# The docks that undo a damage: their titles, and their names in napari's menu.
_DOCKS = {"Complete": "Complete", "Restore": "Restore", "Separate": "Separate (RPCA)"}
_INTRODUCTION = "Damages a copy of an image, to test a repair on. Press Apply."
_IMAGE_TIP = "The image to damage. It is left as it is."
_REGION_TIP = "The Labels or Shapes layer that marks the region."


class DamageWidget(Dock):
    """The dock that makes a damaged copy of an image, and its mask."""

    title = "Mask"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        context, declared = self.context, Damage.declared()
        self.image = context.layer_choice("undamaged_image", "Image", _IMAGE_TIP, layers.is_image)
        labels = {kind: label for kind, (label, _) in _KINDS.items()}
        self.kind = controls.Choice("Damage", declared.pop("kind").help, labels)
        context.bind(self.kind, "damage kind", carried=True)
        self.region = context.layer_choice("damage_region", "Region", _REGION_TIP, masks.is_region)
        axis = dataclasses.replace(declared.pop("axis"), default=None)
        self.form = controls.OptionsForm(declared)
        self.form.set_value("sampling_rate", Damage().kept)
        self.extras = controls.OptionsForm({"axis": axis, "match": MATCH})
        for name, control in (self.form.controls | self.extras.controls).items():
            context.bind(control, f"damage {name}", carried=name in declared)
        for control in (self.region, self.kind, self.image):
            self.form.insert(0, control)
        self.paint_button = context.button(
            "Paint a region",
            "Add a Labels layer, and select the brush.",
            partial(self.start_region, False),
        )
        self.draw_button = context.button(
            "Draw a region",
            "Add a Shapes layer, and select the polygon tool.",
            partial(self.start_region, True),
        )
        self.apply_button = context.button(
            "Apply", "Add the damaged image and its mask.", self.apply, idle_only=True
        )
        self.repair_button = context.button(
            "Open Complete", "Open the dock that undoes this damage.", self._open_repair
        )
        self.saver = Saver(context, self._save)
        self.keep = controls.checkbox(
            "Keep earlier results", "Add new layers, instead of updating the last ones."
        )
        context.bind(self.keep, "damage keep", carried=True)
        self.configs = SettingsButtons(
            context, (DEGRADE.name,), self.config, self._load, self._as_python
        )
        self.advanced = advanced_section(self.extras, self.keep, self.configs)

        self.kind.changed.connect(self._on_kind_chosen)
        context.refreshed.connect(self._show_what_applies)
        self.lay_out(
            _INTRODUCTION,
            self.form,
            controls.row(self.paint_button, self.draw_button),
            controls.row(self.apply_button, self.stop_button, self.saver.button),
            self.repair_button,
            self.advanced,
        )

    def _on_kind_chosen(self) -> None:
        self.form.set_value("sampling_rate", Damage(kind=self.kind.value).kept)
        if self.kind.value == "hot_pixels":
            self.form.set_value("amount", _FEW_HOT_PIXELS)
        elif self.form.controls["amount"].value == str(_FEW_HOT_PIXELS):
            self.form.set_value("amount", Damage().amount)

    def _show_what_applies(self) -> None:
        self.form.show_only(_KINDS[self.kind.value][1])
        self.region.visible = self.kind.value == REGION
        repair = layers.link(self._damaged(), "repair")
        self.repair_button.setVisible(repair is not None)
        self.repair_button.setText(f"Open {repair}")

    def _open_repair(self) -> None:
        name = _DOCKS[layers.link(self._damaged(), "repair")]
        dock = self.viewer.window.add_plugin_dock_widget("napari-ftnn", name, tabify=True)[0]
        dock.show()
        dock.raise_()

    def start_region(self, shapes: bool) -> None:
        """Add a Shapes or Labels layer on which to mark the region to remove."""
        image = layers.require(self.image.value)
        self.context.case.damage_region = masks.start_region(self.viewer, image, shapes=shapes)
        self.kind.value = REGION
        self.context.status.show_message("Mark the region on the image, then press Apply.")

    def _damaged(self) -> Layer | None:
        return self.context.case.results("damage", self.image.value).get("damaged")

    def _save(self) -> None:
        self.saver.save_layer(self._damaged())

    def config(self) -> RunConfig:
        """Return the controls' values as a run configuration."""
        axis = {
            name: value for name, value in self.extras.values(["axis"]).items() if value is not None
        }
        return RunConfig(
            DEGRADE.name,
            {"kind": self.kind.value} | self.form.values(_KINDS[self.kind.value][1]) | axis,
        )

    def _load(self, config: RunConfig) -> None:
        self.kind.value = Damage(**config.settings).kind
        self.form.set_values(config.settings)
        self.extras.set_value("axis", config.settings.get("axis"))

    def _as_python(self) -> str:
        if (python := layers.link(self._damaged(), "python")) is None:
            raise ValueError("There is no damage to repeat yet. Press Apply first.")
        return str(python)

    def apply(self) -> None:
        """Damage a copy of the image in a worker, and add it with its mask."""
        image = layers.require(self.image.value)
        damage = Damage.from_mapping(
            {"axis": layers.slice_axis(image)} | self.config().settings, DEGRADE.name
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
        run_layers = RunLayers(
            self.viewer,
            image,
            "damage",
            keep=self.keep.value,
            inputs=[self.region.value if damage.kind == REGION else None],
            links={"reference": reference or layers.layer_id(image)},
        )
        data, channel = layers.snapshot(image), layers.channel_axis(image)
        python = partial(_python, damage, layers.expression(image), channel)
        show = partial(self._show, self.context.case, run_layers, damage, python)

        def work(mailbox: Mailbox) -> None:
            mailbox.post(show, *damage.apply(data, channel, read_region and read_region()))

        self.context.status.show_message("")
        self.runner.start(work)

    def _show(
        self,
        case: Case,
        run_layers: RunLayers,
        damage: Damage,
        python: Callable[[str], str],
        damaged: Array,
        mask: Mask,
    ) -> None:
        """Add the damaged image and its mask, and make that image the case's input."""
        record = RunConfig(DEGRADE.name, dataclasses.asdict(damage)).record()
        noisy, repair = damage.kind in IMPULSES, _dock_that_undoes(damage.kind)
        if case is self.context.case:
            self.context.restore_view()  # a comparison was of the earlier damage
        image = run_layers.show(Output("damaged", damaged), record, noisy=noisy, repair=repair)
        if image is None:
            return
        # A scattered mask would hide the picture, and the others would hide the damage.
        solid = repair == "Complete" and damage.kind != "random"
        flags = run_layers.show(
            Output("mask", mask, visible=solid), record, image=layers.layer_id(image)
        )
        run_layers.commit()
        run_layers.note(python=python(layers.expression(flags)))
        self.context.cases.present(case, run_layers, [flags if solid else None])
        case.image = image
        case.forget("mask", "missing", "preset", "reference", "known_damage", "find_damage")
        if case is self.context.case:
            self.viewer.layers.selection.active = image
        done = (
            f"{'Removed' if repair == 'Complete' else 'Replaced'} {mask.mean():.1%} of the voxels"
        )
        if damage.kind in NOISES and not noisy:
            done = "Added noise"
        self.context.status.show_message(f"{done}. Now run {repair}.")


def _dock_that_undoes(kind: str) -> str:
    if kind in IMPULSES:
        return "Separate"
    return "Restore" if kind in (*NOISES, *FAULTS) else "Complete"


def _python(damage: Damage, source: str, channel: int | None, region: str) -> str:
    """Return Python code that repeats the damage. `source` and `region` are expressions."""
    lines = ["import numpy as np", "import napari_ftnn as ft", "", f"data = {source}"]
    if damage.kind in NOISES:
        lines += [
            f"damaged = ft.degrade.add_noise(data, {damage.kind!r}, "
            f"amount={damage.amount}, seed={damage.seed})"
        ]
    elif damage.kind in FAULTS:
        lines += [
            f"damaged = ft.degrade.add_damage(data, {damage.kind!r}, amount={damage.amount}, "
            f"axis={damage.axis}, channel_axis={channel}, seed={damage.seed})"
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
