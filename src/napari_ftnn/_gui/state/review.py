"""The summaries by which a user reviews a clip: activity, unanalysed frames and tracks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_ftnn._background.activity import Activity
from napari_ftnn._background.tracking import Tracker
from napari_ftnn._utils.arrays import prefetching
from napari_ftnn._utils.types import Array, Sliceable


@dataclass
class Review:
    """A clip's per-frame summaries and tracks. A worker fills them in while they are shown."""

    activity: Activity
    unjudged: Array
    reduction: int
    tracker: Tracker | None = None
    tracked: tuple[float, int] | None = None  # the threshold, and the count of corrections

    @classmethod
    def of_scores(cls, score: Sliceable, unjudged: Array | None, reduction: int) -> "Review":
        """Measure the activity of every frame of a finished `score` array."""
        count, score = score.shape[0], prefetching(score)
        activity = Activity(count)
        if len(score.shape) == 3:
            for index in range(count):
                activity.measure(index, np.rint(255 * np.asarray(score[index])).astype(np.uint8))
        return cls(activity, np.zeros(count, bool) if unjudged is None else unjudged, reduction)


def track(mask: Sliceable, reduction: int, report: Callable[[float], None]) -> Tracker:
    """Track the objects through every frame of `mask`, passing progress from 0 to 1 to `report`."""
    tracker = Tracker(tuple(mask.shape[1:]), reduction)
    for index in range(mask.shape[0]):
        report(index / mask.shape[0])
        tracker.add(np.asarray(mask[index]))
    return tracker
