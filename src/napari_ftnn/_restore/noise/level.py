"""The noise's kind and level: how its variance depends on the signal and on the place.

    Gaussian   variance = σ(x)²
    Rician     variance = σ(x)² ξ(signal / σ(x)), with ξ from `rice`
    Poisson    variance = σ(x)² (1 + slope · (signal − mean signal))

σ(x) is constant, or a smooth field, as parallel imaging makes it. Each model is fitted to the
blocks' high-frequency energies, and the simplest one that explains them is kept.
"""

import dataclasses
import math

import numpy as np
from scipy import ndimage

from napari_ftnn._restore.noise import rice
from napari_ftnn._restore.noise.blocks import Blocks
from napari_ftnn._restore.noise.spectrum import Spectrum
from napari_ftnn._utils.types import Array, Floats, Region

GAUSSIAN, RICIAN, POISSON = "gaussian", "rician", "poisson"

_ROUNDS = 6  # of reweighting
_EXCESS = 0.5  # middle-frequency energy beyond the noise's, in variances, at which texture counts
_FIELD_COEFFICIENTS = 1500  # under the field's kernel, which gives σ to about 2%
_PRIOR_WEIGHT = 0.02  # of the mean level in the field, where no flat block says otherwise
# What a model must gain in deviance (about the mean squared relative error of the variances).
_FIELD_PENALTY, _SLOPE_PENALTY = 0.03, 0.03
_CHANCE_FLOOR_PENALTY = 0.07  # Poisson noise has a Rayleigh floor only at one dark level
_LEAST_VARIANCE = 0.01  # of that at the mean signal, however dark a voxel is


@dataclasses.dataclass(frozen=True)
class Level:
    """A fitted model of the noise's variance."""

    kind: str
    sigma: Array  # on a grid over (slices, rows, columns); one value if it is constant
    centres: tuple[Array, ...] = ()  # of that grid, in voxels
    slope: float = 0.0
    mean_signal: float = 0.0

    def sigma_in(self, box: Region) -> Floats:
        """Return σ(x) in a box of (slices, rows, columns), in a shape that broadcasts to it."""
        field = self.sigma
        for axis, (centres, part) in enumerate(zip(self.centres, box, strict=False)):
            voxels = np.arange(part.start, part.stop)
            weights = np.stack([np.interp(voxels, centres, one) for one in np.eye(len(centres))])
            field = np.moveaxis(np.tensordot(field, weights, (axis, 0)), -1, axis)
        return field.astype(np.float32)

    def variance(self, signal: Array, sigma: Array) -> Array:
        """Return the noise's variance where the noisy values have the mean `signal`."""
        if self.kind == RICIAN:
            return sigma**2 * rice.variance(signal / np.maximum(sigma, 1e-30))
        factor = 1 + self.slope * (signal - self.mean_signal)
        return sigma**2 * np.maximum(factor, _LEAST_VARIANCE)


@dataclasses.dataclass(frozen=True)
class Fit:
    """A level, with what it predicts for each block."""

    level: Level
    variances: Array
    textures: Array  # the energy at middle frequencies, in those variances: 1 for pure noise

    @property
    def weights(self) -> Array:
        return _flatness(self.textures)


def measure_level(blocks: Blocks, spectrum: Spectrum, kind: str, *, is_colour: bool) -> Fit:
    """Fit the noise's level. A `kind` of "auto" is chosen from the data; colour is never Rician."""
    spectrum = spectrum.for_sides(blocks.sides)
    high, middle = spectrum.energies(blocks)
    kinds = {kind: 0.0}
    if kind == "auto":
        kinds = {GAUSSIAN: 0.0, POISSON: _SLOPE_PENALTY}
        if not is_colour and _has_rayleigh_floor(blocks, high, middle):
            kinds = {RICIAN: 0.0, POISSON: _CHANCE_FLOOR_PENALTY}
    if RICIAN in kinds and not spectrum.is_white:
        middle = np.where(blocks.above_floor(middle), middle, np.inf)  # gives them no weight
    fits = []
    for one, penalty in kinds.items():
        constant = varying = _fit(blocks, high, middle, one, 0.0)
        for _ in range(2):  # the field's width depends on how many blocks it finds flat
            width = _field_width(blocks, spectrum, varying.weights)
            varying = _fit(blocks, high, middle, one, width)
        fits += [(constant, penalty), (varying, penalty + _FIELD_PENALTY)]
    # All are judged on the same blocks: those that any of them finds flat.
    weights = np.max([fit.weights for fit, _ in fits], axis=0)

    def cost(fit: Fit, penalty: float) -> float:
        ratio = np.clip(high / fit.variances, 0.01, 10)
        return float(np.average(2 * (ratio - 1 - np.log(ratio)), weights=weights)) + penalty

    return min(fits, key=lambda entry: cost(*entry))[0]


