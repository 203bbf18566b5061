"""The Compare dock, and the jobs that it runs."""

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

from napari_ftnn._engine.progress import Progress
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.dialogs import ask_path
from napari_ftnn._gui.docks.compare.methods_tab import MethodsTab
from napari_ftnn._gui.docks.compare.rank_tab import RankTab
from napari_ftnn._gui.docks.compare.slices_tab import SlicesTab
from napari_ftnn._gui.docks.compare.table import CSV_HEADINGS, HEADINGS, ScoreTable
from napari_ftnn._gui.docks.compare.view_buttons import ViewButtons
from napari_ftnn._gui.docks.dock import Dock
from napari_ftnn._gui.docks.parts.save_button import Saver
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.result_layers import Output, RunLayers
from napari_ftnn._gui.state.solving import Request
from napari_ftnn._io.table import write_csv
from napari_ftnn._lowrank.rank_profile import rank_profiles
from napari_ftnn._tasks import TASKS
from napari_ftnn._utils.errors import error_message
from napari_ftnn._utils.types import Sliceable
from napari_ftnn.metrics._scores import Scores, score_image, score_mask

Scorer = Callable[[Sliceable, Mailbox], Scores]

_INTRODUCTION = "Scores layers against a reference. Choose it, then press Score."
_REFERENCE_TIP = "The truth: an image, or a Labels layer to score masks against."


def _is_scorable(layer: Layer) -> bool:
    return layers.is_image(layer) or layers.is_labels(layer)


