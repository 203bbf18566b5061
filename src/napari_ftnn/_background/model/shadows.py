"""Learning the deep shadows of a low sun, which no pixel can tell from something dark."""

import cv2
import numpy as np

from napari_ftnn._background.model.filters import pool, slope
from napari_ftnn._utils.types import Floats, Mask

_BLACK = 0.03
_FLAT = 0.1  # the gain's change, as a share, from one pixel to the next
_COMMON = 0.25  # of the foreground
_SIDEWAYS = 0.5


def measure(frame: Floats, background: Floats, moving: Mask) -> tuple[float, ...]:
    """Sums over one frame's flat, dark and untinted foreground, for `cast_gain`."""
    count, labels = cv2.connectedComponents(moving.view(np.uint8))
    gain = (frame.mean(axis=0) + _BLACK) / (np.maximum(background.mean(axis=0), 0) + _BLACK)
    gain = np.maximum(gain, _BLACK)
    untinted = np.abs(frame + _BLACK - gain * (background + _BLACK)).max(axis=0) < 0.03
    flat = pool((slope(gain[None]) / gain)[None])[0] < _FLAT
    dark = flat & untinted & (gain < 0.75) & (labels > 0)
    other = (
        (np.abs(frame - background).max(axis=0) > 0.12) & ~(untinted & (gain < 1)) & (labels > 0)
    )
    areas, centres = [], []
    for part in (dark, other):
        areas.append(np.bincount(labels[part], minlength=count))
        sums = [np.bincount(labels[part], along, count) for along in np.nonzero(part)]
        centres.append(np.array(sums) / np.maximum(areas[-1], 1))
    offsets, weights = centres[0] - centres[1], np.minimum(*areas)
    across = offsets[1] / (np.hypot(*offsets) + 1)
    sums = [weights, across * weights, areas[0], areas[1], gain[dark]]
    return tuple(float(part.sum()) for part in sums)


def cast_gain(sums: list[tuple[float, ...]]) -> float:
    """How dark the clip's shadows are; 0 if it has no such.

    Dark clothes lie over or under the rest of a person. Shadows all fall to one side.
    """
    weight, across, dark, other, gains = np.sum(sums, axis=0)
    found = dark > _COMMON * (dark + other) and abs(across) > _SIDEWAYS * weight
    return float(gains / dark) if found else 0.0
