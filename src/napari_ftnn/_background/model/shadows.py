"""Shadows and reflections: a smooth gain that keeps the colour (after Horprasert et al., 1999).

The deep, sharp shadows of a low sun look like something dark in any one pixel. They are recognised
over the whole sample, in which they all fall to one side of their objects.
"""

import cv2
import numpy as np

from napari_ftnn._background.images import DARK, gradient_magnitude, luminance, positive
from napari_ftnn._utils.types import Array, Floats, Mask

GAINS = (0.55, 1.05)  # of a soft shadow or a reflection
_WINDOW = (3, 3)
_SHARP = 0.08  # a gain that changes by this fraction from pixel to pixel is an object's
_FLAT = 0.14  # the same limit inside the sun's shadow
_CAST_SHARPNESS = 2.5  # the edge of a cast shadow may be this many times sharper
_UNTINTED, _DIFFERENT = 0.05, 0.12  # of the range
_DEEP = 0.75  # a gain
_DARKEST = 0.7  # of the mean gain of the sun's shadows
_SPREAD = 5  # times a frame's shadows: the area that they sweep
_COMMON = 0.2  # of the foreground
_SIDEWAYS = 0.52  # the mean horizontal part of the unit vectors from objects to their shadows


def explain(change: Floats, brightness: Floats, cast_gain: float) -> tuple[Floats, Floats]:
    """Return the gain - 1 by which a shadow could explain a change of brightness, and the belief.

    The belief is 1 / (1 + (|∇ log gain| / sharp)²). `cast_gain` is the darkest gain of the sun's
    shadows, or 0 if there are none.
    """
    gain = positive(change / brightness + 1)
    edges = cv2.GaussianBlur(gradient_magnitude(gain) / (_SHARP * (gain + DARK)), _WINDOW, 0)
    smooth = cv2.GaussianBlur(gain, _WINDOW, 0)
    if cast_gain:
        is_cast = (gain > cast_gain) & (gain < GAINS[1])
        edges[is_cast] /= _CAST_SHARPNESS
        smooth[is_cast] = gain[is_cast]
    return smooth.clip(min(GAINS[0], cast_gain or 1), GAINS[1]) - 1, 1 / (1 + edges * edges)


def measure(residual: Floats, background: Floats, objects: Mask) -> tuple[Array, Mask]:
    """Return sums over one frame's flat, dark and untinted foreground, and where that is."""
    count, labels = cv2.connectedComponents(objects.view(np.uint8))
    background = np.maximum(background, 0) + DARK
    gain = np.maximum(luminance(residual) / luminance(background) + 1, DARK)
    untinted = np.abs(residual - (gain - 1) * background).max(axis=0) < _UNTINTED
    flat = cv2.blur(gradient_magnitude(gain) / gain, (5, 5)) < _FLAT
    shadow = objects & flat & untinted & (gain < _DEEP)
    body = objects & (np.abs(residual).max(axis=0) > _DIFFERENT) & ~(untinted & (gain < 1))
    areas, centres = [], []
    for part in (shadow, body):
        areas.append(np.bincount(labels[part], minlength=count))
        sums = [np.bincount(labels[part], along, count) for along in np.nonzero(part)]
        centres.append(np.array(sums) / np.maximum(areas[-1], 1))
    offsets, weights = centres[0] - centres[1], np.minimum(*areas)
    sideways = weights * offsets[1] / (np.hypot(*offsets) + 1)
    return np.array([part.sum() for part in (weights, sideways, *areas, gain[shadow])]), shadow


def darkest_cast_gain(measures: list[tuple[Array, Mask]]) -> float:
    """Return the darkest gain that the sun's shadows have in a sample, or 0 if it has none."""
    if not measures:
        return 0.0
    weight, sideways, shadow, body, gains = np.sum([sums for sums, _ in measures], axis=0)
    # The dark clothes of someone who sits may be to one side too, but they stay in one place.
    travels = np.any([where for _, where in measures], axis=0).sum() > _SPREAD * shadow / len(
        measures
    )
    if travels and shadow > _COMMON * (shadow + body) and abs(sideways) > _SIDEWAYS * weight:
        return float(_DARKEST * gains / shadow)
    return 0.0
