"""The display of one run: its previews, its result layers and its status messages."""

import dataclasses
from typing import Any

import numpy as np

from napari_ftnn._engine.progress import Progress
from napari_ftnn._engine.result import status_message
from napari_ftnn._gui.controls.plots import Plot
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.state import layers
from napari_ftnn._gui.state.background_subtraction import MASK
from napari_ftnn._gui.state.plan import Plan
from napari_ftnn._gui.state.result_layers import Output, RunLayers
from napari_ftnn._gui.state.solving import Request
from napari_ftnn._gui.state.time_estimate import RunTimer, format_duration
from napari_ftnn._utils.types import Sliceable


class RunDisplay:
    """The listener that shows a worker's progress, in its own case even if the user leaves it."""

    def __init__(
        self,
        context: Context,
        plan: Plan,
        request: Request,
        run_layers: RunLayers,
        run_timer: RunTimer,
        plot: Plot,
    ) -> None:
        self._context, self._plan, self._layers = context, plan, run_layers
        self._run_timer, self._plot, self._request = run_timer, plot, request
        self._image, self._role, self._outlined = plan.image, plan.main_role, plan.outlined()
        self._names_iterations = plan.counts_iterations
        self._config, self._ending = request.config, dict[str, Any]()
        self._changes: list[float] = []
        plot.draw({})

    def on_started(self) -> None:
        self._run_timer.restart()

    def on_progress(self, steps: list[Progress], preview: Sliceable) -> None:
        """Show the latest preview, the convergence plot and the time left."""
        if self._plan.shows_previews:
            self._layers.show(Output(self._role, preview), None, status="unfinished")
            self._bring_to_top()
        last = steps[-1]
        self._draw_changes([*self._changes, *(step.change or np.nan for step in steps)])
        self._context.status.show_progress(last.fraction)
        doing = f"Iteration {last.iteration}" if self._names_iterations else "Working"
        if self._names_iterations and last.tiles > 1:
            doing += f", part {last.tile + 1} of {last.tiles}"
        self._show_message(f"{doing}: {format_duration(self._run_timer.left(last.fraction))} left.")

    def on_result(self, request: Request, result: Any, seconds: float) -> None:
        """Record how the run ended, before its layers are shown."""
        if result.stopped and self._layers.replaces_a_result:
            self._layers.undo()  # a partial result must not replace a complete one
        elif result.history and not result.stopped:
            self._run_timer.finish(seconds)
        self._ending = {"seconds": seconds, "status": _status_of(result)}
        self._config = dataclasses.replace(request.config, settings=result.settings)
        self._draw_changes([step.change or np.nan for step in result.history])

    def on_output(self, output: Output) -> None:
        """Add or update one result layer."""
        self._plan.before_showing(self._context.viewer, self._image, output)
        self._layers.show(output, self._config.record(), **self._ending)
        self._bring_to_top()

    def on_finished(self, result: Any, description: str) -> None:
        """Commit the layers, mark the case as unsaved, and show the final message."""
        self._layers.commit()
        if (main := self._layers.shown.get(self._role)) is not None:
            by_value = self._config.missing_value is not None
            arrays = self._request.arrays.items()
            layers.keep_inputs(main, {n: a for n, a in arrays if n != "missing" or not by_value})
        if self._layers.present and not result.stopped:
            self._plan.case.unsaved.add(self._plan.work)
        self._plan.case.changed.emit()
        message = status_message(result, iterations=self._names_iterations, description=description)
        if self._layers.unwanted:
            self._show_message("Stopped.")
        else:
            self._show_message(message, doubtful=bool(getattr(result, "doubts", ())))

    def on_scores(self, scores: dict[str, float]) -> None:
        if (main := self._layers.shown.get(self._role)) is not None:
            main.metadata[layers.LINKS_KEY]["scores"] = scores
            self._plan.case.changed.emit()

    # A clip's mask is shown first, while the rest of the clip is still being processed.

    def on_first_mask(self, settings: dict[str, Any]) -> None:
        self._config = dataclasses.replace(self._request.config, settings=settings)
        self._ending = {"status": "stopped"}  # until it is known to be otherwise

    def on_background_updated(self) -> None:
        if (mask := self._layers.shown.get(MASK)) is not None:
            mask.refresh(extent=False)

    def on_clip_progress(self, fraction: float) -> None:
        self._context.status.show_progress(fraction)
        self._plan.case.changed.emit()
        left = format_duration(self._run_timer.left(fraction))
        self._show_message(f"You can view the mask at any frame. Processing: {left} left.")

    def on_clip_finished(self, result: Any, seconds: float, description: str) -> None:
        if not result.stopped:
            self._run_timer.finish(seconds)
        self._layers.note(status=_status_of(result), seconds=seconds)
        self.on_finished(result, description)

    def _bring_to_top(self) -> None:
        self._context.cases.present(self._plan.case, self._layers, self._outlined)

    def _draw_changes(self, changes: list[float]) -> None:
        self._changes = changes
        self._plot.draw({0: (np.arange(1, len(changes) + 1), changes)})

    def _show_message(self, text: str, *, doubtful: bool = False) -> None:
        case, status = self._plan.case, self._context.status
        left = case is not self._context.case and case.layers
        show = status.show_doubt if doubtful else status.show_message
        show(f"{case.name}: {text}" if left else text)


def _status_of(result: Any) -> str:
    return "stopped" if result.stopped else "converged" if result.converged else "limit"
