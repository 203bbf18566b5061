"""Changes of light: a gain for each colour, and a few plates found by F-TNN robust PCA."""

import collections
import math

import cv2
import numpy as np
from scipy import ndimage

from napari_ftnn._background.model.options import Tuning
from napari_ftnn._engine.method import Problem
from napari_ftnn._lowrank.admm import admm
from napari_ftnn._lowrank.nuclear import NuclearOptions
from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.threads import Workers, split_range
from napari_ftnn._utils.types import Array, Floats
from napari_ftnn.tensor import _framelets
from napari_ftnn.tensor._penalties import TubePenalty

_CELLS = (16, 12)  # across and down: enough to tell how light changes in time
_LEVELS = 2
_STOPPING = NuclearOptions(tol=1e-4, max_iter=6)
_PROBES = 1200  # pixels that decide a frame's weights
_WIDESPREAD = 0.003  # a change of light reaches this size in 40% of the cells; a person does not
UNEXPLAINED = 0.08
_BLACK = np.float32(0.05)


def probes(picture: Array) -> Array:
    """An even spread of the pixels of (..., 3, rows, columns), as (..., 3 × pixels)."""
    step = max(1, int(math.sqrt(picture.shape[-2] * picture.shape[-1] / _PROBES)))
    return picture[..., ::step, ::step].reshape(*picture.shape[:-3], -1)


def design(plate: Floats, plates: Floats) -> Floats:
    """The probes of what a frame's weights mix: the plate's three colours, then `plates`."""
    colours = np.eye(3, dtype=np.float32)[:, :, None] * probes(plate).reshape(3, -1)
    return np.vstack([colours.reshape(3, -1), *map(probes, plates)], dtype=np.float32)


def weights(frame: Floats, columns: Floats, seen: Array | None = None) -> tuple[Floats, float]:
    """How much of each is in a frame, and the share of the frame that they do not explain."""
    values = np.ascontiguousarray(probes(frame))
    known = np.isfinite(values) if seen is None else np.tile(probes(seen[None]), 3)
    if known.all():
        return _robust_fit(columns, values)
    if not known.any():
        return np.zeros(len(columns), np.float32), 0.0
    return _robust_fit(np.ascontiguousarray(columns[:, known]), values[known])


@kernel
def _robust_fit(columns: Floats, values: Floats) -> tuple[Floats, float]:
    """Reweighted least squares, which gives up on what moves."""
    count, size, one = len(columns), len(values), np.float32(1)
    change = values - columns[0] - columns[1] - columns[2]
    found, errors = np.zeros(count, np.float32), change.copy()
    system, weighted = np.empty((count, count + 1)), np.empty(size, np.float32)
    trust = np.empty(size, np.float32)
    for _ in range(5):
        scale = np.float32(1 / max(2 * np.median(np.abs(errors[::7])), 0.006))
        for i in range(size):
            share = one / (one + (errors[i] * scale) ** 2)
            trust[i] = share * share
        for row in range(count):
            for i in range(size):
                weighted[i] = trust[i] * columns[row, i]
            for column in range(row + 1):
                system[row, column] = system[column, row] = _dot(weighted, columns[column])
            system[row, row] += 1e-4
            system[row, count] = _dot(weighted, change)
        for pivot in range(count):
            for row in range(count):
                factor = system[row, pivot] / system[pivot, pivot] * (row != pivot)
                for column in range(count + 1):
                    system[row, column] -= factor * system[pivot, column]
        moved = np.float32(0)
        for row in range(count):
            step = np.float32(system[row, count] / system[row, row]) - found[row]
            found[row], moved = found[row] + step, max(moved, abs(step))
            for i in range(size):
                errors[i] -= step * columns[row, i]
        if moved < 2e-3:
            break
    return found, np.mean(np.abs(errors) > UNEXPLAINED)


