"""Periods of one light: where a scene must be learnt anew, and carrying a picture between them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from napari_ftnn._utils.types import Array, Floats

_CELLS = (24, 18)
_WITNESSES = 3  # samples on each side of a sudden change
_SUDDEN = 0.09  # in the logarithm of a cell's colour, beyond one gain for the whole picture
_WIDESPREAD = 0.55  # of the cells; an object covers fewer, or does not stay
_MOST_FADING = 2.3  # within a period: its noise and thresholds are set for one brightness
_MOST_HAZE = 1.6  # the same for its contrast, beyond what its brightness explains
_SAME_STEPS = 0.35  # the spread of their ratios, over the usual one
_SLACK = 1.1  # so that the last part is no stub
_DEEP_ENOUGH = 0.06  # a scene whose darkest part is lighter than this is hazy
_PROBES = 2000
_REWEIGHTINGS, _EVEN_REWEIGHTINGS = 8, 3
_USUAL_BRIGHTNESS = 0.6  # of the brighter parts of a well exposed scene
_MOST_EXPOSURE = 10.0


def signature(picture: Floats) -> Floats:
    """The logarithm of a picture's colour in a few cells, as (cells, 3); NaN where unseen."""
    cells = [cv2.resize(plane[::2, ::2], _CELLS, interpolation=cv2.INTER_AREA) for plane in picture]
    return np.log(np.maximum(np.stack(cells, axis=-1).reshape(-1, 3), 0) + np.float32(0.02))


def median(values: Array) -> Array:
    """Along the first axis, of what is not NaN."""
    ordered = np.sort(values, axis=0)
    counts = np.count_nonzero(ordered == ordered, axis=0, keepdims=True)
    return np.asarray(np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=0)[0])


def _gain(first: Floats, second: Floats) -> float:
    return float(np.nan_to_num(median((second - first).mean(axis=1))))


def unlikeness(first: Floats, second: Floats) -> float:
    """The mean difference of two signatures, with objects counting for little."""
    return float(np.nan_to_num(median(np.abs(second - first).mean(axis=1))))


def _changed(first: Floats, second: Floats) -> float:
    """The share of the cells that one gain does not explain."""
    left = np.abs(second - first - _gain(first, second)).max(axis=1)
    return float(np.mean(left[left == left] > _SUDDEN)) if (left == left).any() else 0.0


def boundaries(signatures: Floats) -> list[int]:
    """The samples with which a new period starts."""
    sudden = _sudden_changes(signatures)
    ends = itertools.pairwise([0, *sudden, len(signatures)])
    return sorted([*sudden, *(a + k for a, b in ends for k in _fadings(signatures[a:b]))])


def _sudden_changes(signatures: Floats) -> list[int]:
    """Where most of the picture changes from one sample to the next, and is calm on both sides."""
    steps = np.array([0, *itertools.starmap(_changed, itertools.pairwise(signatures))])
    found = []
    for k in np.flatnonzero(steps > _WIDESPREAD).tolist():
        before, after = signatures[max(k - _WITNESSES, 0) : k], signatures[k : k + _WITNESSES]
        around = np.concatenate([steps[max(k - _WITNESSES + 1, 1) : k], steps[k + 1 :][:2]])
        stays = _changed(median(before), median(after)) > _WIDESPREAD
        if stays and min(len(before), len(after)) > 1 and around.max() < steps[k] / 2:
            found.append(k)
    return found


def _fadings(signatures: Floats) -> Iterator[int]:
    """Cuts into parts in which neither brightness nor contrast changes much: dusk, and fog."""
    usual = median(signatures)
    gains = np.array([_gain(usual, own) for own in signatures])
    contrasts = np.array([_contrast(usual, own) for own in signatures]) - gains
    known = np.flatnonzero(np.isfinite(contrasts))
    if len(known) > len(gains) / 2:
        contrasts = np.interp(range(len(gains)), known, contrasts[known])
    else:
        contrasts = np.zeros(len(gains))
    courses = np.stack([gains / np.log(_MOST_FADING), contrasts / np.log(_MOST_HAZE)])
    courses = ndimage.median_filter(courses, (1, 2 * _WITNESSES + 1), mode="nearest")
    whole = np.ptp(courses, axis=1).max()
    start, most = 0, _SLACK * whole / max(np.ceil(whole), 1)
    for k in range(len(gains) - _WITNESSES + 1) if whole > 1 else ():
        if k - start >= _WITNESSES and np.ptp(courses[:, start : k + 1], axis=1).max() > most:
            yield (start := k)


