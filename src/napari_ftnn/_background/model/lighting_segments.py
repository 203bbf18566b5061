"""Lighting segments: the sudden changes of light at which a scene is learnt anew.

A lamp that is switched, or a camera that turns to infrared, changes most of the picture by more
than one gain. Gradual change, such as dusk or fog, needs no new segment.
"""

import itertools

import cv2
import numpy as np

from napari_ftnn._background.images import luminance, nan_median, subsampled
from napari_ftnn._utils.types import Floats

_CELLS = (24, 18)  # across and down
_WITNESSES = 3  # samples on each side of a change
_SUDDEN = 0.09  # in the logarithm of a cell's colour, beyond one gain for the whole picture
_WIDESPREAD = 0.55  # of the cells; an object covers fewer, or does not stay
_PROBES = 2000  # pixels
_ITERATIONS, _EVEN_ITERATIONS = 8, 3
_MAX_ERROR = 0.025  # of the range: the error of a pixel that matches


def signature(image: Floats) -> Floats:
    """Return the logarithm of an image's colour in a few cells, as (cells, channels)."""
    cells = [cv2.resize(plane, _CELLS, interpolation=cv2.INTER_AREA).ravel() for plane in image]
    return np.log(np.maximum(np.stack(cells, axis=1), 0) + np.float32(0.02))


def difference(first: Floats, second: Floats) -> float:
    """Return the median difference of two signatures, in which objects count for little."""
    return float(np.nan_to_num(nan_median(np.abs(second - first).mean(axis=1))))


def _changed_fraction(first: Floats, second: Floats) -> float:
    """Return the fraction of the cells whose change one gain does not explain."""
    change = (second - first)[np.isfinite(second - first).all(axis=1)]
    if not len(change):
        return 0.0
    return float(np.mean(np.abs(change - np.median(change.mean(axis=1))).max(axis=1) > _SUDDEN))


def find_changes(signatures: Floats) -> list[int]:
    """Return the samples at which most of the picture has changed, and is stable on both sides."""
    steps = np.array([0, *itertools.starmap(_changed_fraction, itertools.pairwise(signatures))])
    changes = []
    for k in np.flatnonzero(steps > _WIDESPREAD).tolist():
        before, after = signatures[max(k - _WITNESSES, 0) : k], signatures[k : k + _WITNESSES]
        others = np.r_[steps[max(k - _WITNESSES + 1, 0) : k], steps[k + 1 : k + _WITNESSES]]
        stays = _changed_fraction(nan_median(before), nan_median(after)) > _WIDESPREAD
        if stays and min(len(before), len(after)) > 1 and others.max() < steps[k] / 2:
            changes.append(k)
    return changes


def relit(image: Floats, target: Floats, percent: float = 50) -> Floats | None:
    """Return `image` in the light of `target`, or None unless `percent` of it then matches.

    Each channel is a robust regression on (the channels, √grey, 1) times a polynomial in x and y.
    That covers a change of gain, colour and gamma, and a lamp whose light falls off.
    """
    grey = luminance(image)
    colours = np.stack([*image, np.sqrt(np.maximum(grey, 0)), np.ones_like(grey)])
    y, x = np.meshgrid(*(np.linspace(-1, 1, n, dtype="f4") for n in grey.shape), indexing="ij")
    places = np.stack([np.ones_like(x), x, y, x * x, y * y, x * y, (x * x + y * y) ** 2])
    terms = subsampled(colours, _PROBES)[:, None] * subsampled(places, _PROBES)
    design = terms.reshape(len(colours) * len(places), -1).T
    wanted = subsampled(target, _PROBES).reshape(len(target), -1).T
    known = np.isfinite(design.sum(axis=1) + wanted.sum(axis=1))
    design, wanted = design[known].astype(float), wanted[known]
    if len(design) < 4 * design.shape[1]:
        return None
    weights, is_local = np.ones(len(design)), np.arange(design.shape[1]) % len(places) > 0
    for iteration in range(_ITERATIONS):
        # Even light comes first, or the polynomial would bend to an object in a corner.
        ridge = np.diag(1e-4 + len(design) * is_local * (iteration < _EVEN_ITERATIONS))
        weighted = design.T * weights
        factors = np.linalg.solve(weighted @ design + ridge, weighted @ wanted)
        errors = np.abs(design @ factors - wanted).mean(axis=1)
        weights = (1 + (errors / (2 * np.median(errors) + 1e-3)) ** 2) ** -2
    if np.percentile(errors, percent) > _MAX_ERROR:
        return None
    fields = np.tensordot(factors.T.reshape(len(target), len(colours), -1).astype("f4"), places, 1)
    return np.einsum("ckyx,kyx->cyx", fields, colours)
