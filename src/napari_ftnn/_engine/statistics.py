"""One pass over the input, for its range, the places of its gaps, and whether it is usable."""

import itertools
import math
import zlib
from dataclasses import dataclass

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._utils.arrays import chunk_regions, full_region, region_shape
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Region

CELL = 8  # voxels along each side of a cell of the damage map
# Up to this fraction and number of voxels are outliers, if they lie `_FENCE` ranges from the rest.
_OUTLIER_FRACTION = 1e-4
_MOST_OUTLIERS = 10_000
_FENCE = 3.0


@dataclass(frozen=True)
class Scaling:
    """The linear map from the data's range to [0, 1], for which the solvers are tuned."""

    low: float
    high: float

    @property
    def span(self) -> float:
        """Return the width of the range, or 1 for constant data."""
        return self.high - self.low or 1.0

    def to_unit(self, values: Array, missing: Mask) -> Floats:
        """Scale to a new C-ordered float32 array. Outliers are clipped and missing voxels zero."""
        with np.errstate(invalid="ignore", over="ignore"):  # anything may lie under the mask
            unit = np.subtract(values, self.low, dtype=np.float64, order="C")
            unit /= self.span
        unit[missing] = 0
        return np.asarray(np.clip(unit, 0, 1, out=unit), np.float32)

    def from_unit(self, unit: Floats) -> Array:
        """Scale back to the data's units, in float64."""
        values: Array = np.multiply(unit, self.high - self.low, dtype=np.float64)
        values += self.low
        return values


@dataclass(frozen=True)
class InputStatistics:
    """What one pass over the input found."""

    scaling: Scaling
    extent: Region  # all that is solved: everything but an opaque alpha channel
    alpha: float | None  # the value of that channel
    damage: Mask  # for each cell of the stack's axes, whether a voxel in it is missing
    checksum: int
    gaps_differ: bool  # whether its channels or volumes have gaps in different places
    member_lost: bool  # whether one of them is missing altogether


def measure_input(
    source: Source, workers: Workers, chunk_voxels: int, *, checksum: bool
) -> InputStatistics:
    """Read the input once, or raise a ValueError that says what is wrong with it."""
    layout = source.layout
    kept = min(max(2, int(math.prod(layout.shape) * _OUTLIER_FRACTION)), _MOST_OUTLIERS) + 1
    alpha = _constant_alpha(source, workers, chunk_voxels)
    extent = full_region(layout.shape)
    if alpha is not None:
        extent = tuple(slice(0, 3) if a == layout.channel_axis else s for a, s in enumerate(extent))
    damage = np.zeros([-(-size // CELL) for size in layout.stack_shape], bool)
    members = 1 if layout.member_axis is None else extent[layout.member_axis].stop
    signatures = np.zeros((members, 2), np.int64)
    tails, observed, crc = np.empty(0), 0, 0
    for chunk in chunk_regions(source.data, chunk_voxels):
        workers.check()
        region = tuple(
            slice(c.start, min(c.stop, e.stop)) for c, e in zip(chunk, extent, strict=True)
        )
        if any(part.start >= part.stop for part in region):
            continue
        values, missing = source.read(region)
        known = values[~source.unusable(region, missing)]
        if checksum:
            crc = zlib.crc32(np.packbits(missing).data, zlib.crc32(known.data, crc))
            for other in source.other_blocks(region):
                crc = zlib.crc32(np.ascontiguousarray(other).data, crc)
        observed += int(np.count_nonzero(~missing))
        tails = _tails(np.concatenate([tails, _tails(known, kept)]), kept)
        if missing.any():
            _mark(damage, layout.to_stack(missing).max(axis=0), layout.along_stack(region))
            if layout.member_axis is not None:
                signatures[region[layout.member_axis]] += _gap_signatures(
                    missing, region, layout.member_axis
                )
    if not observed:
        raise ValueError("Nothing is observed: every voxel is masked or NaN. Use a smaller mask.")
    if np.isinf(tails).any():
        raise ValueError(
            "The data holds infinite values. Mask them, or set them to NaN, to have them filled."
        )
    scaling = _robust_scaling(np.sort(tails), kept, observed)
    lost = signatures[:, 0].max() * members == math.prod(region_shape(extent))
    return InputStatistics(
        scaling, extent, alpha, damage, crc, bool(np.ptp(signatures, axis=0).any()), lost
    )


def _gap_signatures(missing: Mask, region: Region, member_axis: int) -> Array:
    """Return, for each member, the count of missing voxels and a hash of their places."""
    fingerprints = np.zeros(missing.shape[member_axis], np.int64)
    for axis in set(range(missing.ndim)) - {member_axis}:
        counts = missing.sum(axis=tuple(set(range(missing.ndim)) - {axis, member_axis}))
        counts = counts if member_axis < axis else counts.T
        fingerprints += counts @ (np.arange(region[axis].start, region[axis].stop) + 7 * axis) ** 2
    return np.column_stack([counts.sum(axis=1), fingerprints])


def _constant_alpha(source: Source, workers: Workers, chunk_voxels: int) -> float | None:
    """Return the value of the last of four channels if it is constant, or else None."""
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
    """Return the `count` lowest and highest of `values`, which are reordered in place."""
    if values.size > 2 * count:
        values.partition(count)
        values[count:].partition(-count)
        values = np.concatenate([values[:count], values[-count:]])
    return values.astype(np.float64)


def _robust_scaling(tails: Array, kept: int, observed: int) -> Scaling:
    """Return the range of the sorted `tails`, without any few that lie far outside it."""
    skipped = min(kept - 1, observed // 50)
    low, high = tails[skipped], tails[-1 - skipped]
    if high > low:
        margin = _FENCE * (high - low)
        tails = tails[(tails >= low - margin) & (tails <= high + margin)]
    return Scaling(float(tails[0]), float(tails[-1]))


def _mark(damage: Mask, missing: Mask, box: Region) -> None:
    """Set the cells of `damage` in which the block `missing`, which lies at `box`, has a gap."""
    cells = []
    for axis, part in enumerate(box):
        first, last = part.start // CELL, (part.stop - 1) // CELL
        edges = np.maximum(np.arange(first, last + 2) * CELL - part.start, 0)
        lines = np.moveaxis(missing, axis, 0)
        missing = np.stack([lines[a:b].any(axis=0) for a, b in itertools.pairwise(edges)], axis)
        cells.append(slice(first, last + 1))
    damage[tuple(cells)] |= missing
