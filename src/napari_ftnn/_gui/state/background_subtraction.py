"""The plan of the Separate dock for background subtraction, and the job that its worker runs."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._background import flicker, tracking
from napari_ftnn._background.activity import Activity
from napari_ftnn._background.options import first_level_over, score_threshold
from napari_ftnn._background.result import BackgroundResult, objects_table
from napari_ftnn._background.run import FITTING_FRACTION, ClipRun
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks, ownership, tracks
from napari_ftnn._gui.state.foreground_mask import CorrectedMask
from napari_ftnn._gui.state.navigation import current_frame
from napari_ftnn._gui.state.result_layers import Output
from napari_ftnn._gui.state.review import Review
from napari_ftnn._gui.state.separation import CLIP_OPTIONS, Separation, separated_outputs
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._run_config import RunConfig
from napari_ftnn._tasks import BACKGROUND
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.options import Option
from napari_ftnn._utils.threads import Stopped, Workers, open_workers
from napari_ftnn._utils.types import Array, Sliceable

MASK = "foreground mask"
SENSITIVITY = BACKGROUND.declared_options["sensitivity"]
EMPTY_FRAME = Option(int, "Empty frame", "The number of a frame with nothing in it.", low=0)
_NO_TIMELINE = (
    "A series of volumes gets its mask here, but no timeline or objects, which are drawn for one "
    "plane. Project it along z first, or use objects() in Python or --objects on the command line."
)
_REPORT_SECONDS = 0.3  # between updates of the timeline


class BackgroundSubtraction(Separation):
    """The plan for finding the moving objects in a case's clip."""

    controls = ("region", "empty", "camera", "shadows", "sensitivity", "export")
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
        settings = {name: getattr(self.case, key) for name, key in CLIP_OPTIONS.items()}
        return settings | {"sensitivity": round(self.case.sensitivity, 6)}

    def config(self, advanced: dict[str, Any]) -> RunConfig:
        config, frame = super().config(advanced), EMPTY_FRAME.parsed(self.case.empty_frame)
        if frame is not None and self.case.empty is None:
            config.settings["empty"] = frame
        return config

    def readers(self, image: Layer) -> dict[str, Reader]:
        case, readers = self.case, dict[str, Reader]()
        for name, layer in (("region", case.region), ("ignore", case.ignore)):
            if layer is not None:
                readers[name] = masks.region_reader(layer, image, case.match)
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

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        return partial(_finished_outputs, self.faint_limit)

    def worker(self, viewer: ViewerModel, request: Request) -> Callable[[Any, Mailbox], None]:
        frames_first = self.image.ndim == 3 and request.config.settings["axis"] == 0
        if self.image.ndim > 3:
            return partial(_with_warning, _NO_TIMELINE, super().worker(viewer, request))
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


def _with_warning(
    message: str, work: Callable[[Any, Mailbox], None], listener: Any, mailbox: Mailbox
) -> None:
    warn(message)
    work(listener, mailbox)


def _finished_outputs(faint_limit: float, request: Request, result: Any) -> list[Output]:
    """Return the outputs of a finished result, with the mask last."""
    outputs = _image_outputs(result.background, result.foreground, faint_limit, request)
    threshold = score_threshold(result.settings["sensitivity"])
    review = Review.of_result(result)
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
    run = ClipRun(BACKGROUND, request.data, options)
    review: Review | None = None
    mailbox.post(listener.on_started)
    start = time.perf_counter()

    def show_mask() -> Review:
        unjudged = run.recordings[0].unjudged
        review = Review(Activity(len(unjudged)), unjudged, run.settings)
        mask = CorrectedMask(run.lazy("score", ahead=False), run.threshold, review)
        mailbox.post(listener.on_first_mask, run.settings)
        mailbox.post(listener.on_output, Output(MASK, mask, labels=True))
        return review

    def masks_of_all_frames(activity: Activity, workers: Workers) -> Iterator[Array]:
        due = time.perf_counter()
        for step in run.steps(workers):
            for index, levels in step.watched_levels():
                activity.measure(index, levels)
                yield levels >= first_level_over(run.threshold)
            if time.perf_counter() > due:
                due = time.perf_counter() + _REPORT_SECONDS
                fraction = FITTING_FRACTION + (1 - FITTING_FRACTION) * step.fraction
                mailbox.post(listener.on_clip_progress, fraction)

    stopped, description = False, ""
    try:
        with open_workers(run.resources.threads, mailbox) as workers:
            for step in run.steps(workers, first=frame, score=False):
                review = review or show_mask()
                mailbox.post(listener.on_background_updated)
                mailbox.post(listener.on_clip_progress, FITTING_FRACTION * step.fraction)
                mailbox.wait_for_window()
            assert review is not None
            review.settings = run.settings
            background, foreground = (
                run.lazy(n, ahead=False) for n in ("background", "foreground")
            )
            for output in _image_outputs(background, foreground, faint_limit, request):
                mailbox.post(listener.on_output, output)
                mailbox.wait_for_window()
            every_mask = masks_of_all_frames(review.activity, workers)
            review.tracks = tracking.track(every_mask, run.clips[0].shape, run.settings)
            review.tracked = run.threshold, 0
            description = _describe(review.tracks, run.times)
    except Stopped:
        if review is None:
            raise
        stopped = True
    result = BackgroundResult._of(run, (), stopped=stopped)
    mailbox.post(listener.on_clip_finished, result, time.perf_counter() - start, description)


def _describe(found: tracking.Tracks, times: Array | None) -> str:
    busy = objects_table(flicker.set_aside(found, times)[0], times, {})["frame"].nunique()
    return f"Found objects in {busy:,} of {format_count(found.frames, 'frame')}."
