"""The input as five axes: (channels, volumes, slices, rows, columns)."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.layout import Layout
from napari_ftnn._engine.statistics import Scaling
from napari_ftnn._restore.damage.findings import Finding, damage_mask
from napari_ftnn._utils.arrays import full_region
from napari_ftnn._utils.types import Array, Floats, Mask, Region, Shape

# So many channels are the bands of a spectrum, which are alike as the volumes of a series are.
_FEWEST_BANDS = 12
_FARTHEST = 100.0  # ranges from zero
_LARGEST = 1e6  # ranges; an outlier beyond it would overflow when squared and summed


@dataclasses.dataclass(frozen=True)
class Axes:
    """Converts between the input's own axis order and the five axes. Absent ones have length 1."""

    input_shape: Shape
    roles: tuple[int | None, ...]  # the input's axis for each of the five

    @classmethod
    def of(cls, layout: Layout) -> "Axes":
        """Assign the input's axes, or raise a ValueError if it has too many."""
        channels = layout.channel_axis
        taken = (channels, *layout.stack_axes)
        others = [axis for axis, n in enumerate(layout.shape) if n > 1 and axis not in taken]
        if len(others) > 1:
            raise ValueError(
                f"The data has too many axes (shape {layout.shape}): restore takes channels, "
                "volumes, slices, rows and columns. Set channel_axis, or restore it in parts."
            )
        volumes = others[0] if others else None
        slices = None if layout.colour_image or layout.is_2d else layout.stack_axes[0]
        if volumes is None and channels is not None and layout.shape[channels] >= _FEWEST_BANDS:
            if slices is None:
                channels, slices = None, channels
            else:
                channels, volumes = None, channels
        return cls(layout.shape, (channels, volumes, slices, *layout.stack_axes[1:]))

    @property
    def shape(self) -> Shape:
        return tuple(1 if axis is None else self.input_shape[axis] for axis in self.roles)

    @property
    def is_colour(self) -> bool:
        """Return whether the input is RGB or RGBA, which come last."""
        return self.roles[0] == len(self.input_shape) - 1 and self.input_shape[-1] in (3, 4)

    def box(self, region: Region) -> Region:
        """Return a region of the input along the five axes."""
        return tuple(slice(0, 1) if axis is None else region[axis] for axis in self.roles)

    def region(self, box: Region) -> Region:
        """Undo `box`."""
        region = list(full_region(self.input_shape))
        for axis, part in zip(self.roles, box, strict=True):
            if axis is not None:
                region[axis] = part
        return tuple(region)

    def arrange(self, block: Array) -> Array:
        """Return a view of a block of the input with the five axes."""
        shape = [1 if axis is None else block.shape[axis] for axis in self.roles]
        return block.transpose(self._order).reshape(shape)

    def restore_order(self, block: Array) -> Array:
        """Undo `arrange`."""
        sizes = dict(zip(self.roles, block.shape, strict=True))
        ordered = block.reshape([sizes.get(axis, 1) for axis in self._order])
        return ordered.transpose(np.argsort(self._order))

    @property
    def _order(self) -> list[int]:
        present = [axis for axis in self.roles if axis is not None]
        return [axis for axis in range(len(self.input_shape)) if axis not in present] + present


@dataclasses.dataclass(frozen=True)
class Units:
    """The working units, in which float32 can square the data's values and tell them apart.

    Zero stays zero, as Rician noise and a slice's gain need, unless the data lies very far from it.
    """

    offset: float
    scale: float

    @classmethod
    def of(cls, scaling: Scaling) -> "Units":
        is_far = abs(scaling.low) > _FARTHEST * scaling.span
        return cls(scaling.low if is_far else 0.0, scaling.span)

    def convert(self, values: Array, missing: Mask) -> Floats:
        """Return a C-ordered float32 copy in these units, with NaN where values are missing."""
        converted = np.empty(values.shape, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # anything may lie under the mask
            for index in np.ndindex(values.shape[:-2]):
                converted[index] = np.subtract(values[index], self.offset, dtype=float) / self.scale
        converted[missing] = np.nan
        return np.clip(converted, -_LARGEST, _LARGEST, out=converted)

    def revert(self, values: Floats, dtype: np.dtype[Any]) -> Array:
        """Return a copy in the data's own units."""
        reverted: Array = np.multiply(values, self.scale, dtype=dtype)
        reverted += self.offset
        return reverted


@dataclasses.dataclass(frozen=True)
class Channel:
    """Reads one channel of the input in working units, as (volumes, slices, rows, columns)."""

    source: Source
    axes: Axes
    units: Units
    index: int
    most_voxels: int  # that one read should take, to stay within the memory budget
    damage: Sequence[Finding] = ()  # which is read as missing

    @property
    def shape(self) -> Shape:
        return self.axes.shape[1:]

    @property
    def slice_voxels(self) -> int:
        return math.prod(self.shape[2:])

    def read(self, *parts: slice) -> Floats:
        """Return the part that slices of the first axes select, with NaN where it is missing."""
        everything = full_region(self.shape)
        box = slice(self.index, self.index + 1), *parts, *everything[len(parts) :]
        values, missing = map(self.axes.arrange, self.source.read(self.axes.region(box)))
        return self.units.convert(values[0], (missing | damage_mask(self.damage, box))[0])

    def picture(self, volume: int, index: int) -> Floats:
        """Return one slice of one volume."""
        return np.asarray(self.read(slice(volume, volume + 1), slice(index, index + 1))[0, 0])
