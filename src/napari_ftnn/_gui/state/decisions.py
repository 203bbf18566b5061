"""Which events of a clip the user has kept or rejected."""

from collections.abc import Sequence

import numpy as np

from napari_ftnn._background.events import Event

KEPT, REJECTED, UNREVIEWED = "kept", "rejected", "unreviewed"

_CODES = {UNREVIEWED: 1, KEPT: 2, REJECTED: 3}  # 0 is a frame that was in no event
# The fraction of an event's frames that must have been rejected; less, if its busiest frame was.
_REJECTED_FRACTION, _REJECTED_FRACTION_WITH_PEAK = 0.5, 0.25


class Decisions:
    """The decisions are noted by frame, so they outlast events that grow, shrink, split or merge.

    A rejection never spreads to another event: it must not hide something that nobody has seen.
    """

    def __init__(self, frames: int) -> None:
        self._codes = np.zeros(frames, np.uint8)

    def __len__(self) -> int:
        return len(self._codes)

    def decide(self, event: Event, decision: str, listed: Sequence[Event]) -> None:
        """Note the decision on one of the `listed` events."""
        for other in listed:
            if self.of(other) == UNREVIEWED:
                codes = self._codes[other.first : other.last + 1]
                codes[codes == 0] = _CODES[UNREVIEWED]
        self._codes[event.first : event.last + 1] = _CODES[decision]

    def of(self, event: Event) -> str:
        """Return the decision that holds for an event."""
        codes = self._codes[event.first : event.last + 1]
        if _CODES[KEPT] in codes:
            return KEPT
        if _CODES[UNREVIEWED] in codes:
            return UNREVIEWED
        has_peak = self._codes[event.peak_frame] == _CODES[REJECTED]
        least = _REJECTED_FRACTION_WITH_PEAK if has_peak else _REJECTED_FRACTION
        return REJECTED if np.mean(codes == _CODES[REJECTED]) >= least else UNREVIEWED

    def has_outgrown_rejection(self, event: Event) -> bool:
        """Return whether an event holds rejected frames, but so much more that it is unreviewed."""
        codes = self._codes[event.first : event.last + 1]
        return _CODES[REJECTED] in codes and self.of(event) == UNREVIEWED
