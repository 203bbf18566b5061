"""Live inpainting: after each edit of the mask, the region around it is filled again."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QObject, QTimer, Signal

from napari_ftnn._types import Array, Mask, Sliceable
from napari_ftnn._workers import Stopped
from napari_ftnn.engine.layout import Layout
from napari_ftnn.parts.runner import Mailbox, Runner
from napari_ftnn.scene.solving import Request
from napari_ftnn.tasks.refill import Patch, Refill

_PAUSE_MILLISECONDS = 40


class LiveFill(QObject):
    """Watches one mask layer."""

    updated = Signal(object, object)  # the recovered array, and the request behind it
    message = Signal(str)
    failed = Signal(str)

    def __init__(self, parent: QObject, mask: Layer, request: Callable[[], Request]) -> None:
        super().__init__(parent)
        self._mask, self._request = mask, request
        self._refill: Refill | None = None
        self._stale = self._closed = False
        self.runner = Runner(self)
        self.runner.failed.connect(self.failed)
        self.runner.busy_changed.connect(self._start_if_stale)
        self._timer = QTimer(self, singleShot=True, interval=_PAUSE_MILLISECONDS)
        self._timer.timeout.connect(self._start_if_stale)
        mask.events.paint.connect(self._on_stroke)
        # Undo and redo announce themselves only as a redraw.
        mask.events.set_data.connect(self._on_possible_change)
        mask.events.data.connect(self._on_stroke)
        self._on_possible_change()

    @property
    def idle(self) -> bool:
        return not (self._stale or self.runner.busy)

    def close(self) -> None:
        self._closed, self._stale = True, False
        self._mask.events.paint.disconnect(self._on_stroke)
        self._mask.events.set_data.disconnect(self._on_possible_change)
        self._mask.events.data.disconnect(self._on_stroke)
        self.runner.stop()
        self._refill = None

    def _on_stroke(self) -> None:
        self.runner.stop()
        self._on_possible_change()

    def _on_possible_change(self) -> None:
        self._stale = True
        self._timer.start()

    def _start_if_stale(self) -> None:
        if not self._stale or self.runner.busy:
            return
        self._stale = False
        try:
            self.runner.start(partial(self._work, self._request(), self._refill))
        except ValueError as error:
            self.failed.emit(str(error))

    def _work(self, request: Request, refill: Refill | None, mailbox: Mailbox) -> None:
        settings = request.recipe.settings
        first = refill is None
        layout = Layout.of(tuple(request.data.shape), settings["axis"], settings["channel_axis"])
        refill = refill or Refill(np.asarray(request.data), layout)

        def complete(data: Array, missing: Mask) -> Array:
            mailbox.post(self._announce, "Filling…")
            crop = dataclasses.replace(request, data=data, read_missing=lambda: missing)
            result = crop.solve(mailbox, None)
            if result.stopped:
                raise Stopped
            return np.asarray(result.recovered)

        assert request.read_missing is not None
        patch = refill.patch(_spread(request.read_missing(), layout), complete)
        if patch is not None or first:
            mailbox.post(self._apply, refill, patch, request)

    def _announce(self, text: str) -> None:
        if not self._closed:
            self.message.emit(text)

    def _apply(self, refill: Refill, patch: Patch | None, request: Any) -> None:
        if self._closed:
            return
        self._refill = refill
        if patch is not None:
            refill.apply(patch)
        self.updated.emit(refill.recovered, dataclasses.replace(request, data=refill.data))
        self.message.emit("Live: paint, erase or undo on the mask. Filled voxels are estimates.")


def _spread(mask: Sliceable, layout: Layout) -> Mask:
    flags = np.asarray(mask) != 0
    return np.broadcast_to(
        flags if flags.ndim == len(layout.shape) else flags[..., None], layout.shape
    )
