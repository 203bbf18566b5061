"""Fitting a background model to a sample: from a first guess, its light and its noise in turn."""

import functools
import operator

import cv2
import numpy as np

from napari_ftnn._background.model import light, noise, periods, shadows, sizes
from napari_ftnn._background.model.filters import pool
from napari_ftnn._background.model.first_guess import FirstGuess, first_guess
from napari_ftnn._background.model.model import BackgroundModel, coarse
from napari_ftnn._background.model.options import Tuning
from napari_ftnn._background.model.sample import Sample
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

_SQUARE = np.ones((3, 3), np.uint8)
_OBJECT = 0.45  # evidence with this mean over 7 × 7 pixels is kept out of the model
_SPECK = 0.85  # and so is any with this much all over 3 × 3
_LAST_RESORT = np.float32(0.01)  # the most that a pixel which is not clear weighs
_BUSY_FRAME = 85  # the percentile of the sample that sets what is usual to leave unexplained
_SUMS = 4  # partial sums: a fixed number, so that the result does not depend on the threads


def fit(sample: Sample, tuning: Tuning, workers: Workers) -> tuple[BackgroundModel, Floats]:
    """The model, and how clear of foreground each pixel of the period's own pictures is."""
    pictures = sample.pictures[: sample.own]
    exposure = periods.Exposure.of(pictures)
    for picture in sample.pictures if exposure.alters else ():
        picture[...] = exposure.applied(picture)
    guess = first_guess(sample, tuning, workers)

    plate, clear = guess.plate, guess.clear.copy()
    first: Array = noise.of_level(guess.noise) + noise.of_sensor(pictures, plate, guess.seen)
    sway, own, pooled = noise.swaying(plate, guess.noise), first, first
    for _ in range(tuning.rounds):
        clear[0] = np.maximum(clear[0], guess.seen[0] * sample.first_is_empty)
        np.maximum(clear, guess.clear, out=clear)
        plate, plates = light.fit(pictures, clear, plate, tuning, workers)
        precision = noise.precision((own + first) / 2 + sway, plate, tuning.learning)
        mean, own, pooled = _measure(pictures, guess, clear, (plate, plates, precision), workers)
        plate = plate + mean

    design, foreground = light.design(plate, plates), (clear < 0.5) & guess.seen
    unexplained = [light.weights(picture, design)[1] for picture in pictures[::2]]
    known = guess.seen.any(axis=0) | guess.vouched
    object_size, clutter_size = sizes.measure(foreground)
    model = BackgroundModel(
        plate=plate,
        plates=plates,
        precision=noise.precision(own, plate, tuning.judging) * known,
        pooled_precision=noise.precision(pooled, plate, tuning.pooled) * known,
        exposure=exposure,
        area=sample.area,
        moves=sample.camera_moves,
        object_size=object_size,
        clutter_size=clutter_size,
        unexplained=float(np.percentile(unexplained, _BUSY_FRAME)),
        shadow_gain=_shadow_gain(pictures, foreground, plate, plates, workers),
    )
    return model, clear


def _shadow_gain(
    pictures: Floats, foreground: Mask, plate: Floats, plates: Floats, workers: Workers
) -> float:
    design, small = light.design(plate, plates), (coarse(plate), coarse(plates))

    def measure(index: int) -> tuple[float, ...]:
        background = light.lit(*small, light.weights(pictures[index], design)[0])
        return shadows.measure(coarse(pictures[index]), background, coarse(foreground[index]))

    return shadows.cast_gain(workers.map(measure, range(0, len(pictures), 2)))


def _objects(residual: Floats, precision: Floats) -> Mask:
    surprise = noise.surprise(residual, precision)
    evidence = cv2.convertScaleAbs(surprise / (surprise + 1), alpha=255)
    large = cv2.blur(evidence, (7, 7)) > int(255 * _OBJECT)
    return np.asarray(large | (cv2.erode(evidence, _SQUARE) > int(255 * _SPECK)))


def _measure(
    pictures: Floats,
    guess: FirstGuess,
    clear: Floats,
    model: tuple[Floats, Floats, Floats],
    workers: Workers,
) -> tuple[Floats, Floats, Floats]:
    """Find `clear` anew; and there the residual's mean, and its covariance, own and pooled."""
    plate, plates, precision = model
    design, last_resort = light.design(plate, plates), _LAST_RESORT * ~guess.vouched

    def add_up(part: int) -> Floats:
        sums = np.zeros((16, *plate.shape[1:]), np.float32)
        for index in range(part, len(pictures), _SUMS):
            workers.check()
            frame, seen = pictures[index], guess.seen[index]
            residual = frame - light.lit(plate, plates, light.weights(frame, design, seen)[0])
            objects = _objects(residual, precision).view(np.uint8)
            calm = (seen & (cv2.dilate(objects, _SQUARE, iterations=2) == 0)).astype(np.float32)
            noise.add_products(residual, calm, sums[:6])
            noise.add_products(pool(residual), calm, sums[6:12])
            # A pixel that is never clear is learnt from the frames that are clearest around it.
            around = np.float32(1) - cv2.boxFilter(objects, cv2.CV_32F, (25, 25))
            around = np.square(np.square(np.square(around)))
            clear[index] = np.maximum(calm, around * last_resort * seen)
            sums[12:15] += residual * clear[index]
            sums[15] += clear[index]
        return sums

    # In place, since stacking the parts would set the peak of memory.
    sums = functools.reduce(operator.iadd, workers.map(add_up, range(_SUMS)))
    mean, counts = sums[12:15] / (sums[15] + np.float32(1e-6)), sums[15]
    for products, centre in ((sums[:6], mean), (sums[6:12], pool(mean))):
        noise.add_products(centre, -np.floor(counts) * (counts > 2), products)
    own, pooled = noise.covariance(sums[:6], counts, 1), noise.covariance(sums[6:12], counts, 1.5)
    return mean, own, pooled
