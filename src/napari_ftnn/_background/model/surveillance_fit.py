"""Fitting the surveillance model to a sample of frames."""

import functools
from dataclasses import replace

import cv2
import numpy as np

from napari_ftnn._background import images
from napari_ftnn._background.images import DARK, luminance, without_nans
from napari_ftnn._background.model import (
    ghosts,
    initial,
    light,
    lighting_segments,
    local_light,
    mask,
    noise,
    shadows,
)
from napari_ftnn._background.model.base import Model
from napari_ftnn._background.model.light import Illumination
from napari_ftnn._background.model.noise import Noise
from napari_ftnn._background.model.sample import Sample
from napari_ftnn._background.model.surveillance import SurveillanceModel
from napari_ftnn._background.model.visibility import Visibility
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

_ROUNDS = 2  # of estimating the light and the noise in turn; one more if the light changes
_PARTIAL_SUMS = 4  # a fixed number, so that the result does not depend on the threads
_GREY = 0.03  # of the range: a codec leaves this much colour in a grey picture
_OBJECT, _SPECK = 0.45, 0.85  # evidence over 5 × 5 pixels, or in one, that is not learnt from
_SWAY = 5  # times a place's variance, up to which the texture around may move into a pixel
_SWAY_WINDOW = (7, 7)
_USUAL_GAIN = 0.3  # a logarithm: beyond it, a smooth region may be a plain coat
_LAST_RESORT = 0.01  # the most weight of a pixel that is not clear


def fit(sample: Sample, workers: Workers) -> tuple[Model, Floats]:
    """Return the model, and how clear of objects each pixel of the sample's own images is.

    From an initial background, the light and the noise are estimated in turn, each time without
    what looks like an object.
    """
    own = slice(sample.own)
    gains = light.equalise_exposure(sample.images[own], sample.moving[own], workers)
    sample = _with_borrowed_frames_relit(sample, workers)
    seen = np.isfinite(sample.images.sum(axis=1))
    background, sigma, trusted, first_clear = _initial_estimate(sample, gains, seen, workers)
    frames, seen = sample.images[own], seen[own]
    first, sway = _initial_noise(frames, background, sigma)
    measured, clear = first, first_clear.copy()
    model = SurveillanceModel(
        illumination=Illumination.constant(background),
        visibility=Visibility.without_edges(),
        known=seen.any(axis=0) | trusted,
        sizes=mask.Sizes(0, 0),
        metric=first.metric(background, noise.LEARNING),
        frame_area=sample.frame_area,
        is_warped=sample.is_warped,
        is_grey=_is_grey(frames),
    )
    for done in range(1, _ROUNDS + 2):
        np.maximum(clear, first_clear, out=clear)
        lit = light.fit_basis(frames, gains, clear, background)
        metric = _blended(measured, first, sway).metric(lit.background, noise.LEARNING)
        model = replace(model, illumination=lit, metric=metric)
        shift, measured, objects, sensor = _measure(model, frames, seen, trusted, clear, workers)
        background = lit.background + shift
        if done == _ROUNDS and not len(lit.basis):
            break

    def measure_shadows(k: int) -> tuple[Array, Mask]:
        expected = lit.lit(lit.fit(frames[k]))
        return shadows.measure(frames[k] - expected, expected, (clear[k] < 0.5) & seen[k])

    cast_gain = 0.0
    if not model.is_grey:  # or else too many dark objects would pass for the sun's shadows
        cast_gain = shadows.darkest_cast_gain(workers.map(measure_shadows, range(0, len(seen), 3)))
    metric = measured.metric(background, noise.SCORING)
    metric.brightness[~model.known] = metric.tint[~model.known] = np.inf
    variance = np.where(model.known, measured.brightness, np.inf)
    model = replace(
        model,
        illumination=Illumination(background, lit.basis),
        visibility=Visibility.of(background, variance, sample.zero).calibrated(frames),
        sizes=mask.Sizes.of(objects, sample.frame_area),
        metric=metric,
        sensor_variance=sensor,
        cast_gain=cast_gain,
    )
    return model, clear


def _is_grey(frames: Floats) -> bool:
    """Return whether even the objects in a sample have no colour, beyond one cast over it all."""
    few = frames[::4, :, ::3, ::3]
    tints = few - few.mean(axis=1, keepdims=True)
    tints -= tints.mean(axis=(0, 2, 3), keepdims=True)
    return bool(np.percentile(np.abs(tints), 99) < _GREY)


def _blended(measured: Noise, first: Noise, sway: Floats) -> Noise:
    """Average the latest noise with the initial one, scaled down by what light has explained."""
    fraction = min(float(np.median(measured.brightness) / (np.median(first.brightness) + 1e-9)), 1)
    brightness: Array = measured.brightness / 2 + fraction * (first.brightness / 2 + sway)
    tint: Array = measured.tint / 2 + fraction * (first.tint / 2 + sway / 4)
    return Noise(brightness, tint, measured.loading)


