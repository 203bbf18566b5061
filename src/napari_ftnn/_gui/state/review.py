"""What a person looks through a clip by: its activity, its unjudged frames and its tracks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_ftnn._background.activity import Activity
from napari_ftnn._background.tracking import Tracker
from napari_ftnn._utils.arrays import prefetching
from napari_ftnn._utils.types import Array, Sliceable


@dataclass
class Review:
    """A worker fills it in while the window shows it."""

    activity: Activity
    unjudged: Array
    reduction: int
    tracker: Tracker | None = None
    tracked: tuple[float, int] | None = None  # the threshold, and the count of corrections

    @classmethod
    def of_scores(cls, score: Sliceable, unjudged: Array | None, reduction: int) -> "Review":
        count, score = score.shape[0], prefetching(score)
        activity = Activity(count)
        for index in range(count) if len(score.shape) == 3 else ():
            activity.measure(index, np.rint(255 * np.asarray(score[index])).astype(np.uint8))
        return cls(activity, np.zeros(count, bool) if unjudged is None else unjudged, reduction)


def track(mask: Sliceable, reduction: int, report: Callable[[float], None]) -> Tracker:
    """Fit for a worker."""
    tracker = Tracker(tuple(mask.shape[1:]), reduction)
    for index in range(mask.shape[0]):
        report(index / mask.shape[0])
        tracker.add(np.asarray(mask[index]))
    return tracker
