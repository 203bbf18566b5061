"""Removing the noise that a model describes from one piece of the input."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_ftnn._restore.noise import contrast, rice
from napari_ftnn._restore.noise.level import RICIAN, Level
from napari_ftnn._restore.noise.model import NoiseModel
from napari_ftnn._restore.noise.patch_filter import (
    GUIDE_BLUR,
    ROUNDS,
    Correlations,
    PatchFilter,
)
from napari_ftnn._utils.types import Floats, Mask, Region


@dataclasses.dataclass(frozen=True)
class LocalNoise:
    """The model's noise in one box, for each member: each volume of each of its channels."""

    levels: list[Level | None]
    sigmas: list[Floats]  # σ(x), broadcast to a stack's shape
    paddings: list[tuple[float, ...]]
    correlations: Correlations
    strength: float

    @classmethod
    def of(
        cls, model: NoiseModel, box: Region, strength: float, given: Floats | None
    ) -> "LocalNoise":
        """Take a box of the five axes. `given` is the user's map of σ in it, if there is one."""
        shape = [part.stop - part.start for part in box]
        levels, sigmas, paddings = [], [], []
        for index, channel in enumerate(model.channels[box[0]]):
            sigma = np.zeros((), np.float32)
            if given is not None:
                sigma = np.broadcast_to(given, shape)[index]
            elif channel.level is not None:
                sigma = channel.level.sigma_in(box[2:])
            levels += [channel.level] * shape[1]
            sigmas += list(np.broadcast_to(sigma, shape[1:]))
            paddings += [channel.padding] * shape[1]
        members = np.kron(model.between_channels[box[0], box[0]], np.eye(shape[1]))
        lags = model.noisy[0].spectrum.correlations()
        return cls(levels, sigmas, paddings, Correlations(members, lags), strength)

    def noiseless(self, noisy: Floats) -> Mask:
        """Return the voxels that must stay as they are: padding, and channels without noise."""
        flags = [
            np.isin(stack, padding) | (sigma <= 0)
            for stack, padding, sigma in zip(noisy, self.paddings, self.sigmas, strict=True)
        ]
        return np.stack(flags)

    def variance(self, signal: Floats, noiseless: Mask) -> Floats:
        """Return the variance that the filter is to remove, where the mean value is `signal`."""
        variance = np.zeros_like(signal)
        for member, index, level in self._slices():
            own = level.variance(signal[member, index], self.sigmas[member][index])
            variance[member, index] = self.strength**2 * own
        variance[noiseless] = 0
        return variance

    def remove_bias(self, signal: Floats) -> None:
        """Take out, in place, the amount by which Rician noise raises the mean."""
        for member, index, level in self._slices():
            if level.kind == RICIAN:
                sigma = np.maximum(min(self.strength, 1) * self.sigmas[member][index], 1e-20)
                signal[member, index] = sigma * rice.signal(signal[member, index] / sigma)

    def sigma_map(self, signal: Floats, noiseless: Mask) -> Floats:
        """Return the noise level at each voxel. For Rician noise it is that of the complex data."""
        sigma = np.zeros_like(signal)
        for member, index, level in self._slices():
            own = self.sigmas[member][index]
            is_rician = level.kind == RICIAN
            sigma[member, index] = (
                own if is_rician else level.variance(signal[member, index], own) ** 0.5
            )
        sigma[noiseless] = 0
        return sigma

    def _slices(self) -> Iterator[tuple[int, int, Level]]:
        """Yield each noisy member's slices, which keep NumPy's float64 temporaries small."""
        for member, level in enumerate(self.levels):
            if level is not None:
                yield from ((member, index, level) for index in range(len(self.sigmas[member])))


def denoise(
    noisy: Floats, noiseless: Mask, noise: LocalNoise, patch_filter: PatchFilter
) -> Iterator[tuple[Floats, float]]:
    """Yield the estimate so far, and the fraction of the work that is done. The last is the result.

    Arrays are (members, slices, rows, columns). The `noiseless` voxels stay as they are.
    """
    passes = patch_filter.threshold, patch_filter.wiener
    shown, pilot = noisy, ndimage.gaussian_filter(noisy, (0, *[GUIDE_BLUR] * 3))
    for done, run_pass in enumerate(passes):
        variance = noise.variance(pilot, noiseless)
        for rounds, estimate in enumerate(run_pass(noisy, pilot, variance), 1):
            if estimate is None:
                yield shown, (done + rounds / (ROUNDS + 1)) / len(passes)
            else:
                shown = pilot = estimate
        np.copyto(pilot, noisy, where=noiseless)
    contrast.restore_contrast(pilot, noisy, variance, noise.correlations.lags)
    noise.remove_bias(pilot)
    np.copyto(pilot, noisy, where=noiseless)
    yield pilot, 1.0
