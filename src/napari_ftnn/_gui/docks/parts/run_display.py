"""One run as the window shows it: its previews, its layers, and its status."""

import dataclasses
from typing import Any

import numpy as np

from napari_ftnn._engine.progress import Progress
from napari_ftnn._engine.status import status_message
from napari_ftnn._gui.controls.plots import Plot
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.state import layers, tracks
from napari_ftnn._gui.state.background_subtraction import MASK
from napari_ftnn._gui.state.case import DEFAULT_METHOD
from napari_ftnn._gui.state.foreground_mask import CorrectedMask
from napari_ftnn._gui.state.plan import Plan
from napari_ftnn._gui.state.result_layers import Output, RunLayers
from napari_ftnn._gui.state.solving import Request
from napari_ftnn._gui.state.time_estimate import Clock, duration
from napari_ftnn._utils.types import Sliceable


class RunDisplay:
    """Hears from the worker. It keeps to its own case, even once the user has gone to another."""

    def __init__(
        self,
        context: Context,
        plan: Plan,
        request: Request,
        run_layers: RunLayers,
        clock: Clock,
        plot: Plot,
    ) -> None:
        self._context, self._plan, self._layers = context, plan, run_layers
        self._clock, self._plot, self._request = clock, plot, request
        self._image, self._role, self._outlined = plan.image, plan.main_role, plan.outlined()
        self._previews = not plan.task.has_mask
        self._names_iterations = plan.method != DEFAULT_METHOD
        self._recipe, self._ending = request.config, dict[str, Any]()
        self._changes: list[float] = []
        plot.draw({})

    def on_started(self) -> None:
        self._clock.restart()

    def on_progress(self, steps: list[Progress], preview: Sliceable) -> None:
        if self._previews:
            self._layers.show(Output(self._role, preview), None, status="unfinished")
            self._bring_to_top()
        last = steps[-1]
        self._draw_changes([*self._changes, *(step.change or np.nan for step in steps)])
        self._context.status.show_share(last.fraction)
        doing = f"Iteration {last.iteration}" if self._names_iterations else "Working"
        if self._names_iterations and last.tiles > 1:
            doing += f", part {last.tile + 1} of {last.tiles}"
        self._say(f"{doing}: {duration(self._clock.left(last.fraction))} left.")

    def on_result(self, request: Request, result: Any, seconds: float) -> None:
        if result.stopped and self._layers.replaces_a_result:
            self._layers.undo()  # half a result goes beside a whole one, not over it
        elif result.history and not result.stopped:
            self._clock.finish(seconds)
        self._ending = {"seconds": seconds, "status": _status_of(result)}
        self._recipe = dataclasses.replace(request.config, settings=result.settings)
        self._draw_changes([step.change or np.nan for step in result.history])

    def on_output(self, output: Output) -> None:
        if isinstance(output.data, CorrectedMask):
            self._take_over_from_earlier_masks(output.data)
        self._layers.show(output, self._recipe.record(), **self._ending)
        self._bring_to_top()

    def on_finished(self, result: Any, description: str) -> None:
        self._layers.commit()
        if (main := self._layers.shown.get(self._role)) is not None:
            by_value = self._recipe.missing_value is not None
            arrays = self._request.arrays.items()
            layers.keep_inputs(main, {n: a for n, a in arrays if n != "missing" or not by_value})
        if self._layers.present and not result.stopped:
            self._plan.case.unsaved.add(self._plan.work)
        self._plan.case.changed.emit()
        verdict = status_message(result, iterations=self._names_iterations, description=description)
        self._say("Stopped." if self._layers.unwanted else verdict)

    def on_scores(self, scores: dict[str, float]) -> None:
        if (main := self._layers.shown.get(self._role)) is not None:
            main.metadata[layers.LINKS_KEY]["scores"] = scores
            self._plan.case.changed.emit()

    # A clip's mask is shown first, and the clip is worked through behind it.

    def on_first_mask(self, settings: dict[str, Any]) -> None:
        self._recipe = dataclasses.replace(self._request.config, settings=settings)
        self._ending = {"status": "stopped"}  # until it is known to be otherwise

    def on_scene_learnt(self) -> None:
        if (mask := self._layers.shown.get(MASK)) is not None:
            mask.refresh(extent=False)

    def on_watched(self, fraction: float) -> None:
        self._context.status.show_share(fraction)
        self._plan.case.changed.emit()
        left = duration(self._clock.left(fraction))
        self._say(f"The mask is ready at any frame. Working through the clip: {left} left.")

    def on_all_watched(self, result: Any, seconds: float, description: str) -> None:
        if not result.stopped:
            self._clock.finish(seconds)
        self._layers.note(status=_status_of(result), seconds=seconds)
        self.on_finished(result, description)

    def _take_over_from_earlier_masks(self, mask: CorrectedMask) -> None:
        earlier = self._plan.case.results(self._plan.group, self._image, holding=MASK).get(MASK)
        if earlier is not None and isinstance(earlier.data, CorrectedMask):
            mask.take_corrections(earlier.data)
        tracks.remove_tracks(self._context.viewer, self._image)

    def _bring_to_top(self) -> None:
        self._context.cases.present(self._plan.case, self._layers, self._outlined)

    def _draw_changes(self, changes: list[float]) -> None:
        self._changes = changes
        self._plot.draw({0: (np.arange(1, len(changes) + 1), changes)})

    def _say(self, text: str) -> None:
        case = self._plan.case
        left = case is not self._context.case and case.layers
        self._context.status.say(f"{case.name}: {text}" if left else text)


def _status_of(result: Any) -> str:
    return "stopped" if result.stopped else "converged" if result.converged else "limit"
