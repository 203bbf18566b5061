"""The plan of the Separate dock for background subtraction, and the job that its worker runs."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn import _warm_up
from napari_ftnn._background.activity import Activity
from napari_ftnn._background.driver import ClipRun, Keeper
from napari_ftnn._background.inputs import plan
from napari_ftnn._background.model.options import score_threshold
from napari_ftnn._background.recording import Levels, Recording, first_level_over
from napari_ftnn._background.result import BackgroundResult
from napari_ftnn._background.subtraction import FITTING_SHARE
from napari_ftnn._background.tracking import Tracker
from napari_ftnn._engine.budget import seconds_for_flops
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks, ownership, tracks
from napari_ftnn._gui.state.foreground_mask import CorrectedMask
from napari_ftnn._gui.state.navigation import current_frame
from napari_ftnn._gui.state.result_layers import Output
from napari_ftnn._gui.state.review import Review
from napari_ftnn._gui.state.separation import Separation, separated_outputs
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._run_config import RunConfig
from napari_ftnn._tasks import BACKGROUND
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.options import Option
from napari_ftnn._utils.threads import Stopped, open_workers
from napari_ftnn._utils.types import Sliceable

MASK = "foreground mask"
SENSITIVITY = BACKGROUND.declared_options["sensitivity"]
EMPTY_FRAME = Option(int, "Empty frame", "The number of a frame with nothing in it.", low=0)
_REPORT_SECONDS = 0.3  # between updates of the timeline


class BackgroundSubtraction(Separation):
    """The plan for finding the moving objects in a case's clip."""

    controls = ("region", "empty", "shadows", "sensitivity", "export")
    shows_previews = False

    @property
    def task(self) -> Task[Any]:
        return BACKGROUND

    @property
    def mask(self) -> Layer | None:
        """Return the clip's foreground mask layer, or None."""
        layer = self.results().get(MASK)
        return layer if layer is not None and isinstance(layer.data, CorrectedMask) else None

    def main_settings(self) -> dict[str, Any]:
        return {"sensitivity": round(self.case.sensitivity, 6), "shadows": self.case.shadows}

    def config(self, advanced: dict[str, Any]) -> RunConfig:
        config, frame = super().config(advanced), EMPTY_FRAME.parsed(self.case.empty_frame)
        if frame is not None and self.case.empty is None:
            config.settings["empty"] = frame
        return config

    def readers(self, image: Layer) -> dict[str, Reader]:
        case, readers = self.case, dict[str, Reader]()
        if case.region is not None:
            readers["region"] = masks.region_reader(case.region, image, case.match)
        if case.empty is not None:
            readers["empty"] = partial(np.asarray, layers.snapshot(case.empty))
        return readers

    def request(self, advanced: dict[str, Any], resources: dict[str, Any]) -> Request:
        request = super().request(advanced, resources)
        channels = request.config.settings["channel_axis"] is not None
        if channels and not self.image.rgb:
            raise ValueError(
                "The mask has no channels, so it cannot overlay this layer. Open the clip as RGB, "
                "or split its channels."
            )
        return request

    def cost(self, job: Job, resources: dict[str, Any]) -> tuple[int, float, bool]:
        job, size = plan(job, resources["max_memory"])
        flops = job.method.cost(job.layout.stack_shape, job.options).flops
        return size, seconds_for_flops(flops), False

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        return partial(_finished_outputs, self.faint_limit)

    def worker(self, viewer: ViewerModel, request: Request) -> Callable[[Any, Mailbox], None]:
        frames_first = self.image.ndim == 3 and request.config.settings["axis"] == 0
        if not frames_first or request.resources["out"]:
            return super().worker(viewer, request)
        frame = current_frame(viewer, self.image)
        return partial(_subtract_progressively, request, frame, self.faint_limit)

    def before_showing(self, viewer: ViewerModel, image: Layer, output: Output) -> None:
        """Carry the user's corrections over to a new mask, and remove the outdated tracks."""
        if output.role == MASK:
            earlier = self.case.results(self.group, image, holding=MASK).get(MASK)
            if earlier is not None and isinstance(earlier.data, CorrectedMask):
                output.data.take_corrections(earlier.data)
            tracks.remove_tracks(viewer, image)

    def apply_sensitivity(self) -> bool:
        """Threshold the mask's scores at the case's sensitivity, keeping its corrections.

        Return False, and change nothing, if the user has renamed the mask or replaced its data.
        """
        mask, sensitivity = self.mask, round(self.case.sensitivity, 6)
        if mask is None or mask.data.threshold == score_threshold(sensitivity):
            return True
        if ownership.is_renamed(mask) or not ownership.holds_our_data(mask):
            return False
        mask.data.threshold = score_threshold(sensitivity)
        mask.refresh(extent=False)
        for layer in self.results().values():
            if layers.SETTINGS_KEY in layer.metadata:
                layer.metadata[layers.SETTINGS_KEY]["settings"]["sensitivity"] = sensitivity
        return True


