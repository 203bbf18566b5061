"""The settings of background subtraction, and the scale of its score."""

import dataclasses
import math

import numpy as np

from napari_ftnn._utils.options import Options, option

DEFAULT_THRESHOLD = 0.38
# A score is kept as a byte, called its level. This is each level's score.
SCORE_OF_LEVEL = np.arange(256, dtype=np.float32) / 255
_SMOOTHING_SIDE = 140  # pixels: the frame size at which a smoothing of 1 is the automatic one


@dataclasses.dataclass(frozen=True, kw_only=True)
class BackgroundOptions(Options):
    """What the user can choose."""

    sensitivity: float = option(
        float,
        0.5,
        "Sensitivity",
        "Higher marks fainter movement as foreground; lower marks only the clearest.",
        low=0.0,
        high=1.0,
    )
    shadows: str = option(
        str,
        "ignore",
        "Shadows",
        "Whether soft shadows and reflections are left out of the mask, or are part of it.",
        choices=("ignore", "include"),
    )
    camera: str = option(
        str,
        "auto",
        "Camera",
        "Whether the camera is fixed (it may shake), or pans, tilts or zooms. Auto tests which.",
        choices=("auto", "fixed", "moving"),
    )
    preset: str = option(
        str,
        "auto",
        "Footage",
        "Surveillance ignores changing light and what flickers in place. Microscopy marks all that "
        "stands out of the noise, flashes included. Auto chooses from the data.",
        choices=("auto", "surveillance", "microscopy"),
    )
    smoothing: float | None = option(
        float,
        None,
        "Mask smoothing",
        "Higher gives rounder masks and drops small objects. Automatic follows the objects' size.",
        low=0.1,
        high=20.0,
    )
    reduction: int | None = option(
        int,
        None,
        "Reduce frames by",
        "Frames are analysed this many times smaller. Lower finds smaller objects, and is slower. "
        "Automatic follows the objects' size, and gives about 640 × 360 at most.",
        low=1,
        high=256,
    )

    def smoothing_factor(self, shape: tuple[int, int]) -> float:
        """Return the multiplier of the automatic smoothing length, for frames of `shape`."""
        if self.smoothing is None:
            return 1.0
        return self.smoothing / math.sqrt(math.sqrt(math.prod(shape)) / _SMOOTHING_SIDE)


def score_threshold(sensitivity: float) -> float:
    """Return the score above which a pixel is foreground."""
    return float(np.interp(sensitivity, (0, 0.5, 1), (0.9, DEFAULT_THRESHOLD, 0.05)))


def first_level_over(threshold: float) -> int:
    """Return the lowest level whose score is over `threshold`."""
    return int(np.count_nonzero(~(threshold < SCORE_OF_LEVEL)))


DEFAULT_LEVEL = first_level_over(DEFAULT_THRESHOLD)
