"""The Complete dock, for inpainting."""

from napari.viewer import Viewer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.dock import Dock
from napari_ftnn._gui.docks.parts.case_bar import CaseBar
from napari_ftnn._gui.docks.parts.live import Live
from napari_ftnn._gui.docks.parts.mask_tools import MaskTools
from napari_ftnn._gui.docks.parts.run_controls import RunControls
from napari_ftnn._gui.docks.parts.save_button import Saver
from napari_ftnn._gui.docks.parts.scan_tools import ScanTools
from napari_ftnn._gui.state import layers, masks
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.cases import PAINTED_MASK
from napari_ftnn._gui.state.completion import THRESHOLD, VALUE, Completion
from napari_ftnn._tasks import COMPLETE

_INTRODUCTION = (
    "Inpaints a lesion, an artefact or lost voxels. Paint or choose a mask, then press Run."
)
_IMAGE_TIP = "The stack or colour image to work on."
_GUIDE_TIP = "Another scan of the same anatomy that is intact in the hole, such as a T1 for a T2."
_REFERENCE_TIP = "The undamaged image, to score the result. The solver never sees it."
_MISSING_TIP = "How the missing voxels are marked. NaNs always count as missing."
_MASK_TIP = "A Labels or Shapes layer that covers the missing voxels."
_LABELS_TIP = "Fill only these labels of a segmentation, such as 2, 5-7."
_TISSUE_TIP = "Your own mask of the healthy tissue to fill from, such as the white matter."
_METHOD_TIP = "ftnn+ is the most accurate. The others are the paper's method and its baselines."
_FILL = COMPLETE.declared_options["fill"]
_FILLS = {
    "auto": "auto: chosen from the mask",
    "smooth": "smooth: lowest error",
    "tissue": "tissue: a lesion in one tissue",
    "natural": "natural: across several tissues",
}
_MARKS = {
    "mask": "from a mask layer",
    "nan": "where the image is NaN",
    "value": "where it has a value",
}
_EXPORTS = {"recovered": "the filled image", "mask": "the mask", "uncertainty": "the error map"}


class CompleteWidget(Dock):
    """The dock that fills in missing or masked voxels."""

    title = "Complete"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        context = self.context
        bind, choice = context.bind, context.layer_choice

        self.case_bar = CaseBar(context)
        self.image = choice("image", "Image", _IMAGE_TIP, layers.is_image)
        self.guides = [
            choice(key, key.capitalize().replace("_", " "), _GUIDE_TIP, layers.is_image)
            for key in Case.GUIDES
        ]
        self.reference = choice("reference", "Reference", _REFERENCE_TIP, layers.is_image)
        self._data = controls.Form(self.image, *self.guides, self.reference)

        self.missing = bind(controls.Choice("Missing", _MISSING_TIP, _MARKS), "missing")
        self.mask = choice("mask", "Mask", _MASK_TIP, masks.is_region)
        self.value = bind(controls.control_for(VALUE), "missing_value")
        self.labels = bind(controls.line_edit("Labels", _LABELS_TIP, "all"), "labels")
        self.threshold = bind(controls.line_edit(THRESHOLD.label, THRESHOLD.help, ""), "threshold")
        self.masking = MaskTools(context)
        self._holes = controls.Form(
            self.missing, self.mask, self.value, self.labels, self.threshold, self.masking.margin
        )

        self.fill = bind(controls.Choice(_FILL.label, _FILL.help, _FILLS), "fill")
        self.tissue = choice("tissue", "Tissue", _TISSUE_TIP, masks.is_region, "automatic")
        self.uncertainty = controls.control_for(COMPLETE.declared_options["uncertainty"])
        bind(self.uncertainty, "uncertainty")
        self._filling = controls.Form(self.fill, self.tissue)
        methods = {name: method.label for name, method in COMPLETE.methods.items()}
        self.method = bind(controls.Choice("Method", _METHOD_TIP, methods), "method")
        self.solver = RunControls(context, Completion, self.method)
        self.run_button = self.solver.run_button
        self.live = Live(context, self.solver)

        self.tools = ScanTools(context, self.solver.inspector)
        self.solver.laid_out.connect(self._on_laid_out)
        self.export = bind(controls.Choice("", "What to save.", _EXPORTS), "complete export")
        self.saver = Saver(context, self._save)

        context.refreshed.connect(self._show_what_applies)
        self.lay_out(
            _INTRODUCTION,
            self.case_bar,
            self._data,
            controls.heading("What to fill"),
            self._holes,
            controls.row(self.masking.paint_button, self.masking.spot_button, self.live.switch),
            self.masking.brush,
            controls.heading("Run"),
            self._filling,
            controls.row(self.run_button, self.stop_button, self.uncertainty),
            self.solver.forecast,
            controls.heading("Inspect and save"),
            self.solver.views,
            self.tools,
            controls.row(self.saver.button, self.export),
            self.solver.scores,
            self.solver.advanced,
        )

    def _show_what_applies(self) -> None:
        """Show only the controls that apply to the current choices."""
        case = self.context.case
        plan, by_mask = Completion(case), case.missing == "mask"
        self.mask.visible, self.value.visible = by_mask, case.missing == "value"
        self.threshold.visible = plan.default_threshold is not None
        self.threshold.native.setPlaceholderText(f"{plan.default_threshold or 0:g}")
        self.labels.visible = bool(case.labels) or masks.has_several_labels(plan.mask)
        self.tissue.visible = case.fill == "tissue"
        taken = [case.image, case.reference, *case.guides]
        spare = any(layers.is_input(x) and x not in taken for x in self.viewer.layers)
        self.reference.visible = spare or case.reference is not None
        for guide in self.guides:  # those that are chosen, and one more
            guide.visible = guide.value is not None or spare
            spare = spare and guide.value is not None

    def _on_laid_out(self) -> None:
        if not self.live.switch.value:  # the mask that is being painted has a cell of its own
            self.tools.outline_side_by_side()

    def _save(self) -> None:
        plan, kind = Completion(self.context.case), self.export.value
        if kind == "mask":
            self.saver.save_volume(plan.mask_volume(), kind, work=PAINTED_MASK)
        elif not self.live.idle:
            raise ValueError("Live is still filling the last stroke. Save once it has.")
        elif kind == "recovered":
            rounded = self.solver.source_type.value
            self.saver.save_layer(self.solver.result, work=plan.work, source_type=rounded)
        elif kind in plan.results():
            self.saver.save_layer(plan.results()[kind])
        else:
            raise ValueError("There is no error map. Tick “Uncertainty”, and press Run.")
