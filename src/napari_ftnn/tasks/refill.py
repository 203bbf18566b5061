"""Keeping a completion up to date while its mask is edited, one region at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._arrays import result_dtype
from napari_ftnn._types import Array, Mask, Region
from napari_ftnn.engine.layout import Layout

_NEAR = 3  # holes this close to an edit are filled again with it
_FAR = 32  # but only this far, so that scattered damage does not make every edit global
_CONTEXT = 14


@dataclass(frozen=True)
class Patch:
    """New values for a region, and the mask that they are for."""

    region: Region
    values: Array
    missing: Mask


class Refill:
    """A result, and the mask that it reflects."""

    def __init__(self, data: Array, layout: Layout) -> None:
        self.data, self._layout = data, layout
        self.recovered = data.astype(result_dtype(data.dtype), order="C")
        self._unknown = np.isnan(self.recovered)
        self.recovered[self._unknown] = 0
        self._filled = np.zeros(data.shape, bool)

    def patch(self, mask: Mask, complete: Callable[[Array, Mask], Array]) -> Patch | None:
        """Work out what `mask` changes, if anything. This alters nothing, so it may be dropped."""
        missing = mask | self._unknown
        changed = missing != self._filled
        if not changed.any():
            return None
        edit = _bounds(changed)
        around = self._grown(edit, _FAR)
        labels, _ = ndimage.label(missing[around])
        near = labels[_relative(self._grown(edit, _NEAR), around)]
        stale = np.isin(labels, np.unique(near[near > 0])) | changed[around]
        core = _absolute(_bounds(stale), around)
        context = self._grown(core, _CONTEXT)
        solved = complete(self.data[context], missing[context])[_relative(core, context)]
        values = np.where(stale[_relative(core, around)], solved, self.recovered[core])
        return Patch(core, values, missing[core])

    def apply(self, patch: Patch) -> None:
        self.recovered[patch.region] = patch.values
        self._filled[patch.region] = patch.missing

    def _grown(self, region: Region, margin: int) -> Region:
        """Wider along the stack's axes; whole along the others, which keeps their roles."""
        layout = self._layout
        return tuple(
            slice(max(part.start - margin, 0), min(part.stop + margin, size))
            if axis in layout.stack_axes
            else slice(0, size)
            for axis, (part, size) in enumerate(zip(region, layout.shape, strict=True))
        )


def _bounds(flags: Mask) -> Region:
    region: Region = ndimage.find_objects(flags.view(np.uint8))[0]
    return region


def _relative(inner: Region, outer: Region) -> Region:
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )


def _absolute(inner: Region, outer: Region) -> Region:
    return tuple(
        slice(a.start + b.start, a.stop + b.start) for a, b in zip(inner, outer, strict=True)
    )
