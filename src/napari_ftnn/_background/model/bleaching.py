"""The exposure of a microscope's frames, which bleaching and an unsteady lamp change.

A bright cell magnifies any error of the gain, and a plain background cannot tell a gain from an
offset. So the ratio of the two is learnt once, from how the sample fades, and each frame gives only
the change of its background's level, measured in blocks all over the picture.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._background.images import MAD_TO_SIGMA, nan_median
from napari_ftnn._background.model.light import MIN_GAIN, Illumination, Light
from napari_ftnn._utils.types import Array, Floats, Mask

_BLOCKS = 800  # in a frame
_AGREES = 3.0  # sigmas of a block's noise
_MIN_SIGMA = 0.001  # of the range, for data without noise
_MIN_STEADY = 0.15  # of the blocks: if so many keep their level, the rest is signal
_MIN_FLASH = 0.25  # of the range: a smaller rise of most of the field is the lamp's
_CLEARLY_MORE = 0.1  # of the blocks
_MIN_RESPONSE = 0.05  # of the background's, for blocks at the camera's dark level
# Multiples of the rate without a dark level, the likeliest first. A camera's offset raises it.
_RATE_FACTORS = np.r_[np.geomspace(1, 20, 120), np.linspace(1, 0, 20)]


class Fading(NamedTuple):
    """How one channel fades."""

    level: float  # of the background
    rate: float  # the change of gain for each unit by which that level changes
    extent: float  # the change of that level from the sample's first third to its last
    sigma: Array  # of each block's noise

    @classmethod
    def of(cls, blocks: Floats, zero: float) -> "Fading":
        """Learn it from a sample's (frames, blocks), in order. `zero` is the data's 0."""
        steps = blocks - np.roll(blocks, 1, axis=0)
        steps -= nan_median(steps.T)[:, None]
        sigma = MAD_TO_SIGMA * nan_median(np.abs(steps)) / np.float32(math.sqrt(2))
        sigma = np.fmax(sigma, max(_median(sigma), _MIN_SIGMA))
        third = max(len(blocks) // 3, 1)
        early, late = nan_median(blocks[:third]), nan_median(blocks[-third:])
        usual, fade = (early + late) / 2, early - late
        level, extent, noise = _median(usual), _median(fade), _median(sigma)
        rate = 1 / (level - zero) if level - zero > _AGREES * noise else 0.0
        if abs(extent) > noise:
            rates = rate * _RATE_FACTORS
            errors = (fade - extent * (1 + np.outer(rates, usual - level))) / sigma
            rate = float(rates[np.fmin(errors**2, _AGREES**2).sum(axis=1).argmin()])
        return cls(level, rate, abs(extent), sigma)

    def fit(
        self, blocks: Floats, background: Floats, other: tuple[float, float]
    ) -> tuple[float, float]:
        """Return a frame's gain and offset, or the `other` pair if that fits clearly better."""
        response = np.maximum(1 + self.rate * (background - self.level), _MIN_RESPONSE)
        changes, sigma = (blocks - background) / response, self.sigma / response
        if not (known := np.isfinite(changes)).any():
            return other

        def refined(change: float) -> tuple[float, Mask]:
            """Return the mean of the changes near one, and the blocks that agree with it."""
            for _ in range(3):
                agrees = np.abs(changes - change) < _AGREES * sigma
                if agrees.any():
                    change = float(np.average(changes[agrees], weights=self.sigma[agrees] ** -2))
            return change, agrees

        change, agrees = refined(_median(changes))
        low, is_steady = refined(float(np.quantile(changes[known], _MIN_STEADY / 2)))
        is_steady &= response > 0.5  # what is dark stays so in any light
        support, low_support = agrees.sum() / known.sum(), is_steady.sum() / known.sum()
        ordinary = max(2 * self.extent, 2 * abs(low), _MIN_FLASH)
        errors = np.abs(blocks - other[0] * background - other[1])
        if change > ordinary and low_support > _MIN_STEADY:  # most of the field is lit up
            change = low
        elif np.sum(errors < _AGREES * self.sigma) / known.sum() > support + _CLEARLY_MORE:
            return other
        return max(1 + self.rate * change, MIN_GAIN), change * (1 - self.rate * self.level)


@dataclass(frozen=True)
class Exposure:
    """A background image, and how each of its channels fades."""

    illumination: Illumination
    blocks: Floats  # of the background
    fadings: list[Fading]

    @classmethod
    def of(cls, background: Floats, fadings: list[Fading]) -> "Exposure":
        """Return the exposure of frames relative to `background`."""
        return cls(Illumination.constant(background), _block_means(background), fadings)

    def fit(self, image: Floats) -> Light:
        """Fit a frame's gain and offset in each channel."""
        free = self.illumination.fit(image)
        others = zip(free.gains.ravel().tolist(), free.offsets.ravel().tolist(), strict=True)
        found = list(map(Fading.fit, self.fadings, _block_means(image), self.blocks, others))
        gains, offsets = np.array(found, np.float32).T[..., None, None]
        return Light(gains, float(gains.mean()), offsets, free.weights)


def learn_fading(frames: Floats, zero: float) -> list[Fading]:
    """Return how each channel of a sample fades."""
    blocks = np.stack([_block_means(frame) for frame in frames], axis=1)
    return [Fading.of(own, zero) for own in blocks]


def find_flashes(levels: list[float]) -> list[tuple[int, int]]:
    """Return the first and last index of each stretch in which the level is suddenly higher."""
    flashes: list[tuple[int, int]] = []
    for first in (np.flatnonzero(np.diff(levels) > _MIN_FLASH) + 1).tolist():
        if flashes and first <= flashes[-1][1]:
            continue
        halfway, last = (levels[first - 1] + levels[first]) / 2, first
        while last + 1 < len(levels) and levels[last + 1] > halfway:
            last += 1
        flashes.append((first, last))
    return flashes


def _block_means(image: Floats) -> Floats:
    """Return an image's mean in each block, as (channels, blocks)."""
    side = max(math.sqrt(image[0].size / _BLOCKS), 1)
    size = [max(round(length / side), 1) for length in image.shape[:0:-1]]
    return np.stack([cv2.resize(own, size, interpolation=cv2.INTER_AREA).ravel() for own in image])


def _median(values: Array) -> float:
    return float(np.nan_to_num(nan_median(values)))
