"""The foreground fraction of each frame, at any sensitivity and without scoring it again."""

import cv2
import numpy as np

from napari_ftnn._background.options import first_level_over, score_threshold
from napari_ftnn._utils.types import Array

_THRESHOLDS = [score_threshold(sensitivity) for sensitivity in np.linspace(1, 0, 11)]
_LEVELS = [first_level_over(threshold) for threshold in _THRESHOLDS]


class Activity:
    """Each frame's fraction of foreground at a few thresholds. NaN stands for not yet known."""

    def __init__(self, count: int) -> None:
        self._fractions = np.full((len(_LEVELS), count), np.nan, np.float32)

    def measure(self, index: int, levels: Array) -> None:
        """Record the foreground fractions of frame `index` from its uint8 score image."""
        counts = cv2.calcHist([levels], [0], None, [256], [0, 256]).ravel()
        self._fractions[:, index] = np.cumsum(counts[::-1])[::-1][_LEVELS] / levels.size

    def at(self, threshold: float) -> Array:
        """Return each frame's foreground fraction at a score `threshold`, by interpolation."""
        place = float(np.interp(threshold, _THRESHOLDS, range(len(_THRESHOLDS))))
        below = min(int(place), len(_THRESHOLDS) - 2)
        lower, upper = self._fractions[below : below + 2]
        return np.asarray(lower + (place - below) * (upper - lower))
