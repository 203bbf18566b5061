"""The voxels of a mask's holes and of the shell around each, as lists of indices.

A hole is a connected component of the mask. Its rim is a thin layer just outside it, and its shell
is the tissue beyond that. Indices are flat, into the stack padded by one voxel on each side.

Statistics are taken from these lists alone, so that their cost follows the size of the holes.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.masks import bounding_box, fine_axes, unit_length
from napari_ftnn._inpaint.subject_outline import Background
from napari_ftnn._utils.types import Array, Mask

# In unit lengths from the mask: a lesion fades out within its rim, and the shell lies beyond that.
_RIM, _REACH = 2, 5
_DEEP = 3  # unit lengths inside the mask: few MS lesions are thicker than twice this
MIN_VOXELS = 20  # fewer give no reliable statistics
_MAX_VOXELS = 20_000  # of a zone; more would hardly change its statistics
_BLOCKED = -1  # the label of the padding, into which no zone may grow


@dataclass(frozen=True)
class Zone:
    """Voxels, each with the number of the hole that it belongs to."""

    places: Array  # flat indices
    holes: Array

    def where(self, keep: Array | slice) -> "Zone":
        """Return the voxels that `keep` selects."""
        return Zone(self.places[keep], self.holes[keep])

    @classmethod
    def joined(cls, zones: Sequence["Zone"]) -> "Zone":
        """Return the voxels of all `zones`."""
        return cls(np.hstack([x.places for x in zones]), np.hstack([x.holes for x in zones]))


class Distributions:
    """The values of a zone, sorted for each hole."""

    def __init__(self, values: Array, holes: Array, count: int) -> None:
        self.sizes = np.bincount(holes, minlength=count)
        self._starts = np.cumsum(self.sizes) - self.sizes
        self._low = float(values.min()) if len(values) else 0.0
        self._span = float(values.max(initial=self._low)) - self._low or 1.0
        # One sort serves all holes: a key's whole part is its hole, and its fraction its value.
        self._keys = np.sort(self._key(values, holes))

    def _key(self, values: Array, holes: Array) -> Array:
        return holes + np.clip(0.25 + (values.astype(float) - self._low) / self._span / 2, 0, 0.9)

    def _value(self, positions: Array) -> Array:
        return (self._keys[positions] % 1 - 0.25) * 2 * self._span + self._low

    def quantile(self, fraction: float | Array) -> Array:
        """Return a quantile for each hole, which is NaN for one without values."""
        found, has_values = np.full(len(self.sizes), np.nan), self.sizes > 0
        positions = self._starts + np.rint(fraction * (self.sizes - 1)).astype(int)
        found[has_values] = self._value(positions[has_values])
        return found

    def ranks(self, values: Array, holes: Array) -> Array:
        """Return the fraction of its own hole's distribution that lies below each value."""
        keys = self._key(values, holes)
        below = sum(np.searchsorted(self._keys, keys, side) for side in ("left", "right")) / 2
        return (below - self._starts[holes]) / np.maximum(self.sizes[holes], 1)

    def commonest(self) -> tuple[Array, Array]:
        """Return each hole's modal intensity, and the standard deviation about it.

        They come from the shortest interval that holds a third of the values.
        """
        starts = np.linspace(0, 2 / 3, 11)
        lows, highs = (np.array([self.quantile(s + end) for s in starts]) for end in (0, 1 / 3))
        shortest = np.nan_to_num(highs - lows).argmin(axis=0)
        low, high = (ends[shortest, np.arange(len(shortest))] for ends in (lows, highs))
        return (low + high) / 2, (high - low) / 0.86  # a normal's middle third spans 0.86 σ


