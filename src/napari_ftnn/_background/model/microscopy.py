"""The microscopy model, which marks whatever stands out of the photon noise.

    frame = gain · background + offset + noise + foreground,  var(noise) = a + b · brightness

The gain follows bleaching. The noise is the Poisson-Gaussian model (Foi et al., 2008). Each channel
is judged by itself, since an object may show in only one.
"""

import math
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from napari_ftnn._background import images
from napari_ftnn._background.images import gaussian, robust_sigma, without_nans
from napari_ftnn._background.model import bleaching, initial, mask
from napari_ftnn._background.model.base import Comparison, Model
from napari_ftnn._background.model.sample import Sample
from napari_ftnn._background.model.visibility import Visibility
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

_FINE, _COARSE = 1.0, 2.0  # pixels: the deviations of the two matched filters
_CERTAIN = 5.0  # sigmas: noise passes this in one of two million pixels
_FAINT = 3.0  # sigmas, down to which an object is followed from its certain core
_RARITY = 30  # times a segment's pixels: noise then makes a core in about one segment in 300
_OUTLINE = 0.2  # of an object's peak
_PEAK_WINDOW = np.ones((13, 13), np.uint8)  # within which that peak is looked for
_MIN_NEGATIVE = 0.03  # of a frame's residuals: fewer do not measure its noise
_ROUNDS = 3
_BRIGHTNESS_BINS = 8
_MIN_SIGMA = 0.002  # of the range, for data without noise
_PLAIN = 0.1  # of the range: less variety of brightness says little of the noise's slope
_MIN_CLEAR = 0.15  # of the sample: a pixel that is clear less often is interpolated


@dataclass(frozen=True)
class MicroscopyModel(Model):
    """A background image with its photon noise."""

    variance: Floats  # of each pixel and channel, up to a factor that each frame gives
    peaks: Floats  # the strongest signal that the sample shows near each pixel, in each channel
    core: float  # sigmas that an object must reach somewhere
    exposure: bleaching.Exposure

    def compare(self, image: Floats, *, with_shadows: bool = False) -> Comparison:
        """Fit a frame's exposure."""
        light = self.exposure.fit(image)
        return Comparison(light.removed_from(image), self.illumination.background, light)

    def score(self, frame: Comparison, smoothing: float, *, with_shadows: bool) -> Array:
        """Return the regularised evidence of the channel in which it is strongest."""
        residual = frame.image - frame.background
        significance = partial(_significance, smoothing=smoothing, core=self.core)
        found = map(significance, residual, self.variance, self.peaks)
        ratio = np.square(np.max(list(found), axis=0)) * self.known
        return mask.as_levels(ratio / (ratio + np.float32(1 / mask.OUTLINE - 1)))


