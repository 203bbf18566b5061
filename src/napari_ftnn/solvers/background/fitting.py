"""Fitting a background model to a sample of frames that lie on one plane."""

import cv2
import numpy as np

from napari_ftnn._types import Array, Floats
from napari_ftnn._workers import Workers
from napari_ftnn.imaging.filters import distance, pool
from napari_ftnn.solvers.background import light, noise, periods, plate, shadows, sizes, standing
from napari_ftnn.solvers.background.model import BackgroundModel, coarse
from napari_ftnn.solvers.background.options import Tuning
from napari_ftnn.solvers.background.sample import Sample

_SQUARE = np.ones((3, 3), np.uint8)
_SAME_TEXTURE = 0.04
_EXCLUSION = 0.45  # blurred evidence above this is kept out of the model
_USUAL_GAIN = 0.3  # in its logarithm, about the frame's own
_SPECK = 0.85  # and so is anything small with this much all over
_SUMS = 4  # partial sums: a fixed number, so that the result does not depend on the threads
_AGREES = 0.05
_RELIT_ERROR = 0.025  # a frame from another period with a larger median error is of no use


def fit(sample: Sample, tuning: Tuning, workers: Workers) -> tuple[BackgroundModel, Floats]:
    """The model, and how clear of foreground each pixel of the period's own pictures is."""
    count = len(sample.pictures) - sample.borrowed
    exposure = periods.Exposure.of(sample.pictures[:count])
    for picture in sample.pictures if exposure.alters else ():
        picture[...] = exposure.applied(picture)
    pictures, numbers = _in_one_light(sample, count, workers)
    seen = np.isfinite(pictures[:, 0] + pictures[:, 1] + pictures[:, 2])
    picture, level, cleared = _first_plate(pictures, seen, numbers, sample, tuning, workers)
    vouched = _vouched_for(picture, level, pictures[count:], seen[count:])
    if sample.first_is_empty:
        vouched |= seen[0]
    pictures, seen = pictures[:count], seen[:count]
    traffic = sample.traffic & (not sample.first_is_empty)
    crowded = plate.see_through_traffic(picture, level, pictures, traffic)
    vouched |= crowded

    clear = _same_texture(pictures, picture, workers) * (seen & ~crowded)
    for frame, flags in zip(pictures, clear, strict=True) if cleared.any() else ():
        flags[cleared & (distance(frame, picture) > _AGREES + 2 * level)] = 0
    first: Array = noise.of_level(level) + noise.of_sensor(pictures, picture, seen)
    same, sway = clear.copy(), noise.swaying(picture, level)
    own = pooled = first
    for _ in range(tuning.rounds):
        clear[0] = np.maximum(clear[0], seen[0] * sample.first_is_empty)
        picture, plates = light.fit(pictures, np.maximum(clear, same), picture, tuning, workers)
        precision = noise.precision((own + first) / 2 + sway, picture, tuning.learning)
        mean, own, pooled = _measure(
            pictures, seen, vouched, clear, (picture, plates, precision), workers
        )
        picture = picture + mean

    design, foreground = light.design(picture, plates), (clear < 0.5) & seen
    known = seen.any(axis=0) | vouched
    object_size, clutter_size = sizes.measure(foreground)
    model = BackgroundModel(
        picture,
        plates,
        noise.precision(own, picture, tuning.judging) * known,
        noise.precision(pooled, picture, tuning.pooled) * known,
        exposure,
        sample.area,
        sample.camera_moves,
        object_size,
        clutter_size,
        float(np.percentile([light.weights(own, design)[1] for own in pictures[::2]], 85)),
        _shadow_gain(pictures, foreground, picture, plates, workers),
    )
    return model, clear


def _vouched_for(picture: Floats, level: Floats, borrowed: Floats, seen: Array) -> Array:
    """Where frames of other times show the plate: it stands, though no frame of these is clear."""
    votes = np.zeros(level.shape, np.uint8)
    for frame, known in zip(borrowed, seen, strict=True):
        votes += known & (distance(frame, picture) < _AGREES + 2 * level)
    return votes > 1


