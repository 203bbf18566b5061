"""The Restore dock, for noise and damage that nobody marked."""

from magicgui.widgets import FloatSlider
from napari.viewer import Viewer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.dock import Dock
from napari_ftnn._gui.docks.parts.case_bar import CaseBar
from napari_ftnn._gui.docks.parts.findings_list import FindingsList
from napari_ftnn._gui.docks.parts.run_controls import RunControls
from napari_ftnn._gui.docks.parts.save_button import Saver
from napari_ftnn._gui.docks.parts.strength_trial import StrengthTrial
from napari_ftnn._gui.state import layers, masks
from napari_ftnn._gui.state.restoration import DAMAGE, Restoration, add_absent_sections
from napari_ftnn._tasks import RESTORE

_INTRODUCTION = "Finds noise and damage, repairs them, and says what it found. Press Run."
_IMAGE_TIP = "The picture, stack or series to work on."
_REFERENCE_TIP = "The undamaged image, to score the result. The solver never sees it."
_MASK_TIP = "A Labels or Shapes layer that marks damage which you know of. It is filled too."
_NOISES = {
    "auto": "measure it",
    "gaussian": "Gaussian",
    "rician": "Rician: magnitude MRI",
    "poisson": "Poisson: grows with the light",
    "none": "leave it: repair only damage",
}
_EXPORTS = {"recovered": "the result", "removed": "the removed part", DAMAGE: "the damage"}


class RestoreWidget(Dock):
    """The dock that finds and repairs noise and damage."""

    title = "Restore"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        context, declared = self.context, RESTORE.declared_options
        bind, choice = context.bind, context.layer_choice

        self.case_bar = CaseBar(context)
        self.image = choice("image", "Image", _IMAGE_TIP, layers.is_image)
        self.reference = choice("reference", "Reference", _REFERENCE_TIP, layers.is_image)
        self.noise = bind(controls.Choice("Noise", declared["noise"].help, _NOISES), "noise")
        slider = FloatSlider(label="Strength", min=0, max=declared["strength"].high, step=0.05)
        self.strength = bind(controls.with_tip(slider, declared["strength"].help), "strength")
        self.mask = choice("known_damage", "Mask", _MASK_TIP, masks.is_region)
        self.find_damage = bind(controls.control_for(declared["find_damage"]), "find_damage")
        self._data = controls.Form(
            self.image, self.reference, self.noise, self.strength, self.mask, self.find_damage
        )

        self.solver = RunControls(context, Restoration)
        self.run_button = self.solver.run_button
        self.solver.starting.connect(lambda: add_absent_sections(self.viewer, context.case))
        self.trial = StrengthTrial(context, self.solver)
        self.strength.changed.connect(self.trial.follow)
        self.findings = FindingsList(context)
        self.export = bind(controls.Choice("", "What to save.", _EXPORTS), "restore export")
        self.saver = Saver(context, self._save)

        context.refreshed.connect(self._show_what_applies)
        self.lay_out(
            _INTRODUCTION,
            self.case_bar,
            self._data,
            controls.row(self.run_button, self.stop_button, self.trial.button),
            self.solver.forecast,
            controls.heading("Inspect and save"),
            self.findings,
            self.solver.views,
            controls.row(self.saver.button, self.export),
            self.solver.scores,
            self.solver.advanced,
        )

    def _show_what_applies(self) -> None:
        """Show only the controls that apply to the current choices."""
        case = self.context.case
        others = any(layers.is_input(x) and x is not case.image for x in self.viewer.layers)
        self.reference.visible = others or case.reference is not None
        self.mask.visible = any(map(masks.is_region, self.viewer.layers))
        self.strength.enabled = case.noise != "none"

    def _save(self) -> None:
        plan, role = self.solver.plan, self.export.value
        if role == "recovered":
            rounded = self.solver.source_type.value
            self.saver.save_layer(self.solver.result, work=plan.work, source_type=rounded)
        else:
            self.saver.save_layer(
                self.findings.layer if role == DAMAGE else plan.results().get(role)
            )
