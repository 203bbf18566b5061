"""Lazy reduction of a clip before a job: fewer frames, no colour, fewer pixels."""

import dataclasses

import numpy as np

from napari_ftnn._io.dtypes import rounded
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_numpy_or_dask, result_dtype
from napari_ftnn._utils.options import Options, option

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601


@dataclasses.dataclass(frozen=True, kw_only=True)
class Trim(Options):
    """The options that select frames, convert to greyscale and downscale a clip."""

    first: int = option(int, 0, "First frame", "The first frame to keep, counted from 0.", low=0)
    last: int | None = option(
        int, None, "Last frame", "The last frame to keep. Automatic keeps all to the end.", low=0
    )
    every: int = option(int, 1, "Every nth frame", "2 keeps every second frame.", low=1)
    grey: bool = option(
        bool, False, "Grey", "Drop the colour, which makes a run three times as fast."
    )
    downscale: int = option(
        int, 1, "Downscale by", "Average square blocks this many pixels wide.", low=1, high=64
    )

    def apply(self, volume: Volume) -> Volume:
        """Return the reduced volume, as a lazy array with the same dtype and world position.

        Frames are counted along the first axis. A downscaled mask takes the maximum of each block.
        """
        if self == Trim():
            return volume
        import dask.array

        if len(volume.shape) < 3:
            raise ValueError(
                f"Trimming needs a clip of frames, rows and columns, not {volume.data.shape}."
            )
        count, plane = volume.shape[0], range(len(volume.shape))[-2:]
        last = count - 1 if self.last is None else self.last
        if not self.first <= last < count:
            raise ValueError(f"The clip has frames 0 to {count - 1}, not {self.first} to {last}.")
        sides = tuple(volume.shape[axis] for axis in plane)
        if self.downscale > max(min(sides) // 2, 1):
            raise ValueError(f"Frames of {sides} are too small to downscale by {self.downscale}.")
        data = as_numpy_or_dask(volume.data)
        if isinstance(data, np.ndarray):
            data = dask.array.from_array(data, ("auto", *data.shape[1:]), name=False)
        data, dtype = data[self.first : last + 1 : self.every], data.dtype
        grey, factors = self.grey and volume.rgb, dict.fromkeys(plane, self.downscale)
        if volume.labels:
            data = data.max(axis=-1) if grey else data
            data = dask.array.coarsen(np.max, data, factors, trim_excess=True)
        elif grey or self.downscale > 1:
            data = data.astype(result_dtype(dtype))
            if grey:
                data = (data[..., :3] * _LUMA).sum(axis=-1)
            data = dask.array.coarsen(np.mean, data, factors, trim_excess=True)
            data = data.map_blocks(rounded, dtype, dtype=dtype)
        geometry = volume.geometry.stepped(*self.grid(len(volume.shape)))
        if geometry.axes[0] == "T" and (times := volume.times) is not None:
            geometry = dataclasses.replace(
                geometry, times=times[self.first : last + 1 : self.every]
            )
        return volume.replace(data=data, geometry=geometry)

    def grid(self, ndim: int) -> tuple[list[int], list[float]]:
        """Return the new voxel size and the centre of the first new voxel, in source voxels."""
        steps = [self.every, *[1] * (ndim - 3), self.downscale, self.downscale]
        return steps, [self.first, *((step - 1) / 2 for step in steps[1:])]
