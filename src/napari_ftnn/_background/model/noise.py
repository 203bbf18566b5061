"""How each pixel's colour varies while it shows the background.

A symmetric 3 × 3 matrix for each pixel is six planes: rr, gg, bb, rg, rb, gb.
"""

import cv2
import numpy as np

from napari_ftnn._background.model.filters import slope
from napari_ftnn._background.model.options import Tolerance
from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats

_JITTER = 0.3  # pixels by which any edge may move
_SWAY = 5
_PRIOR_FRAMES = 2  # a pixel that is seldom clear takes the scene's usual noise
_LUMA = np.ones((6, 1, 1), np.float32)
_CHROMA = np.array([2, 2, 2, -1, -1, -1], np.float32).reshape(6, 1, 1)


def of_level(level: Floats) -> Floats:
    """The covariance for a first guess at each pixel's noise, which is mostly in brightness."""
    return np.asarray(level**2 * (7 * _LUMA + _CHROMA) / 9, np.float32)


def of_sensor(pictures: Floats, plate: Floats, seen: Array) -> Floats:
    """The covariance of noise in each channel alone, as a camera's gain brings it at night."""
    few = slice(None, None, 1 + len(pictures) // 8)
    residuals = pictures[few, :, ::4] - plate[:, ::4]
    tints = residuals[:, 0] - residuals[:, 2]
    steps = (tints[..., 1:] - tints[..., :-1])[seen[few, ::4, 1:]]
    deviation = np.median(np.abs(steps)) / 0.6745 / 2 if steps.size else 0  # four values in each
    return np.asarray(deviation**2 * (_LUMA + _CHROMA) / 3, np.float32)


@kernel
def add_products(residual: Floats, clear: Floats, sums: Floats) -> None:
    values, seen, out = residual.reshape(3, -1), clear.reshape(-1), sums.reshape(6, -1)
    for entry, (a, b) in enumerate(((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))):
        first, second, line = values[a], values[b], out[entry]
        for i in range(len(seen)):
            line[i] += seen[i] * first[i] * second[i]


def covariance(sums: Floats, counts: Floats, width: float) -> Floats:
    """From `add_products`' sums, shared among the pixels within about `width`."""
    counts = cv2.GaussianBlur(counts, (0, 0), width)
    sums = np.stack([cv2.GaussianBlur(plane, (0, 0), width) for plane in sums])
    usual = np.median((sums / np.maximum(counts, 1))[:, ::6, ::6].reshape(6, -1), axis=1)
    return np.asarray((sums + _PRIOR_FRAMES * usual[:, None, None]) / (counts + _PRIOR_FRAMES))


def swaying(plate: Floats, level: Floats) -> Floats:
    """A covariance for what may move into a pixel: texture around it, if that is restless too."""
    grey, around = plate.mean(axis=0), (15, 15)
    varied = np.maximum(cv2.blur(grey * grey, around) - cv2.blur(grey, around) ** 2, 0)
    return of_level(np.sqrt(np.minimum(varied, _SWAY * cv2.blur(level, around) ** 2)))


def precision(measured: Floats, plate: Floats, tolerance: Tolerance) -> Floats:
    """The inverse of the covariance that is allowed, given the one that was measured."""
    allowed = measured * np.float32(tolerance.deviations**2)
    for plane in allowed if tolerance.spread else ():
        plane += np.float32(tolerance.spread) * cv2.blur(cv2.blur(plane, (9, 9)), (9, 9))
    shifted = (slope(plate) * np.float32(_JITTER)) ** 2
    allowed += _LUMA * (np.float32(tolerance.luma**2) + shifted)
    allowed += _CHROMA * (np.float32(tolerance.chroma**2) + shifted / 4)
    return _inverse(allowed)


@kernel
def _inverse(matrices: Floats) -> Floats:
    out = np.empty_like(matrices)
    m, inverse = matrices.reshape(6, -1), out.reshape(6, -1)
    for i in range(m.shape[1]):
        a, b, c = np.float64(m[0, i]), np.float64(m[1, i]), np.float64(m[2, i])
        d, e, f = np.float64(m[3, i]), np.float64(m[4, i]), np.float64(m[5, i])
        scale = 1 / (a * (b * c - f * f) + d * (e * f - d * c) + e * (d * f - b * e))
        inverse[0, i], inverse[3, i] = (b * c - f * f) * scale, (e * f - d * c) * scale
        inverse[1, i], inverse[4, i] = (a * c - e * e) * scale, (d * f - b * e) * scale
        inverse[2, i], inverse[5, i] = (a * b - d * d) * scale, (d * e - a * f) * scale
    return out


@kernel
def surprise(residual: Floats, precisions: Floats) -> Floats:
    """The squared Mahalanobis length of each pixel's residual."""
    out = np.empty(residual.shape[1:], np.float32)
    r, p, flat = residual.reshape(3, -1), precisions.reshape(6, -1), out.reshape(-1)
    for i in range(len(flat)):
        a, b, c = r[0, i], r[1, i], r[2, i]
        mixed = a * b * p[3, i] + a * c * p[4, i] + b * c * p[5, i]
        flat[i] = a * a * p[0, i] + b * b * p[1, i] + c * c * p[2, i] + mixed + mixed
    return out
