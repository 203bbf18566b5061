"""Background subtraction's settings and constants."""

import dataclasses
import math

import numpy as np

from napari_ftnn._utils.options import Options, option


@dataclasses.dataclass(frozen=True)
class Tolerance:
    """What a pixel may do and still be background: half the evidence is reached here."""

    deviations: float  # of its own noise
    spread: float  # the share of its neighbours' noise too: leaves reach the pixels around
    luma: float  # and at least this much in brightness
    chroma: float  # or in colour


@dataclasses.dataclass(frozen=True)
class Tuning:
    """Intensities are shares of the data's range."""

    # The scene.
    mode_share: float = 0.35  # the plate starts from this tightest share of a pixel's values
    rounds: int = 2
    plates: int = 5  # of changing light, beside a gain for each colour
    # Stages that benchmarks/surveillance.py leaves out in turn.
    low_rank: bool = True
    standing: bool = True
    flow: bool = True
    camera: bool = True
    periods: bool = True
    persistence: bool = True
    # Strict while the scene is learnt, so that no traffic is taken for noise; then generous.
    learning: Tolerance = Tolerance(2.0, 0.0, 0.04, 0.024)
    judging: Tolerance = Tolerance(3.5, 0.5, 0.042, 0.05)
    pooled: Tolerance = Tolerance(4.5, 0.5, 0.042, 0.05)
    pooled_gain: float = 6.0  # the most that a 5 × 5 mean can multiply a pixel's own surprise by
    halo: float = 0.06  # blur gives an object a rim with this share of its surprise
    # Shadows: a smooth gain in this range counts for only a share of its evidence.
    gains: tuple[float, float] = (0.55, 1.05)
    shadow_share: float = 0.15
    grey_shadow_share: float = 0.45  # with no colour, a dark object looks much like one
    sharp: float = 0.06  # a gain that changes by this share a pixel is an object's
    # The mask. Lengths are for objects of `usual_size` pixels, and grow with the clip's own.
    usual_size: float = 50
    outline_price: float = 1.2
    iterations: int = 24  # of the smoothing
    edge_step: float = 0.05  # along steps of this size in the residual, outlines cost only
    edge_price: float = 0.23  # this share
    level: float = 0.355  # the smoothed evidence at the default sensitivity
    sure: float = 0.55  # an object has at least `sure_area` pixels of this much evidence
    sure_area: float = 15
    hole_evidence: float = 0.15  # an enclosed region with this much is part of the object
    hole_area: float = 100  # and so is any smaller than this


TUNING = Tuning()
USUAL_THRESHOLD = 0.38


@dataclasses.dataclass(frozen=True, kw_only=True)
class BackgroundOptions(Options):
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
        "Automatic gives about 640 × 360 at most.",
        low=1,
        high=256,
    )

    def smoothing_factor(self, shape: tuple[int, int]) -> float:
        """Over the usual. `smoothing` is stated for frames of 140 pixels a side."""
        return (
            self.smoothing / math.sqrt(math.sqrt(math.prod(shape)) / 140) if self.smoothing else 1.0
        )


def score_threshold(sensitivity: float) -> float:
    """The score above which a pixel is foreground."""
    return float(np.interp(sensitivity, (0, 0.5, 1), (0.9, USUAL_THRESHOLD, 0.05)))
