"""The summaries by which a user reviews a clip: activity, unjudged frames and tracks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_ftnn._background import tracking
from napari_ftnn._background.activity import Activity
from napari_ftnn._utils.arrays import prefetching
from napari_ftnn._utils.types import Array, Sliceable


@dataclass
class Review:
    """A clip's per-frame summaries and tracks. A worker fills them in while they are shown."""

    activity: Activity
    unjudged: Array
    settings: dict[str, Any]  # of the run, with its choices
    tracks: tracking.Tracks | None = None
    tracked: tuple[float, int] | None = None  # the threshold, and the count of corrections

    @classmethod
    def of_result(cls, result: Any) -> "Review":
        """Measure the activity of every frame of a finished `BackgroundResult`."""
        count, score = result.score.shape[0], prefetching(result.score)
        activity = Activity(count)
        if len(score.shape) == 3:
            for index in range(count):
                activity.measure(index, np.rint(255 * np.asarray(score[index])).astype(np.uint8))
        is_along_time = len(result.unjudged) == count
        unjudged = result.unjudged if is_along_time else np.zeros(count, bool)
        return cls(activity, unjudged, result.settings)

    def track(self, mask: Sliceable, report: Callable[[float], None]) -> None:
        """Track the objects in every frame of `mask`, passing progress from 0 to 1 to `report`."""

        def frames() -> Iterator[Array]:
            for index in range(mask.shape[0]):
                report(index / mask.shape[0])
                yield np.asarray(mask[index])

        self.tracks = tracking.track(frames(), tuple(mask.shape[1:]), self.settings)
