"""Whether a frame still shows its scene, or the lens is covered, sprayed, or in the dark."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_ftnn._background.images import luminance, subsampled
from napari_ftnn._background.model.light import MIN_GAIN, Light
from napari_ftnn._utils.types import Array, Floats

MIN_FRACTION = 0.15  # of the edges that a typical frame shows
_GRID = 16  # cells along a side, each of which gives its clearest edge
_MIN_SIGMAS = 4  # of an edge's step, in units of its noise
_MIN_STEP = 0.04  # of the range
_MIN_EDGES = 20
_STEP_RATIOS = (0.45, 2.5)  # between which an edge is still there
_MAX_COLOUR_SHIFT = 3  # between the gains of two channels: more is a fit to something else
_DARK = 0.2  # of a plain scene's brightness or contrast


@dataclass(frozen=True)
class Visibility:
    """The sharpest steady edges of a background image, as pairs of pixels."""

    pairs: Array  # (2, channels, edges): flat indices of an image
    steps: Floats  # across each, summed over the channels
    brightness: float  # the scene's mean, from the data's zero
    zero: float
    usual: float = 1.0  # the fraction of the edges that a typical frame shows

    @classmethod
    def of(cls, background: Floats, variance: Floats, zero: float) -> "Visibility":
        """Choose edges all over the image, given the variance of each pixel's brightness."""
        grey = luminance(background)
        index = np.arange(grey.size).reshape(grey.shape)
        before = np.r_[index[:, :-2].ravel(), index[:-2].ravel()]
        after = np.r_[index[:, 2:].ravel(), index[2:].ravel()]
        noise = variance.take(before) + variance.take(after) + (_MIN_STEP / _MIN_SIGMAS) ** 2
        sigmas = np.abs(grey.take(after) - grey.take(before)) / np.sqrt(noise)
        order = np.flatnonzero(sigmas > _MIN_SIGMAS)
        order = order[np.argsort(-sigmas[order])]
        rows, columns = np.divmod(before[order], grey.shape[1])
        cells = _GRID * (_GRID * rows // grey.shape[0]) + _GRID * columns // grey.shape[1]
        best = order[np.unique(cells, return_index=True)[1]]
        pairs = np.array([before[best], after[best]])[:, None]
        pairs = pairs + grey.size * np.arange(len(background))[:, None]
        return cls(pairs, _steps(background, pairs), float(np.median(grey)) - zero, zero)

    @classmethod
    def without_edges(cls) -> "Visibility":
        """Return the test for a scene that is known only by its contrast."""
        return cls(np.empty((2, 1, 0), int), np.empty(0, np.float32), brightness=0, zero=0)

    def calibrated(self, images: Floats) -> "Visibility":
        """Return a copy that allows for what usually hides the scene in a sample's images."""
        return replace(
            self, usual=float(np.fmax(np.median(list(map(self._in_place, images))), 0.1))
        )

    def _in_place(self, image: Floats) -> float:
        """Return the fraction of the edges that an image shows; NaN if too few are in sight."""
        ratios = _steps(image, self.pairs) / self.steps
        if (known := np.count_nonzero(np.isfinite(ratios))) < _MIN_EDGES:
            return math.nan
        # By chance, an unrelated picture shows as many edges reversed as in place.
        sizes = np.abs(ratios)
        return (
            float(np.sign(ratios[(sizes > _STEP_RATIOS[0]) & (sizes < _STEP_RATIOS[1])]).sum())
            / known
        )

    def fraction(self, image: Floats, light: Light) -> float:
        """Return how much of the scene an image shows, from 0 to about 1. Its `light` is removed.

        A scene without edges is wholly visible unless its brightness or contrast has collapsed.
        """
        gain = light.gain
        if gain <= 1.01 * MIN_GAIN or light.gains.max() > _MAX_COLOUR_SHIFT * light.gains.min():
            return 0.0
        if not math.isnan(fraction := self._in_place(image)):
            return fraction / self.usual
        values = subsampled(image, 200)
        values = values[np.isfinite(values)]
        if not values.size:
            return 0.0
        brightness = gain * float(np.median(values)) + float(light.offsets.mean()) - self.zero
        is_dark = self.zero < 0 < self.brightness and brightness < _DARK * self.brightness
        return float(gain > _DARK and not is_dark)


def _steps(image: Floats, pairs: Array) -> Floats:
    before, after = image.take(pairs)
    return np.add.reduce(after - before)
