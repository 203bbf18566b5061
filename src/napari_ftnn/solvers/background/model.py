"""The model of a scene, and fitting it to a sample of frames."""

import dataclasses
import functools

import cv2
import numpy as np

from napari_ftnn._types import Array, Floats
from napari_ftnn._workers import Workers
from napari_ftnn.imaging.filters import pool
from napari_ftnn.imaging.landmarks import Landmarks, displacement, texture, warped
from napari_ftnn.solvers.background import light, noise, plate, shadows
from napari_ftnn.solvers.background.options import Tuning

_SQUARE = np.ones((3, 3), np.uint8)
_SHAKE = 0.3  # pixels
_STEADIER = 0.8  # steadying must lower the texture's unrest to this share, or it follows traffic
_SAME_TEXTURE = 0.04
_EXCLUSION = 0.45  # blurred evidence above this is kept out of the scene
_UNUSUAL = 0.1  # with this much more of a frame unexplained, its corners are asked
_UNRECOGNISED = 0.5
_SUMS = 4  # partial sums: a fixed number, so that the result does not depend on the threads


@dataclasses.dataclass(frozen=True)
class Sight:
    frame: Floats  # steadied, with the background in its gaps
    mix: Floats  # the weights of its light
    motion: Array | None  # from the scene to the frame


@dataclasses.dataclass(frozen=True)
class Scene:
    """A still camera's view. Pictures are (3, rows, columns), on a scale of about 0 to 1."""

    plate: Floats
    plates: Floats  # the changes of light that a frame's weights mix into it
    precision: Floats
    pooled_precision: Floats
    texture: Array  # with `corners`, the landmarks that frames are steadied on
    corners: Floats
    shakes: Array
    object_size: Array  # the usual side of what moves in it, in pixels
    unexplained: Array  # the share of a usual frame that the scene does not explain
    shadow_gain: Array  # of deep shadows that fall to one side; 0 if there are none

    @functools.cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.texture, self.corners)

    @functools.cached_property
    def design(self) -> Floats:
        return light.design(self.plate, self.plates)

    def look(self, frame: Floats, *, whole: bool = False) -> Sight | None:
        """A frame set against the scene; None if it shows something else.

        A frame that is known to be `whole` is not searched for NaNs.
        """
        gaps = np.isnan(frame) if not whole and np.isnan(frame.min()) else None
        if gaps is not None:
            frame = np.where(gaps, self.plate, frame)
        motion = self.landmarks.motion(texture(frame)) if self.shakes else None
        steadied = warped(frame, motion)
        mix, unexplained = light.weights(steadied, self.design)
        if unexplained > self.unexplained + _UNUSUAL:
            found = motion if self.shakes else self.landmarks.motion(texture(frame))
            if found is None and unexplained > _UNRECOGNISED:
                return None
            moved = warped(frame, found)
            other, left = light.weights(moved, self.design)
            if left < 0.7 * unexplained:  # a still camera was knocked, or starts to pan
                steadied, mix, motion = moved, other, found
        if gaps is not None:
            steadied = np.where(warped(gaps.view(np.uint8), motion), self.lit(mix), steadied)
        return Sight(steadied, mix, motion)

    def lit(self, mix: Floats) -> Floats:
        return light.lit(self.plate, self.plates, mix)

    @functools.cached_property
    def coarse(self) -> tuple[Floats, Floats, Floats]:
        return coarse(self.plate), coarse(self.plates), coarse(self.precision)


def coarse(planes: Floats) -> Floats:
    return np.ascontiguousarray(planes[..., ::2, ::2])


