"""Live inpainting: after each edit of the mask, the region around it is filled again."""

import dataclasses
import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtCore import QTimer

from napari_ftnn._arrays import format_bytes, viewable
from napari_ftnn._mailbox import Mailbox
from napari_ftnn._types import Array, Mask, Region
from napari_ftnn._workers import Stopped
from napari_ftnn.engine.budget import memory_budget
from napari_ftnn.engine.job import Job
from napari_ftnn.imaging.holes import grown
from napari_ftnn.parts.runner import Runner
from napari_ftnn.scene import layers, masks, ownership
from napari_ftnn.scene.results import Output, difference
from napari_ftnn.scene.solving import Reader, Request
from napari_ftnn.scene.view import Borrowed
from napari_ftnn.tasks.catalogue import COMPLETE
from napari_ftnn.tasks.refill import Patch, Refill

if TYPE_CHECKING:
    from napari_ftnn.docks.complete import CompleteWidget

_PAUSE_MILLISECONDS = 20
_BYTES_PER_VOXEL = 16


class LiveFill:
    """Watches the mask that a Complete dock has chosen."""

    def __init__(self, dock: "CompleteWidget") -> None:
        self._dock, self._image, self._mask = dock, dock.image.value, dock.mask.value
        needed = _BYTES_PER_VOXEL * math.prod(layers.full_data(self._image).shape)
        if needed > memory_budget(dock.settings.resources()["max_memory"]):
            raise ValueError(
                f"Live needs {format_bytes(needed)}, more than the budget. Use Run instead."
            )
        dock.request()  # it checks the controls
        self._layers = dock.begin(self._image, session=layers.layer_id(self._mask))
        self._refill: Refill | None = None
        self._stale = self._outdated = False
        self._borrowed = Borrowed()
        self._borrowed.set(self._mask, visible=True, contour=1)
        masks.take_up_brush(dock.viewer, self._mask)
        self.runner = Runner(dock)
        self.runner.failed.connect(dock.complain)
        self.runner.busy_changed.connect(self._start_if_stale)
        self._timer = QTimer(dock, singleShot=True, interval=_PAUSE_MILLISECONDS)
        self._timer.timeout.connect(self._start_if_stale)
        events = self._mask.events
        # Undo and redo announce themselves only as a redraw.
        self._hooks = [
            (events.paint, self._on_stroke),
            (events.data, self._on_stroke),
            (events.set_data, self._on_possible_change),
            (events.visible, self._on_hidden),
        ]
        for emitter, callback in self._hooks:
            emitter.connect(callback)
        self._on_possible_change()

    @property
    def idle(self) -> bool:
        return not (self._stale or self.runner.busy)

    def follows_the_choices(self) -> bool:
        dock = self._dock
        chosen = dock.image.value, dock.mask.value, dock.missing.value
        return chosen == (self._image, self._mask, "mask")

    def close(self) -> None:
        for emitter, callback in self._hooks:
            emitter.disconnect(callback)
        self._stale, self._refill = False, None
        self._timer.stop()
        self._timer.deleteLater()
        self.runner.abandon()
        self._borrowed.give_back()

    def start_over(self) -> None:
        """Fill everything again, as the settings have changed."""
        self._outdated = True
        self._on_stroke()

    def _on_stroke(self) -> None:
        self.runner.stop()
        self._on_possible_change()

    def _on_possible_change(self) -> None:
        self._stale = True
        self._timer.start()

    def _on_hidden(self) -> None:
        self._dock.say(
            "Live: paint, erase or undo on the mask. Fills are not for diagnosis."
            if self._mask.visible
            else "Live waits: show the mask to paint on it."
        )

    def _start_if_stale(self) -> None:
        if self._stale and not self.runner.busy:
            self._stale = False
            self._dock.attempt(self._start)

    def _start(self) -> None:
        request = self._dock.request()[1]
        request = dataclasses.replace(request, resources=request.resources | {"out": None})
        if self._outdated:
            self._refill, self._outdated = None, False
        self.runner.start(partial(self._work, request, self._refill))

    def _work(self, request: Request, refill: Refill | None, mailbox: Mailbox) -> None:
        settings, first = request.recipe.settings, refill is None
        job = Job.of(COMPLETE, request.data, settings)
        refill = refill or Refill(np.asarray(request.data), job.layout)
        # The mask grows here, where it is whole. An error map would take too long for a stroke.
        recipe = dataclasses.replace(request.recipe, settings=settings | {"uncertainty": False})
        ungrown = dataclasses.replace(recipe, settings=recipe.settings | {"grow": 0})
        guides = [
            np.broadcast_to(viewable(g), job.layout.shape) for g in request.arrays.get("guide", [])
        ]

        def complete(data: Array, missing: Mask, region: Region) -> Array:
            mailbox.post(self._dock.say, "Filling…")
            readers: dict[str, Reader] = {
                "missing": lambda: missing,
                "guide": lambda: [g[region] for g in guides],
            }
            result = dataclasses.replace(request, recipe=ungrown, data=data, readers=readers).solve(
                mailbox, None
            )
            if result.stopped:
                raise Stopped
            return np.asarray(result.recovered)

        mask = (np.asarray(request.arrays["missing"]) != 0) | refill.unknown
        mask = grown(mask, job.filling.grow, job.growth_spacing)
        patch = refill.patch(mask, complete, natural=job.filling.fill == "natural")
        if patch is not None or first:
            baseline = refill.data if request.reference is None else request.reference
            mailbox.post(self._apply, refill, patch, baseline, recipe.record())

    def _apply(
        self, refill: Refill, patch: Patch | None, baseline: Array, record: dict[str, object]
    ) -> None:
        self._refill = refill
        if not all(map(ownership.is_ours, self._layers.present)):
            refill.recovered = refill.recovered.copy()  # the user keeps the one that they took
        if patch is not None:
            refill.apply(patch)
        low, high = self._image.contrast_limits
        limit, residual = (high - low) / 4, difference(refill.recovered, baseline, lazy=True)
        main = self._layers.show(Output("recovered", refill.recovered), record, status="live")
        if main is None:
            self._dock.live.value = False
            return
        self._layers.show(
            Output("residual", residual, (-limit, limit), False), record, status="live"
        )
        self._layers.commit()
        self._on_hidden()
