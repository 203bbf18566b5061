"""One pass over the input: its range, where it is damaged, and whether it is usable."""

import itertools
import math
import zlib
from dataclasses import dataclass

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._utils.arrays import chunk_regions, full_region, region_shape
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Region

CELL = 8  # the side of a cell of the damage map
# At most this share of the voxels, lying this many ranges outside the rest, are outliers.
_OUTLIER_SHARE = 1e-4
_MOST_OUTLIERS = 10_000
_FENCE = 3.0


@dataclass(frozen=True)
class Scaling:
    """Maps the data's range to [0, 1], for which the solvers' constants are stated."""

    low: float
    high: float

    def to_unit(self, values: Array, missing: Mask) -> Floats:
        """A new C-ordered float32 array, zero where missing; outliers are clipped."""
        with np.errstate(invalid="ignore", over="ignore"):  # anything may lie under the mask
            unit = np.subtract(values, self.low, dtype=np.float64, order="C")
            unit /= self.high - self.low or 1.0
        unit[missing] = 0
        return np.asarray(np.clip(unit, 0, 1, out=unit), np.float32)

    def from_unit(self, unit: Floats) -> Array:
        values: Array = np.multiply(unit, self.high - self.low, dtype=np.float64)
        values += self.low
        return values


@dataclass(frozen=True)
class InputStatistics:
    """What the pass found."""

    scaling: Scaling
    extent: Region  # all that is solved: everything but an opaque alpha channel
    alpha: float | None  # the value of that channel
    damage: Mask  # for each cell of the stack's axes, whether a voxel in it is missing
    checksum: int
    uneven: bool  # its channels or volumes have gaps in different places
    lost: bool  # one of them has nothing left


def measure_input(
    source: Source, workers: Workers, chunk_voxels: int, *, checksum: bool, rim: bool = False
) -> InputStatistics:
    """Read the input once, or raise a ValueError that says what is wrong with it.

    With `rim`, the values that only the grown mask covers are used, and count as observed.
    """
    layout = source.layout
    kept = min(max(2, int(math.prod(layout.shape) * _OUTLIER_SHARE)), _MOST_OUTLIERS) + 1
    alpha = _constant_alpha(source, workers, chunk_voxels)
    extent = full_region(layout.shape)
    if alpha is not None:
        extent = tuple(slice(0, 3) if a == layout.channel_axis else s for a, s in enumerate(extent))
    damage = np.zeros([-(-size // CELL) for size in layout.stack_shape], bool)
    members = 1 if layout.member_axis is None else extent[layout.member_axis].stop
    tallies = np.zeros((members, 2), np.int64)
    tails, observed, crc = np.empty(0), 0, 0
    for chunk in chunk_regions(source.data, chunk_voxels):
        workers.check()
        region = tuple(
            slice(c.start, min(c.stop, e.stop)) for c, e in zip(chunk, extent, strict=True)
        )
        if any(part.start >= part.stop for part in region):
            continue
        values, missing = source.read(region)
        known = values[~(source.read_ungrown(region)[1] if rim else missing)]
        if checksum:
            crc = zlib.crc32(np.packbits(missing).data, zlib.crc32(known.data, crc))
            for other in (*source.read_guides(region), source.read_tissue(region)):
                crc = crc if other is None else zlib.crc32(np.ascontiguousarray(other).data, crc)
        observed += int(np.count_nonzero(~missing))
        tails = _tails(np.concatenate([tails, _tails(known, kept)]), kept)
        if missing.any():
            _mark(damage, layout.to_stack(missing).max(axis=0), layout.along_stack(region))
            if layout.member_axis is not None:
                tallies[region[layout.member_axis]] += _tally(missing, region, layout.member_axis)
    if not observed:
        raise ValueError("Nothing is observed: every voxel is masked or NaN. Use a smaller mask.")
    if np.isinf(tails).any():
        raise ValueError(
            "The data holds infinite values. Mask them, or set them to NaN, to have them filled."
        )
    scaling = _robust_scaling(np.sort(tails), kept, observed)
    lost = tallies[:, 0].max() * members == math.prod(region_shape(extent))
    return InputStatistics(
        scaling, extent, alpha, damage, crc, bool(np.ptp(tallies, axis=0).any()), lost
    )


def _tally(missing: Mask, region: Region, member_axis: int) -> Array:
    """For each member: how many voxels are missing, and a fingerprint of where."""
    prints = np.zeros(missing.shape[member_axis], np.int64)
    for axis in set(range(missing.ndim)) - {member_axis}:
        counts = missing.sum(axis=tuple(set(range(missing.ndim)) - {axis, member_axis}))
        counts = counts if member_axis < axis else counts.T
        prints += counts @ (np.arange(region[axis].start, region[axis].stop) + 7 * axis) ** 2
    return np.column_stack([counts.sum(axis=1), prints])


def _constant_alpha(source: Source, workers: Workers, chunk_voxels: int) -> float | None:
    """The value of the last of four channels, if it has only one."""
    channel = source.layout.channel_axis
    if channel is None or source.layout.shape[channel] != 4:
        return None
    seen: set[float] = set()
    for chunk in chunk_regions(source.data, chunk_voxels):
        workers.check()
        if chunk[channel].stop == 4:
            values, missing = source.read((*chunk[:channel], slice(3, 4), *chunk[channel + 1 :]))
            if (known := values[~missing]).size:
                seen |= {float(known.min()), float(known.max())}
            if len(seen) > 1:
                return None
    return next((value for value in seen if math.isfinite(value)), None)


def _tails(values: Array, count: int) -> Array:
    """The `count` lowest and highest of `values`, which it reorders."""
    if values.size > 2 * count:
        values.partition(count)
        values[count:].partition(-count)
        values = np.concatenate([values[:count], values[-count:]])
    return values.astype(np.float64)


def _robust_scaling(tails: Array, kept: int, observed: int) -> Scaling:
    """The range without the few voxels, if any, that lie far outside the rest."""
    skipped = min(kept - 1, observed // 50)
    low, high = tails[skipped], tails[-1 - skipped]
    if high > low:
        margin = _FENCE * (high - low)
        tails = tails[(tails >= low - margin) & (tails <= high + margin)]
    return Scaling(float(tails[0]), float(tails[-1]))


def _mark(damage: Mask, missing: Mask, box: Region) -> None:
    cells = []
    for axis, part in enumerate(box):
        first, last = part.start // CELL, (part.stop - 1) // CELL
        edges = np.maximum(np.arange(first, last + 2) * CELL - part.start, 0)
        lines = np.moveaxis(missing, axis, 0)
        missing = np.stack([lines[a:b].any(axis=0) for a, b in itertools.pairwise(edges)], axis)
        cells.append(slice(first, last + 1))
    damage[tuple(cells)] |= missing
