"""Making a clip smaller before a run: fewer frames, grey, fewer pixels. Nothing is read yet."""

import dataclasses

import numpy as np

from napari_ftnn._arrays import result_dtype
from napari_ftnn._options import Options, option
from napari_ftnn.io.volume import Volume, rounded

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Trim(Options):
    first: int = option(int, 0, "First frame", "The first frame to keep, counted from 0.", low=0)
    last: int | None = option(
        int, None, "Last frame", "The last frame to keep. Automatic keeps all to the end.", low=0
    )
    every: int = option(int, 1, "Every nth frame", "2 keeps every second frame.", low=1)
    grey: bool = option(
        bool, False, "Grey", "Drop the colour, which makes a run three times as fast."
    )
    downscale: int = option(
        int, 1, "Downscale by", "Average squares of this many pixels a side.", low=1, high=64
    )

    def apply(self, volume: Volume) -> Volume:
        """The smaller volume, as a lazy array of the source's type."""
        if self == Trim():
            return volume
        import dask.array

        data, ndim = volume.data, volume.data.ndim - volume.rgb
        if ndim != 3:
            raise ValueError(
                f"Trimming needs a clip of frames, rows and columns, not {data.shape}."
            )
        count = data.shape[0]
        last = count - 1 if self.last is None else self.last
        if not self.first <= last < count:
            raise ValueError(f"The clip has frames 0 to {count - 1}, not {self.first} to {last}.")
        if self.downscale > min(data.shape[1:3]) // 2:
            raise ValueError(
                f"Frames of {data.shape[1:3]} are too small to downscale by {self.downscale}."
            )
        if not isinstance(data, dask.array.Array):
            data = dask.array.from_array(data, ("auto", *data.shape[1:]), name=False)
        data, dtype = data[self.first : last + 1 : self.every], data.dtype
        grey = self.grey and volume.rgb
        if grey or self.downscale > 1:
            data = data.astype(result_dtype(dtype))
            if grey:
                data = (data[..., :3] * _LUMA).sum(axis=-1)
            factors = {1: self.downscale, 2: self.downscale}
            data = dask.array.coarsen(np.mean, data, factors, trim_excess=True)
            data = data.map_blocks(rounded, dtype, dtype=dtype)
        scale = np.multiply(volume.scale or 1.0, self.steps)
        affine = None if volume.affine is None else volume.affine.copy()
        if affine is not None:
            affine[:-1, -1] += affine[:-1, :-1] @ np.multiply(volume.scale or 1.0, self.origin)
        # A header for the whole volume would misplace a part of it.
        rate = volume.metadata.get("frame_rate")
        return dataclasses.replace(
            volume,
            data=data,
            rgb=volume.rgb and not grey,
            scale=tuple(scale.tolist()),
            affine=affine,
            metadata={"frame_rate": rate / self.every} if rate else {},
        )

    @property
    def steps(self) -> tuple[int, int, int]:
        """The size of a new voxel, in the source's voxels."""
        return self.every, self.downscale, self.downscale

    @property
    def origin(self) -> tuple[float, float, float]:
        """The centre of the first new voxel, in the source's voxels."""
        return self.first, (self.downscale - 1) / 2, (self.downscale - 1) / 2
