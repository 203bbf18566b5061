"""The choice of the fill that suits a mask and an image."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_ftnn._engine.holdout import is_solid
from napari_ftnn._engine.inputs import BroadcastArray, Source
from napari_ftnn._engine.job import Job
from napari_ftnn._imaging.masks import bounding_box, run_count
from napari_ftnn._inpaint.assessment.findings import Findings
from napari_ftnn._inpaint.driver import enclosing
from napari_ftnn._utils.arrays import (
    CHUNK_VOXELS,
    absolute_region,
    chunk_regions,
    full_region,
    pad_region,
    region_shape,
)
from napari_ftnn._utils.types import Array, Mask, Region, Sliceable

_BYTES_PER_VOXEL = 48  # measured with a third of the voxels masked
_MOST_VOXELS = 1 << 27  # that are read at once, whatever the budget
_MARGIN = 16  # voxels around the mask, where the whole stack is too large
_MOST_READS = 8  # with more holes than this, one box covers them all
_MOST_MASKED = 0.3  # of a stack; no lesion mask covers more
_MIN_CHORD = 1.25  # voxels: a shorter mean run length within a slice means lines or specks
MOST_COVERED = 0.7  # of the subject; a mask that covers more is inverted, or the subject's own
_LEAST_COVERED = 0.05  # of the stack, that even a small subject in a wide field of view fills
_WIDE_CHORD = 10  # voxels: the mean run length of a mask that is no pattern of lost voxels
_TINY = 200  # voxels: so small a mask often stands out by chance, as on a sulcus
_STATIC = 0.66  # the fraction of second differences with one sign in two far frames; chance: 0.5
_MIN_FRAMES = 16  # in a shorter stack, the slices of a scan are alike too


@dataclass(frozen=True)
class Choice:
    """The name of a fill, and the reason for choosing it as a clause for a message."""

    fill: str
    reason: str


class Examination:
    """The first stack of a job's input, with its mask.

    Of a lazy stack, or one that needs over `budget` bytes, only the part around the mask is read.
    """

    def __init__(self, job: Job, data: Sliceable, missing: Any, budget: int) -> None:
        self._job, layout = job, job.layout
        mask = None if missing is None else BroadcastArray(missing, layout, "mask")
        self.has_mask = mask is not None
        most = min(budget // _BYTES_PER_VOXEL, _MOST_VOXELS)
        self.region: Region | None = next(layout.stacks(full_region(layout.shape)))
        self._is_whole = isinstance(data, np.ndarray) and math.prod(layout.stack_shape) <= most
        if not self._is_whole:
            self.region = None if mask is None else _around(mask, self.region, most)
        if self.region is None:
            return
        flags = np.zeros((), bool) if mask is None else mask.read_flags(self.region)
        flags = np.broadcast_to(flags, region_shape(self.region))
        source = Source(data, None, layout)
        if self._is_whole:
            values, gaps = source.read(self.region)
            values = np.where(gaps, np.nan, values) if gaps.any() else values
        else:
            values, gaps = _read_near_holes(source, self.region, flags)
        self._has_lost_voxels = bool(gaps.any())
        self._stack, self._mask = self.as_stack(values), self.as_stack(gaps | flags)

    def as_stack(self, block: Array) -> Array:
        """Return a block of `region` as (slices, rows, columns). A colour picture is one slice."""
        stack = self._job.layout.to_stack(np.asarray(block))[0]
        return stack[:1] if self._job.layout.colour_image else stack

    @functools.cached_property
    def findings(self) -> Findings | None:
        """Return the measurements of the holes, or None if there are none to measure."""
        if self.region is None or not _forms_holes(self._mask):
            return None
        spacing = np.asarray(self._job.stack_spacing or (1.0, 1.0, 1.0))
        corner = [part.start for part in self._job.layout.along_stack(self.region)]
        return Findings(self._stack, self._mask, spacing, corner, is_whole=self._is_whole)

    @functools.cached_property
    def is_scan(self) -> bool:
        """Return False for colour, and for frames or bands that all show one scene."""
        channel, shape = self._job.layout.channel_axis, self._job.layout.shape
        # RGB comes last. Three channels elsewhere may be a T1, a T2 and a FLAIR.
        if self._job.layout.colour_image or (channel == len(shape) - 1 and shape[-1] in (3, 4)):
            return False
        return self.region is not None and not _shows_one_scene(self._stack)

    @functools.cached_property
    def covered_fraction(self) -> float:
        """Return how much of an intact subject a solid mask covers; 0 for any other kind of gap."""
        if self.region is None or not self.has_mask or self._has_lost_voxels:
            return 0.0
        mask, count = self._mask, np.count_nonzero(self._mask)
        is_by_slices = np.array_equal(mask.any(axis=(1, 2)), mask.all(axis=(1, 2)))
        if is_by_slices or count < _LEAST_COVERED * mask.size:
            return 0.0
        if any(count < _WIDE_CHORD * run_count(np.moveaxis(mask, axis, 0)) for axis in (1, 2)):
            return 0.0
        subject = self._stack > np.fmin.reduce(self._stack, axis=None)
        return float(mask[subject].mean()) if subject.any() else 0.0

    def choice(self) -> Choice:
        """Return the fill that suits the mask and the image."""
        if self.region is None and not self.has_mask:
            return Choice("smooth", "no mask marks any lesions")
        if self.region is None:
            return Choice("smooth", "the gaps are too widespread to examine in the memory budget")
        if self.covered_fraction > MOST_COVERED:
            return Choice("smooth", "the mask covers most of the image, as no lesion does")
        if (found := self.findings) is None:
            return Choice("smooth", "the gaps are scattered voxels, lines or slices")
        if not self.is_scan:
            return Choice("smooth", "the data is a clip or a picture, not a scan of tissue")
        if found.is_blank and (self._has_lost_voxels or not found.is_thick):
            return Choice("smooth", "the mask marks lost voxels, not lesions")
        if found.crosses_tissues:
            return Choice("natural", "the mask crosses several tissues, as a stroke's does")
        is_tiny = found.zones.sizes.sum() < _TINY
        has_lesions = found.plainly_holds_lesions if is_tiny else found.holds_lesions
        if not (has_lesions or found.is_thick):
            return Choice("smooth", "the mask's holes are small, and no clear lesions show in them")
        return Choice("tissue", "the mask's holes lie within a tissue, as MS lesions do")


def _around(mask: BroadcastArray, stack: Region, most: int) -> Region | None:
    """Return the part of `stack` around the mask, or None if it has over `most` voxels."""
    boxes, ends = [], tuple(part.stop for part in stack)
    for chunk in chunk_regions(np.broadcast_to(False, ends), min(most, CHUNK_VOXELS)):
        flags = np.broadcast_to(mask.read_flags(chunk), region_shape(chunk))
        if flags.any():
            boxes.append(absolute_region(bounding_box(flags), chunk))
            if math.prod(region_shape(pad_region(enclosing(boxes), _MARGIN, ends))) > most:
                return None
    first_voxel = tuple(slice(0, 1) for _ in ends)  # an empty mask leaves nothing to read
    return pad_region(enclosing(boxes), _MARGIN, ends) if boxes else first_voxel


def _read_near_holes(source: Source, region: Region, flags: Mask) -> tuple[Array, Mask]:
    """Read `region` as `Source.read` does, but leave it NaN far from the true voxels of `flags`."""
    values, gaps = np.full(flags.shape, np.nan, np.float32), np.zeros(flags.shape, bool)
    places = ndimage.find_objects(ndimage.label(flags, np.ones((3,) * flags.ndim))[0])
    for place in places if len(places) <= _MOST_READS else [enclosing(places)]:
        box = pad_region(place, _MARGIN, flags.shape)
        block, gaps[box] = source.read(absolute_region(box, region))
        values[box] = np.where(gaps[box], np.nan, block)
    return values, gaps


def _forms_holes(mask: Mask) -> bool:
    """Return whether a mask has compact holes, rather than scattered voxels, lines or slices."""
    count = np.count_nonzero(mask)
    if not 0 < count <= _MOST_MASKED * mask.size:
        return False
    own = mask[pad_region(bounding_box(mask), 1, mask.shape)]
    for axis in (1, 2):
        in_whole_lines = np.count_nonzero(own.all(axis=axis)) * own.shape[axis]
        is_thin = count < _MIN_CHORD * run_count(np.moveaxis(own, axis, 0))
        if is_thin or 2 * in_whole_lines > count:
            return False
    return is_solid(own)


def _shows_one_scene(stack: Array) -> bool:
    """Return whether slices that lie far apart have the same fine detail."""
    rows = slice(None, None, 1 + stack.shape[1] // 64)
    first, far = (stack[k * len(stack) // 8, rows].astype(float) for k in (1, 5))
    with np.errstate(invalid="ignore", over="ignore"):
        bends = [np.nan_to_num(x[:, 4:] - 2 * x[:, 2:-2] + x[:, :-4]) for x in (first, far)]
    if len(stack) < _MIN_FRAMES or not bends[0].any():
        return False
    sizes = np.abs(bends[0])
    is_detail = sizes >= np.quantile(sizes[sizes > 0], 0.7)  # the rest is mostly noise
    return bool(np.mean((np.sign(bends[0]) == np.sign(bends[1]))[is_detail]) > _STATIC)
