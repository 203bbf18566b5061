"""Live inpainting: after each edit of the mask, the region around it is filled again."""

import dataclasses
import math
from functools import partial
from typing import Any

from napari.layers import Layer

from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.run_controls import RunControls
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks, ownership
from napari_ftnn._gui.state.completion import Completion
from napari_ftnn._gui.state.live_fill import LiveResult, refill
from napari_ftnn._gui.state.result_layers import Output, RunLayers, difference
from napari_ftnn._gui.state.solving import Request
from napari_ftnn._inpaint.incremental import Patch
from napari_ftnn._utils.arrays import format_bytes
from napari_ftnn._utils.types import Array

_PAUSE_MILLISECONDS = 20  # so that a burst of events starts one fill
_BYTES_PER_VOXEL = 16  # the copies of the image and the masks that a session keeps


@dataclasses.dataclass
class _Session:
    """The layers and state of live inpainting while it is switched on."""

    image: Layer
    mask: Layer
    run_layers: RunLayers
    settings: tuple[Any, ...]
    result: LiveResult | None = None
    stale: bool = True  # the mask may have changed
    outdated: bool = False  # the settings have


class Live:
    """The Live switch, which refills the image in a worker whenever the mask changes."""

    def __init__(self, context: Context, solver: RunControls) -> None:
        self._context, self._solver, self._status = context, solver, context.status
        self._session: _Session | None = None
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
        """Return whether the result reflects every stroke so far."""
        return self._session is None or not (self._session.stale or self.runner.busy)

    def _painted(self) -> list[Layer]:
        return [] if self._session is None else [self._session.mask]

    def _switch_off(self) -> None:
        self.switch.value = False

    def _on_switched(self, on: bool) -> None:
        if (ended := self._session) is not None:
            if not self.idle:  # it lacks the last stroke
                ended.run_layers.note(status="stopped")
            self._session = None
            for emitter, callback in self._hooks(ended.mask):
                emitter.disconnect(callback)
            self.runner.abandon()
            self._status.show_message("")
        if on and not self._status.attempt(self._begin):
            self._switch_off()

    def _begin(self) -> None:
        """Start a session, making a mask to paint on if there is none."""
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
        masks.activate_brush(viewer, mask)
        self._session = _Session(plan.image, mask, run_layers, self._settings())
        for emitter, callback in self._hooks(mask):
            emitter.connect(callback)
        self._timer.start()

    def _hooks(self, mask: Layer) -> list[tuple[Any, Any]]:
        """Return the mask's events, each with the callback to connect to it."""
        events = mask.events
        return [
            (events.paint, self._on_stroke),
            (events.data, self._on_stroke),
            (events.set_data, self._on_possible_change),  # undo and redo say no more than that
            (events.visible, self._show_instructions),
        ]

    def _settings(self) -> tuple[Any, ...]:
        case = self._context.case
        return case.method, case.fill, case.grow, case.labels, case.tissue, *case.guides

    def _refresh(self) -> None:
        session, plan = self._session, Completion(self._context.case)
        if session is None:
            return
        if (plan.case.image, plan.mask) != (session.image, session.mask):
            self._switch_off()
        elif session.settings != self._settings():
            session.settings, session.outdated = self._settings(), True
            self._on_stroke()

    def _on_stroke(self) -> None:
        self.runner.stop()
        self._on_possible_change()

    def _on_possible_change(self) -> None:
        if self._session is not None:
            self._session.stale = True
            self._timer.start()

    def _show_instructions(self) -> None:
        if self._session is not None and self._session.mask.visible:
            self._status.show_message(
                "Live: paint, erase or undo on the mask. Fills are not for diagnosis."
            )
        else:
            self._status.show_message("Live is paused. Show the mask to paint on it.")

    def _start_if_stale(self) -> None:
        if (session := self._session) is not None and session.stale and not self.runner.busy:
            session.stale = False
            self._status.attempt(partial(self._start, session))

    def _start(self, session: _Session) -> None:
        if session.outdated:
            session.result, session.outdated = None, False
        self.runner.start(partial(self._work, session, self._solver.request(), session.result))

    def _work(
        self, session: _Session, request: Request, known: LiveResult | None, mailbox: Mailbox
    ) -> None:
        """Compute the update for the current mask in the worker, and post it."""
        announce = partial(mailbox.post, self._status.show_message, "Filling…")
        result, patch = refill(request, known, mailbox, announce)
        if patch is not None or result is not known:
            data = result.refill.data
            baseline = data if request.reference is None else request.reference
            mailbox.post(self._apply, session, result, patch, baseline)

    def _apply(
        self, session: _Session, result: LiveResult, patch: Patch | None, baseline: Array
    ) -> None:
        """Write a patch into the result, and update its layers."""
        session.result, shown, filled = result, session.run_layers, result.refill
        if not all(map(ownership.is_ours, shown.present)):
            filled.recovered = filled.recovered.copy()  # the user keeps the one that they took
        if patch is not None:
            filled.apply(patch)
            self._context.case.unsaved.add(Completion.work)
        low, high = session.image.contrast_limits
        limit, residual = (high - low) / 4, difference(filled.recovered, baseline, lazy=True)
        record = result.config.record()
        if (
            shown.show(Output("recovered", filled.recovered, inpainted=True), record, status="live")
            is None
        ):
            self._switch_off()
            return
        shown.show(Output("residual", residual, (-limit, limit), False), record, status="live")
        shown.commit()
        shown.bring_to_top(Completion(self._context.case).outlined())
        self._show_instructions()