def _contrast(first: Floats, second: Floats) -> float:
    """The logarithm of the usual ratio of the steps between neighbouring cells.

    NaN if the steps are not the same ones, as when someone fills the view.
    """
    steps = np.array([np.diff(np.exp(cells).mean(axis=1)) for cells in (first, second)])
    before, after = steps[:, np.isfinite(steps).all(axis=0)]
    telling = np.abs(before) > np.median(np.abs(before)) if before.size else before > 0
    ratios = after[telling] / before[telling]
    low, middle, high = np.percentile(ratios, (25, 50, 75)) if ratios.size else (0, 0, 0)
    return float(np.log(middle)) if high - low < _SAME_STEPS * middle else np.nan


@dataclass(frozen=True)
class Exposure:
    """What makes a dim or hazy scene as bright and as deep as the thresholds expect."""

    black: float
    gain: float

    @classmethod
    def of(cls, pictures: Floats) -> "Exposure":
        grey = pictures[..., ::6, ::6].mean(axis=1)
        if not (known := grey[grey == grey]).size:
            return cls(0.0, 1.0)
        darkest, bright = np.percentile(known, (0.05, 90)).tolist()
        black = max(darkest - _DEEP_ENOUGH, 0) if bright - darkest > _DEEP_ENOUGH else 0.0
        gain = np.clip(_USUAL_BRIGHTNESS / max(bright - black, 1e-6), 1, _MOST_EXPOSURE)
        return cls(black, float(gain))

    @property
    def alters(self) -> bool:
        return (self.black, self.gain) != (0, 1)

    def applied(self, picture: Floats) -> Floats:
        if not self.alters:
            return picture
        out = picture - np.float32(self.black)
        out *= np.float32(self.gain)
        return out

    def undone(self, picture: Floats) -> Floats:
        return np.asarray(picture / np.float32(self.gain) + np.float32(self.black), np.float32)


@dataclass(frozen=True)
class LightChange:
    """From one light to another.

    Each channel is a robust regression on (r, g, b, √grey, 1) times a polynomial in x and y, which
    covers a change of gain, colour and gamma, and a lamp whose light falls off.
    """

    factors: Floats  # (3, colour terms, place terms)
    errors: Floats  # at the probes

    @classmethod
    def between(cls, picture: Floats, target: Floats) -> "LightChange":
        step = max(int(np.sqrt(picture[0].size / _PROBES)), 1)
        colours, places = _colour_terms(picture[:, ::step, ::step]), _place_terms(picture, step)
        shape = (3, len(colours), len(places))
        design = (colours[:, None] * places).reshape(shape[1] * shape[2], -1).T
        wanted = target[:, ::step, ::step].reshape(3, -1).T
        known = np.isfinite(design.sum(axis=1) + wanted.sum(axis=1))
        design, wanted = design[known].astype(float), wanted[known]
        if len(design) < 4 * design.shape[1]:
            return cls(np.zeros(shape, np.float32), np.full(1, np.inf, np.float32))
        trust, is_local = np.ones(len(design)), np.arange(design.shape[1]) % len(places) > 0
        for step in range(_REWEIGHTINGS):
            # Even light comes first, or the polynomial would bend to an object in a corner.
            ridge = np.diag(1e-4 + len(design) * is_local * (step < _EVEN_REWEIGHTINGS))
            weighted = design.T * trust
            factors = np.linalg.solve(weighted @ design + ridge, weighted @ wanted)
            errors = np.abs(design @ factors - wanted) @ np.full(3, 1 / 3)
            trust = (1 + (errors / (2 * np.median(errors) + 1e-3)) ** 2) ** -2
        return cls(factors.T.reshape(shape).astype(np.float32), errors)

    def share_over(self, error: float) -> float:
        return float(np.mean(self.errors > error))

    def applied(self, picture: Floats) -> Floats:
        fields = np.tensordot(self.factors, _place_terms(picture, 1), 1)
        return np.asarray(np.einsum("ckyx,kyx->cyx", fields, _colour_terms(picture)))


def _colour_terms(picture: Floats) -> Floats:
    root = np.sqrt(np.maximum(picture.mean(axis=0), 0))
    return np.stack([*picture, root, np.ones_like(root)])


def _place_terms(picture: Floats, step: int) -> Floats:
    axes = (np.linspace(-1, 1, side, dtype=np.float32)[::step] for side in picture.shape[1:])
    y, x = np.meshgrid(*axes, indexing="ij")
    return np.stack([np.ones_like(x), x, y, x * x, y * y, x * y, (x * x + y * y) ** 2])