def _with_borrowed_frames_relit(sample: Sample, workers: Workers) -> Sample:
    """Bring the frames from other times into this light, and drop those that cannot be."""
    if sample.own == len(sample.images):
        return sample
    target = images.nan_median(sample.images[: sample.own : 1 + sample.own // 8])
    borrowed, kept = list(sample.images[sample.own :]), list(range(sample.own))
    relit = workers.map(lambda image: lighting_segments.relit(image, target), borrowed)
    for k, image in enumerate(relit, sample.own):
        if image is not None:
            sample.images[len(kept)] = image
            kept.append(k)
    numbers, moving = sample.numbers[kept], sample.moving[kept]
    return replace(sample, images=sample.images[: len(kept)], numbers=numbers, moving=moving)


def _initial_estimate(
    sample: Sample, gains: Array, seen: Mask, workers: Workers
) -> tuple[Floats, Floats, Mask, Floats]:
    """Estimate the initial background. NaNs in `sample.images` are replaced by it, in place.

    Also return its noise, where it is to be trusted even if the sample's own frames never show
    it, and where each of those frames is clear of objects.
    """
    background, sigma = initial.temporal_mode(sample.images, sample.moving, workers)
    if sample.starts_with_empty:
        background = np.where(seen[0], sample.images[0], background)
        sigma = np.minimum(sigma, np.median(sigma) + ghosts.DIFFERENT)
    if not seen.all():
        np.copyto(sample.images, background, where=~seen[:, None])
    own = sample.images[: sample.own]
    if sample.starts_with_empty:
        trusted, corrected, crowded = seen[0], seen[0] & False, seen[0] & False
    else:
        corrected = ghosts.remove_ghosts(background, sigma, sample, workers)
        crowded = initial.fill_under_traffic(background, sigma, own, sample.traffic)
        trusted = crowded.copy()

    def agrees(k: int) -> Mask:
        near = images.rms_difference(sample.images[k], background) < ghosts.DIFFERENT + 2 * sigma
        return near & seen[k]

    trusted = trusted | (sum(map(agrees, range(sample.own, len(seen)))) > 1)
    logarithm = np.log(np.maximum(background, 0) + DARK)

    def is_clear(k: int) -> Mask:
        ratio = np.log(np.maximum(own[k], 0) + DARK) - logarithm
        relit = ~images.dilated(~local_light.is_only_relit(ratio), 1)
        # Light changes a place by anything from the whole frame's gain to nothing.
        low, high = np.log(np.array([gains.min(), gains.max()]) / gains[k]).tolist()
        grey = luminance(ratio)
        relit &= (grey > low - _USUAL_GAIN) & (grey < high + _USUAL_GAIN)
        if (corrected & trusted).any():  # whoever stands all through may be as faint as a light
            relit &= ~(corrected & trusted) | agrees(k)
        return relit & seen[k] & ~crowded & ~sample.moving[k]

    clear = np.array(workers.map(is_clear, range(sample.own)), np.float32)
    if sample.starts_with_empty:
        clear[0] = seen[0]
    return background, sigma, trusted, clear


def _initial_noise(frames: Floats, background: Floats, sigma: Floats) -> tuple[Noise, Floats]:
    """Return the noise around the mode, and the variance of the texture that may sway into it."""
    tints = (frames[:, 0, ::4] - frames[:, -1, ::4]) - (background[0] - background[-1])[::4]
    sensor = np.float32(noise.sensor_variance(tints.reshape(-1, tints.shape[-1])) / 2)
    grey, window = luminance(background), _SWAY_WINDOW
    texture = np.maximum(cv2.blur(grey * grey, window) - cv2.blur(grey, window) ** 2, 0)
    sway = np.minimum(texture, _SWAY * cv2.blur(sigma, window) ** 2)
    variance = np.square(sigma)
    tint: Array = variance / 7 + sensor  # most of a restless place's change is in brightness
    return Noise(variance + sensor / 3, tint, np.ones_like(background)), sway


def _measure(
    model: SurveillanceModel,
    frames: Floats,
    seen: Mask,
    trusted: Mask,
    clear: Floats,
    workers: Workers,
) -> tuple[Floats, Noise, Mask, float]:
    """Find the sample's objects anew, and overwrite `clear` with where there are none.

    Return the mean residual there, its noise, the objects, and the sensor's typical variance.
    """
    channels = frames.shape[1]
    objects, sensor = np.empty(seen.shape, bool), np.empty(len(frames))
    last_resort = np.float32(_LAST_RESORT) * ~trusted

    def add_up(part: int) -> Floats:
        sums = np.zeros((2 * channels + 2, *seen.shape[1:]), np.float32)
        for k in range(part, len(frames), _PARTIAL_SUMS):
            workers.check()
            frame = model.compare(
                frames[k] if seen[k].all() else np.where(seen[k], frames[k], np.nan)
            )
            residual = without_nans(frame.image - frame.background)
            grey = luminance(residual)
            distance = model.metric.squared_distance(residual, grey)
            evidence = distance / (distance + 1)
            objects[k] = cv2.blur(evidence, (5, 5)) > _OBJECT
            objects[k] |= cv2.erode(evidence, np.ones((2, 2), np.uint8)) > _SPECK
            sensor[k] = noise.sensor_variance(np.where(seen[k], grey, np.nan))
            calm = (seen[k] & ~images.dilated(objects[k], 1)).astype(np.float32)
            # A pixel that is never clear is learnt from the frames that are clearest around it.
            around = 1 - cv2.boxFilter(objects[k].view(np.uint8), cv2.CV_32F, (17, 17))
            around = np.square(np.square(np.square(around)))
            clear[k] = np.maximum(calm, around * last_resort * seen[k])
            sums[:channels] += residual * clear[k]
            sums[channels] += clear[k]
            residual *= calm
            sums[channels + 1 : -1] += residual * grey
            sums[-1] += np.einsum("cyx,cyx->yx", residual, residual)
        return sums

    sums = functools.reduce(np.add, workers.map(add_up, range(_PARTIAL_SUMS)))
    counts = sums[channels]
    mean = sums[:channels] / (counts + np.float32(1e-6))
    centred = np.floor(counts) * (counts > 2)  # the frames whose mean is taken off their moments
    with_brightness = sums[channels + 1 : -1] - centred * mean * luminance(mean)
    squares = sums[-1] / channels - centred * luminance(np.square(mean))
    measured = Noise.from_moments(with_brightness, squares, counts)
    return mean, measured, objects, float(np.mean(sensor))
