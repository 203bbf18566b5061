"""The Separate (RPCA) dock, for background subtraction and impulse noise."""

from magicgui.widgets import FloatSlider
from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.dock import Dock
from napari_ftnn._gui.docks.parts.case_bar import CaseBar
from napari_ftnn._gui.docks.parts.clip_tools import ClipTools
from napari_ftnn._gui.docks.parts.run_controls import RunControls
from napari_ftnn._gui.docks.parts.save_button import Saver
from napari_ftnn._gui.docks.parts.zone_tools import ZoneTools
from napari_ftnn._gui.state import layers, masks
from napari_ftnn._gui.state.background_subtraction import (
    EMPTY_FRAME,
    SENSITIVITY,
    BackgroundSubtraction,
)
from napari_ftnn._gui.state.case import DEFAULT_METHOD, Case
from napari_ftnn._gui.state.separation import CLIP_OPTIONS, PRESETS, Separation
from napari_ftnn._tasks import BACKGROUND, IMPULSE, RPCA

_INTRODUCTION = (
    "Background subtraction: finds what moves in a clip. It also removes impulse noise. Press Run."
)
_IMAGE_TIP = "The clip, stack or colour image to work on."
_PRESET_TIP = "Find moving objects in a clip, or remove corrupted values from an image or volume."
_REFERENCE_TIP = "The undamaged image, to score the result. The solver never sees it."
_REGION_TIP = "A Shapes or Labels layer that marks the region to analyse."
_IGNORE_TIP = "A Shapes or Labels layer that marks where not to watch, such as a road or a screen."
_EMPTY_TIP = "A picture of the scene with nothing in it, if you have one."
_METHOD_TIP = "The first is recommended. The others are the paper's RPCA and its baselines."
# What the default method is called under each preset.
_DEFAULT_LABELS = {
    BACKGROUND.name: "Background model",
    IMPULSE.name: "ftnn+ on impulses",
}
_SPECIAL_PLANS = {BACKGROUND.name: BackgroundSubtraction}


class SeparateWidget(Dock):
    """The dock that splits a stack into a background and a sparse foreground."""

    title = "Separate"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        context = self.context
        bind, choice = context.bind, context.layer_choice

        self.case_bar = CaseBar(context)
        self.image = choice("image", "Image", _IMAGE_TIP, layers.is_image)
        self.preset = bind(controls.Choice("Preset", _PRESET_TIP, PRESETS), "preset")
        self.reference = choice("reference", "Reference", _REFERENCE_TIP, layers.is_image)
        self.region = choice("region", "Region", _REGION_TIP, masks.is_region, "everywhere")
        self.ignore = choice("ignore", "Ignore", _IGNORE_TIP, masks.is_region, "nothing")
        self.empty = choice("empty", "Empty scene", _EMPTY_TIP, _is_picture, "automatic")
        self.empty_frame = bind(controls.control_for(EMPTY_FRAME), "empty_frame")
        self.footage, self.camera, self.shadows = (
            bind(controls.control_for(BACKGROUND.declared_options[name]), CLIP_OPTIONS[name])
            for name in ("preset", "camera", "shadows")
        )
        clip_controls = [self.footage, self.camera, self.region, self.ignore]
        clip_controls += [self.empty, self.empty_frame, self.shadows]
        self._data = controls.Form(self.image, self.preset, self.reference, *clip_controls)
        self.draw_button = context.button(
            "Draw a region", "Add a Shapes layer for the region to analyse.", self.draw_region
        )

        methods = {DEFAULT_METHOD: _DEFAULT_LABELS[context.case.preset]}
        methods |= {name: method.label for name, method in RPCA.methods.items()}
        self.method = bind(controls.Choice("Method", _METHOD_TIP, methods), "separation_method")
        self.solver = RunControls(context, _plan_for, self.method)
        self.run_button = self.solver.run_button
        self.zones = ZoneTools(context)
        self.run_button.pressed.connect(self.zones.pass_on)  # in case that is still to come

        slider = FloatSlider(label=SENSITIVITY.label, min=0, max=1, step=0.01)
        self.sensitivity = bind(controls.with_tip(slider, SENSITIVITY.help), "sensitivity")
        self._threshold = controls.Form(self.sensitivity)
        self.saver = Saver(context, self._save)
        self.tools = ClipTools(context, self.saver)

        context.refreshed.connect(self._show_what_applies)
        self.lay_out(
            _INTRODUCTION,
            self.case_bar,
            self._data,
            controls.row(self.draw_button, self.zones.button),
            controls.row(self.run_button, self.stop_button),
            self.solver.forecast,
            controls.heading("Inspect and save"),
            self._threshold,
            self.solver.views,
            controls.row(self.saver.button, self.tools.export),
            self.solver.scores,
            self.tools,
            self.solver.advanced,
        )

    def _show_what_applies(self) -> None:
        """Show only the controls that the current plan uses, and name its default method."""
        case = self.context.case
        used = _plan_for(case).controls
        self.region.visible = self.ignore.visible = "region" in used
        self.footage.visible = self.camera.visible = "camera" in used
        self.draw_button.setVisible("region" in used)
        self.zones.button.setVisible("region" in used)
        self.empty.visible = "empty" in used and any(map(_is_picture, self.viewer.layers))
        self.empty_frame.visible = "empty" in used and case.empty is None
        self.shadows.visible = "shadows" in used
        self._threshold.visible = "sensitivity" in used
        self.tools.export.visible = "export" in used
        self.reference.visible = "reference" in used or case.reference is not None
        self.method.native.setItemText(0, _DEFAULT_LABELS[case.preset])

    def draw_region(self) -> None:
        """Add a Shapes layer on which to draw the region to analyse."""
        case = self.context.case
        case.region = masks.start_picture_region(self.viewer, layers.require(case.image))
        self.context.status.show_message(
            "Click around the region, double-click to finish, then press Run."
        )

    def _save(self) -> None:
        if self.tools.mask is not None:
            self.tools.save(self.tools.mask)
        else:
            rounded = self.solver.source_type.value
            self.saver.save_layer(self.solver.result, work=Separation.work, source_type=rounded)


def _plan_for(case: Case) -> Separation:
    """Return the plan for the task that the case's preset and method select."""
    return _SPECIAL_PLANS.get(Separation(case).task.name, Separation)(case)


def _is_picture(layer: Layer) -> bool:
    return layers.is_image(layer) and layer.ndim == 2
