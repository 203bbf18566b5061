"""Playing a stretch of a clip in the viewer."""

import time
from collections.abc import Callable

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_ftnn._utils.types import Array

_TICK_MILLISECONDS = 15
_LONGEST_STEP = 0.25  # seconds for which a frame is shown, in a time-lapse or before a pause


class Player:
    """Calls `go` with each frame at its time, leaving out frames if drawing them is too slow.

    napari's own player knows one frame rate only, and keeps its range in the user's settings.
    """

    def __init__(self, owner: QWidget, go: Callable[[int], None], end: Callable[[], None]) -> None:
        self._go, self._end = go, end
        self._timer = QTimer(owner, interval=_TICK_MILLISECONDS, timeout=self._tick)
        self._frames = range(0)
        self._due: Array = np.empty(0)  # when each of them is over
        self.frame = -1  # the last that was shown

    @property
    def is_playing(self) -> bool:
        return bool(self._frames)

    def play(self, frames: range, times: Array) -> None:
        """Play `frames` of a clip with these `times` in seconds, and then call `end`."""
        steps = np.diff(times[frames.start : frames.stop], append=np.inf).clip(0, _LONGEST_STEP)
        self._frames, self.frame = frames, frames[0]
        self._go(self.frame)
        self._due = time.monotonic() + np.cumsum(steps)
        self._timer.start()

    def stop(self) -> None:
        """Stop at the current frame, without calling `end`."""
        self._frames = range(0)
        self._timer.stop()

    def _tick(self) -> None:
        index = int(np.searchsorted(self._due, time.monotonic()))
        if index >= len(self._frames):
            self.stop()
            self._end()
        elif self._frames[index] != self.frame:
            self.frame = self._frames[index]
            self._go(self.frame)
