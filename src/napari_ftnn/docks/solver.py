"""What Complete and Separate share: a method's settings, Run and Stop, and a run's display."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn._arrays import as_sliceable, format_bytes
from napari_ftnn._mailbox import Mailbox
from napari_ftnn._types import Sliceable
from napari_ftnn.docks.dock import LayerChoice
from napari_ftnn.docks.inspector import Inspector
from napari_ftnn.docks.recipes import RecipeDock
from napari_ftnn.engine.budget import forecast
from napari_ftnn.engine.job import Job
from napari_ftnn.engine.progress import Progress
from napari_ftnn.engine.task import Task
from napari_ftnn.io.matching import MATCH
from napari_ftnn.parts import controls
from napari_ftnn.parts.method_settings import MethodSettings
from napari_ftnn.parts.panel import folded
from napari_ftnn.parts.plots import Plot
from napari_ftnn.parts.runner import Runner
from napari_ftnn.scene import layers, masks, results, solving
from napari_ftnn.scene.results import Output, RunLayers
from napari_ftnn.scene.solving import Reader, Request
from napari_ftnn.tasks import clock, warm_up
from napari_ftnn.tasks.recipes import Recipe
from napari_ftnn.tasks.verdict import outcome

DEFAULT_METHOD = "ftnn+"
_COMPILING = "Getting ready for the first run after installing. This happens only once."


class SolverDock(RecipeDock):
    """Subclasses supply the task, their own controls, and the layers that a result makes."""

    group: str  # runs of one group on one source share their layers
    method: controls.Choice

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.image = self.image_choice("The stack or colour image to work on.", self.prefers)
        self.reference = LayerChoice(
            self,
            "Reference",
            "The undamaged image, to score the result. The solver never sees it.",
            layers.is_image,
        )
        self.settings, self.match = MethodSettings(), controls.control_for(MATCH)
        self.keep = controls.checkbox(
            "Keep earlier results", "Add new layers, in place of updating the last run's."
        )
        self.source_type = controls.checkbox(
            "Save in the source's number type", "Round and clip, in place of saving floats."
        )
        self.forecast = controls.with_tip(
            controls.note(), "For damage all through the volume. Holes take less."
        )
        self.run_button = self.button(
            "Run", "Start. You can keep using napari meanwhile.", self.run, idle_only=True
        )
        self.view_button = self.button(
            "Side by side", "Lay the layers side by side. Press again to go back.", self.toggle_view
        )
        self.inspector = Inspector(self, self._pair)
        self.plot = Plot(
            self.viewer,
            "How much each iteration changed the result. It falls as the result settles.",
            "iteration",
            "change",
            log=True,
        )
        self.scores = controls.with_tip(
            controls.note(), "Against the reference. Higher is better; SSIM is at most 1."
        )
        self.preparing = controls.note(_COMPILING)
        self.preparer = Runner(self)
        self.run_layers: RunLayers | None = None
        self._last: tuple[str, Recipe, dict[str, str]] | None = None  # what Copy as Python repeats
        self._changes: list[float] = []

    def finish_layout(self, before: list[Any], after: list[Any], advanced: list[Any]) -> None:
        """Lay out a subclass's controls: before Run, after it, and under Advanced."""
        self.advanced = folded(
            controls.Form(self.method, *advanced, self.match, self.keep, self.source_type),
            self.settings,
            self.recipe_buttons(self.as_python),
            self.plot,
        )
        inspector = self.inspector
        self.assemble(
            *before,
            self.forecast,
            controls.row(self.run_button, self.stop_button, self.save_result_button),
            self.preparing,
            self.bar,
            self.status,
            self.scores,
            controls.row(inspector.original_button, inspector.wipe_button, self.view_button),
            *after,
            self.advanced,
        )
        self.scores.hide()
        self.image.changed.connect(self.on_image_changed)
        self.method.changed.connect(self.on_method_changed)
        self.settings.changed.connect(self.update_forecast)
        self.runner.failed.connect(self._undo)
        self.listen(self.viewer.layers.events.removed, self._on_layer_removed)
        self.on_method_changed()
        self.on_image_changed()
        inspector.take_key()
        self.preparing.setVisible(warm_up.start_compiling())
        self.preparer.start(self._prepare)

    def _prepare(self, mailbox: Mailbox) -> None:
        warm_up.wait_for_compiler(mailbox.check)
        mailbox.post(self.preparing.hide)
        warm_up.load(mailbox)

    # What a subclass decides.

    def choice(self) -> tuple[Task, str]:
        """The task and the method that the controls select."""
        raise NotImplementedError

    def prefers(self, layer: Layer | None) -> bool:
        """Whether Image should follow the user to a layer."""
        return layers.is_input(layer)

    def main_role(self) -> str:
        return "recovered"

    def featured(self) -> dict[str, Any]:
        """The values of settings that have a control of their own."""
        return {}

    def readers(self, image: Layer) -> dict[str, Reader]:
        """For each array that the call takes beside the data, how the worker gets it."""
        return {}

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        """The function, run in the worker, that turns a result into layers."""
        raise NotImplementedError

    # Settings.

    @property
    def form(self) -> controls.OptionsForm:
        return self.settings.form

    def on_method_changed(self) -> None:
        self.settings.select(*self.choice(), self.featured())
        self.update_forecast()

    def on_image_changed(self) -> None:
        self.settings.carried = {}
        self.reference.suggest(layers.linked(self.viewer.layers, self.image.value, "reference"))
        self.update_forecast()

    def recipe(self) -> Recipe:
        task, method = self.choice()
        named = {"method": method} if len(task.methods) > 1 else {}
        return Recipe(task.name, named | self.featured() | self.settings.values())

    def set_recipe(self, recipe: Recipe) -> None:
        self.settings.set_values(recipe.settings)

    def job(self, image: Layer) -> Job:
        recipe = solving.fitted(self.recipe(), image)
        return Job.of(self.choice()[0], as_sliceable(layers.full_data(image)), recipe.settings)

    def _cost(self, image: Layer) -> tuple[int, float, bool]:
        return self.cost(self.job(image))

    def cost(self, job: Job) -> tuple[int, float, bool]:
        """Peak bytes, seconds, and whether tiles are needed."""
        resources = self.settings.resources()
        return forecast(job, resources["max_memory"], in_memory=not resources["out"])

    def _kind_of_run(self, image: Layer) -> object:
        return *self.choice(), layers.layer_id(image)

    def update_forecast(self) -> None:
        text = ""
        with suppress(ValueError):  # Run says why
            size, counted, tiled = self._cost(image := layers.require(self.image.value))
            time = clock.duration(clock.expected(self._kind_of_run(image), counted))
            text = f"Expect up to {format_bytes(size)} and {time}{', in tiles' * tiled}."
        self.forecast.setText(text)
        self.forecast.setVisible(bool(text))

    def as_python(self) -> str:
        if self._last is None:
            raise ValueError("There is no run to repeat yet. Press Run first.")
        source, recipe, arrays = self._last
        image = next((x for x in self.viewer.layers if layers.layer_id(x) == source), None)
        main = self.latest(layers.require(image)).get(self.main_role())
        if main is not None:  # Sensitivity may have moved since
            recipe = dataclasses.replace(
                recipe, settings=main.metadata[layers.SETTINGS_KEY]["settings"]
            )
        return recipe.as_python(layers.expression(image), arrays)

    # A run.

    def request(self) -> tuple[Layer, Request]:
        """Check the controls, and capture the inputs."""
        image, reference = layers.require(self.image.value), self.reference.value
        self._clock = clock.Clock(self._kind_of_run(image), self._cost(image)[1])
        truth = None if reference is None else masks.reader(reference, image, self.match.value)
        recipe, resources = solving.fitted(self.recipe(), image), self.settings.resources()
        return image, Request(recipe, layers.snapshot(image), self.readers(image), truth, resources)

    def begin(self, image: Layer, session: str | None = None) -> RunLayers:
        """Start a new set of result layers."""
        self.inspector.close_wipe()
        self.inspector.take_key()
        self.on_scores({})
        self.run_layers = RunLayers(
            self.viewer,
            image,
            self.group,
            keep=self.keep.value,
            session=session,
            inputs=[self.reference.value],
            links={"reference": layers.layer_id(self.reference.value)},
        )
        return self.run_layers

    def run(self) -> None:
        if self.runner.busy:
            return
        image, request = self.request()
        self.begin(image)
        self._role, self._changes, self._source = self.main_role(), [], layers.layer_id(image)
        self._solver_talk = self.method.value != DEFAULT_METHOD
        self.plot.draw({})
        self.say("Starting…")
        self.runner.start(self.work(image, request))

    def work(self, image: Layer, request: Request) -> Callable[[Mailbox], None]:
        return partial(solving.solve, request, self.output_maker(), self)

    def on_started(self) -> None:
        self._clock.restart()

    def on_progress(self, steps: list[Progress], preview: Sliceable) -> None:
        assert self.run_layers is not None
        if (output := self.preview(preview)) is not None:
            self.run_layers.show(output, None, status="unfinished")
        last = steps[-1]
        self._changes += [step.change or np.nan for step in steps]
        self._draw_changes()
        self.show_share(last.fraction)
        part = f", part {last.tile + 1} of {last.tiles}" * (last.tiles > 1)
        doing = f"Iteration {last.iteration}{part}" if self._solver_talk else "Working"
        self.say(f"{doing}: {clock.duration(self._clock.left(last.fraction))} left.")

    def preview(self, data: Sliceable) -> Output | None:
        return Output(self._role, data)

    def _draw_changes(self) -> None:
        self.plot.draw({0: (np.arange(1, len(self._changes) + 1), self._changes)})

    def on_result(self, request: Request, result: Any, seconds: float) -> None:
        assert self.run_layers is not None
        if result.stopped and self.run_layers.replaces_a_result:
            self.run_layers.undo()  # half a result goes beside a whole one, not over it
        elif result.history and not result.stopped:
            self._clock.finish(seconds)
        status = "stopped" if result.stopped else "converged" if result.converged else "limit"
        self._ending = {"seconds": seconds, "status": status}
        self._finished = dataclasses.replace(request.recipe, settings=result.settings)
        self._arrays = request.arrays
        self._changes = [step.change or np.nan for step in result.history]
        self._draw_changes()

    def on_output(self, output: Output) -> None:
        assert self.run_layers is not None
        self.run_layers.show(output, self._finished.record(), **self._ending)

    def on_finished(self, result: Any) -> None:
        assert self.run_layers is not None
        self.run_layers.commit()
        arrays, self._arrays = self._arrays, {}
        if (main := self.run_layers.shown.get(self._role)) is not None:
            used = {} if self._finished.missing_value is not None else arrays
            self._last = str(self._source), self._finished, layers.keep_inputs(main, used)
        self.update_forecast()
        unwanted = self.run_layers.unwanted
        self.say("Stopped." if unwanted else outcome(result, iterations=self._solver_talk))

    def on_scores(self, scores: dict[str, float]) -> None:
        formats = {"psnr": "PSNR {:.2f} dB", "ssim": "SSIM {:.3f}"}
        self.scores.setText("    ".join(formats[name].format(v) for name, v in scores.items()))
        self.scores.setVisible(bool(scores))

    def _on_layer_removed(self) -> None:
        if self.run_layers is not None and self.run_layers.unwanted:
            self.runner.stop()

    def _undo(self) -> None:
        if self.run_layers is not None:
            self.run_layers.undo()

    def on_closed(self) -> None:
        super().on_closed()
        self.preparer.abandon()
        self.inspector.close()
        self._undo()

    # The chosen image's results.

    def latest(self, image: Layer | None = None) -> dict[str, Layer]:
        return results.latest(self.viewer, image or self.image.value, self.group)

    def result(self) -> Layer | None:
        return self.latest().get(self.main_role())

    def saves_source_type(self) -> bool:
        return bool(self.source_type.value)

    def _pair(self) -> list[Layer]:
        if (main := self.latest().get(self.main_role())) is None:
            raise ValueError("There is no result for this image yet. Run first.")
        return [self.image.value, main]

    def laid_out(self) -> list[Layer]:
        inputs = (self.image.value, self.reference.value)
        return [*filter(None, inputs), *self.latest().values()] if self.latest() else []

    def toggle_view(self) -> None:
        self.inspector.close_wipe()
        if self.view.holder is not None and self.viewer.canvas.grid.enabled:
            self.restore_view()
        else:
            self.side_by_side(self.laid_out())
