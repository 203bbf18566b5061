"""The noise of a whole input: each channel's level, and what neighbours and channels share."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from napari_ftnn._restore.axes import Channel
from napari_ftnn._restore.noise.blocks import LARGE, SMALL, Blocks, sample_blocks
from napari_ftnn._restore.noise.level import GAUSSIAN, POISSON, Fit, Level, measure_level
from napari_ftnn._restore.noise.spectrum import Spectrum, measure_spectrum
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array

_FEWEST_BLOCKS = 12  # that can give a level
_ROUNDING = 0.45  # of the step between values; rounding alone leaves a deviation of 0.29 steps
_NEGLIGIBLE = 1e-5  # of the signal's range
# If even the flattest blocks have this much texture, a level below that fraction of the range is
# only the texture's tail.
_TEXTURED, _FAINT = 8.0, 0.003
_LEAST_SHARED = 0.2  # a lower correlation between channels is texture that they have in common


@dataclasses.dataclass(frozen=True)
class ChannelNoise:
    """One channel's noise, in working units."""

    level: Level | None  # None if it has none
    spectrum: Spectrum
    padding: tuple[float, ...]  # values that have no noise
    sigma: float  # the typical standard deviation
    signal_range: float
    is_measurable: bool = True


@dataclasses.dataclass(frozen=True)
class NoiseModel:
    """The noise of all channels."""

    channels: list[ChannelNoise]
    between_channels: Array  # the matrix of correlations
    example: tuple[int, ...]  # a slice, row and column where the signal is typical

    @property
    def noisy(self) -> list[ChannelNoise]:
        return [channel for channel in self.channels if channel.level is not None]


def measure_noise(
    channels: Sequence[Channel], kind: str, sigma: float | None, workers: Workers
) -> NoiseModel:
    """Measure the noise. A `kind` other than "auto" is taken as given, and so is a `sigma`."""
    found, samples = [], []
    for channel in channels:
        spectrum = measure_spectrum(sample_blocks(channel, LARGE, workers))
        blocks = sample_blocks(channel, SMALL, workers)
        fit = None
        if len(blocks.means) >= _FEWEST_BLOCKS:
            fit = measure_level(blocks, spectrum, kind, is_colour=channel.axes.is_colour)
            samples.append((blocks, fit))
        found.append(_channel_noise(blocks, spectrum, fit, kind, sigma))
    between = np.eye(len(channels))
    if len(samples) == len(channels) > 1:
        between = _between_channels(samples, found[0].spectrum)
    centre = tuple(size // 2 for size in channels[0].shape[1:])
    return NoiseModel(found, between, _example(samples[0][0]) if samples else centre)


def _channel_noise(
    blocks: Blocks, spectrum: Spectrum, fit: Fit | None, kind: str, sigma: float | None
) -> ChannelNoise:
    """Decide whether a channel has noise, given the fit and what the user said."""
    low, high = np.percentile(blocks.means, (0.1, 99.9)) if fit else (0.0, 1.0)
    # A camera's black, or the air round a head, may lie outside the blocks.
    signal_range = float(high - (0 if 0 < low < high / 2 else low)) or 1.0
    if sigma is not None:
        level = Level(GAUSSIAN if kind == "auto" else kind, np.full((1, 1, 1), sigma))
        if fit and (kind == POISSON or fit.level.kind != POISSON):
            level = dataclasses.replace(fit.level, sigma=level.sigma, centres=())
        return ChannelNoise(level if sigma else None, spectrum, blocks.padding, sigma, signal_range)
    if fit is None:
        return ChannelNoise(None, spectrum, blocks.padding, 0.0, 1.0, is_measurable=False)

    typical = float(np.median(np.broadcast_to(fit.level.sigma, blocks.usable.shape)[blocks.usable]))
    is_rounding = typical < _ROUNDING * blocks.step and fit.level.kind != POISSON
    is_texture = np.quantile(fit.textures, 0.05, method="lower") > _TEXTURED
    if is_rounding or typical < (_FAINT if is_texture else _NEGLIGIBLE) * signal_range:
        return ChannelNoise(None, spectrum, blocks.padding, 0.0, signal_range)
    return ChannelNoise(fit.level, spectrum, blocks.padding, typical, signal_range)


def _between_channels(samples: list[tuple[Blocks, Fit]], spectrum: Spectrum) -> Array:
    """Return the correlations of the channels' high frequencies, in blocks that are flat in all."""
    common = np.logical_and.reduce([blocks.usable for blocks, _ in samples])
    if np.count_nonzero(common) < _FEWEST_BLOCKS:
        return np.eye(len(samples))
    band = spectrum.for_sides(samples[0][0].sides).bands[0]
    weights = np.min([fit.weights[common[blocks.usable]] for blocks, fit in samples], axis=0)
    rows = []
    for blocks, fit in samples:
        own = common[blocks.usable]
        scales = np.sqrt(weights / fit.variances[own])
        rows.append((blocks.coefficients[own][:, band] * scales[:, None]).ravel())
    covariance = np.inner(rows, rows) + 1e-30 * np.eye(len(rows))
    correlations = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    is_shared = np.abs(correlations - np.eye(len(rows))).max() > _LEAST_SHARED
    return np.asarray(correlations if is_shared else np.eye(len(rows)))


def _example(blocks: Blocks) -> tuple[int, ...]:
    """Return the median position of the brighter blocks."""
    bright = np.argwhere(blocks.usable)[blocks.means >= blocks.means.mean()]
    return tuple(int(np.median(blocks.centres[a][bright[:, a]])) for a in (1, 2, 3))
