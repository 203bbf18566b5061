"""Imitations of scanners' and cameras' faults, for `degrade.add_damage`.

Each changes an array of (..., channels, rows, columns) in place. `limits` is the data's range.
"""

from collections.abc import Callable, Iterator

import numpy as np

from napari_ftnn._utils.types import Array

Limits = tuple[float, float]
Fault = Callable[[Array, float, Limits, np.random.Generator], None]

_MACROBLOCK = 16  # pixels
_LINES_PER_SLICE = 4


def _some_slices(data: Array, fraction: float, rng: np.random.Generator) -> Iterator[Array]:
    """Yield a random `fraction` of the slices, and at least one unless it is 0."""
    places = list(np.ndindex(data.shape[:-3]))
    for index in rng.permutation(len(places))[: max(round(fraction * len(places)), fraction > 0)]:
        yield data[places[index]]


def _blank_slices(data: Array, amount: float, limits: Limits, rng: np.random.Generator) -> None:
    for picture in _some_slices(data, amount, rng):
        picture[:] = limits[0]


def _dimmed_slices(data: Array, amount: float, limits: Limits, rng: np.random.Generator) -> None:
    for picture in _some_slices(data, amount, rng):
        picture[:] = limits[0] + rng.uniform(0.2, 0.7) * (picture - limits[0])


def _spikes(data: Array, amount: float, limits: Limits, rng: np.random.Generator) -> None:
    """Add one complex wave to a slice, and take the magnitude as a scanner does."""
    rows, columns = np.indices(data.shape[-2:])
    for picture in _some_slices(data, amount, rng):
        angle, frequency = rng.uniform(0, np.pi), rng.uniform(0.7, 2.5)  # radians per pixel
        wave = np.exp(1j * frequency * (np.sin(angle) * rows + np.cos(angle) * columns))
        amplitude = rng.uniform(0.08, 0.2) * (limits[1] - limits[0])
        picture[:] = limits[0] + np.abs(picture - limits[0] + amplitude * wave)


def _zippers(data: Array, amount: float, limits: Limits, rng: np.random.Generator) -> None:
    """Add strong noise to one column, as a radio signal at one frequency does."""
    height, width = data.shape[-2:]
    for picture in _some_slices(data, amount, rng):
        column = picture[..., rng.integers(width)]
        column += rng.rayleigh(0.4 * (limits[1] - limits[0]), height)


def _lines(data: Array, amount: float, limits: Limits, rng: np.random.Generator) -> None:
    for picture in _some_slices(data, amount, rng):
        for column in rng.integers(data.shape[-1], size=_LINES_PER_SLICE):
            picture[..., column] = rng.choice(limits)


def _flat_blocks(data: Array, amount: float, limits: Limits, rng: np.random.Generator) -> None:
    for picture in _some_slices(data, amount, rng):
        top, left = (_MACROBLOCK * rng.integers(max(n // _MACROBLOCK, 1)) for n in data.shape[-2:])
        picture[:, top : top + _MACROBLOCK, left : left + 3 * _MACROBLOCK] = np.mean(limits)


def _hot_pixels(data: Array, amount: float, limits: Limits, rng: np.random.Generator) -> None:
    pixels = data.shape[-2] * data.shape[-1]
    chosen = rng.permutation(pixels)[: max(round(amount * pixels), amount > 0)]
    offsets = rng.uniform(0.4, 0.8, len(chosen)) * (limits[1] - limits[0])
    rows, columns = np.unravel_index(chosen, data.shape[-2:])
    data[..., rows, columns] += offsets


FAULTS: dict[str, Fault] = {
    "blank_slices": _blank_slices,
    "dimmed_slices": _dimmed_slices,
    "spikes": _spikes,
    "zippers": _zippers,
    "lines": _lines,
    "flat_blocks": _flat_blocks,
    "hot_pixels": _hot_pixels,
}
