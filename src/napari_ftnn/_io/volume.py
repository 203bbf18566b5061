"""What every reader returns and every writer takes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_ftnn._io.geometry import Geometry, is_even
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.types import Array, Shape, Sliceable
from napari_ftnn.metrics._range import nominal_limits

STUDY_KEY = "ftnn_study"  # in the metadata: the same for all scans of one DICOM study
REMARK_KEY = "ftnn_remark"  # in the metadata: what a file's header should say of the values


@dataclasses.dataclass(frozen=True, eq=False)
class Volume:
    """An image, and where its voxels are. `read` returns one, and `write` takes one as `like`.

    Attributes
    ----------
    data : array
        Slices or frames first and colour last. A large file is read on demand.
    name : str
    spacing : tuple of float
        The voxel size along each axis but the channels; 1 along time.
    axis : int
        The slice axis, or else the time axis.
    channel_axis : int or None
    affine : array, shape (4, 4), or None
        From (column, row, slice) to right, anterior and superior, if the orientation is known.
    frame_rate : float or None
        Frames or volumes a second; their mean, if the rate varies.
    times : array, shape (frames,), or None
        Each frame's seconds from the start of the recording. None for what is not a clip.
    """

    data: Sliceable = dataclasses.field(repr=False)
    geometry: Geometry = dataclasses.field(repr=False)
    name: str = ""
    labels: bool = False  # a mask or a segmentation
    lossy: bool = False  # compressed with loss, so that a mask's zeros are only nearly zero
    inverted: bool = False  # high values are dark
    # The values that become black and white in a format of 8 bits.
    limits: tuple[float, float] | None = None
    # What only the source's format has a use for, such as "nifti_header".
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False)

    @classmethod
    def plain(cls, data: Sliceable, *, rgb: bool = False, **rest: Any) -> "Volume":
        """A volume with no geometry of its own."""
        rest.setdefault("labels", data.dtype == bool)
        return cls(data, Geometry.plain(len(data.shape) - rgb), **rest)

    @property
    def shape(self) -> Shape:
        """The shape without any last axis of colour."""
        return tuple(map(int, self.data.shape[: len(self.geometry.axes)]))

    @property
    def rgb(self) -> bool:
        return len(self.data.shape) > len(self.geometry.axes)

    @property
    def channel_axis(self) -> int | None:
        if self.rgb:
            return -1
        channels = self.geometry.axes.find("C")
        # Channels with nothing else to stack are the stack.
        return channels if channels >= 0 and sum(n > 1 for n in self.shape) > 3 else None

    @property
    def axis(self) -> int:
        axes = self.geometry.axes
        deep = (axes.find(a) for a in "ZTQPC" if a in axes and self.shape[axes.find(a)] > 1)
        return next(deep, 0)

    @property
    def time_axis(self) -> int:
        """The axis along which a clip plays."""
        frames = self.geometry.axes.find("T")
        return frames if frames >= 0 and self.shape[frames] > 1 else int(self.channel_axis == 0)

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.spacing_without(self.channel_axis)

    def spacing_without(self, channel_axis: int | None) -> tuple[float, ...]:
        """The `spacing` option of a run that takes `channel_axis` for its channels."""
        sizes = (*self.geometry.spacing, *(1.0,) * self.rgb)
        skipped = None if channel_axis is None else channel_axis % len(sizes)
        return tuple(size for axis, size in enumerate(sizes) if axis != skipped)

    @property
    def affine(self) -> Array | None:
        return self.geometry.to_ras if self.geometry.frame == "patient" else None

    @property
    def frame_rate(self) -> float | None:
        interval = self.geometry.interval
        return float(f"{1 / interval:.12g}") if interval else None

    @property
    def times(self) -> Array | None:
        geometry = self.geometry
        if "T" not in geometry.axes or geometry.frame == "patient":
            return None
        count = self.shape[geometry.axes.index("T")]
        if geometry.times is not None and len(geometry.times) == count:
            return geometry.times.copy()
        return geometry.interval * np.arange(count) if geometry.interval else None

    @property
    def uneven_times(self) -> Array | None:
        """`times`, if the frame rate alone does not give their steps."""
        times, interval = self.times, self.geometry.interval
        return None if times is None or (interval and is_even(times, interval)) else times

    @property
    def header_note(self) -> str:
        return str(self.metadata.get(REMARK_KEY, ""))

    def replace(self, **changes: Any) -> "Volume":
        return dataclasses.replace(self, **changes)

    def filled(self, settings: Mapping[str, Any]) -> "Volume":
        """Marked as the result of a completion with these settings."""
        return self.replace(metadata=self.metadata | fill_remark(settings))

    def with_geometry(self, **changes: Any) -> "Volume":
        return self.replace(geometry=dataclasses.replace(self.geometry, **changes))

    def transposed(self, order: Sequence[int]) -> "Volume":
        """The same voxels in the same places, with the axes in another order."""
        if list(order) == sorted(order):
            return self
        data = as_numpy_or_dask(self.data).transpose(*order, *(len(order),) * self.rgb)
        return self.replace(data=data, geometry=self.geometry.transposed(order))

    def flipped(self, axes: Sequence[int]) -> "Volume":
        """The same voxels in the same places, with `axes` running backwards."""
        if not len(axes):
            return self
        steps = [-1 if axis in axes else 1 for axis in range(len(self.shape))]
        origin = [(n - 1) * (step < 0) for n, step in zip(self.shape, steps, strict=True)]
        data = as_numpy_or_dask(self.data)[tuple(slice(None, None, step) for step in steps)]
        return self.replace(data=data, geometry=self.geometry.stepped(steps, origin))

    def upright(self) -> "Volume":
        """With the stack last, and a scan's slices axial."""
        return self.transposed(self.geometry.upright_order())

    def as_stored(self) -> "Volume":
        """With the stack last, in the order of the medical file that it came from, if any."""
        geometry = self.geometry
        stack = [geometry.axes.index(a) for a in geometry.stored or ""] or geometry.stack
        return self.transposed([a for a in range(len(self.shape)) if a not in stack] + [*stack])

    def with_colour(self, rgb: bool) -> "Volume":
        """With the last axis taken for colour, or for the columns."""
        if rgb == self.rgb:
            return self
        return self.replace(geometry=Geometry.plain(len(self.data.shape) - rgb))

    def with_channels(self, axis: int | None) -> "Volume":
        """With the axis that the user has named taken for the channels."""
        if axis is None or self.rgb:
            return self
        letters, axis = list(self.geometry.axes), axis % len(self.shape)
        if letters[axis] in "ZYX":  # the others close up
            letters = list(Geometry.plain(len(letters) - 1).axes)
            letters.insert(axis, "C")
        letters = [a.replace("C", "Q") for a in letters]
        letters[axis] = "C"
        return self.with_geometry(axes="".join(letters))

    def holding(self, data: Sliceable, **changes: Any) -> "Volume":
        """Other values on this grid: of its shape, with or without colour or channels."""
        shape, geometry = tuple(data.shape), self.geometry
        kept = [a for a, letter in enumerate(geometry.axes) if letter != "C"]
        if shape == tuple(self.shape[a] for a in kept):
            axes, matrix = geometry.axes.replace("C", ""), geometry.matrix[geometry.block(kept)]
            geometry = dataclasses.replace(geometry, axes=axes, matrix=matrix)
        elif shape not in (self.shape, (*self.shape, 3), (*self.shape, 4)):
            raise ValueError(
                f"The array has shape {shape}, but {self.name or 'its model'} has shape "
                f"{tuple(self.data.shape)}, so it cannot take that geometry. Leave out `like`."
            )
        fresh: dict[str, Any] = {"labels": data.dtype == bool, "lossy": False}
        return self.replace(data=data, geometry=geometry, **fresh | changes)

    def value_range(self) -> tuple[float, float]:
        """Its own limits, or else its nominal range."""
        return self.limits or nominal_limits(self.data)

    def display_limits(self) -> tuple[float, float]:
        """The values that are black and white."""
        low, high = self.value_range()
        return (high, low) if self.inverted else (low, high)


