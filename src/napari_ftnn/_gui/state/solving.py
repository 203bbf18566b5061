"""The worker's part of a run: calling the public function, and posting previews and results."""

import dataclasses
import functools
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
from napari.layers import Layer

from napari_ftnn import _warm_up, metrics
from napari_ftnn._engine.progress import Progress
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers
from napari_ftnn._gui.state.result_layers import Output
from napari_ftnn._run_config import RunConfig
from napari_ftnn._tasks import TASKS
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.threads import Stopped
from napari_ftnn._utils.types import Sliceable
from napari_ftnn.metrics._scores import score_image

Reader = Callable[[], Any]

_PREVIEW_SECONDS = 0.25
_PREVIEW_FRACTION = 0.1  # of the run's time, at most
_SCORING_SECONDS_AFTER_STOP = 0.4


def with_layer_defaults(config: RunConfig, image: Layer) -> RunConfig:
    """Return `config` with unset axes and spacing taken from the layer."""
    volume = layers.volume(image)
    axis = TASKS[config.task].stack_axis(volume)
    settings = {"axis": axis, "channel_axis": volume.channel_axis} | config.settings
    spacing = np.delete(np.abs(image.scale), [] if image.rgb else _listed(settings["channel_axis"]))
    if np.any(spacing != 1):
        settings.setdefault("spacing", spacing.tolist())
    return dataclasses.replace(config, settings=settings)


def _listed(axis: int | None) -> list[int]:
    return [] if axis is None else [axis]


@dataclasses.dataclass(frozen=True)
class Request:
    """The inputs of a job, captured on the main thread for a worker to use."""

    config: RunConfig
    data: Sliceable
    readers: dict[str, Reader] = dataclasses.field(default_factory=dict)  # of further arguments
    read_reference: Reader | None = None
    resources: dict[str, Any] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def arrays(self) -> dict[str, Any]:
        """Return the array arguments, reading and aligning them on first use."""
        return {name: read() for name, read in self.readers.items()}

    @functools.cached_property
    def reference(self) -> Sliceable:
        """Return the reference aligned with the data, or None."""
        if self.read_reference is None:
            return None
        return np.broadcast_to(as_numpy_or_dask(self.read_reference()), self.data.shape)

    def solve(self, mailbox: Mailbox, progress: Callable[[Progress], None] | None) -> Any:
        """Call the task's public function, and return its result."""
        arguments = self.config.settings | self.resources | self.arrays
        _warm_up.wait_for_compiler(mailbox.check)
        return TASKS[self.config.task].run(self.data, progress=progress, stop=mailbox, **arguments)

    def scores(
        self, result: Sliceable, names: tuple[str, ...], check: Callable[[], None]
    ) -> dict[str, float]:
        """Return the named metrics of `result`, or nothing if stopped or without a reference."""
        axes = {name: self.config.settings[name] for name in ("axis", "channel_axis")}
        with suppress(Stopped):
            if self.reference is not None:
                return score_image(result, self.reference, names, check=check, **axes).overall
        return {}

    def psnr_of_filled(self, result: Sliceable) -> float | None:
        """Return the PSNR over the missing voxels alone, or None if there are none in memory."""
        in_memory = all(isinstance(x, np.ndarray) for x in (result, self.data, self.reference))
        if not (in_memory and TASKS[self.config.task].takes_mask):
            return None
        filled = np.isnan(self.data) | (np.asarray(self.arrays.get("missing", 0)) != 0)
        if not filled.any():
            return None
        axes = {name: self.config.settings[name] for name in ("axis", "channel_axis")}
        return float(metrics.psnr(result, self.reference, mask=filled, **axes))


class Listener(Protocol):
    """The calls that `solve` posts to the main thread, in this order."""

    def on_started(self) -> None: ...
    def on_progress(self, steps: list[Progress], preview: Sliceable) -> None: ...
    def on_result(self, request: Request, result: Any, seconds: float) -> None: ...
    def on_output(self, output: Output) -> None: ...
    def on_finished(self, result: Any, description: str) -> None: ...
    def on_scores(self, scores: dict[str, float]) -> None: ...


def solve(
    request: Request,
    outputs: Callable[[Request, Any], list[Output]],
    describe: Callable[[Request, Any], str],
    listener: Listener,
    mailbox: Mailbox,
) -> None:
    """Run a job in the worker, posting its previews, layers and scores to `listener`."""
    _ = request.reference  # one that does not fit is refused before the work, not after
    _warm_up.wait_for_compiler(mailbox.check)
    mailbox.post(listener.on_started)
    start = due = time.perf_counter()
    steps: list[Progress] = []

    def report(step: Progress) -> None:
        nonlocal due
        steps.append(step)
        now = time.perf_counter()
        if now < due or (step.iteration > 1 and not mailbox.calls.empty()):
            return
        mailbox.post(listener.on_progress, steps.copy(), preview := step.preview())
        steps.clear()
        if step.iteration == 1:  # its layer is being added
            mailbox.wait_for_window()
            now = time.perf_counter()
        # The first preview is not kept waiting for its score, nor is a result on disk read back.
        if step.iteration > 1 and isinstance(preview, np.ndarray) and request.reference is not None:
            mailbox.post(listener.on_scores, request.scores(preview, ("psnr",), mailbox.check))
        due = now + max(_PREVIEW_SECONDS, (time.perf_counter() - now) / _PREVIEW_FRACTION)

    result = request.solve(mailbox, report)
    mailbox.post(listener.on_result, request, result, time.perf_counter() - start)
    for output in outputs(request, result):
        mailbox.post(listener.on_output, output)
    mailbox.post(listener.on_finished, result, describe(request, result))
    mailbox.wait_for_window()
    deadline = time.perf_counter() + _SCORING_SECONDS_AFTER_STOP

    def check() -> None:
        if time.perf_counter() > deadline:
            mailbox.check()

    if request.reference is not None:
        estimate = getattr(result, TASKS[request.config.task].estimate)
        scores = request.scores(estimate, ("psnr", "ssim"), check)
        if scores and (psnr := request.psnr_of_filled(estimate)) is not None:
            scores["filled_psnr"] = psnr
        mailbox.post(listener.on_scores, scores)
