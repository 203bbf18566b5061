"""Examining the whole input: its damage first, and then the noise of the rest."""

import dataclasses
import math

import numpy as np
from scipy import ndimage

from napari_ftnn._engine.statistics import InputStatistics
from napari_ftnn._imaging.masks import filled_with_nearest
from napari_ftnn._restore.axes import Channel, Units
from napari_ftnn._restore.damage.search import SMALLEST_SIDE, find_damage
from napari_ftnn._restore.noise import patch_shape
from napari_ftnn._restore.noise.denoising import LocalNoise
from napari_ftnn._restore.noise.model import NoiseModel, measure_noise
from napari_ftnn._restore.noise.patch_filter import GUIDE_BLUR, Geometry
from napari_ftnn._restore.options import RestoreOptions
from napari_ftnn._restore.source import Diagnosis, RestoreSource
from napari_ftnn._utils.arrays import chunk_regions, region_shape
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Region

_MOST_MISSING = 0.1  # of the example on which the patches' shapes are tried


def diagnose(
    source: RestoreSource,
    options: RestoreOptions,
    found: InputStatistics,
    most_voxels: int,
    workers: Workers,
) -> Diagnosis:
    """Find the input's damage and measure its noise, reading about `most_voxels` at a time."""
    units = Units.of(found.scaling)
    if found.scaling.low == found.scaling.high:
        return Diagnosis(options, units, [], is_constant=True)
    count = source.axes.box(found.extent)[0].stop
    channels = [Channel(source, source.axes, units, index, most_voxels) for index in range(count)]
    if options.find_damage and min(channels[0].shape[2:]) < SMALLEST_SIDE:
        warn(f"Damage was not looked for: slices must be at least {SMALLEST_SIDE} pixels each way.")
        options = dataclasses.replace(options, find_damage=False)
    if options.find_damage:
        channels = [dataclasses.replace(c, damage=find_damage(c, workers)) for c in channels]
    findings = [finding for channel in channels for finding in channel.damage]
    if options.noise == "none":
        return Diagnosis(options, units, findings)

    sigma = options.scaled(1 / units.scale).sigma
    if source.sigma_map is not None:
        sigma = _mean_of_map(source, units, most_voxels)
    noise = measure_noise(channels, options.noise, sigma, workers)
    if not (noise.noisy and options.strength):
        return Diagnosis(options, units, findings, noise)
    return Diagnosis(options, units, findings, noise, _geometry(source, channels, noise, workers))


def _mean_of_map(source: RestoreSource, units: Units, most_voxels: int) -> float:
    """Return the mean of the user's map of σ, in working units."""
    regions = list(chunk_regions(source.data, most_voxels))
    parts = (source.read_sigma(region, units) for region in regions)
    means = [part.mean() for part in parts if part is not None]
    return float(np.average(means, weights=[math.prod(region_shape(r)) for r in regions]))


def _example_box(shape: tuple[int, ...], channels: int, centre: list[int]) -> Region:
    """Return a box of the five axes round `centre`, in a channel of `shape`."""
    box = [slice(0, channels), slice(0, min(shape[0], 3))]
    for size, side, middle in zip(shape[1:], patch_shape.EXAMPLE_SHAPE, centre, strict=True):
        start = max(min(middle - side // 2, size - side), 0)
        box.append(slice(start, min(start + side, size)))
    return tuple(box)


def _geometry(
    source: RestoreSource, channels: list[Channel], noise: NoiseModel, workers: Workers
) -> Geometry:
    """Return the shape of the patches for this input."""
    volumes, *shape = channels[0].shape
    # A series is filtered one channel at a time.
    choices = patch_shape.candidates(volumes if volumes > 1 else len(channels), tuple(shape))
    if len(choices) == 1:
        return choices[0]
    box = _example_box(channels[0].shape, 1 if volumes > 1 else len(channels), list(noise.example))
    example = np.concatenate([channel.read(*box[1:]) for channel in channels[box[0]]])
    if np.isnan(example).mean() > _MOST_MISSING:
        return choices[0]
    example = filled_with_nearest(example)
    given = source.read_sigma(source.axes.region(box), channels[0].units)
    local = LocalNoise.of(noise, box, 1.0, given)
    signal = ndimage.gaussian_filter(example, (0, *[GUIDE_BLUR] * 3))
    variance = local.variance(signal, local.noiseless(example))
    return patch_shape.best_geometry(choices, example, variance, local.correlations, workers)
