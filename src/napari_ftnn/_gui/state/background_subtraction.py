"""Background subtraction as a worker does it for a viewer: the mask first, the rest behind it."""

import time
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn import _warm_up
from napari_ftnn._background.activity import Activity
from napari_ftnn._background.driver import ClipRun, Keeper
from napari_ftnn._background.recording import Levels, Recording, first_level_over
from napari_ftnn._background.subtraction import FITTING_SHARE
from napari_ftnn._background.tracking import Tracker
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers
from napari_ftnn._gui.state.foreground_mask import CorrectedMask
from napari_ftnn._gui.state.result_layers import Output, difference
from napari_ftnn._gui.state.review import Review
from napari_ftnn._gui.state.solving import Request
from napari_ftnn._results import BackgroundResult
from napari_ftnn._tasks import BACKGROUND
from napari_ftnn._utils.arrays import MappedArray
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.threads import Stopped, open_workers
from napari_ftnn._utils.types import Sliceable

MASK = "foreground mask"
_REPORT_SECONDS = 0.3


class Listener(Protocol):
    def on_started(self) -> None: ...
    def on_first_mask(self, settings: dict[str, Any]) -> None: ...
    def on_output(self, output: Output) -> None: ...
    def on_background_updated(self) -> None: ...
    def on_clip_progress(self, fraction: float) -> None: ...
    def on_clip_finished(
        self, result: BackgroundResult, seconds: float, description: str
    ) -> None: ...


def parts(
    role: str, low_rank: Sliceable, sparse: Sliceable, faint_limit: float, request: Request
) -> Iterator[Output]:
    """The layers of any separation. A background is hidden: its mask lies over the footage."""
    yield Output(role, low_rank, visible=request.config.task != BACKGROUND.name)
    yield (foreground := Output.measure("foreground", sparse))
    if request.reference is not None:
        yield Output.measure("residual", difference(low_rank, request.reference))
    else:  # what is neither low-rank nor clearly foreground
        rest = MappedArray(
            lambda part: np.where(np.abs(part) < faint_limit, part, 0),
            foreground.data.dtype,
            sparse,
        )
        yield Output("residual", rest, (-faint_limit, faint_limit), visible=False)


def subtract_progressively(
    request: Request, frame: int, faint_limit: float, listener: Listener, mailbox: Mailbox
) -> None:
    """The worker's whole job. `frame` is the one on the screen."""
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
            for output in parts("background", next(arrays), next(arrays), faint_limit, request):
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


def current_frame(viewer: ViewerModel, clip: Layer) -> int:
    return int(
        np.clip(round(clip.world_to_data(viewer.dims.point)[0]), 0, layers.grid_shape(clip)[0] - 1)
    )


def go_to_frame(viewer: ViewerModel, clip: Layer, frame: int) -> None:
    place = clip.data_to_world([frame, *[0] * (clip.ndim - 1)])[0]
    viewer.dims.set_point(viewer.dims.ndim - clip.ndim, place)
