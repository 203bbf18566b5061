"""The surveillance model, which tells objects from light, shadows and dynamic background.

frame = field · (gains · background + offsets + Σₖ wₖ · basisₖ) + noise + foreground
"""

import functools
import math
from dataclasses import dataclass

import cv2
import numpy as np

from napari_ftnn._background.images import DARK, SQUARE, luminance, positive, without_nans
from napari_ftnn._background.model import (
    lighting_segments,
    local_light,
    mask,
    noise,
    shadows,
)
from napari_ftnn._background.model.base import Comparison, Model
from napari_ftnn._background.model.noise import Metric
from napari_ftnn._utils.types import Array, Floats, Mask

_PAIR = np.ones((2, 2), np.uint8)
_FAINT = 0.3  # a squared distance: the score is 0 outside the box that holds all larger ones
_HALO = 0.06  # blur gives an object a rim with this fraction of its squared distance
_SHADOW_FRACTION = 0.15  # of its evidence that a shadow keeps
_GREY_SHADOW_FRACTION = 0.45  # without colour, a dark object looks much like a shadow
_RIPPLE_LENGTH = 1.5  # pixels of smoothing, where a quarter of the scene is wholly restless
_CALM = 2.5  # times the variance floor: the most that a sensor's noise accounts for
_FLASH = 0.1  # the logarithm of a gain


@dataclass(frozen=True)
class SurveillanceModel(Model):
    """A background image with its light, its noise and its shadows."""

    metric: Metric
    frame_area: int
    is_warped: bool
    is_grey: bool
    sensor_variance: float = 0.0  # of a typical frame's brightness
    cast_gain: float = 0.0  # the darkest gain of the sun's shadows; 0 if there are none

    @functools.cached_property
    def _brightness(self) -> Floats:
        return positive(luminance(self.illumination.background)) + DARK

    @functools.cached_property
    def _thumbnail(self) -> Floats:
        return local_light.log_thumbnail(self._brightness - DARK, self._step)

    @functools.cached_property
    def _restless(self) -> Floats:
        """Return how dynamic each pixel's background is, from 0 (static) to near 1 (water)."""
        allowed = self.metric.brightness
        calm = min(
            float(np.percentile(allowed[self.known], 5)), _CALM * noise.SCORING.brightness**2
        )
        return cv2.blur(positive(1 - calm / allowed), (9, 9)) ** 2

    @functools.cached_property
    def _step(self) -> int:
        return local_light.thumbnail_step(self.frame_area)

    @functools.cached_property
    def _smoothing_length(self) -> float:
        """Return the length that suits the objects, or more if that would leave the ripples."""
        ripples = _RIPPLE_LENGTH * float(np.percentile(self._restless[self.known], 75))
        return max(self.sizes.smoothing_length, ripples)

    def compare(self, image: Floats, *, with_shadows: bool = False) -> Comparison:
        """Fit a frame's light, and divide out any that moves or flickers."""
        frame = super().compare(image)

        def thumbnail(plane: Floats) -> Floats:
            return local_light.log_thumbnail(plane, self._step)

        has_basis = len(self.illumination.basis) > 0
        expected = thumbnail(luminance(frame.background)) if has_basis else self._thumbnail
        if not local_light.may_be_relit(thumbnail(luminance(frame.image)) - expected):
            return frame
        pairs = zip(frame.image, frame.background, strict=True)
        ratio = np.array([thumbnail(seen) - thumbnail(known) for seen, known in pairs])
        cells = local_light.fit_field(ratio, only_brighter=with_shadows)
        # A flash, or a spell of light too short to be a segment, may change colours and gamma too.
        if abs(math.log(frame.light.gain)) > _FLASH and local_light.leaves_much(ratio, cells):
            usual = self.illumination.background
            if (lit := lighting_segments.relit(usual, frame.image, percent=80)) is not None:
                return frame._replace(image=frame.image - lit + frame.background, locally_lit=lit)
        if cells is None:
            return frame
        field = np.array([cv2.resize(plane, image.shape[:0:-1]) for plane in np.exp(cells)])
        lit = (frame.background + DARK) * field - DARK
        return frame._replace(image=(frame.image + DARK) / field - DARK, locally_lit=lit)

    def score(self, frame: Comparison, smoothing: float, *, with_shadows: bool) -> Array:
        """Return the regularised evidence s / (s + 1), where s is a squared distance."""
        residual, metric = without_nans(frame.image - frame.background), self.metric
        background = frame.background
        if len(self.illumination.basis):  # where the sun has gone in, objects are fainter too
            dimming = ((positive(luminance(background)) + DARK) / self._brightness).clip(0.25, 2)
            residual, background = residual / dimming, background / dimming
        grey = luminance(residual)
        if (more := noise.sensor_variance(grey) - self.sensor_variance) > self.sensor_variance:
            metric = metric.with_more_noise(more)
        distance = metric.squared_distance(residual, grey)
        # The rest needs only the box in which anything differs.
        length = smoothing * self._smoothing_length
        levels, box = np.zeros(grey.shape, np.uint8), _box_around(distance > _FAINT, 3 * length)
        residual, grey, distance = residual[:, *box], grey[box], distance[box]
        if not distance.size:
            return levels
        halo = 1 + _HALO * cv2.dilate(distance, SQUARE, iterations=1 + self.is_warped)
        evidence = distance / (distance + halo)
        if not with_shadows:
            shade, belief = shadows.explain(grey, self._brightness[box], self.cast_gain)
            if self.is_grey:  # only its colour could tell a reflection from a pale object
                np.minimum(shade, 0, out=shade)
            residual = residual - shade * (background[:, *box] + DARK)
            left = np.minimum(metric.squared_distance(residual, luminance(residual), box), distance)
            kept = _GREY_SHADOW_FRACTION if self.is_grey else _SHADOW_FRACTION
            evidence *= 1 - (1 - kept) * belief
            np.maximum(evidence, left / (left + halo), out=evidence)
        if self.is_warped:  # slight misregistration leaves thin lines
            evidence = np.minimum(evidence, 2 * cv2.morphologyEx(evidence, cv2.MORPH_OPEN, SQUARE))
        levels[box] = mask.regularise(evidence, self._restless[box], length, self.frame_area)
        return levels


def _box_around(flags: Mask, margin: float) -> tuple[slice, slice]:
    """Return the box that holds all flags that are not alone, with a margin."""
    left, top, width, height = cv2.boundingRect(cv2.erode(flags.view(np.uint8), _PAIR))
    more = int(margin) + 2 if width else 0
    rows = slice(max(top - more, 0), top + height + more)
    return rows, slice(max(left - more, 0), left + width + more)
