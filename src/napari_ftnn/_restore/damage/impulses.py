"""Impulses: single pixels that were replaced in one slice.

A lens or a scanner spreads even the smallest real object over its neighbours. An impulse's
neighbours are not raised at all: it stands far above the whole range of their values.
"""

import cv2
import numpy as np

from napari_ftnn._restore.damage.plane import Plane
from napari_ftnn._utils.types import Floats, Mask

CERTAIN, _LIKELY = 8.0, 4.0  # a pixel's height, in standard deviations of its surroundings
SHEER = 3.0  # its height over the range of the pixels that touch it
_LEAST_IMPULSE = 0.2  # of the span
# Fractions of a slice that make impulses a noise: of certain ones, and of any in smooth areas.
_NOISE_RATE, _DENSE_RATE = 1e-3, 0.02
_FEWEST_FOR_NOISE = 5  # certain impulses, however small the slice
MAD_TO_SIGMA = 1.4826
RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)


def certain_impulses(plane: Plane) -> Mask:
    """Return the pixels that stand alone, far from all that is near them in any slice."""
    picture = plane.values
    highest, lowest = cv2.dilate(picture, RING), cv2.erode(picture, RING)
    height = np.maximum(picture - highest, lowest - picture)
    impulses = height > np.maximum(SHEER * (highest - lowest), _LEAST_IMPULSE * plane.span)
    if not impulses.any():
        return impulses
    impulses &= height > CERTAIN * roughness(picture)
    # A thin vessel or a moving speck is near the same place in the slices on both sides.
    continues = [
        np.where(
            picture > highest,
            picture - cv2.dilate(other, None, iterations=2),
            cv2.erode(other, None, iterations=2) - picture,
        )
        < height / 2
        for other in plane.neighbours[:2]
    ]
    return np.asarray(impulses & ~np.any(continues, axis=0))


def has_impulse_noise(plane: Plane, certain: Mask) -> bool:
    """Return whether a slice has so many impulses that the `certain` ones are only a part.

    Where they are dense, hardly any stands alone. But they do stand out in smooth areas, where
    edges and texture never do.
    """
    if np.count_nonzero(certain) > max(_NOISE_RATE * certain.size, _FEWEST_FOR_NOISE):
        return True
    picture = plane.values
    median = cv2.medianBlur(picture, 5)
    height = np.abs(picture - median)
    high = height > _LEAST_IMPULSE * plane.span
    if high.mean() < _DENSE_RATE:
        return False
    relief = cv2.morphologyEx(median, cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
    smooth = relief <= np.median(relief)
    lone = high & (height > CERTAIN * roughness(picture))
    return bool(lone[smooth].mean() > _DENSE_RATE)


def likely_impulses(plane: Plane) -> Mask:
    """Return the pixels that are far from their local median, and from the other slices."""
    picture = plane.values
    excess = picture - cv2.medianBlur(picture, 3)
    height = np.abs(excess)
    impulses = height > _LEAST_IMPULSE / 2 * plane.span
    if impulses.any():
        impulses &= height > _LIKELY * roughness(picture)
    if plane.expected is not None:
        impulses &= (picture - plane.expected) * np.sign(excess) > height / 2
    return impulses


def roughness(picture: Floats) -> Floats:
    """Return a robust standard deviation of the noise and texture round each pixel."""
    deviations = np.abs(picture - cv2.medianBlur(picture, 5))
    return np.asarray(MAD_TO_SIGMA * cv2.blur(cv2.medianBlur(deviations, 5), (5, 5)))