def _has_rayleigh_floor(blocks: Blocks, high: Array, middle: Array) -> bool:
    """Return whether the darkest blocks look like the magnitude of pure complex noise."""
    if blocks.lowest < 0:
        return False
    ratios = blocks.means / np.sqrt(np.minimum(high, middle) + 1e-30)
    dark = blocks.means <= np.quantile(blocks.means, 0.03)
    is_clipped = blocks.at_lowest[dark].mean() > 0.15
    return not is_clipped and 0.7 < np.median(ratios[dark]) / rice.RAYLEIGH_RATIO < 1.4


def _fit(blocks: Blocks, high: Array, middle: Array, kind: str, width: float) -> Fit:
    """Fit one model by iterative reweighting. `width` is its field's, or 0 for a constant σ."""
    smallest = 1e-6 * high.mean() + 1e-30
    sigma = np.full(len(high), math.sqrt(max(np.median(high), smallest)))
    level = Level(kind, np.ones((1, 1, 1)), mean_signal=float(blocks.means.mean()))
    for _ in range(_ROUNDS):
        variances = level.variance(blocks.means, sigma)
        weights = _flatness(middle / variances)
        if kind == POISSON:
            level = _with_slope(
                level, blocks, high / sigma**2, weights * (sigma**2 / variances) ** 2
            )
            variances = level.variance(blocks.means, sigma)
        # An impulse or a sharp corner may not count for more than a few blocks.
        squares = sigma**2 * np.minimum(high / variances, 6)
        overall = max(float(np.average(squares, weights=weights)), smallest)
        if width:
            field = np.sqrt(_smooth_field(blocks, squares, weights, overall, width))
            level = dataclasses.replace(level, sigma=field, centres=blocks.centres[1:])
        else:
            level = dataclasses.replace(level, sigma=np.full((1, 1, 1), math.sqrt(overall)))
        sigma = np.broadcast_to(level.sigma, blocks.usable.shape)[blocks.usable]
    variances = level.variance(blocks.means, sigma)
    return Fit(level, variances, middle / variances)


def _flatness(textures: Array) -> Array:
    """Return each block's weight: 1 for pure noise, and near 0 for a textured one."""
    excess = np.clip(textures - 1, 0, 1e6) / _EXCESS
    return np.asarray(1 / (1 + excess**2) ** 2)


def _with_slope(level: Level, blocks: Blocks, energies: Array, weights: Array) -> Level:
    """Return the level with the slope of a weighted regression of `energies` on the signal."""
    design = np.column_stack([np.ones(len(energies)), blocks.means - level.mean_signal])
    root = np.sqrt(weights)
    at_mean, slope = np.linalg.lstsq(design * root[:, None], energies * root)[0]
    # The variance may not reach zero above the darkest values.
    steepest = 1 / max(level.mean_signal - blocks.dark, 1e-30)
    return dataclasses.replace(
        level, slope=float(np.clip(slope / max(at_mean, 1e-30), 0, steepest))
    )


def _field_width(blocks: Blocks, spectrum: Spectrum, weights: Array) -> float:
    """Return the width, in voxels, of a Gaussian that holds enough flat blocks.

    A Gaussian of width w in d axes averages over (2 √π w)^d voxels. That many must hold
    `_FIELD_COEFFICIENTS` high-frequency coefficients of flat blocks, in the volumes sampled.
    """
    flat_fraction = weights.mean() ** 2 / np.mean(weights**2)
    per_voxel = spectrum.bands[0].mean() * min(blocks.sides[0] * len(blocks.centres[0]), 16)
    axes = sum(len(centres) > 1 for centres in blocks.centres[1:]) or 1
    voxels = _FIELD_COEFFICIENTS / (per_voxel * flat_fraction)
    if len(blocks.centres[1]) == 1:
        voxels /= blocks.sides[1]
    return float(voxels ** (1 / axes) / math.sqrt(4 * math.pi))


def _smooth_field(
    blocks: Blocks, values: Array, weights: Array, overall: float, width: float
) -> Array:
    """Return the weighted Gaussian mean of the blocks' `values`, on the grid's spatial axes."""
    steps = [np.diff(centres).mean() if len(centres) > 1 else 1 for centres in blocks.centres[1:]]
    widths = [max(width / step, 0.8) for step in steps]

    def smoothed(per_block: Array) -> Array:
        grid = np.zeros(blocks.usable.shape)
        grid[blocks.usable] = per_block
        return np.asarray(ndimage.gaussian_filter(grid.mean(axis=0), widths, mode="nearest"))

    prior = _PRIOR_WEIGHT * weights.mean()
    return (smoothed(weights * values) + prior * overall) / (smoothed(weights) + prior)
