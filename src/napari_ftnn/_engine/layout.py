"""The roles of the input's axes: which form a solver's stack, and which are looped over.

A stack is (slices, rows, columns). An input with channels, or a series of volumes, holds several
stacks on one grid, which are called its members.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_ftnn._utils.arrays import checked_axis
from napari_ftnn._utils.types import Array, Region, Shape


@dataclass(frozen=True)
class Layout:
    """The roles of the input's axes."""

    shape: Shape
    stack_axes: Shape  # slices, rows, columns; one grey picture's slices are an axis after its last
    channel_axis: int | None

    @classmethod
    def of(cls, shape: Shape, axis: Any, channel_axis: Any, *, takes_2d: bool = False) -> "Layout":
        """Assign the roles, or raise a ValueError that says why the shape is no stack."""
        if 0 in shape:
            raise ValueError(f"The data is empty: its shape is {shape}.")
        channel = (
            None if channel_axis is None else checked_axis("channel_axis", channel_axis, shape)
        )
        spatial = [a for a, size in enumerate(shape) if size > 1 and a != channel]
        if len(spatial) == 2 and channel is not None and shape[channel] > 1:
            checked_axis("axis", axis, shape)
            return cls(shape, (channel, *spatial), channel)
        if len(spatial) == 2 and takes_2d:
            return cls(shape, (len(shape), *spatial), channel)
        if len(spatial) < 3:
            kind = "a grey 2D image" if len(spatial) == 2 else "not an image"
            raise ValueError(
                f"The data is {kind} (shape {shape}). F-TNN needs a 3D stack of at least "
                "2 slices, or a colour image."
            )
        first = checked_axis("axis", axis, shape)
        if first == channel:
            raise ValueError(
                f"axis and channel_axis are both {first}. Set axis to the slice or time axis."
            )
        if first not in spatial:  # a singleton: the next real axis takes its place
            first = next((a for a in spatial if a > first), spatial[-1])
        return cls(shape, (first, *[a for a in spatial if a != first][-2:]), channel)

    @property
    def colour_image(self) -> bool:
        """Return whether the stack's slices are the channels of one picture."""
        return self.channel_axis == self.stack_axes[0]

    @property
    def is_2d(self) -> bool:
        """Return whether the input is one grey picture or matrix, and so has no slice axis."""
        return self.stack_axes[0] == len(self.shape)

    @property
    def is_in_order(self) -> bool:
        """Return whether the axes are slices, rows and columns, and then any channels."""
        return self.stack_axes == (0, 1, 2) and len(self.shape) == 3 + (self.channel_axis == 3)

    @property
    def stack_shape(self) -> Shape:
        return self.along_stack(self.shape)

    def along_stack(self, per_axis: tuple[Any, ...]) -> tuple[Any, ...]:
        """Pick the entries for slices, rows and columns from one entry for each axis."""
        one_slice = slice(0, 1) if isinstance(per_axis[0], slice) else 1
        return tuple((*per_axis, one_slice)[a] for a in self.stack_axes)

    def without_channel(self, per_axis: tuple[Any, ...]) -> tuple[Any, ...]:
        """Drop the channel axis's entry from one entry for each axis."""
        return tuple(entry for a, entry in enumerate(per_axis) if a != self.channel_axis)

    @property
    def member_axis(self) -> int | None:
        """Return the axis along which stacks may be solved together: a series, else channels."""
        others = [a for a, size in enumerate(self.shape) if size > 1 and a not in self.stack_axes]
        return max(others, key=lambda a: (a != self.channel_axis, self.shape[a]), default=None)

    def stacks(self, extent: Region, axis: int | None = None, most: int = 1) -> Iterator[Region]:
        """Yield the region of `extent` for each stack, or for up to `most` along `axis`."""
        choices = []
        for a, part in enumerate(extent):
            length = part.stop - part.start
            count = 1 if a in self.stack_axes else -(-length // (most if a == axis else 1))
            cuts = [part.start + i * length // count for i in range(count + 1)]
            choices.append([slice(*ends) for ends in itertools.pairwise(cuts)])
        return itertools.product(*choices)

    def place(self, stack: Region, box: Region) -> Region:
        """Return the region `stack`, narrowed to `box` along slices, rows and columns."""
        parts = dict(zip(self.stack_axes, box, strict=True))
        return tuple(parts.get(a, part) for a, part in enumerate(stack))

    def to_stack(self, block: Array) -> Array:
        """Reshape a block of the input to (members, slices, rows, columns)."""
        moved = np.moveaxis(
            block[..., None] if self.is_2d else block, self.stack_axes, (-3, -2, -1)
        )
        return moved.reshape(-1, *moved.shape[-3:])

    def from_stack(self, stack: Array, axis: int | None = None) -> Array:
        """Undo `to_stack`. The members, if there is that axis, go along `axis`."""
        members = len(stack) if stack.ndim == 4 else 1
        others = [a for a in range(len(self.shape)) if a not in self.stack_axes]
        along = self.member_axis if axis is None else axis
        leading = [members if a == along else 1 for a in others]
        block = np.moveaxis(
            stack.reshape(*leading, *stack.shape[-3:]), (-3, -2, -1), self.stack_axes
        )
        return block[..., 0] if self.is_2d else block