def fill_remark(settings: Mapping[str, Any]) -> dict[str, str]:
    how = "estimates" if settings.get("fill", "smooth") == "smooth" else "invented tissue"
    return {REMARK_KEY: f"Filled by napari-ftnn: {how}, not for diagnosis"}


def stacked(volumes: Sequence[Volume], letter: str) -> Volume:
    """Volumes of one grid along a new first axis."""
    first = volumes[0]
    matrix = np.eye(len(first.geometry.matrix) + 1)
    matrix[1:, 1:] = first.geometry.matrix
    joined = first.with_geometry(axes=letter + first.geometry.axes, matrix=matrix)
    return joined.replace(data=np.stack([as_numpy_or_dask(volume.data) for volume in volumes]))


def positions(volume: Volume) -> list[Volume]:
    """A volume for each stage position, in its own place."""
    geometry = volume.geometry
    if not geometry.axes.startswith("P"):
        return [volume]
    origins, parts = volume.metadata.get("origins", []), []
    for index in range(volume.shape[0]):
        matrix = geometry.matrix[1:, 1:].copy()
        if len(origins) == volume.shape[0]:
            shift = dict(zip("ZYX", np.subtract(origins[index], origins[0]), strict=True))
            matrix[:-1, -1] += [shift.get(axis, 0) for axis in geometry.axes[1:]]
        part = volume.with_geometry(axes=geometry.axes[1:], matrix=matrix)
        parts.append(part.replace(data=as_numpy_or_dask(volume.data)[index]))
    return parts