def _filtered(residual: Floats, variance: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the size of a plane's matched-filter response, and the deviation of its noise."""
    response = cv2.GaussianBlur(without_nans(residual.copy()), (0, 0), width)
    shape = np.sqrt(cv2.GaussianBlur(variance, (0, 0), width))
    # A mirrored border repeats its pixels, which the filter then averages less.
    for edge in (shape, shape[::-1], shape.T, shape.T[::-1]):
        edge[: round(width) + 1] *= 1.3
    # The factor is measured on the response, so it holds for correlated noise too.
    seen = np.isfinite(residual[::2, ::2])
    factor = _noise_deviation((response[::2, ::2] / shape[::2, ::2])[seen])
    return np.abs(response), np.maximum(factor * shape, _MIN_SIGMA)


def _noise_deviation(values: Floats) -> float:
    """Estimate the noise in residuals. Where much is lit up, only the negative ones are noise."""
    overall, negative = robust_sigma(values), values[values < 0]
    if _MIN_NEGATIVE * values.size < negative.size < np.count_nonzero(values > 0) / 2:
        below = robust_sigma(negative)
        return below if below < overall / 2 else overall
    return overall


def _significance(
    residual: Floats, variance: Floats, peaks: Floats, smoothing: float, core: float
) -> Floats:
    """Return each pixel's signal over its threshold, in one channel.

    The threshold is 5 sigmas at the fine scale. The coarse scale finds dim objects, down to 3
    sigmas around a `core`, but not the tail of a flash. Neither reaches into an object's blur.
    """
    fine, fine_sigma = _filtered(residual, variance, _FINE * smoothing)
    coarse, coarse_sigma = _filtered(residual, variance, _COARSE * smoothing)
    outline = _OUTLINE * cv2.dilate(fine, _PEAK_WINDOW)
    sharp = fine / np.maximum(_CERTAIN * fine_sigma, outline)
    dim = coarse / np.maximum(_FAINT * coarse_sigma, np.maximum(1.5 * outline, _OUTLINE * peaks))
    significance = np.maximum(sharp, dim)
    count, labels = cv2.connectedComponents((significance > 1).view(np.uint8))
    cores = (coarse > core * coarse_sigma) | (fine > (core + 0.5) * fine_sigma)
    has_core = np.bincount(labels[cores], minlength=count) > 0
    has_core[0] = True
    return np.where(has_core[labels], significance, np.minimum(significance, 0.9))


def fit(sample: Sample, workers: Workers) -> tuple[Model, Floats]:
    """Return the model, and where each of the sample's own images is clear of objects.

    The background is the mean of each pixel's clear values. It and the objects are found in turn.
    """
    frames = sample.images[: sample.own]
    raw_spread = _spread(frames)
    fadings = bleaching.learn_fading(frames, sample.zero)
    for _ in range(2):  # the first median mixes exposures
        _equalise(frames, bleaching.Exposure.of(images.nan_median(frames), fadings), workers)
    seen = np.isfinite(frames.sum(axis=1))
    background = initial.temporal_mode(frames, ~seen, workers)[0]
    background = np.where(np.isfinite(median := images.nan_median(frames)), median, background)
    variance = _photon_variance(frames, background)
    # Debris and saturated pixels do not bleach with the rest, so equalising makes them vary.
    spread = _spread(frames)
    is_unbleached = (raw_spread < spread / 3) & (spread**2 > _CERTAIN**2 * np.median(variance))
    variance[is_unbleached] += (_CERTAIN * spread[is_unbleached]) ** 2
    smooth = np.array(workers.map(lambda image: gaussian(image, _COARSE), list(frames)))
    background = _without_resting_objects(background, smooth, variance)
    if sample.starts_with_empty:
        background = np.where(seen[0], frames[0], background)
    for _ in range(_ROUNDS):
        objects = np.array(workers.map(partial(_objects, background, variance), list(frames)))
        clear = seen & ~np.array([images.dilated(own, 2) for own in objects])
        counts = clear.sum(axis=0, dtype=np.float32)
        sums = np.where(clear[:, None], frames, 0).sum(axis=0)
        background = (sums + np.float32(0.01) * background) / (counts + np.float32(0.01))
    peaks = without_nans(np.fmax.reduce(np.abs(smooth - gaussian(background, _COARSE))))
    known = seen.any(axis=0)
    exposure = bleaching.Exposure.of(background, fadings)
    # The highest peak of noise grows with the number of pixels that are searched.
    pixels = sample.frame_area * (int(np.ptp(sample.numbers[: sample.own])) + 1)
    return MicroscopyModel(
        illumination=exposure.illumination,
        visibility=Visibility.without_edges(),
        known=known,
        sizes=mask.Sizes(mask.Sizes.of(objects, sample.frame_area).objects, clutter=0),
        variance=variance,
        peaks=np.stack([cv2.dilate(plane, _PEAK_WINDOW) for plane in peaks]),
        core=max(math.sqrt(2 * math.log(_RARITY * pixels)), _CERTAIN),
        exposure=exposure,
    ), clear.astype(np.float32)


def _equalise(frames: Floats, exposure: bleaching.Exposure, workers: Workers) -> None:
    """Bring frames to the exposure of a background image, in place."""
    for frame, light in zip(frames, workers.map(exposure.fit, list(frames)), strict=True):
        frame[...] = light.removed_from(frame)


def _spread(frames: Floats) -> Floats:
    """Return each pixel's maximum minus its minimum over the frames, ignoring NaNs."""
    return np.fmax.reduce(frames) - np.fmin.reduce(frames)


def _objects(background: Floats, variance: Floats, image: Floats) -> Mask:
    residual = image - background
    responses = (_filtered(*pair, _COARSE) for pair in zip(residual, variance, strict=True))
    return np.any([response > (_FAINT + 1) * sigma for response, sigma in responses], axis=0)


def _without_resting_objects(median: Floats, smooth: Floats, variance: Floats) -> Floats:
    """Correct a median where an object rests, or a cell is lit, for over half of the time.

    Objects in one stack are nearly all brighter than the background, or all darker. So the
    background is the lower or the upper envelope of the values: whichever is smoother in space.
    """
    change = without_nans(smooth - gaussian(median, _COARSE))
    low, high = np.quantile(change, (_MIN_CLEAR / 2, 1 - _MIN_CLEAR / 2), axis=0).astype("f4")
    corrected = median.copy()
    for channel, plane in enumerate(corrected):
        sigma = np.sqrt(cv2.GaussianBlur(variance[channel], (0, 0), _COARSE))
        sigma *= robust_sigma(change[:, channel, ::4, ::4] / sigma[::4, ::4])
        weights = np.square(np.clip(high[channel] - low[channel] - 4 * sigma, 0, 1))
        bumps = [np.sum(weights * _bumps(plane + own[channel])) for own in (low, high)]
        shift = low[channel] if bumps[0] <= bumps[1] else high[channel]
        plane += np.sign(shift) * np.maximum(np.abs(shift) - 2 * sigma, 0)
    return corrected


def _bumps(plane: Floats) -> Floats:
    """Return how far each pixel is from its wider surroundings, up to the scene's range."""
    limited = plane.clip(-2, 4)
    return np.abs(limited - cv2.GaussianBlur(limited, (0, 0), 4 * _COARSE))


def _photon_variance(frames: Floats, background: Floats) -> Floats:
    """Fit variance = a + b · brightness in each channel, and return it for every pixel.

    A pixel that is far noisier than that, such as a hot one, keeps its own variance.
    """
    variance = np.empty_like(background)
    for channel, level in enumerate(background):
        residuals = frames[:, channel] - level
        steps = (residuals - np.roll(residuals, 1, axis=2))[:: 1 + len(frames) // 24]
        order = np.array_split(np.argsort(cv2.blur(level, (3, 3)), None), _BRIGHTNESS_BINS)
        bins = [part[:: 1 + len(part) // 2000] for part in order if len(part)]
        flat = steps.reshape(len(steps), -1)
        measured = np.array([robust_sigma(flat[:, part]) ** 2 / 2 for part in bins])
        brightness = np.array([np.median(level.take(part)) for part in bins])
        spread = brightness - brightness.mean()
        slope = max(spread @ measured / (spread @ spread + _PLAIN**2), 0)
        fitted = np.maximum(measured.mean() + slope * (level - brightness.mean()), measured.min())
        own = np.nan_to_num(images.MAD_TO_SIGMA * images.nan_median(np.abs(steps))) ** 2 / 2
        variance[channel] = np.where(own > 4 * fitted, own, fitted) + _MIN_SIGMA**2
    return variance
