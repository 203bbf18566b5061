"""Helpers for regions of arrays, and for arrays that are too large to read at once."""

import itertools
import math
import numbers
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from napari_ftnn._utils.threads import split_range
from napari_ftnn._utils.types import Array, Region, Shape, Sliceable

CHUNK_VOXELS = 1 << 22

Key = TypeVar("Key")
Value = TypeVar("Value")


class MappedArray:
    """A lazy array that applies an elementwise function to arrays of one shape."""

    def __init__(self, function: Callable[..., Array], dtype: Any, *arrays: Sliceable) -> None:
        self._function, self._arrays = function, arrays
        self.shape, self.dtype = tuple(arrays[0].shape), np.dtype(dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __getitem__(self, key: Any) -> Array:
        blocks = (np.asarray(array[key]) for array in self._arrays)
        return np.asarray(self._function(*blocks), self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)


class LazyFrames(NDArrayOperatorsMixin):
    """Base of lazy arrays whose entries along the first axis are computed by `frame`."""

    def __init__(self, shape: Shape, dtype: Any) -> None:
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.chunks = (1, *self.shape[1:])

    def frame(self, index: int) -> Array:
        """Compute the entry at `index` along the first axis."""
        raise NotImplementedError

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        first, *rest = (key if isinstance(key, tuple) else (key,)) or (...,)
        if first is Ellipsis:
            first, rest = slice(None), [..., *rest]
        if isinstance(first, numbers.Integral):
            return np.asarray(self.frame(range(len(self))[int(first)])[tuple(rest)], self.dtype)
        wanted = np.arange(len(self))[first]
        if any(np.ndim(part) for part in rest) and not isinstance(first, slice):  # single voxels
            unique, places = np.unique(wanted, return_inverse=True)
            return self[unique][(places.reshape(wanted.shape), *rest)]
        if len(wanted) == 1:  # no copy
            return np.asarray(self.frame(int(wanted[0]))[tuple(rest)], self.dtype)[None]
        part = np.broadcast_to(False, self.shape[1:])[tuple(rest)]
        block = np.empty((len(wanted), *part.shape), self.dtype)
        for slot, index in enumerate(wanted.tolist()):
            block[slot] = self.frame(index)[tuple(rest)]
        return block

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = (np.asarray(x) if isinstance(x, LazyFrames) else x for x in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        """Offer NumPy's reductions and conversions, which read the whole array."""
        if name not in ("all", "any", "astype", "copy", "max", "mean", "min", "sum"):
            raise AttributeError(name)
        return lambda *arguments, **options: getattr(self[:], name)(*arguments, **options)

    __hash__ = object.__hash__


class ProgressFrames(LazyFrames):
    """A lazy array that calls `report` with the fraction of its frames read so far."""

    def __init__(self, data: Sliceable, report: Callable[[float], object]) -> None:
        super().__init__(data.shape, data.dtype)
        self._data, self._report = data, report
        self._last: LRUCache[int, Array] = LRUCache(1)  # a series is written a slice at a time

    def frame(self, index: int) -> Array:
        self._report(index / len(self))
        return self._last.get(index, lambda: np.asarray(self._data[index]))


class LRUCache(Generic[Key, Value]):
    """A thread-safe cache of the `size` most recently used values."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._known: dict[Key, Future[Value]] = {}

    def holds(self, key: Key) -> bool:
        return key in self._known

    def get(self, key: Key, compute: Callable[[], Value]) -> Value:
        """Return the cached value, calling `compute` once if there is none."""
        with self._lock:
            known = self._known.pop(key, None)
            self._known[key] = entry = known or Future()
            if len(self._known) > self._size:
                del self._known[next(iter(self._known))]
        if known is None:
            try:
                entry.set_result(compute())
            except BaseException as error:
                self._known.pop(key, None)
                entry.set_exception(error)
        return entry.result()


def as_sliceable(data: Any, name: str = "data") -> Sliceable:
    """Return `data` as an object with a shape, a real dtype and slicing, without reading it.

    Raises a ValueError, which calls it `name`, if it is no array of real numbers.
    """
    if data.__class__.__name__ == "MultiScaleData":  # napari's pyramid: full resolution is first
        data = data[0]
    if not (
        hasattr(data, "shape")
        and hasattr(data, "__getitem__")
        and isinstance(getattr(data, "dtype", None), np.dtype)
    ):
        try:
            data = np.asarray(data)
        except ValueError as error:
            raise ValueError(f"The {name} is not a rectangular array of numbers.") from error
    if data.dtype.kind not in "biuf":
        raise ValueError(
            f"The {name} must hold real numbers, not {data.dtype}."
            + (" Take its magnitude or its real part first." if data.dtype.kind == "c" else "")
        )
    return data


def as_numpy_or_dask(data: Sliceable) -> Any:
    """Return `data` as an array that can be transposed and strided without being read."""
    if isinstance(data, np.ndarray) or hasattr(data, "dask"):
        return data
    import dask.array

    steps = getattr(data, "chunks", None) or (1, *data.shape[1:])
    return dask.array.from_array(data, steps, name=False, meta=np.empty(0, data.dtype))


def prefetching(data: Sliceable) -> Sliceable:
    """Return `data` set to compute frames ahead of a sequential reader, if it can."""
    return data.prefetching() if hasattr(data, "prefetching") else data


def checked_axis(name: str, axis: Any, shape: Shape) -> int:
    """Return `axis` as a non-negative index, or raise a ValueError that calls it `name`."""
    ndim = len(shape)
    if (
        isinstance(axis, bool)
        or not isinstance(axis, numbers.Integral)
        or not -ndim <= int(axis) < ndim
    ):
        raise ValueError(
            f"{name} must be a whole number from {-ndim} to {ndim - 1} for data of shape "
            f"{shape}, not {axis!r}."
        )
    return int(axis) % ndim


def result_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the smaller of float32 and float64 that holds every value of `dtype`."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def full_region(shape: Shape) -> Region:
    """Return the slices that cover an array of `shape`."""
    return tuple(slice(0, size) for size in shape)


def region_shape(region: Region) -> Shape:
    """Return the shape of the block that `region` selects."""
    return tuple(part.stop - part.start for part in region)


def pad_region(region: Region, margins: int | Sequence[int], shape: Shape) -> Region:
    """Widen `region` by a margin on each side, but not beyond an array of `shape`."""
    each = [margins] * len(shape) if isinstance(margins, int) else margins
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, size))
        for part, margin, size in zip(region, each, shape, strict=True)
    )


def relative_region(inner: Region, outer: Region) -> Region:
    """Return `inner` in the coordinates of the block that `outer` selects."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )


def absolute_region(inner: Region, outer: Region) -> Region:
    """Return `inner`, given within the block `outer`, in the whole array's coordinates."""
    return tuple(
        slice(a.start + b.start, a.stop + b.start) for a, b in zip(inner, outer, strict=True)
    )


def chunk_regions(data: Sliceable, voxels: int = CHUNK_VOXELS) -> Iterator[Region]:
    """Yield regions of about `voxels` at most that cover `data`, aligned with its chunks."""
    native = getattr(data, "chunksize", None) or getattr(data, "chunks", None)
    if not (isinstance(native, tuple) and all(isinstance(size, int) for size in native)):
        native = (1,) * len(data.shape)
    steps = [max(1, min(step, size)) for step, size in zip(native, data.shape, strict=True)]
    for axis in range(len(steps)):
        steps[axis] = max(1, min(steps[axis], steps[axis] * voxels // math.prod(steps)))
    for axis in reversed(range(len(steps))):
        steps[axis] = max(1, min(data.shape[axis], steps[axis] * (voxels // math.prod(steps))))
    return itertools.product(*map(split_range, data.shape, steps))


def format_bytes(count: float) -> str:
    """Format a number of bytes for a message, such as "1.2 GB"."""
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:.{int(count < 10 * size)}f} {unit}"
    return f"{count / 1e3:.0f} kB"
