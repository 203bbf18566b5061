"""The findings of a run of `restore`, which the user can visit and reject."""

import dataclasses
from typing import Any

import numpy as np
from napari.layers import Labels

from napari_ftnn._engine.layout import Layout
from napari_ftnn._restore.axes import Axes
from napari_ftnn._restore.damage.findings import Finding, damage_mask
from napari_ftnn._restore.summary import COLUMNS, Row
from napari_ftnn._utils.arrays import full_region
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.types import Array, Mask


@dataclasses.dataclass
class Findings:
    """The entries of the list. One that is in several colours of a picture is listed once."""

    rows: list[Row]
    parts: list[list[Finding]]  # of each row; none for impulse noise, which is all the rest
    axes: Axes
    rgb: bool
    rejected: dict[int, tuple[Array, ...]] = dataclasses.field(default_factory=dict)  # erased

    @classmethod
    def of(cls, result: Any, layout: Layout, rgb: bool) -> "Findings":
        merged: dict[object, tuple[Row, list[Finding]]] = {}
        for index, row in enumerate(result._rows):
            row = (row[0], None, *row[2:]) if rgb else row
            merged.setdefault(row[:-1], (row, []))[1].extend(result._findings[index : index + 1])
        entries = list(merged.values())
        return cls([e[0] for e in entries], [e[1] for e in entries], Axes.of(layout), rgb)

    def label(self, index: int) -> str:
        """Return an entry's text, such as "Dimmed slice: volume 3, slice 12"."""
        kind, *place, voxels = self.rows[index]
        is_whole = any(part.is_whole(self.axes.shape) for part in self.parts[index])
        named = zip(COLUMNS[1:], place[:3] if is_whole else place, strict=False)
        where = ", ".join(f"{name} {at}" for name, at in named if at is not None)
        return f"{kind.capitalize()}: {where or format_count(voxels, 'voxel')}"

    def voxel(self, index: int) -> Array:
        """Return an entry's place in the layer's indices, with NaN along axes that it spans."""
        voxel = np.full(len(self.axes.input_shape), np.nan)
        for axis, at in zip(self.axes.roles, self.rows[index][1:-1], strict=True):
            if axis is not None and at is not None:
                voxel[axis] = at
        return voxel[:-1] if self.rgb else voxel

    def reject(self, index: int, layer: Labels) -> None:
        """Erase an entry from the damage layer, but not where an accepted one overlaps it."""
        if not isinstance(layer.data, np.ndarray):
            raise ValueError("A result that streams to Zarr cannot be edited. Run it in memory.")
        others = [n for n in range(len(self.rows)) if n != index and n not in self.rejected]
        own = self._mask([index]) if self.parts[index] else np.True_
        self.rejected[index] = np.nonzero(own & (layer.data > 0) & ~self._mask(others))
        layer.data_setitem(self.rejected[index], 0)

    def accept(self, index: int, layer: Labels) -> None:
        """Undo `reject`."""
        erased = self.rejected.pop(index)
        layer.data_setitem(np.nonzero(self._mask([index])) if self.parts[index] else erased, 1)

    def _mask(self, indices: list[int]) -> Mask:
        parts = [part for index in indices for part in self.parts[index]]
        mask = self.axes.restore_order(damage_mask(parts, full_region(self.axes.shape)))
        return np.asarray(mask.any(axis=-1) if self.rgb else mask)