def _in_one_light(sample: Sample, count: int, workers: Workers) -> tuple[Floats, Array]:
    """The pictures and their numbers. Borrowed ones are relit, or else dropped."""
    pictures, kept = sample.pictures, list(range(count))
    if count < len(pictures):
        target = periods.median(pictures[: count : 1 + count // 8])

        def relit(picture: Floats) -> Floats | None:
            change = periods.LightChange.between(picture, target)
            return change.applied(picture) if change.share_over(_RELIT_ERROR) < 0.5 else None

        for k, found in enumerate(workers.map(relit, list(pictures[count:])), count):
            if found is not None:
                pictures[len(kept)] = found
                kept.append(k)
    return pictures[: len(kept)], sample.numbers[kept]


def _first_plate(
    pictures: Floats, seen: Array, numbers: Array, sample: Sample, tuning: Tuning, workers: Workers
) -> tuple[Floats, Floats, Array]:
    """The empty scene, its noise, and where something stood. The pictures' gaps are filled."""
    moving = sample.moving[: len(pictures)]
    probed = light.probes(pictures).reshape(len(pictures), 3, -1) + np.float32(0.05)
    probed = np.where(light.probes(moving[:, None])[:, None], np.nan, probed)
    ratios = np.moveaxis(probed / periods.median(probed), -1, 0)
    gains = np.clip(np.nan_to_num(periods.median(ratios), nan=1), 0.2, 5)[..., None, None]
    pictures /= gains
    picture, level = plate.commonest(pictures, moving, tuning.mode_share, workers)
    whole = seen.all()
    if sample.first_is_empty:
        level = np.minimum(level, np.median(level) + 0.04)
        picture = np.where(seen[0], pictures[0], picture)
    if not whole:
        np.copyto(pictures, picture, where=~seen[:, None])
    cleared = np.zeros(level.shape, bool)
    if tuning.standing and not sample.first_is_empty:
        cleared = standing.clear_away(picture, level, pictures, moving, numbers, workers)
    if not whole:
        np.copyto(pictures, picture, where=~seen[:, None])
    pictures *= gains
    return picture, level, cleared


def _shadow_gain(
    pictures: Floats, foreground: Array, picture: Floats, plates: Floats, workers: Workers
) -> float:
    design, small = light.design(picture, plates), (coarse(picture), coarse(plates))

    def measure(index: int) -> tuple[float, ...]:
        background = light.lit(*small, light.weights(pictures[index], design)[0])
        return shadows.measure(coarse(pictures[index]), background, coarse(foreground[index]))

    return shadows.cast_gain(workers.map(measure, range(0, len(pictures), 2)))


def _same_texture(pictures: Floats, picture: Floats, workers: Workers) -> Floats:
    """1 where a frame is the plate but for a smooth gain: clear, whatever the light has done."""
    logs = np.log(np.maximum(picture, 0) + np.float32(0.06))

    def unlike(frame: Floats) -> tuple[Array, Array]:
        ratios = np.log(np.maximum(frame, 0) + np.float32(0.06)) - logs
        grey = ratios.sum(axis=0) / np.float32(3)
        tint = distance(ratios, np.stack([grey] * 3))
        return pool(np.abs(grey - pool(grey[None])) + np.float32(0.7) * tint)[0], grey

    clear, gains = map(np.array, zip(*workers.map(unlike, list(pictures)), strict=True))
    few = clear[:: 1 + len(clear) // 12]
    usual = cv2.GaussianBlur(np.sort(few, axis=0)[len(few) // 4], (0, 0), 2)
    limit = _SAME_TEXTURE + 2 * np.minimum(usual, 0.03)
    for frame, gain in zip(clear, gains, strict=True):
        smooth = cv2.erode((frame < limit).view(np.uint8), _SQUARE, iterations=2)
        # The inside of a plain coat is smooth too, but its gain is far from the frame's.
        frame[:] = smooth & (np.abs(gain - np.median(gain[::8, ::8])) < _USUAL_GAIN)
    return clear


def _measure(
    pictures: Floats,
    seen: Array,
    vouched: Array,
    clear: Floats,
    model: tuple[Floats, Floats, Floats],
    workers: Workers,
) -> tuple[Floats, Floats, Floats]:
    """Find `clear` anew; and there the residual's mean, and its covariance, own and pooled."""
    picture, plates, precision = model
    design = light.design(picture, plates)

    fallback = np.float32(0.01) * ~vouched

    def add_up(part: int) -> Floats:
        sums = np.zeros((16, *picture.shape[1:]), np.float32)
        for index in range(part, len(pictures), _SUMS):
            workers.check()
            frame, weight = pictures[index], seen[index].astype(np.float32)
            mix, _ = light.weights(frame, design, seen[index])
            residual = frame - light.lit(picture, plates, mix)
            surprise = noise.surprise(residual, precision)
            evidence = cv2.convertScaleAbs(surprise / (surprise + 1), alpha=255)
            moving = cv2.blur(evidence, (7, 7)) > int(255 * _EXCLUSION)
            moving |= cv2.erode(evidence, _SQUARE) > int(255 * _SPECK)
            calm = (cv2.dilate(moving.view(np.uint8), _SQUARE, iterations=2) == 0) * weight
            noise.add_products(residual, calm, sums[:6])
            noise.add_products(pool(residual), calm, sums[6:12])
            # A pixel that is never clear is learnt from the frames that are clearest around it.
            around = np.float32(1) - cv2.blur(moving * np.uint8(255), (25, 25)) / np.float32(255)
            around = np.square(np.square(np.square(around)))
            clear[index] = np.maximum(calm, around * weight * fallback)
            sums[12:15] += residual * clear[index]
            sums[15] += clear[index]
        return sums

    sums = np.sum(workers.map(add_up, range(_SUMS)), axis=0)
    mean, counts = sums[12:15] / (sums[15] + np.float32(1e-6)), sums[15]
    for products, centre in ((sums[:6], mean), (sums[6:12], pool(mean))):
        noise.add_products(centre, -np.floor(counts) * (counts > 2), products)
    own, pooled = noise.covariance(sums[:6], counts, 1), noise.covariance(sums[6:12], counts, 1.5)
    return mean, own, pooled