def _finished_outputs(faint_limit: float, request: Request, result: Any) -> list[Output]:
    """Return the outputs of a finished result, with the mask last."""
    outputs = _image_outputs(result.background, result.foreground, faint_limit, request)
    threshold = score_threshold(result.settings["sensitivity"])
    reduction = result.settings.get("reduction") or 1
    review = Review.of_scores(result.score, vars(result).get("_unjudged"), reduction)
    return [*outputs, Output(MASK, CorrectedMask(result.score, threshold, review), labels=True)]


def _image_outputs(
    background: Sliceable, foreground: Sliceable, faint_limit: float, request: Request
) -> Iterator[Output]:
    """Yield the image outputs. The background is hidden, so that the mask lies over the clip."""
    hidden = Output("background", background, visible=False)
    return separated_outputs(hidden, foreground, faint_limit, request)


class Listener(Protocol):
    """The calls that `_subtract_progressively` posts to the main thread."""

    def on_started(self) -> None: ...
    def on_first_mask(self, settings: dict[str, Any]) -> None: ...
    def on_output(self, output: Output) -> None: ...
    def on_background_updated(self) -> None: ...
    def on_clip_progress(self, fraction: float) -> None: ...
    def on_clip_finished(
        self, result: BackgroundResult, seconds: float, description: str
    ) -> None: ...


def _subtract_progressively(
    request: Request, frame: int, faint_limit: float, listener: Listener, mailbox: Mailbox
) -> None:
    """Run the job in the worker, showing the mask early and then scoring every frame.

    The background is fitted first around `frame`, which is the one on the screen.
    """
    options = request.config.settings | request.resources | request.arrays
    run, stopped, shown = ClipRun(BACKGROUND, request.data, options), False, False
    description = ""
    _warm_up.wait_for_compiler(mailbox.check)
    mailbox.post(listener.on_started)
    start = due = time.perf_counter()
    try:
        with open_workers(run.resources.threads, mailbox) as workers:
            for done in run.fit(workers, first=frame):
                if not shown:
                    unjudged, reduction = run.recordings[0].unjudged, run.factor
                    review = Review(Activity(len(unjudged)), unjudged, reduction)
                    mask = CorrectedMask(run.lazy("score", ahead=False), run.threshold, review)
                    shown = True
                    mailbox.post(listener.on_first_mask, run.settings)
                    mailbox.post(listener.on_output, Output(MASK, mask, labels=True))
                mailbox.post(listener.on_background_updated)
                mailbox.post(listener.on_clip_progress, FITTING_SHARE * done)
                mailbox.wait_for_window()
            arrays = (run.lazy(name, ahead=False) for name in ("background", "foreground"))
            for output in _image_outputs(next(arrays), next(arrays), faint_limit, request):
                mailbox.post(listener.on_output, output)
                mailbox.wait_for_window()
            tracker = Tracker(run.clips[0].shape, reduction)
            for done in run.sweep(workers, _review_updater(review, tracker, run.threshold)):
                if time.perf_counter() > due:
                    due = time.perf_counter() + _REPORT_SECONDS
                    mailbox.post(
                        listener.on_clip_progress, FITTING_SHARE + (1 - FITTING_SHARE) * done
                    )
            review.tracker, review.tracked = tracker, (run.threshold, 0)
            busy = tracker.table(None)["frame"].nunique()
            description = f"Found objects in {busy:,} of {format_count(len(unjudged), 'frame')}."
    except Stopped:
        if not shown:
            raise
        stopped = True
    ended = {"history": (), "converged": not stopped, "stopped": stopped}
    result = BackgroundResult._deferred(run, settings=run.settings, **ended)
    mailbox.post(listener.on_clip_finished, result, time.perf_counter() - start, description)


def _review_updater(review: Review, tracker: Tracker, threshold: float) -> Keeper:
    def take(recording: Recording, span: range, levels: list[Levels]) -> None:
        for index, own in zip(span, levels, strict=True):
            watched = recording.in_region(index, own)
            review.activity.measure(index, watched)
            tracker.add(watched >= first_level_over(threshold))

    return take
