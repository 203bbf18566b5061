"""Reading values and their missing flags, block by block, from any kind of array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_ftnn._engine.layout import Layout
from napari_ftnn._imaging.masks import dilate, dilation_radius
from napari_ftnn._imaging.soft_masks import is_soft
from napari_ftnn._utils.arrays import (
    LazyFrames,
    MappedArray,
    as_sliceable,
    pad_region,
    region_shape,
    relative_region,
)
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array, Floats, Mask, Region, Shape, Sliceable


class Source:
    """The input, its mask and its guides. None is ever written to."""

    def __init__(
        self,
        data: Sliceable,
        missing: Any,
        layout: Layout,
        guide: Any = None,
        growth: tuple[float, Sequence[float]] = (0.0, ()),
        tissue: Any = None,
    ) -> None:
        """`growth` is how far the mask is widened, and the voxel size along each axis."""
        self.data, self.layout, self._growth = data, layout, growth
        listed = [] if guide is None else guide if isinstance(guide, list | tuple) else [guide]
        self.set_guides([as_sliceable(one, "guide") for one in listed])
        self._tissue = None if tissue is None else as_sliceable(tissue, "tissue mask")
        if self._tissue is not None:
            self._tissue_axes = mask_axes(tuple(self._tissue.shape), layout, "tissue mask")
        self._mask = None if missing is None else as_sliceable(missing, "mask")
        if self._mask is not None:
            self._mask_axes = mask_axes(tuple(self._mask.shape), layout)
        if (
            isinstance(self._mask, np.ndarray)
            and self._mask.dtype.kind in "iu"
            and is_soft(self._mask)
        ):
            warn(
                "The mask looks like a map of probabilities, and all of it that is not zero is "
                "taken. Threshold it first, as in `mask > 127`."
            )

    def set_guides(self, guides: Sequence[Sliceable]) -> None:
        self.guides = [(one, mask_axes(tuple(one.shape), self.layout, "guide")) for one in guides]

    @property
    def may_have_gaps(self) -> bool:
        """False if there is no need to look."""
        unmasked = type(self.data) is np.ndarray or isinstance(self.data, LazyFrames)
        return not unmasked or self.data.dtype.kind == "f" or self._mask is not None

    def read(self, region: Region) -> tuple[Array, Mask]:
        """The values in `region`, which may be a view of the input, and which are missing."""
        if not self._growth[0]:
            return self.read_ungrown(region)
        around = pad_region(region, dilation_radius(*self._growth), self.layout.shape)
        values, missing = self.read_ungrown(around)
        return values[relative_region(region, around)], dilate(missing, *self._growth)[
            relative_region(region, around)
        ]

    def read_guides(self, region: Region) -> list[Floats]:
        """Each guide in `region`, NaN where it is unknown, with length 1 where it repeats."""
        blocks = (_laid(guide, axes, region) for guide, axes in self.guides)
        with np.errstate(over="ignore"):
            return [np.ma.filled(block.astype(np.float32), np.nan) for block in blocks]

    def read_tissue(self, region: Region) -> Mask | None:
        """The user's mask of the tissue to fill from, with length 1 where it repeats."""
        if self._tissue is None:
            return None
        return _as_flags(_laid(self._tissue, self._tissue_axes, region), "tissue mask")

    def read_ungrown(self, region: Region) -> tuple[Array, Mask]:
        block = _computed(self.data[region])
        values = np.asarray(block)
        missing = np.isnan(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
        if np.ma.is_masked(block):
            missing |= np.ma.getmaskarray(block)
        if self._mask is not None:
            missing |= _as_flags(_laid(self._mask, self._mask_axes, region), "mask")
        return values, missing


def _as_flags(block: Array, what: str) -> Mask:
    flags = np.asarray(block)
    if flags.dtype.kind == "f" and not np.array_equal(flags, np.round(flags)):
        raise ValueError(
            f"The {what} holds fractions or NaNs, so it is unclear which voxels it marks. "
            "Threshold it first, as in `mask > 0.5`."
        )
    return flags.astype(bool, copy=False)


def _computed(block: Any) -> Array:
    # np.asarray would drop the mask of a lazy masked array.
    return np.asanyarray(block.compute() if hasattr(block, "compute") else block)


def private_copy(data: Sliceable) -> Array:
    """All of `data`, with its mask if it has one, sharing no memory with it."""
    block = _computed(data[...])
    return block.copy() if np.ma.isMaskedArray(block) else np.array(block)


def _laid(array: Sliceable, axes: Shape, region: Region) -> Array:
    """The part in `region` of an array whose axes stand for `axes` of the data."""
    sizes = dict(zip(axes, array.shape, strict=True))
    block = _computed(array[tuple(region[a] if sizes[a] > 1 else slice(None) for a in sizes)])
    return block.reshape(
        [n if sizes.get(a, 1) > 1 else 1 for a, n in enumerate(region_shape(region))]
    )


def voxels_equal_to(data: Sliceable, value: float) -> Sliceable:
    """The mask for a value that marks missing voxels."""
    return MappedArray(lambda block: block == value, bool, as_sliceable(data))


def mask_axes(shape: Shape, layout: Layout, what: str = "mask") -> Shape:
    """The axes of the data that the axes of a mask or a guide stand for."""
    everything = tuple(range(len(layout.shape)))
    if len(shape) == len(everything) and all(
        m in (1, n) for m, n in zip(shape, layout.shape, strict=True)
    ):
        return everything
    spatial = layout.without_channel(everything)
    real = tuple(a for a in spatial if layout.shape[a] > 1)
    in_slice = layout.stack_axes[1:]
    candidates = {spatial, real, real[-3:], in_slice, tuple(sorted(layout.stack_axes))}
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
