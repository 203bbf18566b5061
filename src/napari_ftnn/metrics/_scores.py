"""All the metrics of one result at once, as the Compare widget and the command line show them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from napari_ftnn import metrics
from napari_ftnn._utils.arrays import MappedArray
from napari_ftnn._utils.types import Array, Sliceable
from napari_ftnn.metrics._quality import score
from napari_ftnn.metrics._range import nominal_limits

IMAGE_METRICS = ("psnr", "ssim", "fsim")
MASK_METRICS = ("precision", "recall", "f_measure")


@dataclass(frozen=True)
class Scores:
    overall: dict[str, float]
    by_slice: dict[str, Array] = field(default_factory=dict)


def score_image(
    result: Sliceable,
    reference: Sliceable,
    names: tuple[str, ...] = IMAGE_METRICS,
    *,
    axis: int = 0,
    channel_axis: int | None = None,
    data_range: float | None = None,
    mask: Sliceable = None,
    check: Callable[[], None] = lambda: None,
) -> Scores:
    """Score an image. Its NaNs count as black, as they are shown."""
    low, high = nominal_limits(reference)
    peak = high - low if data_range is None else data_range
    filled = MappedArray(lambda block: np.where(np.isnan(block), low, block), float, result)
    scored = {n: score(n, filled, reference, axis, peak, mask, channel_axis, check) for n in names}
    return Scores({n: s[0] for n, s in scored.items()}, {n: s[1] for n, s in scored.items()})


def score_mask(result: Sliceable, reference: Sliceable, mask: Sliceable = None) -> Scores:
    """Score a binary mask."""
    return Scores({n: getattr(metrics, n)(result, reference, mask=mask) for n in MASK_METRICS})
