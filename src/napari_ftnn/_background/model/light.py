"""Light over the whole scene: each frame's exposure, and a low-rank illumination basis.

    frame = gains · background + offsets + Σₖ wₖ · basisₖ

The gains and offsets, one for each channel, follow dusk, automatic exposure and haze.
The basis holds the few patterns in which a scene's light changes, such as the sun going in.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from napari_ftnn._background.images import DARK, gaussian, luminance, middle, nan_median, subsampled
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

MIN_GAIN = 0.02
_PROBES = 400  # pixels that decide a frame's light
_LAMP = 2.0  # times the scene's range: brighter pixels would outweigh all others
_ITERATIONS = 5
_MIN_SCALE = 0.004  # of the range: smaller errors are never outliers
_WIDE_SCALE = 0.2  # of the range
_DAMPING = 1e-3  # keeps what a plain scene leaves undetermined at its first value
_MIN_CONTRAST = 1.2  # times a frame's median error
_PLAIN = 0.04  # of the range
_SMALL_OFFSET = 0.03  # of the range
_MAX_RANK = 5
_CELLS = (16, 12)  # across and down: enough to measure how light changes in time
_WIDESPREAD = 0.003  # of the range: light changes 40% of the cells by this much, a person does not
_NOTICEABLE = 0.004  # of the range, in a tenth of the cells, once the exposure is taken out


class Light(NamedTuple):
    """The light of one frame."""

    gains: Floats  # (channels, 1, 1)
    gain: float  # their mean
    offsets: Floats  # (channels, 1, 1)
    weights: Floats  # of the basis

    def removed_from(self, image: Floats) -> Floats:
        """Return a frame at the exposure of the background image."""
        result = image - self.offsets
        result *= 1 / self.gains
        return result


@dataclass(frozen=True)
class Illumination:
    """A background image, and the ways in which its light changes."""

    background: Floats
    basis: Floats  # (rank, channels, rows, columns)

    @classmethod
    def constant(cls, background: Floats) -> "Illumination":
        """Return a background whose light changes only in exposure."""
        return cls(background, np.empty((0, *background.shape), np.float32))

    @functools.cached_property
    def _design(self) -> tuple[Array, Floats]:
        """Return the probes' flat indices, and a row of their values for each unknown."""
        indices = subsampled(
            np.arange(self.background.size).reshape(self.background.shape), _PROBES
        )
        values = self.background.take(indices)
        indices = indices[np.abs(values) < _LAMP]
        in_channel = np.equal.outer(range(len(values)), indices // self.background[0].size)
        patterns = (pattern.take(indices) for pattern in self.basis)
        rows = [*(in_channel * self.background.take(indices)), *in_channel, *patterns]
        return indices, np.array(rows, np.float32)

    @functools.cached_property
    def _contrast(self) -> float:
        """Return how far the brightness of a quarter of the background is from its median."""
        grey = subsampled(luminance(self.background), _PROBES)
        return float(np.nanpercentile(np.abs(grey - np.nanmedian(grey)), 75))

    def fit(self, image: Floats) -> Light:
        """Fit a frame's light to a few hundred of its pixels."""
        indices, design = self._design
        values, channels = image.take(indices), len(image)
        if math.isnan(values.sum()):
            design, values = design[:, np.isfinite(values)], values[np.isfinite(values)]
        found = np.zeros(len(design), np.float32)
        found[:channels] = 1
        if len(values) > 4 * len(design):
            found[:channels] = middle((values + DARK) / (np.abs(found @ design) + DARK))
            # A pattern that lights a small part would look like an outlier at a strict scale.
            fit = functools.partial(_robust_fit, values=values, graduated=len(self.basis) > 0)
            start, (found, variance) = found, fit(design, start=found)
            if self._contrast < max(_MIN_CONTRAST * math.sqrt(variance), _PLAIN):
                # A plain scene cannot tell a gain from an offset, and only a gain amplifies noise.
                found[:channels], rest = 1, values - design[:channels].sum(axis=0)
                found[channels:] = 0
                found[channels : 2 * channels] = middle(rest)
                found[channels:] = fit(design[channels:], values=rest, start=found[channels:])[0]
            elif max(map(abs, found[channels : 2 * channels].tolist())) > _SMALL_OFFSET:
                # Water or uneven light can pass for an offset, so a large one must halve the error.
                others = np.r_[:channels, 2 * channels : len(design)]
                start[others], variance_without = fit(design[others], start=start[others])
                found = found if 2 * variance < variance_without else start
        gains = np.maximum(found[:channels], np.float32(MIN_GAIN))
        gain, offsets = sum(gains.tolist()) / channels, found[channels : 2 * channels]
        weights = found[2 * channels :] / gain
        return Light(gains[:, None, None], gain, offsets[:, None, None], weights)

    def lit(self, light: Light) -> Floats:
        """Return the background in a frame's pattern of light, at its own exposure."""
        if not len(self.basis):
            return self.background
        change = light.weights @ self.basis.reshape(len(self.basis), -1)
        return self.background + change.reshape(self.background.shape)


def _robust_fit(
    design: Floats, *, values: Floats, start: Floats, graduated: bool
) -> tuple[Floats, float]:
    """Return the weights of the rows of `design` that give `values`, and the median squared error.

    It is reweighted least squares with Geman and McClure's weights. If `graduated`, their scale
    starts wide.
    """
    found, least = start.copy(), _WIDE_SCALE if graduated else _MIN_SCALE
    for _ in range(_ITERATIONS):
        errors = values - found @ design
        squares = np.square(errors)
        variance = middle(squares)
        weighted = design / np.square(1 + squares / max(4 * variance, least**2))
        system = weighted @ design.T
        system.flat[:: len(system) + 1] += _DAMPING
        step = cv2.solve(system, weighted @ errors[:, None], flags=cv2.DECOMP_CHOLESKY)[1][:, 0]
        found += step
        if step @ step < (2 * _MIN_SCALE) ** 2:
            break
        least = max(least / 5, _MIN_SCALE)
    return found, variance


def equalise_exposure(images: Floats, moving: Mask, workers: Workers) -> Array:
    """Bring a sample to the exposure of its median, in place, and return each image's gain."""
    probes = np.where(subsampled(moving[:, None], _PROBES), np.nan, subsampled(images, _PROBES))
    ratios = (np.maximum(probes, 0) + DARK) / (np.maximum(nan_median(probes), 0) + DARK)
    gains = np.nan_to_num(nan_median(ratios.reshape(len(images), -1).T), nan=1)
    median = nan_median((probes + DARK) / gains[:, None, None, None] - DARK)
    reference = Illumination.constant(np.ascontiguousarray(median))

    def equalise(k: int) -> float:
        light = reference.fit(probes[k])
        images[k] = light.removed_from(images[k])
        return light.gain

    return np.array(workers.map(equalise, range(len(images))))


def fit_basis(images: Floats, gains: Array, clear: Floats, background: Floats) -> Illumination:
    """Learn the patterns of light from a sample, where `clear` (0 to 1) says that it is empty.

    Principal components of a coarse grid give each pattern's time course. Ridge regression on
    those courses then gives the pattern at every pixel, with its sharp edges. The `gains` that were
    taken out count too, since a lamp or the sky stays bright while the rest darkens.
    """
    grey = luminance(background)
    pairs = zip(images, clear, strict=True)
    sums = np.array([_shrunk((luminance(image) - grey) * own) for image, own in pairs])
    fractions = np.array([_shrunk(own) for own in clear])
    cells = fill_hidden_cells(sums / np.maximum(fractions, 0.5), fractions < 0.5)
    cells, brightness = cells.reshape(len(cells), -1), np.abs(_shrunk(grey)).ravel() + DARK
    exposure = np.outer(np.mean(1 / gains) - 1 / gains, brightness)
    courses, sizes, patterns = np.linalg.svd(cells + exposure, full_matrices=False)
    courses, sizes = courses * math.sqrt(len(cells)), sizes / math.sqrt(len(cells))
    is_widespread = np.percentile(np.abs(patterns), 60, axis=1) * sizes > _WIDESPREAD
    patterns = courses.T @ cells / len(cells)
    uneven = patterns - brightness * np.median(patterns / brightness, axis=1, keepdims=True)
    is_noticeable = np.percentile(np.abs(uneven), 90, axis=1) > _NOTICEABLE
    if not len(kept := np.flatnonzero((is_widespread & is_noticeable)[:_MAX_RANK])):
        return Illumination.constant(background)
    # Where a pixel is seldom clear, its light is taken to follow that of its cell.
    fractions = (patterns[kept] / brightness).reshape(-1, *_CELLS[::-1])
    priors = [
        cv2.resize(fraction, grey.shape[::-1]) * (background + DARK) for fraction in fractions
    ]
    courses = np.column_stack([np.ones(len(cells)), courses[:, kept]])
    fitted = _regress(
        courses.astype(np.float32), images, clear, np.array([background, *priors], np.float32)
    )
    return Illumination(fitted[0], fitted[1:])


def fill_hidden_cells(cells: Floats, hidden: Mask) -> Floats:
    """Fill the cells that objects hide with a Gaussian mean of the others in their frame."""
    shown = (~hidden).astype(np.float32)
    return np.where(hidden, gaussian(cells * shown, 1.5) / (gaussian(shown, 1.5) + 0.02), cells)


def _shrunk(plane: Floats) -> Floats:
    return cv2.resize(plane, _CELLS, interpolation=cv2.INTER_AREA)


def _regress(courses: Floats, images: Floats, clear: Floats, priors: Floats) -> Floats:
    """Solve each pixel's weighted ridge regression on `courses`, drawn towards `priors`."""
    count, rank = courses.shape
    ridge = np.array([1e-3, *[1] * (rank - 1)], np.float32)
    products = (courses[:, :, None] * courses[:, None]).reshape(count, -1)
    system = (products.T @ clear.reshape(count, -1)).reshape(rank, rank, 1, -1)
    system += np.diag(ridge)[..., None, None]
    solution = ridge[:, None, None] * priors.reshape(rank, priors.shape[1], -1)
    for channel in range(priors.shape[1]):
        solution[:, channel] += courses.T @ (images[:, channel] * clear).reshape(count, -1)
    for pivot in range(rank):  # Gauss-Jordan elimination, vectorised over the pixels
        factors = system[:, pivot] / system[pivot, pivot]
        factors[pivot] = 0
        system -= factors[:, None] * system[pivot]
        solution -= factors * solution[pivot]
    return (solution / system[range(rank), range(rank)]).reshape(priors.shape)
