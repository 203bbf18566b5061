"""How much noise neighbours share: its power spectrum, as a product of one for each axis.

Signal is weak wherever any axis has a high frequency. So the spectrum along one axis is measured
at the high frequencies of the others, in the flattest blocks.
"""

import dataclasses
import functools

import numpy as np
from scipy import fft, linalg

from napari_ftnn._restore.noise.blocks import LARGE, Blocks
from napari_ftnn._utils.types import Array, Mask, Shape

_FEWEST_BLOCKS = 20  # that give a spectrum
_FLAT = 2.0  # a block is flat if it is at most this many times as rough as the flattest few
_PASSBAND = 0.15  # a frequency with less of the low frequencies' power has been filtered away
_WHITE = 0.7  # a spectrum that keeps this much at its highest frequency is flat but for signal


@dataclasses.dataclass(frozen=True)
class Spectrum:
    """The noise's power at each DCT frequency of a block, for a variance of 1."""

    powers: tuple[Array, ...]  # for volumes, slices, rows and columns; each has a mean of 1

    @property
    def is_white(self) -> bool:
        return all(np.ptp(power) == 0 for power in self.powers)

    def for_sides(self, sides: Shape) -> "Spectrum":
        """Return the spectrum at the frequencies of smaller blocks."""
        powers = [np.ones(sides[0])]
        for side, lags in zip(sides[1:], self.correlations(), strict=True):
            basis = fft.dct(np.eye(side), axis=0, norm="ortho")
            powers.append(np.diag(basis @ linalg.toeplitz(lags[:side]) @ basis.T).round(6))
        return Spectrum(tuple(powers))

    def energies(self, blocks: Blocks) -> tuple[Array, Array]:
        """Return each block's energy at high and at middle frequencies.

        For pure noise both estimate its variance, independently of each other.
        """
        power = _outer(self.powers)
        squares = np.square(blocks.coefficients.reshape(-1, power.size))
        high, middle = (
            squares @ (band / power[band].sum()).ravel().astype(np.float32) for band in self.bands
        )
        return high.astype(float), middle.astype(float)

    @property
    def bands(self) -> tuple[Mask, Mask]:
        """Return which of a block's coefficients have high, and which middle frequencies."""
        high = _outer([_upper_passband(power) for power in self.powers])
        # The sum of the frequencies, each as a fraction of the highest.
        total = functools.reduce(np.add.outer, [np.linspace(0, 1, len(p)) for p in self.powers])
        return high, (total > 0.5) & ~high

    def correlations(self) -> list[Array]:
        """Return, for slices, rows and columns, the correlation at distances 0, 1, 2…"""
        correlations = []
        for power in self.powers[1:]:
            # The trapezoid rule for the cosine transform; it keeps the result positive definite.
            frequencies = np.linspace(0, np.pi, len(power) + 1)
            weights = np.r_[power[0] / 2, power[1:], power[-1] / 2]
            lags = np.cos(np.outer(np.arange(len(power)), frequencies)) @ weights
            correlations.append(lags / lags[0])
        return correlations


def measure_spectrum(blocks: Blocks) -> Spectrum:
    """Estimate the noise's spectrum. Volumes are taken to have independent noise."""
    spectrum = Spectrum(tuple(np.ones(side) for side in blocks.sides))
    if not blocks.gapless.any():
        return spectrum
    middle = spectrum.energies(blocks)[1]
    candidates = np.flatnonzero(blocks.gapless & blocks.above_floor(middle) & (middle > 0))
    if len(candidates) < 2 * _FEWEST_BLOCKS:
        return spectrum
    # Flatness is judged on coefficients that the spectra do not use, so it cannot bias them.
    lower_halves = _outer([np.arange(side) < (side + 1) // 2 for side in blocks.sides])
    low = np.square(blocks.coefficients[:, lower_halves]).mean(axis=1)
    roughness = (low / np.sqrt(middle + 1e-30))[candidates]
    flattest = np.sort(roughness)[max(_FEWEST_BLOCKS, len(candidates) // 50)]
    flat = candidates[roughness <= _FLAT * flattest]
    squares = np.square(blocks.coefficients[flat]) / middle[flat].reshape(-1, 1, 1, 1, 1)
    measured = squares.mean(axis=0)
    for _ in range(3):  # the passbands and the spectra depend on each other
        bands = [_upper_passband(power) for power in spectrum.powers]
        spectrum = Spectrum(
            (spectrum.powers[0], *(_along(measured, bands, axis) for axis in (1, 2, 3)))
        )
    return spectrum


def _along(measured: Array, bands: list[Mask], axis: int) -> Array:
    """Return the spectrum along one axis, from the upper passbands of the others."""
    if (side := measured.shape[axis]) < LARGE:
        return np.ones(side)
    chosen = np.ix_(*(np.ones(side, bool) if a == axis else b for a, b in enumerate(bands)))
    power = np.moveaxis(measured[chosen], axis, 0).reshape(side, -1).mean(axis=1)
    if power[-2:].mean() >= _WHITE * power[2:4].mean():
        return np.ones(side)
    # The two lowest frequencies hold signal. A filter's response is a parabola there.
    curvature = max(power[2] - power[3], 0) / (3**2 - 2**2)
    power[:2] = np.minimum(power[:2], power[2] + curvature * (2**2 - np.arange(2) ** 2))
    return np.asarray(power / power.mean())


def _upper_passband(power: Array) -> Mask:
    """Return the upper half of the frequencies at which there is noise."""
    end = 1 + np.flatnonzero(power >= _PASSBAND * power[0])[-1]
    frequencies = np.arange(len(power))
    return np.asarray((frequencies >= end // 2) & (frequencies < end))


def _outer(vectors: list[Array] | tuple[Array, ...]) -> Array:
    return np.asarray(functools.reduce(np.multiply.outer, vectors))
