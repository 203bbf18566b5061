"""What Complete and Separate share: a method's settings, Run and Stop, and a run's display."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtWidgets import QLineEdit, QProgressBar, QWidget

from napari_ftnn._arrays import as_sliceable, format_bytes
from napari_ftnn._options import Option
from napari_ftnn._types import Sliceable
from napari_ftnn.docks.recipes import RecipePanel
from napari_ftnn.engine.budget import forecast
from napari_ftnn.engine.driver import THREADS
from napari_ftnn.engine.job import Job
from napari_ftnn.engine.progress import Progress
from napari_ftnn.engine.task import Task
from napari_ftnn.io.settings import Recipe
from napari_ftnn.parts import controls
from napari_ftnn.parts.plots import Plot
from napari_ftnn.scene import layers, masks, solving, view
from napari_ftnn.scene.results import Output, RunLayers
from napari_ftnn.scene.solving import Request
from napari_ftnn.tasks.catalogue import BACKGROUND, TASKS
from napari_ftnn.tasks.verdict import outcome

_AXES = {
    "axis": Option(
        int, "Slice axis", "The axis that runs through slices or time, from 0.", low=-32, high=32
    ),
    "channel_axis": Option(
        int, "Channel axis", "The axis of the channels, if the layer is not RGB.", low=-32, high=32
    ),
    "threads": THREADS,
}
_CARRIED = ("spacing", "tile_shape")  # settings that a file may hold, and no control shows
_BAR_STEPS = 1000


class SolverPanel(RecipePanel):
    """Subclasses supply the task, the method's name, and the layers that a result makes."""

    group: str  # runs of one group on one source share their layers

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.image = self.image_choice("The stack or colour image to work on.", layers.is_input)
        self.reference = controls.LayerChoice(
            self.viewer,
            layers.is_image,
            "The undamaged image, to score the result. The solver never sees it.",
            "none",
        )
        self.run_layers: RunLayers | None = None
        self._inputs: list[Layer | None] = []
        self._last: Recipe | None = None
        self._carried: dict[str, Any] = {}
        self._changes: list[float] = []
        self._forms: dict[tuple[str, str], controls.OptionsForm] = {}
        self._form_host = controls.column()
        self.axes = controls.OptionsForm(_AXES)
        self.memory = controls.with_tip(
            QLineEdit(placeholderText="half of what is free"),
            "The most memory to use, such as 4 GB. Larger jobs are solved in tiles.",
        )
        self.store = controls.with_tip(
            QLineEdit(placeholderText="keep in memory"),
            "A new folder, such as result.zarr, for results too large for memory. "
            "Running again with the same folder resumes.",
        )
        self.axes.add("Memory budget", self.memory)
        self.axes.add("Stream to Zarr", self.store)
        self.keep = controls.checkbox(
            "Keep earlier results", "Add new layers, in place of updating the last run's."
        )
        self.forecast = controls.with_tip(
            controls.note(), "For damage all through the volume. Holes take less."
        )
        self.run_button = self.button(
            "Run", "Start. You can keep using napari meanwhile.", self.run
        )
        self.stop_button = self.button(
            "Stop", "End now, and keep the result so far.", self.shut_down
        )
        self.view_button = self.button(
            "Side by side",
            "Lay this run's layers side by side. Press again to go back.",
            self.toggle_view,
        )
        self.bar = controls.with_tip(QProgressBar(maximum=_BAR_STEPS), "How much is done.")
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

    def finish_layout(self, body: list[QWidget], advanced: list[QWidget]) -> None:
        """Lay out a subclass's controls with the shared ones."""
        self.advanced = self.folded(
            self._form_host, self.axes, *advanced, self.recipe_buttons(self.as_python)
        )
        buttons = controls.row(self.run_button, self.stop_button, self.view_button)
        self.assemble(
            [*body, self.keep, self.advanced],
            [self.forecast, buttons, self.bar, self.plot, self.scores],
        )
        for widget in (self.plot, self.scores):
            widget.hide()
        self.image.currentIndexChanged.connect(self.on_image_changed)
        for signal in (self.axes.changed, self.memory.editingFinished, self.store.editingFinished):
            signal.connect(self.update_forecast)
        self.runner.busy_changed.connect(self._on_busy)
        self.runner.failed.connect(self._on_failed)
        self._on_busy(False)
        self.on_method_changed()
        self.on_image_changed()

    # What a subclass decides.

    def choice(self) -> tuple[Task, str]:
        """The task and the method that the controls select."""
        raise NotImplementedError

    def main_role(self) -> str:
        return "recovered"

    def featured(self) -> dict[str, Any]:
        """The values of settings that have their own control outside Advanced."""
        return {}

    def missing_reader(self, image: Layer) -> Callable[[], Sliceable] | None:
        return None

    def missing_expression(self) -> str | None:
        """Python for the last run's mask."""
        return None

    # Settings.

    @property
    def form(self) -> controls.OptionsForm:
        """The selected method's advanced settings. Each method keeps its own."""
        task, method = self.choice()
        if (key := (task.name, method)) not in self._forms:
            declared = task.methods[method].options.declared()
            form = controls.OptionsForm(
                {n: o for n, o in declared.items() if n not in self.featured()}
            )
            form.changed.connect(self.update_forecast)
            self._form_host.layout().addWidget(form)
            self._forms[key] = form
        return self._forms[key]

    def on_method_changed(self) -> None:
        current = self.form
        for form in self._forms.values():
            form.setVisible(form is current)
        self.update_forecast()

    def on_image_changed(self) -> None:
        self._carried = {}
        self.reference.value = layers.linked(self.viewer.layers, self.image.value, "reference")
        self.update_forecast()

    def recipe(self) -> Recipe:
        task, method = self.choice()
        settings = {"method": method} if len(task.methods) > 1 else {}
        axes = {
            n: v for n, v in self.axes.values(("axis", "channel_axis")).items() if v is not None
        }
        return Recipe(
            task.name, settings | self.featured() | self.form.values() | axes | self._carried
        )

    def set_recipe(self, recipe: Recipe) -> None:
        self.form.set_values(recipe.settings)
        for name in ("axis", "channel_axis"):
            self.axes.set_value(name, recipe.settings.get(name))
        self._carried = {
            name: recipe.settings[name] for name in _CARRIED if name in recipe.settings
        }

    def recipe_for(self, image: Layer) -> Recipe:
        """The controls' recipe, with what is automatic taken from the layer."""
        recipe = self.recipe()
        axis = 0 if recipe.task == BACKGROUND.name else layers.slice_axis(image)
        settings = {"axis": axis, "channel_axis": layers.channel_axis(image)} | recipe.settings
        spacing = np.abs(image.scale).tolist()
        if settings["channel_axis"] is not None and not image.rgb:
            spacing = [
                s for a, s in enumerate(spacing) if a != settings["channel_axis"] % image.ndim
            ]
        if len(set(spacing)) > 1:
            settings.setdefault("spacing", spacing)
        return dataclasses.replace(recipe, settings=settings)

    def resources(self) -> dict[str, Any]:
        texts = {"max_memory": self.memory.text(), "out": self.store.text()}
        return {name: text.strip() or None for name, text in texts.items()} | self.axes.values(
            ["threads"]
        )

    def _forecast(self, image: Layer) -> str:
        recipe, resources = self.recipe_for(image), self.resources()
        job = Job.of(TASKS[recipe.task], as_sliceable(layers.full_data(image)), recipe.settings)
        size, seconds, tiled = forecast(
            job, resources["max_memory"], in_memory=not resources["out"]
        )
        return f"Expect up to {format_bytes(size)} and {_duration(seconds)}{', in tiles' * tiled}."

    def update_forecast(self) -> None:
        try:
            self.forecast.setText(self._forecast(layers.require(self.image.value)))
        except ValueError:  # Run says why
            self.forecast.setText("")
        self.forecast.setVisible(bool(self.forecast.text()))

    def as_python(self) -> str:
        image = layers.require(self._inputs[0] if self._last else self.image.value)
        data = f"viewer.layers[{image.name!r}].data" + "[0]" * image.multiscale
        return (self._last or self.recipe_for(image)).as_python(data, self.missing_expression())

    # A run.

    def request(self) -> tuple[Layer, Request]:
        """Check the controls, and capture the inputs."""
        image = layers.require(self.image.value)
        self._forecast(image)
        reference = self.reference.value
        truth = None if reference is None else masks.reader(reference, image)
        recipe, missing = self.recipe_for(image), self.missing_reader(image)
        return image, Request(recipe, layers.snapshot(image), missing, truth, self.resources())

    def begin(self, image: Layer, recipe: Recipe) -> RunLayers:
        """Start a new set of result layers."""
        self._inputs, self._last = [image, self.reference.value], recipe
        self.run_layers = RunLayers(
            self.viewer,
            image,
            self.group,
            keep=self.keep.isChecked(),
            inputs=self._inputs,
            links={"reference": layers.layer_id(self.reference.value)},
        )
        return self.run_layers

    def run(self) -> None:
        if self.runner.busy:
            return
        image, request = self.request()
        self.begin(image, request.recipe)
        self._role, self._changes = self.main_role(), []
        self.bar.setValue(0)
        self.plot.draw({})
        self.plot.show()
        self.on_scores({})
        self.say("Starting. The first run after installing also compiles, for up to a minute.")
        self.runner.start(partial(solving.solve, request, self.output_maker(), self))

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        """The function, run in the worker, that turns a result into layers."""
        raise NotImplementedError

    def on_progress(
        self, steps: list[Progress], preview: Sliceable, scores: dict[str, float]
    ) -> None:
        assert self.run_layers is not None
        self.run_layers.preview(self._role, preview)
        if steps:
            last = steps[-1]
            self._changes += [step.change or np.nan for step in steps]
            self.plot.draw({0: (np.arange(1, len(self._changes) + 1), self._changes)})
            self.bar.setValue(round(last.fraction * _BAR_STEPS))
            part = f", part {last.tile + 1} of {last.tiles}" * (last.tiles > 1)
            self.say(f"Iteration {last.iteration}{part}.")
        if scores:
            self.on_scores(scores)

    def on_output(self, output: Output, result: Any, seconds: float) -> None:
        assert self.run_layers is not None
        assert self._last is not None
        self._last = dataclasses.replace(self._last, settings=result.settings)
        status = "stopped" if result.stopped else "converged" if result.converged else "limit"
        self.run_layers.show(output, self._last.record(), seconds=seconds, status=status)

    def on_finished(self, result: Any) -> None:
        assert self.run_layers is not None
        self.run_layers.commit()
        self.say(outcome(result))

    def on_scores(self, scores: dict[str, float]) -> None:
        formats = {"psnr": "PSNR {:.2f} dB", "ssim": "SSIM {:.3f}"}
        self.scores.setText(
            "    ".join(formats[name].format(value) for name, value in scores.items())
        )
        self.scores.setVisible(bool(scores))

    def _on_busy(self, busy: bool) -> None:
        self.run_button.setEnabled(not busy)
        self.stop_button.setEnabled(busy)
        self.bar.setVisible(busy)

    def _on_failed(self) -> None:
        if self.run_layers is not None:
            self.run_layers.undo()
        self.plot.setVisible(bool(self._changes))

    def toggle_view(self) -> None:
        if view.can_restore(self.viewer) and self.viewer.canvas.grid.enabled:
            view.restore(self.viewer)
            return
        results = self.run_layers.present if self.run_layers else []
        inputs = [layer for layer in self._inputs if layer in self.viewer.layers]
        view.side_by_side(self.viewer, results and [*inputs, *results])


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(round(seconds), 1)} s"
    return f"about {seconds / 60:.0f} min" if seconds < 5400 else f"about {seconds / 3600:.1f} h"
