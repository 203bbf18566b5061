"""One solve as the worker does it: previews, the result's layers, and its scores."""

import functools
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from napari_ftnn._arrays import viewable
from napari_ftnn._types import Sliceable
from napari_ftnn._workers import Stopped
from napari_ftnn.engine.progress import Progress
from napari_ftnn.io.settings import Recipe
from napari_ftnn.parts.runner import Mailbox
from napari_ftnn.scene.results import Output
from napari_ftnn.tasks.api import FUNCTIONS
from napari_ftnn.tasks.catalogue import TASKS
from napari_ftnn.tasks.scoring import score_image

_PREVIEW_SECONDS = 0.25
_PREVIEW_SHARE = 0.1  # of the run's time, at most
_SCORING_SECONDS_AFTER_STOP = 0.4


@dataclass(frozen=True)
class Request:
    """All that the worker needs, captured on the GUI thread."""

    recipe: Recipe
    data: Sliceable
    read_missing: Callable[[], Sliceable] | None = None
    read_reference: Callable[[], Sliceable] | None = None
    resources: dict[str, Any] | None = None

    @functools.cached_property
    def reference(self) -> Sliceable:
        """The reference on the data's grid, if there is one."""
        if self.read_reference is None:
            return None
        return np.broadcast_to(viewable(self.read_reference()), self.data.shape)

    def solve(self, mailbox: Mailbox, progress: Callable[[Progress], None] | None) -> Any:
        """Call the public function."""
        arguments = self.recipe.settings | (self.resources or {})
        if self.read_missing is not None:
            arguments["missing"] = self.read_missing()
        return FUNCTIONS[self.recipe.task](self.data, progress=progress, stop=mailbox, **arguments)

    def scores(
        self, result: Sliceable, names: tuple[str, ...], check: Callable[[], None]
    ) -> dict[str, float]:
        """The metrics against the reference; none if there is no reference, or no time."""
        axes = {name: self.recipe.settings[name] for name in ("axis", "channel_axis")}
        with suppress(Stopped):
            if self.reference is not None:
                return score_image(result, self.reference, names, check=check, **axes).overall
        return {}


class Listener(Protocol):
    """What the GUI thread is told, in this order."""

    def on_progress(
        self, steps: list[Progress], preview: Sliceable, scores: dict[str, float]
    ) -> None: ...
    def on_output(self, output: Output, result: Any, seconds: float) -> None: ...
    def on_finished(self, result: Any) -> None: ...
    def on_scores(self, scores: dict[str, float]) -> None: ...


def solve(
    request: Request,
    outputs: Callable[[Request, Any], list[Output]],
    listener: Listener,
    mailbox: Mailbox,
) -> None:
    """The worker's whole job."""
    _ = request.reference  # one that does not fit is refused before the work, not after
    start = due = time.perf_counter()
    steps: list[Progress] = []

    def report(step: Progress) -> None:
        nonlocal due
        steps.append(step)
        if (now := time.perf_counter()) < due or not mailbox.calls.empty():
            return
        preview = step.preview()
        # The first preview is not kept waiting for its score, nor is a result on disk read back.
        scored = step.iteration > 1 and isinstance(preview, np.ndarray)
        scores = request.scores(preview, ("psnr",), mailbox.check) if scored else {}
        mailbox.post(listener.on_progress, steps.copy(), preview, scores)
        steps.clear()
        due = now + max(_PREVIEW_SECONDS, (time.perf_counter() - now) / _PREVIEW_SHARE)

    result = request.solve(mailbox, report)
    seconds = time.perf_counter() - start
    estimate = getattr(result, TASKS[request.recipe.task].estimate)
    mailbox.post(listener.on_progress, steps, estimate, {})
    for output in outputs(request, result):
        mailbox.post(listener.on_output, output, result, seconds)
    mailbox.post(listener.on_finished, result)
    deadline = time.perf_counter() + _SCORING_SECONDS_AFTER_STOP

    def check() -> None:
        if time.perf_counter() > deadline:
            mailbox.check()

    mailbox.post(listener.on_scores, request.scores(estimate, ("psnr", "ssim"), check))