def fit(
    sample: Floats, tuning: Tuning, workers: Workers, *, first_is_empty: bool = False
) -> tuple[Scene, Array]:
    """The scene in (frames, 3, rows, columns), which it alters; and where each frame is clear."""
    landmarks, shakes = _steady(sample, tuning, workers)
    usual = np.median(light.probes(sample), axis=0).reshape(3, -1)
    ratios = (light.probes(sample).reshape(len(sample), 3, -1) + 0.05) / (usual + 0.05)
    gains = np.clip(np.median(ratios, axis=2), 0.2, 5)[..., None, None]
    sample /= gains
    picture, level = plate.commonest(sample, tuning.mode_share, workers)
    if first_is_empty:
        level = np.minimum(level, np.median(level) + 0.04)
        picture = sample[0].copy()
    else:
        plate.clear_away(picture, level, sample, tuning.outline_margin, workers)
    sample *= gains

    clear = _same_texture(sample, picture, workers)
    same, first, sway = clear > 0, noise.of_level(level), noise.swaying(picture, level)
    own = pooled = first
    for _ in range(tuning.rounds):
        clear[0] = np.maximum(clear[0], first_is_empty)
        picture, plates = light.fit(sample, np.maximum(clear, same), picture, tuning, workers)
        precision = noise.precision((own + first) / 2 + sway, picture, tuning.learning)
        mean, own, pooled = _measure(sample, clear, picture, plates, precision, workers)
        if first_is_empty:  # where nothing else is clear, the picture stands
            mean *= clear.sum(axis=0) >= 1
        picture = picture + mean
    design = light.design(picture, plates)
    scene = Scene(
        picture,
        plates,
        noise.precision(own, picture, tuning.judging),
        noise.precision(pooled, picture, tuning.pooled),
        landmarks.texture,
        landmarks.corners,
        np.array(shakes),
        np.array(_object_size(clear)),
        np.median([light.weights(frame, design)[1] for frame in sample[::3]]),
        np.array(_shadow_gain(sample, clear, picture, plates, workers)),
    )
    return scene, clear


