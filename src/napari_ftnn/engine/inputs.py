"""Reading values and their missing flags, block by block, from any kind of array."""

from typing import Any

import numpy as np

from napari_ftnn._arrays import Frames, Mapped, as_sliceable, region_shape
from napari_ftnn._types import Array, Mask, Region, Shape, Sliceable
from napari_ftnn.engine.layout import Layout


class Source:
    """The input and its mask. Neither is ever written to."""

    def __init__(self, data: Sliceable, missing: Any, layout: Layout) -> None:
        self.data, self.layout = data, layout
        self._mask = None if missing is None else as_sliceable(missing, "mask")
        if self._mask is not None:
            self._mask_axes = mask_axes(tuple(self._mask.shape), layout)

    @property
    def may_have_gaps(self) -> bool:
        """False if there is no need to look."""
        unmasked = type(self.data) is np.ndarray or isinstance(self.data, Frames)
        return not unmasked or self.data.dtype.kind == "f" or self._mask is not None

    def read(self, region: Region) -> tuple[Array, Mask]:
        """The values in `region`, which may be a view of the input, and which are missing."""
        block = self.data[region]
        if hasattr(block, "compute"):  # np.asarray would drop the mask of a lazy masked array
            block = block.compute()
        values = np.asarray(block)
        missing = np.isnan(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
        if np.ma.is_masked(block):
            missing |= np.ma.getmaskarray(block)
        if self._mask is not None:
            missing |= self._read_mask(self._mask, region)
        return values, missing

    def _read_mask(self, mask: Sliceable, region: Region) -> Mask:
        sizes = dict(zip(self._mask_axes, mask.shape, strict=True))
        flags = np.asarray(mask[tuple(region[a] if sizes[a] > 1 else slice(None) for a in sizes)])
        if flags.dtype.kind == "f" and not np.array_equal(flags, np.round(flags)):
            raise ValueError(
                "The mask holds fractions or NaNs, so it is unclear which voxels are missing. "
                "Threshold it first: zero means observed, anything else missing."
            )
        shape = [n if sizes.get(a, 1) > 1 else 1 for a, n in enumerate(region_shape(region))]
        return flags.astype(bool, copy=False).reshape(shape)


def voxels_equal_to(data: Sliceable, value: float) -> Sliceable:
    """The mask for a value that marks missing voxels."""
    return Mapped(lambda block: block == value, bool, as_sliceable(data))


def mask_axes(shape: Shape, layout: Layout) -> Shape:
    """The axes of the data that the axes of a mask stand for."""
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
            f"The mask's shape {shape} fits the data's {layout.shape} in more than one way. "
            "Give the mask as many axes as the data, with length 1 where it repeats."
        )
    raise ValueError(
        f"The mask has shape {shape}, but the data has shape {layout.shape}. Use a mask of "
        f"the data's shape, or of one slice: {tuple(layout.shape[a] for a in in_slice)}."
    )
