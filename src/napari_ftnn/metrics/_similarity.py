"""SSIM and FSIM of two pictures in [0, 1], as maps with the weights to pool them by."""

import functools

import numpy as np
from scipy import fft, ndimage

from napari_ftnn._utils.types import Array

_SCALES = _ORIENTATIONS = 4
_SCHARR = np.array([[3, 0, -3], [10, 0, -10], [3, 0, -3]]) / 16
_EPSILON = 1e-4


def ssim_map(result: Array, reference: Array, inside: Array | None) -> tuple[Array, Array]:
    """Return the SSIM map and its weights (Wang et al., 2004), in a Gaussian window of σ = 1.5."""

    def mean(picture: Array) -> Array:
        return np.asarray(ndimage.gaussian_filter(picture, 1.5, radius=5))

    mean_a, mean_b = mean(result), mean(reference)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    covariance = mean(result * reference) - product
    variances = mean(result**2 + reference**2) - squares
    c1, c2 = 0.01**2, 0.03**2
    similarity = (2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2))
    if inside is None:  # as published: only where the window lies within the picture
        inside = np.zeros(result.shape, bool)
        inside[tuple(slice(5, -5) if n > 10 else slice(None) for n in result.shape)] = True
    return similarity, inside.astype(float)


def fsim_map(result: Array, reference: Array, inside: Array | None) -> tuple[Array, Array]:
    """Return the FSIM map, and the phase congruency that weights it (Zhang et al., 2011)."""
    factor = max(1, int(min(result.shape) / 256 + 0.5))

    def shrink(picture: Array) -> Array:
        if factor == 1:
            return picture
        return np.asarray(
            ndimage.uniform_filter(picture, factor)[factor // 2 :: factor, factor // 2 :: factor]
        )

    pictures = shrink(255 * result), shrink(255 * reference)
    congruency_a, congruency_b = map(_phase_congruency, pictures)
    gradient_a, gradient_b = (
        np.hypot(*(ndimage.convolve(p, k, mode="constant") for k in (_SCHARR, _SCHARR.T)))
        for p in pictures
    )
    similarity = _agreement(congruency_a, congruency_b, 0.85) * _agreement(
        gradient_a, gradient_b, 160
    )
    # The small constant gives featureless pictures a plain mean, in place of 0/0.
    weights = np.maximum(congruency_a, congruency_b) + 1e-9
    return similarity, weights if inside is None else weights * shrink(inside.astype(float))


def _agreement(a: Array, b: Array, constant: float) -> Array:
    return np.asarray((2 * a * b + constant) / (a**2 + b**2 + constant))


def _phase_congruency(picture: Array) -> Array:
    """Return Kovesi's phase congruency with noise compensation, as the FSIM paper sets it."""
    filters, noise_gains = _log_gabor_bank(picture.shape)
    spectrum = fft.fft2((picture - picture.mean()).astype(np.float32))
    energy, amplitude = np.zeros(picture.shape), np.full(picture.shape, _EPSILON)
    for bank, noise_gain in zip(filters, noise_gains, strict=True):
        responses = fft.ifft2(spectrum * bank)
        total = responses.sum(axis=0)
        turned = responses * (total.conj() / (np.abs(total) + _EPSILON))
        sizes = np.abs(responses)
        # The finest scale is mostly noise, whose energy has a Rayleigh distribution.
        rayleigh = np.sqrt(np.median(sizes[0] ** 2) / np.log(2) * noise_gain)
        threshold = rayleigh * (np.sqrt(np.pi / 2) + 2 * np.sqrt(2 - np.pi / 2)) / 1.7
        energy += np.maximum((turned.real - np.abs(turned.imag)).sum(axis=0) - threshold, 0)
        amplitude += sizes.sum(axis=0)
    return energy / amplitude


@functools.lru_cache(maxsize=2)
def _log_gabor_bank(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return log-Gabor filters by orientation and scale, and each orientation's noise gain."""
    down, across = np.meshgrid(
        *(fft.fftfreq(n) * (n / max(n - 1, 1) if n % 2 else 1) for n in shape), indexing="ij"
    )
    radius, angle = np.hypot(down, across), np.arctan2(-down, across)
    low_pass = 1 / (1 + (radius / 0.45) ** 30)
    low_pass[0, 0], radius[0, 0] = 0, 1
    wavelengths = 6 * 2.0 ** np.arange(_SCALES)[:, None, None]
    radial = np.exp(-(np.log(radius * wavelengths) ** 2) / (2 * np.log(0.55) ** 2)) * low_pass
    directions = np.pi / _ORIENTATIONS * np.arange(_ORIENTATIONS)[:, None, None]
    off_axis = np.angle(np.exp(1j * (angle - directions)))
    filters = np.exp(-(off_axis**2) / (2 * (np.pi / _ORIENTATIONS / 1.2) ** 2))[:, None] * radial
    even_power = (fft.ifft2(filters.sum(axis=1)).real ** 2).sum(axis=(1, 2)) * radius.size
    finest_power = (filters[:, 0] ** 2).sum(axis=(1, 2)) + 1e-30
    return filters.astype(np.float32), even_power / finest_power
