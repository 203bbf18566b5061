"""The first guess at a scene: its plate, its noise, and where each frame shows it."""

import dataclasses

import cv2
import numpy as np

from napari_ftnn._background.model import light, periods, plate, standing
from napari_ftnn._background.model.filters import distance, pool
from napari_ftnn._background.model.options import Tuning
from napari_ftnn._background.model.sample import Sample
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

_BLACK = np.float32(0.06)  # added before any ratio is taken
_GAINS = (0.2, 5)
_RELIT_ERROR = 0.025  # a borrowed frame with a larger median error is of no use
_AGREES = 0.05  # beyond the noise
_EMPTY_NOISE = 0.04  # over the usual: more is someone swaying before the user's empty scene
_SAME_TEXTURE = 0.04  # in the logarithm, beyond what is usual for the pixel
_MOST_USUAL = 0.03
_TINT_WEIGHT = np.float32(0.7)
_USUAL_GAIN = 0.3  # in the logarithm, about the frame's own: a plain coat is smooth too
_MOST_HAZE = 0.05  # light that is added evenly; more is waves, which the plate has averaged away
_SQUARE = np.ones((3, 3), np.uint8)


@dataclasses.dataclass(frozen=True)
class FirstGuess:
    plate: Floats
    noise: Floats  # each pixel's deviation in brightness
    seen: Mask  # (frames, rows, columns), for the period's own frames
    clear: Floats  # the same: 1 where a frame is the plate but for its light
    vouched: Mask  # where the plate stands, though none of those frames shows it


def first_guess(sample: Sample, tuning: Tuning, workers: Workers) -> FirstGuess:
    """It fills the gaps of the sample's pictures with the plate."""
    sample = _in_one_light(sample, workers)
    pictures, own = sample.pictures, slice(sample.own)
    seen = np.array([np.isfinite(picture[0] + picture[1] + picture[2]) for picture in pictures])
    picture, noise, cleared = _plate(sample, seen, tuning, workers)

    def agrees(frame: Floats) -> Mask:
        return distance(frame, picture) < _AGREES + 2 * noise

    votes = sum(seen[k] & agrees(pictures[k]) for k in range(sample.own, len(pictures)))
    vouched = np.greater(votes, 1) | (seen[0] & sample.first_is_empty)
    traffic = sample.traffic & (not sample.first_is_empty)
    crowded = plate.see_through_traffic(picture, noise, pictures[own], traffic)
    clear = _same_texture(pictures[own], picture, workers)
    clear *= seen[own] & ~crowded
    if (stood := cleared & vouched).any():  # who stands all through may be as faint as a light
        for frame, flags in zip(pictures, clear, strict=False):
            flags[stood & ~agrees(frame)] = 0
    return FirstGuess(picture, noise, seen[own], clear, vouched | crowded)


def _in_one_light(sample: Sample, workers: Workers) -> Sample:
    """Borrowed pictures are relit, or else dropped."""
    pictures, kept = sample.pictures, list(range(sample.own))
    if sample.own == len(pictures):
        return sample
    target = periods.median(pictures[: sample.own : 1 + sample.own // 8])

    def relit(picture: Floats) -> Floats | None:
        change = periods.LightChange.between(picture, target)
        return change.applied(picture) if change.share_over(_RELIT_ERROR) < 0.5 else None

    for k, found in enumerate(workers.map(relit, list(pictures[sample.own :])), sample.own):
        if found is not None:
            pictures[len(kept)] = found
            kept.append(k)
    numbers, moving = sample.numbers[kept], sample.moving[kept]
    return dataclasses.replace(
        sample, pictures=pictures[: len(kept)], numbers=numbers, moving=moving
    )


def _gains(sample: Sample) -> Floats:
    """Of each frame's three colours, by what is at rest in it."""
    probed = light.probes(sample.pictures).reshape(len(sample.pictures), 3, -1) + _BLACK
    probed = np.where(light.probes(sample.moving[:, None])[:, None], np.nan, probed)
    ratios = np.moveaxis(probed / periods.median(probed), -1, 0)
    return np.clip(np.nan_to_num(periods.median(ratios), nan=1), *_GAINS)[..., None, None]


def _plate(
    sample: Sample, seen: Mask, tuning: Tuning, workers: Workers
) -> tuple[Floats, Floats, Mask]:
    """The empty scene, its noise, and where something stood."""
    pictures, gains = sample.pictures, _gains(sample)
    pictures /= gains
    picture, noise = plate.commonest(pictures, sample.moving, tuning.mode_share, workers)
    cleared = np.zeros(noise.shape, bool)

    def fill_gaps() -> None:
        if not seen.all():
            np.copyto(pictures, picture, where=~seen[:, None])

    if sample.first_is_empty:
        noise = np.minimum(noise, np.median(noise) + _EMPTY_NOISE)
        picture = np.where(seen[0], pictures[0], picture)
    elif tuning.standing:
        fill_gaps()
        cleared = standing.clear_away(picture, noise, sample, workers)
    fill_gaps()
    pictures *= gains
    return picture, noise, cleared


def _same_texture(pictures: Floats, picture: Floats, workers: Workers) -> Floats:
    """1 where a frame is the plate but for a smooth gain and haze: clear, in any light."""
    logs, unlike = np.log(np.maximum(picture, 0) + _BLACK), np.empty_like(pictures[:, 0])
    with_haze = light.design(picture, np.ones_like(picture[None]))

    def compare(k: int) -> Array:
        haze = np.clip(light.weights(pictures[k], with_haze)[0][-1], -_MOST_HAZE, _MOST_HAZE)
        ratios = np.log(np.maximum(pictures[k] - haze, 0) + _BLACK) - logs
        gain = (ratios[0] + ratios[1] + ratios[2]) / np.float32(3)
        tint = distance(ratios, np.stack([gain] * 3))
        unlike[k] = pool(np.abs(gain - pool(gain[None])) + _TINT_WEIGHT * tint)[0]
        return np.asarray(np.abs(gain - np.median(gain[::8, ::8])) < _USUAL_GAIN)

    usual_gains = workers.map(compare, range(len(pictures)))
    few = unlike[:: 1 + len(unlike) // 12]
    usual = cv2.GaussianBlur(np.sort(few, axis=0)[len(few) // 4], (0, 0), 2)
    limit = _SAME_TEXTURE + 2 * np.minimum(usual, _MOST_USUAL)
    for frame, usual_gain in zip(unlike, usual_gains, strict=True):
        frame[:] = cv2.erode((frame < limit).view(np.uint8), _SQUARE, iterations=2) & usual_gain
    return unlike
