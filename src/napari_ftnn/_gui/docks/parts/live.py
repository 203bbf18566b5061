"""Live inpainting: after each edit of the mask, the region around it is filled again."""

import dataclasses
import math
from functools import partial
from typing import Any

from napari.layers import Layer

from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.run_controls import Solver
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks, ownership
from napari_ftnn._gui.state.completion import Completion
from napari_ftnn._gui.state.live_fill import LiveResult, refill
from napari_ftnn._gui.state.result_layers import Output, RunLayers, difference
from napari_ftnn._gui.state.solving import Request
from napari_ftnn._inpaint.incremental import Patch
from napari_ftnn._utils.arrays import format_bytes
from napari_ftnn._utils.types import Array

_PAUSE_MILLISECONDS = 20
_BYTES_PER_VOXEL = 16


@dataclasses.dataclass
class _Watch:
    """What Live follows while it is on."""

    image: Layer
    mask: Layer
    run_layers: RunLayers
    settings: tuple[Any, ...]
    result: LiveResult | None = None
    stale: bool = True  # the mask may have changed
    outdated: bool = False  # the settings have


class Live:
    """The switch, and the fills while it is on."""

    def __init__(self, context: Context, solver: Solver) -> None:
        self._context, self._solver, self._status = context, solver, context.status
        self._watch: _Watch | None = None
        self.switch = controls.checkbox(
            "Live", "Fill the region again after each brush stroke on the mask."
        )
        self.runner = context.side_runner()
        self.runner.busy_changed.connect(self._start_if_stale)
        self._timer = context.timer(_PAUSE_MILLISECONDS, self._start_if_stale)
        self.switch.changed.connect(self._on_switched)
        context.refreshed.connect(self._refresh)
        context.leaving.connect(self._switch_off)
        solver.starting.connect(self._switch_off)
        solver.also_laid_out = self._painted  # a hidden mask cannot be painted

    @property
    def idle(self) -> bool:
        return self._watch is None or not (self._watch.stale or self.runner.busy)

    def _painted(self) -> list[Layer]:
        return [] if self._watch is None else [self._watch.mask]

    def _switch_off(self) -> None:
        self.switch.value = False

    def _on_switched(self, on: bool) -> None:
        if (ended := self._watch) is not None:
            if not self.idle:  # it lacks the last stroke
                ended.run_layers.note(status="stopped")
            self._watch = None
            for emitter, callback in self._hooks(ended.mask):
                emitter.disconnect(callback)
            self.runner.abandon()
            self._status.say("")
        if on and not self._status.attempt(self._begin):
            self._switch_off()

    def _begin(self) -> None:
        plan, viewer = Completion(self._context.case), self._context.viewer
        needed = _BYTES_PER_VOXEL * math.prod(layers.full_data(plan.image).shape)
        if self._context.runner.busy:
            raise ValueError("Live can start once this run has ended. Wait, or press Stop.")
        if needed > memory_budget(self._solver.settings.resources()["max_memory"]):
            raise ValueError(
                f"Live needs {format_bytes(needed)}, more than the budget. Use Run instead."
            )
        mask = plan.mask
        if mask is None or not layers.is_labels(mask) or layers.is_from_file(mask):
            mask = plan.paintable_mask(viewer)
        self._solver.request()  # it checks the controls
        run_layers = self._solver.begin(session=layers.layer_id(mask))
        masks.take_up_brush(viewer, mask)
        self._watch = _Watch(plan.image, mask, run_layers, self._settings())
        for emitter, callback in self._hooks(mask):
            emitter.connect(callback)
        self._timer.start()

    def _hooks(self, mask: Layer) -> list[tuple[Any, Any]]:
        events = mask.events
        return [
            (events.paint, self._on_stroke),
            (events.data, self._on_stroke),
            (events.set_data, self._on_possible_change),  # undo and redo say no more than that
            (events.visible, self._say_what_to_do),
        ]

    def _settings(self) -> tuple[Any, ...]:
        case = self._context.case
        return case.method, case.fill, case.grow, case.labels, case.tissue, *case.guides

    def _refresh(self) -> None:
        watch, plan = self._watch, Completion(self._context.case)
        if watch is None:
            return
        if (plan.case.image, plan.mask) != (watch.image, watch.mask):
            self._switch_off()
        elif watch.settings != self._settings():
            watch.settings, watch.outdated = self._settings(), True
            self._on_stroke()

    def _on_stroke(self) -> None:
        self.runner.stop()
        self._on_possible_change()

    def _on_possible_change(self) -> None:
        if self._watch is not None:
            self._watch.stale = True
            self._timer.start()

    def _say_what_to_do(self) -> None:
        if self._watch is not None and self._watch.mask.visible:
            self._status.say("Live: paint, erase or undo on the mask. Fills are not for diagnosis.")
        else:
            self._status.say("Live waits: show the mask to paint on it.")

    def _start_if_stale(self) -> None:
        if (watch := self._watch) is not None and watch.stale and not self.runner.busy:
            watch.stale = False
            self._status.attempt(partial(self._start, watch))

    def _start(self, watch: _Watch) -> None:
        if watch.outdated:
            watch.result, watch.outdated = None, False
        self.runner.start(partial(self._work, watch, self._solver.request(), watch.result))

    def _work(
        self, watch: _Watch, request: Request, known: LiveResult | None, mailbox: Mailbox
    ) -> None:
        announce = partial(mailbox.post, self._status.say, "Filling…")
        result, patch = refill(request, known, mailbox, announce)
        if patch is not None or known is None:
            data = result.refill.data
            baseline = data if request.reference is None else request.reference
            mailbox.post(self._apply, watch, result, patch, baseline)

    def _apply(
        self, watch: _Watch, result: LiveResult, patch: Patch | None, baseline: Array
    ) -> None:
        watch.result, shown, filled = result, watch.run_layers, result.refill
        if not all(map(ownership.is_ours, shown.present)):
            filled.recovered = filled.recovered.copy()  # the user keeps the one that they took
        if patch is not None:
            filled.apply(patch)
            self._context.case.unsaved.add(Completion.work)
        low, high = watch.image.contrast_limits
        limit, residual = (high - low) / 4, difference(filled.recovered, baseline, lazy=True)
        record = result.config.record()
        if shown.show(Output("recovered", filled.recovered), record, status="live") is None:
            self._switch_off()
            return
        shown.show(Output("residual", residual, (-limit, limit), False), record, status="live")
        shown.commit()
        shown.bring_to_top(Completion(self._context.case).outlined())
        self._say_what_to_do()