class HoleZones:
    """The holes of a mask, with the rim and the shell around each.

    With thick slices, the zones grow only within each slice.
    """

    def __init__(self, mask: Mask, spacing: Array) -> None:
        padded = np.pad(mask, 1)
        self.shape, box = padded.shape, bounding_box(padded)
        owners = np.zeros(padded.shape, np.int32)
        owners[box], self.count = ndimage.label(padded[box], np.ones((3, 3, 3)))
        for axis in range(3):
            np.moveaxis(owners, axis, 0)[[0, -1]] = _BLOCKED
        places = np.flatnonzero(padded)
        self.masked = Zone(places, owners.take(places) - 1)
        self.sizes = np.bincount(self.masked.holes, minlength=self.count)
        strides = np.array([padded.shape[1] * padded.shape[2], padded.shape[2], 1])
        strides = strides[fine_axes(spacing, mask.shape)]
        self.steps = np.concatenate([strides, -strides])  # from a place to its neighbours

        voxels = unit_length(spacing, mask.shape) / spacing[np.array(mask.shape) > 1].min()
        rim, reach, deep = (round(length * voxels) for length in (_RIM, _REACH, _DEEP))
        outer = [self.masked]
        for _ in range(reach):
            outer.append(self._grow(outer[-1], owners.reshape(-1)))
        inner = [self.masked]
        for _ in range(deep):
            inner.append(self._erode(inner[-1], padded.reshape(-1)))
        self.rim, self.shell = outer[rim // 2], Zone.joined(outer[rim + 1 :])
        self.interior = inner[1]  # voxels whose neighbours are all in the mask
        self.core = inner[rim]  # the lesion itself, if the mask was drawn with a margin
        self.edge = self.masked.where(~np.isin(places, self.interior.places, kind="table"))
        self.deep_fraction = len(inner[deep].places) / len(places)

    def _grow(self, layer: Zone, owners: Array) -> Zone:
        """Label the unlabelled neighbours of `layer` in `owners`, in place, and return them."""
        found = []
        for step in self.steps:
            beside = layer.places + step
            is_free = owners[beside] == 0
            owners[beside[is_free]] = layer.holes[is_free] + 1
            found.append(beside[is_free])
        places = np.concatenate(found)
        return Zone(places, owners[places] - 1)

    def _erode(self, zone: Zone, is_left: Mask) -> Zone:
        """Clear the outermost voxels of `zone` in `is_left`, and return the others."""
        is_inner = np.all([is_left[zone.places + step] for step in self.steps], axis=0)
        is_left[zone.places[~is_inner]] = False
        return zone.where(is_inner)


class Intensities:
    """A stack's values in the zones of a mask. NaNs and a constant background are left out."""

    def __init__(self, zones: HoleZones, stack: Array, background: Background | None) -> None:
        self.zones, self.background = zones, background
        self._flat = np.pad(stack, 1, "edge").reshape(-1)

    def at(self, places: Array) -> Array:
        """Return the values at the places of a zone."""
        return self._flat[places].astype(float)

    def sample(self, zone: Zone) -> tuple[Array, Zone]:
        """Return the values of an even sample of the subject's voxels in `zone`, and the sample."""
        zone = zone.where(slice(None, None, 1 + len(zone.places) // _MAX_VOXELS))
        values = self.at(zone.places)
        keep = np.isfinite(values)
        if self.background is not None:
            keep &= ~self.background.holds(values)
        return values[keep], zone.where(keep)

    def distributions(self, zone: Zone) -> Distributions:
        """Return the values in a zone, sorted for each hole."""
        values, sample = self.sample(zone)
        return Distributions(values, sample.holes, self.zones.count)

    @functools.cached_property
    def inside(self) -> Distributions:
        return self.distributions(self.zones.masked)

    @functools.cached_property
    def shell(self) -> Distributions:
        return self.distributions(self.zones.shell)

    def grain(self, zone: Zone) -> float:
        """Return the median absolute Laplacian in a zone, or NaN if it has too few voxels."""
        values, sample = self.sample(zone)
        beside = np.mean([self.at(sample.places + step) for step in self.zones.steps], axis=0)
        sizes = np.abs(values - beside)[np.isfinite(beside)]
        return float(np.median(sizes)) if len(sizes) >= MIN_VOXELS else np.nan
