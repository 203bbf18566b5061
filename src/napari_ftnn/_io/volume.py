"""The Volume class, which every reader returns and every writer takes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_ftnn._io.geometry import Geometry, is_even
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.types import Array, Shape, Sliceable
from napari_ftnn.metrics._range import nominal_limits

STUDY_KEY = "ftnn_study"  # in the metadata: the same for all scans of one DICOM study
SCANNER_KEY = "ftnn_scanner"  # in the metadata: true if positions are in the scanner's own frame
REMARK_KEY = "ftnn_remark"  # in the metadata: what a file's header should say of the values


@dataclasses.dataclass(frozen=True, eq=False)
class Volume:
    """An image together with its voxel size, orientation and timing.

    `read` returns a Volume. Pass it to `write` as `like` to save a result with the same geometry.

    Parameters
    ----------
    data : array
        The voxels, with slices or frames first and colour last. A large file is read on demand.
    geometry : Geometry
        The meaning and position of the axes. The attributes below are derived from it.
    name : str, optional
        The name of the file, series or variable.
    labels : bool, optional
        Whether the data is a mask or a segmentation.
    lossy : bool, optional
        Whether the file had lossy compression, so that a mask's zeros are only nearly zero.
    inverted : bool, optional
        Whether high values are shown dark.
    limits : tuple of float, optional
        The values that become black and white in an 8-bit format.
    metadata : dict, optional
        Information that only the source's format uses, such as "nifti_header".

    Attributes
    ----------
    spacing : tuple of float
        The voxel size along each axis except the channel axis; 1 along time.
    axis : int
        The slice axis, or else the time axis.
    channel_axis : int or None
        The axis of colour or channels, if there is one.
    affine : ndarray of shape (4, 4), or None
        The map from (column, row, slice) to right, anterior and superior, if it is known.
    frame_rate : float or None
        Frames or volumes per second; their mean, if the rate varies.
    times : ndarray of shape (frames,), or None
        Each frame's time in seconds from the start of the recording. None if this is not a clip.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = ft.write(f"{folder}/stack.tif", np.zeros((5, 16, 24), np.uint8))
    ...     volume = ft.read(f"{folder}/stack.tif")
    >>> volume.data.shape, volume.spacing
    ((5, 16, 24), (1.0, 1.0, 1.0))
    """

    data: Sliceable = dataclasses.field(repr=False)
    geometry: Geometry = dataclasses.field(repr=False)
    name: str = ""
    labels: bool = False
    lossy: bool = False
    inverted: bool = False
    limits: tuple[float, float] | None = None
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False)

    @classmethod
    def plain(cls, data: Sliceable, *, rgb: bool = False, **rest: Any) -> "Volume":
        """Return a volume with the default geometry."""
        rest.setdefault("labels", data.dtype == bool)
        return cls(data, Geometry.plain(len(data.shape) - rgb), **rest)

    @property
    def shape(self) -> Shape:
        """Return the shape without any last RGB axis."""
        return tuple(map(int, self.data.shape[: len(self.geometry.axes)]))

    @property
    def rgb(self) -> bool:
        """Return whether the last axis of `data` holds RGB or RGBA."""
        return len(self.data.shape) > len(self.geometry.axes)

    @property
    def channel_axis(self) -> int | None:
        """Return the axis of colour or channels, or None."""
        if self.rgb:
            return -1
        channels = self.geometry.axes.find("C")
        # Channels with nothing else to stack are the stack.
        return channels if channels >= 0 and sum(n > 1 for n in self.shape) > 3 else None

    @property
    def axis(self) -> int:
        """Return the slice axis, or else the time axis."""
        axes = self.geometry.axes
        deep = (axes.find(a) for a in "ZTQPC" if a in axes and self.shape[axes.find(a)] > 1)
        return next(deep, 0)

    @property
    def time_axis(self) -> int:
        """Return the axis along which a clip plays."""
        frames = self.geometry.axes.find("T")
        return frames if frames >= 0 and self.shape[frames] > 1 else int(self.channel_axis == 0)

    @property
    def spacing(self) -> tuple[float, ...]:
        """Return the voxel size along each axis except the channel axis."""
        return self.spacing_without(self.channel_axis)

    def spacing_without(self, channel_axis: int | None) -> tuple[float, ...]:
        """Return the voxel size along each axis except `channel_axis`."""
        sizes = (*self.geometry.spacing, *(1.0,) * self.rgb)
        skipped = None if channel_axis is None else channel_axis % len(sizes)
        return tuple(size for axis, size in enumerate(sizes) if axis != skipped)

    @property
    def affine(self) -> Array | None:
        """Return the 4 x 4 affine from (column, row, slice) to RAS, or None if it is unknown."""
        return self.geometry.to_ras if self.geometry.frame == "patient" else None

    @property
    def frame_rate(self) -> float | None:
        """Return the mean number of frames or volumes per second, or None."""
        interval = self.geometry.interval
        return float(f"{1 / interval:.12g}") if interval else None

    @property
    def times(self) -> Array | None:
        """Return each frame's time in seconds, or None if this is not a clip."""
        geometry = self.geometry
        if "T" not in geometry.axes or geometry.frame == "patient":
            return None
        count = self.shape[geometry.axes.index("T")]
        if geometry.times is not None and len(geometry.times) == count:
            return geometry.times.copy()
        return geometry.interval * np.arange(count) if geometry.interval else None

    @property
    def uneven_times(self) -> Array | None:
        """Return `times` if the frame rate varies, or else None."""
        times, interval = self.times, self.geometry.interval
        return None if times is None or (interval and is_even(times, interval)) else times

    @property
    def header_note(self) -> str:
        """Return the remark to write in a file's header, which may be empty."""
        return str(self.metadata.get(REMARK_KEY, ""))

    def replace(self, **changes: Any) -> "Volume":
        """Return a volume with the given fields changed. The data is not copied."""
        return dataclasses.replace(self, **changes)

    def filled(self, settings: Mapping[str, Any]) -> "Volume":
        """Return a volume whose header remark says that it was inpainted with these settings."""
        return self.replace(metadata=self.metadata | fill_remark(settings))

    def with_geometry(self, **changes: Any) -> "Volume":
        """Return a volume with the given fields of its geometry changed."""
        return self.replace(geometry=dataclasses.replace(self.geometry, **changes))

    def transposed(self, order: Sequence[int]) -> "Volume":
        """Reorder the axes, keeping each voxel's world position."""
        if list(order) == sorted(order):
            return self
        data = as_numpy_or_dask(self.data).transpose(*order, *(len(order),) * self.rgb)
        return self.replace(data=data, geometry=self.geometry.transposed(order))

    def flipped(self, axes: Sequence[int]) -> "Volume":
        """Reverse the given axes, keeping each voxel's world position."""
        if not len(axes):
            return self
        steps = [-1 if axis in axes else 1 for axis in range(len(self.shape))]
        origin = [(n - 1) * (step < 0) for n, step in zip(self.shape, steps, strict=True)]
        data = as_numpy_or_dask(self.data)[tuple(slice(None, None, step) for step in steps)]
        return self.replace(data=data, geometry=self.geometry.stepped(steps, origin))

    def upright(self) -> "Volume":
        """Reorder the axes for display: the stack last, and a scan's slices axial."""
        return self.transposed(self.geometry.upright_order())

    def as_stored(self) -> "Volume":
        """Reorder the axes for writing: the stack last, in its source file's order."""
        geometry = self.geometry
        stack = [geometry.axes.index(a) for a in geometry.stored or ""] or geometry.stack
        return self.transposed([a for a in range(len(self.shape)) if a not in stack] + [*stack])

    def with_colour(self, rgb: bool) -> "Volume":
        """Reinterpret the last axis as RGB, or as columns. A change resets the geometry."""
        if rgb == self.rgb:
            return self
        return self.replace(geometry=Geometry.plain(len(self.data.shape) - rgb))

    def with_channels(self, axis: int | None) -> "Volume":
        """Reinterpret `axis` as the channel axis. None changes nothing."""
        if axis is None or self.rgb:
            return self
        letters, axis = list(self.geometry.axes), axis % len(self.shape)
        if letters[axis] in "ZYX":  # rename the remaining axes
            letters = list(Geometry.plain(len(letters) - 1).axes)
            letters.insert(axis, "C")
        letters = [a.replace("C", "Q") for a in letters]
        letters[axis] = "C"
        return self.with_geometry(axes="".join(letters))

    def holding(self, data: Sliceable, **changes: Any) -> "Volume":
        """Return other `data` on this grid. It may add or lack the colour or channel axis."""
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
        """Return `limits`, or else the nominal range of the data."""
        return self.limits or nominal_limits(self.data)

    def display_limits(self) -> tuple[float, float]:
        """Return the values that are shown as black and as white."""
        low, high = self.value_range()
        return (high, low) if self.inverted else (low, high)


def fill_remark(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the metadata that marks a file as inpainted with these settings."""
    how = "estimates" if settings.get("fill", "smooth") == "smooth" else "invented tissue"
    return {REMARK_KEY: f"Filled by napari-ftnn: {how}, not for diagnosis"}


def stacked(volumes: Sequence[Volume], letter: str) -> Volume:
    """Stack volumes that have the same grid along a new first axis, named by `letter`."""
    first = volumes[0]
    matrix = np.eye(len(first.geometry.matrix) + 1)
    matrix[1:, 1:] = first.geometry.matrix
    joined = first.with_geometry(axes=letter + first.geometry.axes, matrix=matrix)
    return joined.replace(data=np.stack([as_numpy_or_dask(volume.data) for volume in volumes]))


def positions(volume: Volume) -> list[Volume]:
    """Split a volume into one for each stage position, each with its own origin."""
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