class CompareWidget(Dock):
    """The dock that scores layers against a reference, and compares methods."""

    title = "Compare"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        context, self._status = self.context, self.context.status
        work = partial(context.button, idle_only=True)
        self._basis = object()  # replaced whenever scores stop being comparable
        self._scored_by: tuple[Layer | None, Layer | None] = (None, None)

        self.reference = context.layer_choice("truth", "Reference", _REFERENCE_TIP, _is_scorable)
        self.inside = context.layer_choice(
            "inside", "Inside", "Score only the voxels in this mask.", masks.is_region, "everywhere"
        )
        self._form = controls.Form(self.reference, self.inside)
        self.table = ScoreTable(context)
        self.score_button = work(
            "Score", "Score the ticked layers against the reference.", self.score
        )
        self.csv_button = context.button(
            "CSV…",
            "Save the table.",
            lambda: self.export_csv(ask_path(self, "Save the table", "CSV (*.csv)", "scores.csv")),
        )
        self.png_button = context.button(
            "PNG…",
            "Save the canvas as it is shown.",
            lambda: self.viewing.export_png(ask_path(self, "Save view", "PNG (*.png)", "view.png")),
        )
        self.saver = Saver(context, self._save)
        self.viewing = ViewButtons(context, self.table, self.saver.button)

        self.profiles = SlicesTab(context, self.table)
        self.run_button = work(
            "Run ticked methods", "Run them in turn, and score each.", self.run_methods
        )
        self.bench = MethodsTab(context, self.run_button)
        self.rank_button = work(
            "Measure the reference",
            "Find its singular values under each transform.",
            self.measure_rank,
        )
        self.rank = RankTab(self.viewer, self.rank_button)
        self.tabs = QTabWidget()
        for tab, title, tip in (
            (self.profiles, "Slices", "Scores and values, slice by slice."),
            (self.bench, "Methods", "Run several methods on one damaged image."),
            (self.rank, "Rank", "How low the reference's rank is under each transform."),
        ):
            self.tabs.setTabToolTip(self.tabs.addTab(tab, title), tip)

        self.table.ticks_changed.connect(self.profiles.draw_scores)
        context.refreshed.connect(self._refresh)
        context.closed.connect(self._disconnect_layers)
        self.lay_out(
            _INTRODUCTION,
            self._form,
            self.table,
            controls.row(self.score_button, self.stop_button, self.csv_button, self.png_button),
            self.viewing,
            self.tabs,
        )

    def _save(self) -> None:
        chosen = self.table.highlighted() or self.table.ticked()[-1:]
        self.saver.save_layer(next(iter(chosen), None))

    def _refresh(self) -> None:
        case = self.context.case
        if "truth" not in case.chosen and (first := self._first_of_several_arrays()) is not None:
            case.truth = first
        elif (self.reference.value, self.inside.value) != self._scored_by:
            self._forget_scores()
        else:
            self._on_layers_changed()

    def _first_of_several_arrays(self) -> Layer | None:
        """Return the first image of this shape as a default reference, or None.

        Arrays that a script adds each form their own case, but are usually meant to be compared.
        """
        alone = self.context.case.layers
        if len(alone) != 1 or layers.is_from_file(alone[0]) or not layers.is_image(alone[0]):
            return None
        shape, arrays = layers.grid_shape(alone[0]), filter(layers.is_input, self.viewer.layers)
        first = next((x for x in arrays if layers.grid_shape(x) == shape), None)
        return None if first is alone[0] else first

    def _forget_scores(self) -> None:
        self._basis, self._scored_by = object(), (self.reference.value, self.inside.value)
        self.table.reference = self.reference.value
        self.table.scores.clear()
        self._on_layers_changed()

    def _on_layers_changed(self) -> None:
        for layer in filter(_is_scorable, self.viewer.layers):
            layer.events.data.connect(self._on_data_changed)
            if layers.is_labels(layer):
                layer.events.paint.connect(self._on_data_changed)
        self.table.rebuild()
        self.profiles.draw_scores()

    def _on_data_changed(self, event: Any) -> None:
        """Discard the scores that a change of a layer's data has made wrong."""
        if event.source in (self.reference.value, self.inside.value):
            self._forget_scores()
        elif self.table.scores.pop(layers.layer_id(event.source), None):
            self._on_layers_changed()

    def _disconnect_layers(self) -> None:
        for layer in filter(_is_scorable, self.viewer.layers):
            layer.events.disconnect(self._on_data_changed)

    def _scorer(self) -> Scorer:
        """Capture the reference and mask, and return a scoring function for a worker."""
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
        """Score the ticked layers in a worker."""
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
                mailbox.post(self._status.show_progress, done / len(ticked))
            mailbox.post(self._status.show_message, "")

        self._status.show_message("Scoring…")
        self.runner.start(work)

    def _record(self, basis: object, layer: Layer, scores: Scores) -> None:
        if basis is self._basis:
            self.table.scores[layers.layer_id(layer)] = scores
            self._on_layers_changed()

    def run_methods(self) -> None:
        """Run the ticked methods on the damaged image, and score each result."""
        image, reference = layers.require(self.bench.image.value), self.reference.value
        if reference is image or image not in self.table.candidates():
            raise ValueError("Choose as the reference the undamaged image, of the same shape.")
        shared = {"axis": layers.slice_axis(image), "channel_axis": layers.channel_axis(image)}
        configs = self.bench.configs(shared | {"spacing": np.abs(image.scale).tolist()})
        mask, data = self.bench.mask.value, layers.snapshot(image)
        readers = {} if mask is None else {"missing": masks.mask_reader(mask, image)}
        requests = {
            name: Request(config, data, readers if TASKS[config.task].takes_mask else {})
            for name, config in configs.items()
        }
        outputs = RunLayers(
            self.viewer,
            image,
            "compare",
            inputs=[reference],
            links={"reference": layers.layer_id(reference)},
        )
        self.runner.start(
            partial(
                self._run_in_turn, self.context.case, requests, outputs, self._scorer(), self._basis
            )
        )

    def _run_in_turn(
        self,
        case: Case,
        requests: dict[str, Request],
        outputs: RunLayers,
        scorer: Scorer,
        basis: object,
        mailbox: Mailbox,
    ) -> None:
        """Run each request in the worker, posting its layer and scores as it ends."""

        def report(done: int, step: Progress) -> None:
            fraction = (done + step.fraction) / len(requests)
            mailbox.post_progress(self._status.show_progress, fraction)

        def record(name: str, scores: Scores) -> None:
            if outputs.unwanted:
                self.runner.stop()
            elif name in outputs.shown:
                self._record(basis, outputs.shown[name], scores)

        warnings = []
        for done, (name, request) in enumerate(requests.items()):
            mailbox.post(
                self._status.show_message, f"Running {name} ({done + 1} of {len(requests)})."
            )
            start = time.perf_counter()
            try:
                result = request.solve(mailbox, partial(report, done))
            except (ValueError, MemoryError) as error:  # the other methods may still work
                warnings.append(f"{name} failed: {error_message(error)}")
                continue
            mailbox.check()
            links = {
                "seconds": time.perf_counter() - start,
                "status": "converged" if result.converged else "limit",
            }
            data = getattr(result, TASKS[request.config.task].estimate)
            config = dataclasses.replace(request.config, settings=result.settings)
            mailbox.post(partial(outputs.show, Output(name, data), config.record(), **links))
            mailbox.post(self.context.cases.present, case, outputs)
            mailbox.post(record, name, scorer(data, mailbox))
            if not result.converged:
                warnings.append(f"{name} reached its iteration limit.")
        mailbox.post(
            self._status.show_error if warnings else self._status.show_message,
            " ".join(warnings) or "Done.",
        )

    def measure_rank(self) -> None:
        """Compute the reference's rank profiles in a worker, and show them."""
        reference = layers.require(self.reference.value, "a reference")
        arguments = (
            layers.snapshot(reference),
            layers.slice_axis(reference),
            layers.channel_axis(reference),
        )

        def work(mailbox: Mailbox) -> None:
            mailbox.post(self.rank.show_profiles, rank_profiles(*arguments, mailbox.check))
            mailbox.post(self._status.show_message, "")

        self._status.show_message("Measuring…")
        self.runner.start(work)

    def export_csv(self, path: Path | None) -> None:
        """Save the table of scores, unless `path` is None."""
        if path is None:
            return
        if not self.table.rows():
            raise ValueError("The table has no scores yet. Press Score first.")
        write_csv(
            path,
            ["Layer", *((HEADINGS | CSV_HEADINGS)[name] for name in self.table.columns)],
            self.table.rows(),
        )
        self._status.show_message(f"Saved {path.name}.")
