"""Noise: how each pixel's colour varies while it shows the background.

The covariance is that of a one-factor model. A residual r has a brightness y, its mean over the
channels, and a tint r - loading · y, where the loading is the colour of that pixel's usual changes
(leaf against sky, say). Its squared Mahalanobis distance is y² / var(y) + mean(tint²) / var(tint).
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._background.images import gaussian, gradient_magnitude, luminance, robust_sigma
from napari_ftnn._utils.types import Array, Floats, Region

_JITTER = 0.3  # pixels by which any edge may move
_PRIOR_FRAMES = 2  # a pixel that is seldom clear takes the scene's usual noise
_SHARING = 0.8  # pixels: the deviation of the Gaussian over which neighbours pool their variance
_LAMP, _LAMP_ERROR = 1.5, 0.1  # times the range, and the relative error of brightness above that


class Tolerance(NamedTuple):
    """How far a pixel may be from the background before its squared distance reaches 1."""

    sigmas: float  # of its own noise
    spread: float  # the fraction of its neighbours' variance that is added, for swaying foliage
    # No sample shows every reflection and compression artefact, so these are added in quadrature.
    brightness: float  # of the scene's range
    tint: float


# Strict while the scene is learnt, so that no traffic is taken for noise, and then generous.
LEARNING = Tolerance(2.0, 0.0, 0.04, 0.024)
SCORING = Tolerance(3.3, 0.5, 0.042, 0.05)


@dataclass(frozen=True)
class Noise:
    """The measured variances of each pixel."""

    brightness: Floats
    tint: Floats
    loading: Floats  # (channels, rows, columns); its mean over the channels is 1

    @classmethod
    def from_moments(cls, with_brightness: Floats, squares: Floats, counts: Floats) -> "Noise":
        """Estimate it from each pixel's sums of r · y and of mean(r²) over `counts` frames."""
        sums = gaussian(np.array([*with_brightness, squares, counts]), _SHARING)
        usual = np.median((sums[:-1] / np.maximum(sums[-1], 1))[:, ::6, ::6], axis=(1, 2))
        moments = (sums[:-1] + _PRIOR_FRAMES * usual[:, None, None]) / (sums[-1] + _PRIOR_FRAMES)
        brightness = np.maximum(luminance(moments[:-1]), 0)
        prior = np.float32(SCORING.brightness / SCORING.sigmas) ** 2  # towards grey
        loading = (moments[:-1] + prior) / (brightness + prior)
        explained = luminance(loading * (2 * moments[:-1] - loading * brightness))
        return cls(brightness, np.maximum(moments[-1] - explained, 0), loading)

    def metric(self, background: Floats, tolerance: Tolerance) -> "Metric":
        """Return the distance that `tolerance` allows around `background`."""
        grey = luminance(background)
        jitter = np.square(_JITTER * gradient_magnitude(grey))
        jitter += np.square(_LAMP_ERROR * np.maximum(grey - _LAMP, 0))

        def allowed(variance: Floats, floor: float) -> Floats:
            around = cv2.blur(cv2.blur(variance, (7, 7)), (7, 7))
            return tolerance.sigmas**2 * (variance + tolerance.spread * around) + floor**2

        brightness = allowed(self.brightness, tolerance.brightness) + jitter
        tint: Array = allowed(self.tint, tolerance.tint) + jitter / 4
        return Metric(brightness, tint, self.loading, tolerance.sigmas)


@dataclass(frozen=True)
class Metric:
    """The variances that each pixel is allowed. They are infinite where the scene is unknown."""

    brightness: Floats
    tint: Floats
    loading: Floats
    sigmas: float

    def with_more_noise(self, variance: float) -> "Metric":
        """Return the metric of a frame whose sensor adds `variance` to the brightness."""
        more = np.float32(self.sigmas**2 * variance)
        return Metric(self.brightness + more, self.tint + more, self.loading, self.sigmas)

    @functools.cached_property
    def _precisions(self) -> tuple[Array, Array]:
        return 1 / self.brightness, 1 / self.tint

    def squared_distance(self, residual: Floats, grey: Floats, box: Region = np.s_[:, :]) -> Floats:
        """Return the squared Mahalanobis distance of a residual of brightness `grey` in `box`."""
        distance = np.square(grey)
        distance *= self._precisions[0][box]
        if len(residual) > 1:
            tint = self.loading[:, *box] * grey
            tint -= residual
            tint *= tint
            distance += luminance(tint) * self._precisions[1][box]
        return distance


def sensor_variance(residual: Floats) -> float:
    """Estimate the variance of white noise in a plane from steps between neighbouring pixels."""
    return robust_sigma(residual[::6, 1::6] - residual[::6, :-1:6]) ** 2 / 2
