"""Reading the input's values and missing flags, block by block, from any kind of array."""

from typing import Any

import numpy as np

from napari_ftnn._engine.layout import Layout
from napari_ftnn._imaging.soft_masks import is_soft
from napari_ftnn._utils.arrays import (
    LazyFrames,
    MappedArray,
    as_sliceable,
    region_shape,
)
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array, Mask, Region, Shape, Sliceable


class Source:
    """The input and its mask of missing voxels. Neither is ever written to."""

    def __init__(self, data: Sliceable, missing: Any, layout: Layout) -> None:
        self.data, self.layout = data, layout
        self._mask = None if missing is None else BroadcastArray(missing, layout, "mask")
        mask = None if self._mask is None else self._mask.array
        if isinstance(mask, np.ndarray) and mask.dtype.kind in "iu" and is_soft(mask):
            warn(
                "The mask looks like a map of probabilities, and all of it that is not zero is "
                "taken. Threshold it first, as in `mask > 127`."
            )

    @property
    def may_have_gaps(self) -> bool:
        """Return False if the input's type rules out missing voxels."""
        unmasked = type(self.data) is np.ndarray or isinstance(self.data, LazyFrames)
        return not unmasked or self.data.dtype.kind == "f" or self._mask is not None

    def read(self, region: Region) -> tuple[Array, Mask]:
        """Return the values in `region`, maybe as a view of the input, and which are missing."""
        block = _computed(self.data[region])
        values = np.asarray(block)
        missing = np.isnan(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
        if np.ma.is_masked(block):
            missing |= np.ma.getmaskarray(block)
        if self._mask is not None:
            missing |= self._mask.read_flags(region)
        return values, missing

    def unusable(self, region: Region, missing: Mask) -> Mask:
        """Return the voxels whose values no solver uses, given those that `read` calls missing."""
        return missing

    def residual(self, region: Region, estimate: Array) -> Array:
        """Return the input minus its `estimate` in `region`, or 0 where the input is missing."""
        values, missing = self.read(region)
        return np.asarray(np.where(missing, estimate, values) - estimate)

    def other_blocks(self, region: Region) -> list[Array]:
        """Return `region` of any other arrays that decide the result, for a store's checksum."""
        return []


class BroadcastArray:
    """A mask or an image beside the data, which may lack axes along which it repeats."""

    def __init__(self, array: Any, layout: Layout, name: str) -> None:
        """Check that the array fits the data. Error messages call it `name`."""
        self.array, self._name = as_sliceable(array, name), name
        self._axes = mask_axes(tuple(self.array.shape), layout, name)

    def read(self, region: Region) -> Array:
        """Return its part in a region of the data, with length 1 along the axes that repeat."""
        sizes = dict(zip(self._axes, self.array.shape, strict=True))
        key = tuple(region[axis] if size > 1 else slice(None) for axis, size in sizes.items())
        shape = [n if sizes.get(axis, 1) > 1 else 1 for axis, n in enumerate(region_shape(region))]
        return _computed(self.array[key]).reshape(shape)

    def read_flags(self, region: Region) -> Mask:
        """Read as `read` does, and return booleans. Fractions are an error."""
        flags = np.asarray(self.read(region))
        if flags.dtype.kind == "f" and not np.array_equal(flags, np.round(flags)):
            raise ValueError(
                f"The {self._name} holds fractions or NaNs, so it is unclear which voxels it "
                "marks. Threshold it first, as in `mask > 0.5`."
            )
        return flags.astype(bool, copy=False)


def _computed(block: Any) -> Array:
    # np.asarray would drop the mask of a lazy masked array.
    return np.asanyarray(block.compute() if hasattr(block, "compute") else block)


def private_copy(data: Sliceable) -> Array:
    """Return all of `data`, with its mask if it has one, in memory of its own."""
    block = _computed(data[...])
    return block.copy() if np.ma.isMaskedArray(block) else np.array(block)


def voxels_equal_to(data: Sliceable, value: float) -> Sliceable:
    """Return a lazy mask of the voxels that have exactly `value`."""
    return MappedArray(lambda block: block == value, bool, as_sliceable(data))


def mask_axes(shape: Shape, layout: Layout, what: str = "mask") -> Shape:
    """Return the data's axis that each axis of a mask or guide of `shape` stands for.

    Raises a ValueError, which calls it `what`, if the shape fits in no way or in several.
    """
    everything = tuple(range(len(layout.shape)))
    if len(shape) == len(everything) and all(
        m in (1, n) for m, n in zip(shape, layout.shape, strict=True)
    ):
        return everything
    spatial = layout.without_channel(everything)
    real = tuple(a for a in spatial if layout.shape[a] > 1)
    in_slice = layout.stack_axes[1:]
    stack = tuple(a for a in everything if a in layout.stack_axes)
    candidates = {spatial, real, real[-3:], in_slice, stack}
    if layout.channel_axis is not None:
        candidates.add(tuple(sorted({*in_slice, layout.channel_axis})))
    fits = [axes for axes in candidates if tuple(layout.shape[a] for a in axes) == shape]
    if spatial in fits or len(fits) == 1:
        return spatial if spatial in fits else fits[0]
    if fits:
        raise ValueError(
            f"The {what}'s shape {shape} fits the data's {layout.shape} in more than one way. "
            f"Give the {what} as many axes as the data, with length 1 where it repeats."
        )
    raise ValueError(
        f"The {what} has shape {shape}, but the data has shape {layout.shape}. Use a {what} of "
        f"the data's shape, or of one slice: {tuple(layout.shape[a] for a in in_slice)}."
    )