def _steady(sample: Floats, tuning: Tuning, workers: Workers) -> tuple[Landmarks, bool]:
    """Move the frames onto one view, if the camera shakes."""
    textures = np.array(workers.map(texture, list(sample)))
    few = slice(None, None, 1 + len(sample) // 16)
    landmarks = Landmarks.of(_median(textures[few]))
    if not (tuning.steady and landmarks.usable):
        return landmarks, False
    # Shake blurs the median, so one frame is the first view.
    first = Landmarks.of(textures[len(textures) // 2])
    motions = workers.map(first.motion, list(textures[few]))
    moves = [sum(displacement(m, textures.shape[1:])) for m in motions if m is not None]
    if np.percentile(moves or [0], 80) < _SHAKE:
        return landmarks, False
    centre = np.median([m for m in motions if m is not None], axis=0)
    to_centre = np.vstack([cv2.invertAffineTransform(centre), (0, 0, 1)])
    moved = np.array(
        [
            warped(t[None], m if m is None else m @ to_centre)[0]
            for t, m in zip(textures[few], motions, strict=True)
        ]
    )
    if _unrest(moved) > _STEADIER * _unrest(textures[few]):
        return landmarks, False
    landmarks = Landmarks.of(_median(moved))

    def move(index: int) -> None:
        sample[index] = warped(sample[index], landmarks.motion(textures[index]))

    workers.map(move, range(len(sample)))
    return landmarks, True


def _object_size(clear: Floats) -> float:
    """The side of the region that a typical foreground pixel is part of; 0 if there is none."""
    halves = ((frame[::2, ::2] < 0.5).view(np.uint8) for frame in clear)
    found = map(cv2.connectedComponentsWithStats, halves)
    areas = 4 * np.sort(np.concatenate([stats[1:, cv2.CC_STAT_AREA] for _, _, stats, _ in found]))
    total = np.cumsum(areas)
    return float(np.sqrt(areas[np.searchsorted(total, total[-1] / 2)])) if len(areas) else 0.0


def _shadow_gain(
    sample: Floats, clear: Floats, picture: Floats, plates: Floats, workers: Workers
) -> float:
    design, small = light.design(picture, plates), (coarse(picture), coarse(plates))

    def measure(index: int) -> tuple[float, ...]:
        background = light.lit(*small, light.weights(sample[index], design)[0])
        return shadows.measure(coarse(sample[index]), background, coarse(clear[index]) < 0.5)

    return shadows.cast_gain(workers.map(measure, range(0, len(sample), 2)))


def _median(pictures: Array) -> Array:
    return np.ascontiguousarray(np.sort(pictures, axis=0, kind="stable")[len(pictures) // 2])


def _unrest(textures: Array) -> float:
    smooth = np.array([cv2.GaussianBlur(t, (0, 0), 1)[::2, ::2] for t in textures])
    return float(_median(np.abs(smooth.astype(np.int16) - _median(smooth))).mean())


def _same_texture(sample: Floats, picture: Floats, workers: Workers) -> Floats:
    """1 where a frame is the plate but for a smooth gain: clear, whatever the light has done."""
    logs = np.log(np.maximum(picture, 0) + np.float32(0.06))

    def unlike(frame: Floats) -> Floats:
        ratios = np.log(np.maximum(frame, 0) + np.float32(0.06)) - logs
        grey = ratios.sum(axis=0) / np.float32(3)
        tint = plate.distance(ratios, np.stack([grey] * 3))
        return pool(np.abs(grey - pool(grey[None])) + np.float32(0.7) * tint)[0]

    clear = np.array(workers.map(unlike, list(sample)))
    few = clear[:: 1 + len(clear) // 12]
    usual = cv2.GaussianBlur(np.sort(few, axis=0)[len(few) // 4], (0, 0), 2)
    limit = _SAME_TEXTURE + 2 * np.minimum(usual, 0.03)
    for frame in clear:
        frame[:] = cv2.erode((frame < limit).view(np.uint8), _SQUARE, iterations=2)
    return clear


def _measure(
    sample: Floats,
    clear: Floats,
    picture: Floats,
    plates: Floats,
    precision: Floats,
    workers: Workers,
) -> tuple[Floats, Floats, Floats]:
    """Find `clear` anew; and there the residual's mean, and its covariance, own and pooled."""
    design = light.design(picture, plates)

    def add_up(part: int) -> Floats:
        sums = np.zeros((16, *picture.shape[1:]), np.float32)
        for index in range(part, len(sample), _SUMS):
            workers.check()
            frame = sample[index]
            residual = frame - light.lit(picture, plates, light.weights(frame, design)[0])
            surprise = noise.surprise(residual, precision)
            evidence = cv2.blur(cv2.convertScaleAbs(surprise / (surprise + 1), alpha=255), (7, 7))
            moving = evidence > int(255 * _EXCLUSION)
            seen = np.subtract(
                1, cv2.dilate(moving.view(np.uint8), _SQUARE, iterations=2), dtype=np.float32
            )
            noise.add_products(residual, seen, sums[:6])
            noise.add_products(pool(residual), seen, sums[6:12])
            # A pixel that is never clear is learnt from the frames that are clearest around it.
            around = np.float32(1) - cv2.blur(moving * np.uint8(255), (25, 25)) / np.float32(255)
            around = np.square(np.square(np.square(around)))
            clear[index] = np.maximum(seen, around * np.float32(0.01))
            sums[12:15] += residual * clear[index]
            sums[15] += clear[index]
        return sums

    sums = np.sum(workers.map(add_up, range(_SUMS)), axis=0)
    mean, counts = sums[12:15] / (sums[15] + np.float32(1e-6)), sums[15]
    for products, centre in ((sums[:6], mean), (sums[6:12], pool(mean))):
        noise.add_products(centre, -np.floor(counts) * (counts > 2), products)
    own, pooled = noise.covariance(sums[:6], counts, 1), noise.covariance(sums[6:12], counts, 1.5)
    return mean, own, pooled
