"""The controls that the solving docks have in common: Run, scores and advanced settings."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from napari.layers import Layer
from psygnal import Signal

from napari_ftnn import _warm_up
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.method_settings import MethodSettings
from napari_ftnn._gui.controls.panel import advanced_section
from napari_ftnn._gui.controls.plots import Plot
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.run_display import RunDisplay
from napari_ftnn._gui.docks.parts.settings_buttons import SettingsButtons
from napari_ftnn._gui.docks.parts.wipe_buttons import WipeButtons
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, time_estimate
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.plan import Plan
from napari_ftnn._gui.state.result_layers import RunLayers
from napari_ftnn._gui.state.side_by_side import describe_scores
from napari_ftnn._gui.state.solving import Request
from napari_ftnn._io.alignment import MATCH
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.arrays import format_bytes

_COMPILING = "Getting ready for the first run after installing. This happens only once."
_WITHOUT_A_CONTROL = ("spacing", "tile_shape")  # though a settings file may hold them


class RunControls:
    """Runs the plan that `plan_for` makes of the current case. Any `method` goes in Advanced."""

    starting = Signal()
    laid_out = Signal()  # the layers are now side by side

    def __init__(
        self, context: Context, plan_for: Callable[[Case], Plan], *method: controls.Choice
    ) -> None:
        self._context, self._plan_for = context, plan_for
        self._group = self.plan.group
        context.task = lambda: self.plan.task
        self.run_layers: RunLayers | None = None
        self.run_button = context.button(
            "Run", "Start. You can keep using napari meanwhile.", self.run, idle_only=True
        )
        self.forecast = controls.with_tip(
            controls.note(), "An estimate for damage throughout the volume. Small holes take less."
        )
        self.scores = controls.with_tip(
            controls.note(), "Against the reference. Higher is better; SSIM is at most 1."
        )
        self.inspector = WipeButtons(context, self._pair)
        self.view_button = context.button(
            "Side by side",
            "Show the layers side by side. Press again to go back.",
            self.toggle_view,
        )
        self.views = controls.row(
            self.inspector.original_button, self.inspector.wipe_button, self.view_button
        )
        self.also_laid_out: Callable[[], list[Layer]] = list

        self.settings = MethodSettings(self._bind)
        self.match = context.bind(controls.control_for(MATCH), "match")
        keep = "Keep earlier results", "Add new layers, instead of updating the last run's."
        self.keep = self._bind(controls.checkbox(*keep), "keep", True)
        rounded = "Save in the source's number type", "Round and clip, instead of saving floats."
        self.source_type = self._bind(controls.checkbox(*rounded), "source_type", True)
        self.configs = SettingsButtons(
            context, self.plan.tasks, self.config, self._load, self._as_python
        )
        self.plot = Plot(
            context.viewer,
            "How much each iteration changed the result. It falls as the result settles.",
            "iteration",
            "change",
            log=True,
        )
        self._form = controls.Form(*method, self.match, self.keep, self.source_type)
        self.advanced = advanced_section(self._form, self.settings, self.configs, self.plot)

        context.refreshed.connect(self._refresh)
        context.closed.connect(self._undo)
        context.runner.failed.connect(self._undo)
        context.listen(context.viewer.layers.events.removed, self._on_layer_removed)
        self.inspector.take_key()
        self._compiling = _warm_up.start_compiling()
        self.preparer = context.side_runner()
        self.preparer.start(self._prepare)

    @property
    def plan(self) -> Plan:
        return self._plan_for(self._context.case)

    def _bind(self, control: Any, key: str, carried: bool) -> Any:
        return self._context.bind(control, f"{self._group} {key}", carried)

    def _prepare(self, mailbox: Mailbox) -> None:
        """Compile and load the numerical kernels in a worker, before the first run."""
        _warm_up.wait_for_compiler(mailbox.check)
        mailbox.post(self._on_compiled)
        _warm_up.load(mailbox)

    def _on_compiled(self) -> None:
        self._compiling = False
        self._refresh()

    def _refresh(self) -> None:
        plan = self.plan
        self.settings.select(plan.task, plan.method, plan.main_settings())
        self.forecast.setText(_COMPILING if self._compiling else "")
        with suppress(ValueError):  # Run says why
            size, counted, tiled = self._cost()
            time = time_estimate.format_duration(
                time_estimate.expected(self._kind_of_run(), counted)
            )
            manner = ", in tiles" if tiled else ""
            if not self._compiling:
                self.forecast.setText(f"Expect up to {format_bytes(size)} and {time}{manner}.")
        self.scores.setText(describe_scores(layers.link(self.result, "scores") or {}))
        self.scores.setVisible(plan.case.reference is not None)

    # Settings.

    def _advanced_values(self) -> dict[str, Any]:
        loaded = self._context.case.chosen.get(f"{self._group} from a file", {})
        return self.settings.values() | dict(loaded)

    def config(self) -> RunConfig:
        """Return the controls' values as a run configuration."""
        return self.plan.config(self._advanced_values())

    def _load(self, config: RunConfig) -> None:
        self.plan.load(config)
        self.settings.set_values(config.settings)
        rest = {
            name: config.settings[name] for name in _WITHOUT_A_CONTROL if name in config.settings
        }
        self._context.case.choose(f"{self._group} from a file", rest)

    def _as_python(self) -> str:
        if self.result is None or layers.SETTINGS_KEY not in self.result.metadata:
            raise ValueError("There is no run to repeat yet. Press Run first.")
        record = self.result.metadata[layers.SETTINGS_KEY]
        config = RunConfig(record["task"], record["settings"], record.get("missing_value"))
        return config.as_python(layers.expression(self.plan.image), layers.kept_inputs(self.result))

    def _cost(self) -> tuple[int, float, bool]:
        return self.plan.cost(self.plan.job(self._advanced_values()), self.settings.resources())

    def _kind_of_run(self) -> object:
        """Return the key under which this kind of run's measured speed is remembered."""
        return self.plan.task, self.plan.method, layers.layer_id(self.plan.image)

    # A run.

    def request(self) -> Request:
        """Validate the controls and the memory budget, and capture the inputs for a worker."""
        self._cost()  # it refuses what cannot fit
        return self.plan.request(self._advanced_values(), self.settings.resources())

    def begin(self, session: str | None = None) -> RunLayers:
        """Start a new set of result layers, and return it."""
        plan, reference = self.plan, self._context.case.reference
        self.inspector.close_wipe()
        self.inspector.take_key()
        self._context.cases.isolate_if_needed()
        self.run_layers = RunLayers(
            self._context.viewer,
            plan.image,
            plan.group,
            keep=self.keep.value,
            session=session,
            inputs=[reference, *plan.case.guides],
            links={"reference": layers.layer_id(reference)},
        )
        return self.run_layers

    def run(self) -> None:
        """Start the job, unless one is running."""
        context, plan = self._context, self.plan
        if context.runner.busy:
            return
        self.starting.emit()
        request, timer = (
            self.request(),
            time_estimate.RunTimer(self._kind_of_run(), self._cost()[1]),
        )
        display = RunDisplay(context, plan, request, self.begin(), timer, self.plot)
        context.status.show_message("Starting…")
        context.runner.start(partial(plan.worker(context.viewer, request), display))

    def _on_layer_removed(self) -> None:
        if self.run_layers is not None and self.run_layers.unwanted:
            self.run_layers = None
            self._context.runner.stop()

    def _undo(self) -> None:
        if self.run_layers is not None:
            self.run_layers.undo()

    # The case's results.

    @property
    def result(self) -> Layer | None:
        """Return the main result layer of the case's last run, or None."""
        return self.plan.results().get(self.plan.main_role)

    def _pair(self) -> list[Layer]:
        if self.result is None:
            raise ValueError("There is no result for this image yet. Run first.")
        return [self.plan.image, self.result]

    def toggle_view(self) -> None:
        """Show the inputs and results side by side, or restore the view."""
        context, results = self._context, self.plan.results()
        self.inspector.close_wipe()
        if context.view.holder is not None and context.viewer.canvas.grid.enabled:
            context.restore_view()
        else:
            inputs = filter(None, (context.case.image, context.case.reference)) if results else ()
            pictures = [x for x in results.values() if layers.is_image(x) or layers.is_labels(x)]
            scores = {layer: layers.link(layer, "scores") or {} for layer in pictures}
            context.side_by_side([*inputs, *pictures, *self.also_laid_out()], scores)
            self.laid_out.emit()
