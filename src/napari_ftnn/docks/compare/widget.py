"""The frame of the Compare widget, and the work that it sends to the worker."""

import dataclasses
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtWidgets import QTabWidget

from napari_ftnn._errors import sentence
from napari_ftnn._mailbox import Mailbox
from napari_ftnn._types import Sliceable
from napari_ftnn.docks.compare.bench import Bench
from napari_ftnn.docks.compare.profiles import Profiles
from napari_ftnn.docks.compare.rank import RankView
from napari_ftnn.docks.compare.table import CSV_HEADINGS, HEADINGS, ScoreTable
from napari_ftnn.docks.compare.viewing import Viewing
from napari_ftnn.docks.dock import Dock, LayerChoice
from napari_ftnn.engine.progress import Progress
from napari_ftnn.io.table import write_csv
from napari_ftnn.parts import controls
from napari_ftnn.scene import layers, masks
from napari_ftnn.scene.results import Output, RunLayers
from napari_ftnn.scene.solving import Request
from napari_ftnn.tasks.catalogue import TASKS
from napari_ftnn.tasks.rank_profile import rank_profiles
from napari_ftnn.tasks.scoring import Scores, score_image, score_mask

Scorer = Callable[[Sliceable, Mailbox], Scores]


class CompareWidget(Dock):
    """Scores layers against a reference, and runs methods against each other."""

    introduction = "Scores layers against a reference. Choose it, then press Score."

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        viewer = self.viewer
        self.reference = LayerChoice(
            self,
            "Reference",
            "The truth: an image, or a Labels layer to score masks against.",
            lambda layer: layers.is_image(layer) or layers.is_labels(layer),
        )
        self.inside = LayerChoice(
            self, "Inside", "Score only the voxels in this mask.", masks.is_region, "everywhere"
        )
        self.table = ScoreTable(viewer)
        self.viewing = Viewing(self, self.table)
        self.profiles = Profiles(self, self.table)
        work = partial(self.button, idle_only=True)
        self.score_button = work("Score", "Measure the ticked layers against it.", self.score)
        self.run_button = work(
            "Run ticked methods", "Run them in turn, and score each.", self.run_methods
        )
        self.rank_button = work(
            "Measure the reference",
            "Find its singular values under each transform.",
            self.measure_rank,
        )
        self.bench = Bench(self, self.run_button)
        self.rank = RankView(viewer, self.rank_button)
        self.csv_button = self.button(
            "CSV…",
            "Save the table.",
            lambda: self.export_csv(self.ask_path("Save the table", "CSV (*.csv)", "scores.csv")),
        )
        self.png_button = self.button(
            "PNG…",
            "Save the canvas as it is shown.",
            lambda: self.viewing.export_png(
                self.ask_path("Save the view", "PNG (*.png)", "view.png")
            ),
        )
        self.tabs = QTabWidget()
        for tab, title, tip in (
            (self.profiles, "Slices", "Scores and values, slice by slice."),
            (self.bench, "Methods", "Run several methods on one damaged image."),
            (self.rank, "Rank", "How low the reference's rank is under each transform."),
        ):
            self.tabs.setTabToolTip(self.tabs.addTab(tab, title), tip)
        self._form = controls.Form(self.reference, self.inside)
        self.assemble(
            self._form,
            self.table,
            controls.row(self.score_button, self.stop_button, self.csv_button, self.png_button),
            self.bar,
            self.status,
            self.viewing,
            self.tabs,
        )
        self._basis = object()  # replaced whenever scores stop being comparable
        for choice in (self.reference, self.inside):
            choice.changed.connect(self._forget_scores)
        self.bench.image.changed.connect(self._suggest_reference)
        self.table.ticks_changed.connect(self.profiles.draw_scores)
        for event in ("inserted", "removed", "renamed"):
            self.listen(getattr(viewer.layers.events, event), self._on_layers_changed)
        self._suggest_reference()
        self._forget_scores()

    def _suggest_reference(self) -> None:
        linked = layers.linked(self.viewer.layers, self.bench.image.value, "reference")
        first = next(filter(self.reference.accepts, self.viewer.layers), None)
        self.reference.suggest(linked or self.reference.value or first)

    def result(self) -> Layer | None:
        return next(iter(self.table.highlighted() or self.table.ticked()[-1:]), None)

    def _forget_scores(self) -> None:
        self._basis, self.table.reference = object(), self.reference.value
        self.table.scores.clear()
        self._on_layers_changed()

    def _on_layers_changed(self) -> None:
        if self.reference.value is None:
            self._suggest_reference()
        for layer in filter(self.reference.accepts, self.viewer.layers):
            layer.events.data.connect(self._on_data_changed)
            if layers.is_labels(layer):
                layer.events.paint.connect(self._on_data_changed)
        self.table.rebuild()
        self.profiles.draw_scores()

    def _on_data_changed(self, event: Any) -> None:
        """A score of data that has been replaced would be silently wrong."""
        if event.source in (self.reference.value, self.inside.value):
            self._forget_scores()
        elif self.table.scores.pop(layers.layer_id(event.source), None):
            self._on_layers_changed()

    def on_closed(self) -> None:
        self.viewing.stop_flicker()
        self.viewing.inspector.close()
        self.profiles.runner.abandon()
        super().on_closed()
        for layer in filter(self.reference.accepts, self.viewer.layers):
            layer.events.disconnect(self._on_data_changed)

    def _scorer(self) -> Scorer:
        reference = layers.require(self.reference.value, "a reference")
        truth, inside = layers.snapshot(reference), self.inside.value
        binary = layers.is_labels(reference)
        axis, channel = layers.slice_axis(reference), layers.channel_axis(reference)
        read_mask = None if inside is None else masks.mask_reader(inside, reference)
        grid = layers.grid_shape(reference)

        def score(data: Sliceable, mailbox: Mailbox) -> Scores:
            mask = None
            if read_mask is not None:
                flags = np.asarray(read_mask())
                mask = np.broadcast_to(flags if flags.ndim == len(grid) else flags[..., 0], grid)
            if binary:
                return score_mask(data, truth, mask)
            return score_image(
                data, truth, mask=mask, check=mailbox.check, axis=axis, channel_axis=channel
            )

        return score

    def score(self) -> None:
        scorer, basis = self._scorer(), self._basis
        ticked = [
            (layer, masks.reader(layer, self.reference.value, labels=layers.is_labels(layer)))
            for layer in self.table.ticked()
        ]
        if not ticked:
            raise ValueError("No layer is ticked. Only layers of the reference's shape are listed.")

        def work(mailbox: Mailbox) -> None:
            for done, (layer, read) in enumerate(ticked, 1):
                mailbox.post(self._record, basis, layer, scorer(read(), mailbox))
                mailbox.post(self.show_share, done / len(ticked))
            mailbox.post(self.say, "")

        self.say("Scoring…")
        self.runner.start(work)

    def _record(self, basis: object, layer: Layer, scores: Scores) -> None:
        if basis is self._basis:
            self.table.scores[layers.layer_id(layer)] = scores
            self._on_layers_changed()

    def run_methods(self) -> None:
        image, reference = layers.require(self.bench.image.value), self.reference.value
        if reference is image or image not in self.table.candidates():
            raise ValueError("Choose as the reference the undamaged image, of the same shape.")
        shared = {"axis": layers.slice_axis(image), "channel_axis": layers.channel_axis(image)}
        recipes = self.bench.recipes(shared | {"spacing": np.abs(image.scale).tolist()})
        mask, data = self.bench.mask.value, layers.snapshot(image)
        readers = {} if mask is None else {"missing": masks.mask_reader(mask, image)}
        requests = {
            name: Request(recipe, data, readers if TASKS[recipe.task].takes_mask else {})
            for name, recipe in recipes.items()
        }
        outputs = RunLayers(
            self.viewer,
            image,
            "compare",
            inputs=[reference],
            links={"reference": layers.layer_id(reference)},
        )
        self.runner.start(
            partial(self._run_in_turn, requests, outputs, self._scorer(), self._basis)
        )

    def _run_in_turn(
        self,
        requests: dict[str, Request],
        outputs: RunLayers,
        scorer: Scorer,
        basis: object,
        mailbox: Mailbox,
    ) -> None:
        def report(done: int, step: Progress) -> None:
            if mailbox.calls.empty():
                mailbox.post(self.show_share, (done + step.fraction) / len(requests))

        def record(name: str, scores: Scores) -> None:
            if outputs.unwanted:
                self.runner.stop()
            elif name in outputs.shown:
                self._record(basis, outputs.shown[name], scores)

        remarks = []
        for done, (name, request) in enumerate(requests.items()):
            mailbox.post(self.say, f"Running {name} ({done + 1} of {len(requests)}).")
            start = time.perf_counter()
            try:
                result = request.solve(mailbox, partial(report, done))
            except (ValueError, MemoryError) as error:  # the other methods may still work
                remarks.append(f"{name} failed: {sentence(error)}")
                continue
            mailbox.check()
            links = {
                "seconds": time.perf_counter() - start,
                "status": "converged" if result.converged else "limit",
            }
            data = getattr(result, TASKS[request.recipe.task].estimate)
            recipe = dataclasses.replace(request.recipe, settings=result.settings)
            mailbox.post(partial(outputs.show, Output(name, data), recipe.record(), **links))
            mailbox.post(record, name, scorer(data, mailbox))
            if not result.converged:
                remarks.append(f"{name} reached its iteration limit.")
        mailbox.post(self.complain if remarks else self.say, " ".join(remarks) or "Done.")

    def measure_rank(self) -> None:
        reference = layers.require(self.reference.value, "a reference")
        arguments = (
            layers.snapshot(reference),
            layers.slice_axis(reference),
            layers.channel_axis(reference),
        )

        def work(mailbox: Mailbox) -> None:
            mailbox.post(self.rank.show_profiles, rank_profiles(*arguments, mailbox.check))
            mailbox.post(self.say, "")

        self.say("Measuring…")
        self.runner.start(work)

    def export_csv(self, path: Path | None) -> None:
        if path is None:
            return
        if not self.table.rows():
            raise ValueError("The table has no scores yet. Press Score first.")
        write_csv(
            path,
            ["Layer", *((HEADINGS | CSV_HEADINGS)[name] for name in self.table.columns)],
            self.table.rows(),
        )
        self.say(f"Saved {path.name}.")