@kernel
def _dot(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def lit(plate: Floats, plates: Floats, mix: Floats) -> Floats:
    """The background for a frame's weights."""
    out = np.empty_like(plate)
    for channel in range(3):
        line, own, gain = out[channel].reshape(-1), plate[channel].reshape(-1), 1 + mix[channel]
        for i in range(len(line)):
            line[i] = np.float32(gain) * own[i]
        for index in range(len(plates)):
            other, weight = plates[index, channel].reshape(-1), mix[3 + index]
            for i in range(len(line)):
                line[i] += weight * other[i]
    return out


def fit(
    sample: Floats, clear: Floats, plate: Floats, tuning: Tuning, workers: Workers
) -> tuple[Floats, Floats]:
    """The plate in the mean light, and the plates of its changes, from what is `clear`."""
    grey = plate.mean(axis=0)

    def cells_of(index: int) -> tuple[Floats, Floats]:
        change = (sample[index].sum(axis=0) / np.float32(3) - grey) * clear[index]
        return _shrunk(change), _shrunk(clear[index])

    sums, seen = map(np.array, zip(*workers.map(cells_of, range(len(sample))), strict=True))
    missing = seen < 0.5
    cells = np.where(missing, 0, sums / np.maximum(seen, 0.5)).astype(np.float32)
    if np.percentile(np.sqrt(np.mean(cells**2, axis=0)), 60) < _WIDESPREAD:
        return plate, np.empty((0, *plate.shape), np.float32)
    changes = _low_rank(cells, missing, workers) if tuning.low_rank else cells
    courses, sizes, patterns = np.linalg.svd(changes.reshape(len(cells), -1), full_matrices=False)
    patterns *= sizes[:, None] / math.sqrt(len(cells))
    kept = np.flatnonzero(
        np.percentile(np.abs(patterns[: tuning.plates]), 60, axis=1) > _WIDESPREAD
    )
    # Where a pixel is seldom clear, its light is taken to follow its cell's.
    gains = (patterns[k].reshape(cells.shape[1:]) / (_shrunk(grey) + _BLACK) for k in kept)
    guesses = [plate, *(cv2.resize(g, grey.shape[::-1]) * (plate + _BLACK) for g in gains)]
    regressors = np.column_stack([np.ones(len(cells)), courses[:, kept] * math.sqrt(len(cells))])
    fitted = np.array(guesses, np.float32)
    values, seen, out = (a.reshape(*a.shape[:-2], -1) for a in (sample, clear, fitted))
    workers.map(
        lambda part: _regress(
            regressors.astype(np.float32), values, seen, out, part.start, part.stop
        ),
        split_range(grey.size, 2048),
    )
    return fitted[0], fitted[1:]


def _shrunk(picture: Floats) -> Floats:
    return cv2.resize(picture, _CELLS, interpolation=cv2.INTER_AREA)


def _low_rank(cells: Floats, missing: Array, workers: Workers) -> Floats:
    """The cells without what passes through them, and filled in behind the foreground."""
    bands = _framelets.framelet_bands(len(cells), "linear", _LEVELS)
    prices = _framelets.band_norms("linear", _LEVELS)
    prices[-1] = 0  # slow change is free
    alone = workers.single_threaded()  # the cells are too small to share out
    penalty = TubePenalty(cells.shape, bands, np.repeat(prices, len(cells)), alone)
    total, share = (ndimage.gaussian_filter(a, (0.5, 1.5, 1.5)) for a in (cells, ~missing * 1.0))
    start = np.where(missing, total / (share + 0.02), cells).astype(np.float32)
    lam = 1 / math.sqrt(max(_CELLS))
    steps = admm(Problem(cells, missing, alone), start, penalty, _STOPPING, beta=20.0, lam=lam)
    return collections.deque(steps, maxlen=1)[0].estimate


@kernel
def _regress(
    courses: Floats, sample: Floats, clear: Floats, fitted: Floats, start: int, stop: int
) -> None:
    """Each pixel's ridge regression on the courses in time, drawn towards `fitted`, into it."""
    count, size = courses.shape[1], stop - start
    normal = np.zeros((count, count, size), np.float32)
    target = np.zeros((count, 3, size), np.float32)
    for row in range(count):
        ridge = np.float32(1.0 if row else 1e-3)
        for i in range(size):
            normal[row, row, i] = ridge
        for channel in range(3):
            for i in range(size):
                target[row, channel, i] = ridge * fitted[row, channel, start + i]
        for t in range(len(courses)):
            seen = clear[t, start:stop]
            for column in range(count):
                product, line = courses[t, row] * courses[t, column], normal[row, column]
                for i in range(size):
                    line[i] += product * seen[i]
            for channel in range(3):
                values, line = sample[t, channel, start:stop], target[row, channel]
                for i in range(size):
                    line[i] += courses[t, row] * seen[i] * values[i]
    for pivot in range(count):  # Gauss and Jordan, on all the pixels side by side
        for row in range(count):
            if row != pivot:
                for i in range(size):
                    factor = normal[row, pivot, i] / normal[pivot, pivot, i]
                    for column in range(count):
                        normal[row, column, i] -= factor * normal[pivot, column, i]
                    for channel in range(3):
                        target[row, channel, i] -= factor * target[pivot, channel, i]
    for row in range(count):
        for channel in range(3):
            for i in range(size):
                fitted[row, channel, start + i] = target[row, channel, i] / normal[row, row, i]
