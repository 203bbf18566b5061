"""Rendering of, and painting in, the orthogonal planes through the viewer's position."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from scipy import ndimage

from napari_ftnn._gui.state import layers, units
from napari_ftnn._gui.state.anatomical_view import PLANES, is_oriented, side_letters
from napari_ftnn._gui.state.wipe import Wipe
from napari_ftnn._utils.types import Array, Sliceable

_MAX_PIXELS = 512  # along a side


@dataclass(frozen=True)
class Plane:
    """A 2D grid of world positions. A position on it is a fraction of its height and width."""

    viewer: ViewerModel
    axes: tuple[int, int, int]  # of the world: through it, down the screen, and across
    rows: Array  # the places of its pixels along those two
    columns: Array
    point: tuple[float, ...]
    size: tuple[float, float]  # height and width in the world
    letters: str  # at the top, bottom, left and right

    @classmethod
    def through(cls, viewer: ViewerModel, image: Layer, name: str) -> "Plane":
        """Return the plane called `name` through the viewer's position, covering `image`."""
        order, ways = PLANES[name]
        letters = side_letters(order[1:], ways) if is_oriented(image) else ""
        ways = ways if letters else ("down", "right")
        low, high, steps = (part[-3:] for part in units.extent_in_view(viewer, [image]))
        places, size = [], []
        for axis, way in zip(order[1:], ways, strict=True):
            count = round((high[axis] - low[axis]) / steps[axis]) + 1
            along = np.linspace(low[axis], high[axis], min(count, _MAX_PIXELS))
            places.append(along if way in ("down", "right") else along[::-1])
            size.append(float(count * steps[axis]))
        through, down, across = (viewer.dims.ndim - 3 + axis for axis in order)
        rows, columns = places
        point = tuple(viewer.dims.point)
        return cls(
            viewer, (through, down, across), rows, columns, point, (size[0], size[1]), letters
        )

    @property
    def crosshair(self) -> tuple[float, float]:
        """Return the viewer's position on this plane."""
        down, across = (
            (np.abs(places - self.point[axis]).argmin() + 0.5) / len(places)
            for places, axis in zip((self.rows, self.columns), self.axes[1:], strict=True)
        )
        return float(down), float(across)

    def place_at(self, position: tuple[float, float]) -> tuple[float, ...]:
        """Return the world coordinates of a position on this plane."""
        place = list(self.point)
        lines = zip((self.rows, self.columns), self.axes[1:], position, strict=True)
        for places, axis, fraction in lines:
            place[axis] = float(places[int(np.clip(fraction * len(places), 0, len(places) - 1))])
        return tuple(place)

    def picture(self, shown: Sequence[Layer], wipe: Wipe | None = None) -> Array:
        """Render the visible images and masks as uint8 RGB, blended as napari blends them."""
        canvas = np.zeros((len(self.rows), len(self.columns), 3), np.float32)
        for layer in shown:
            if not (layer.visible and isinstance(layer, Image | Labels)):
                continue
            if wipe is not None and layer is wipe.layer:
                (one, inside), (other, _) = (self._values(layer, data) for data in wipe.images)
                line = round(wipe.fraction * (len(self.columns) - 1))
                values = np.concatenate([one[:, :line], other[:, line:]], axis=1).astype(float)
                values[:, line] = layer.contrast_limits[1]
            else:
                values, inside = self._values(layer, layers.full_data(layer))
            colours = _colours(layer, values)
            alpha = (colours[..., 3] * inside * layer.opacity)[..., None]
            kept = 1 if layer.blending == "additive" else 1 - alpha
            canvas = canvas * kept + colours[..., :3] * alpha
        return np.asarray(np.clip(canvas, 0, 1) * 255 + 0.5, np.uint8)

    def paint(self, mask: Labels, start: tuple[float, float], end: tuple[float, float]) -> None:
        """Paint a stroke from `start` to `end` with the mask's own brush, in 2D or 3D."""
        steps = np.linalg.norm(units.matrix_to_view(self.viewer, mask)[:-1, :-1], axis=0)
        first = len(self.point) - mask.ndim
        painted = [axis - first for axis in self.axes[int(mask.n_edit_dimensions < 3) :]]
        if min(painted) < 0:
            raise ValueError("This mask is a single picture. Paint it in the main view.")
        radius = mask.brush_size * steps[painted].min() / 2
        reach = np.array([int(radius / s) if a in painted else 0 for a, s in enumerate(steps)])
        offsets = np.argwhere(np.ones(2 * reach + 1, bool)) - reach
        brush = offsets[np.linalg.norm(offsets * steps, axis=1) <= radius]
        ends = np.array(
            [units.to_voxel(self.viewer, mask, self.place_at(at)) for at in (start, end)]
        )
        centres = np.rint(
            np.linspace(ends[0], ends[1], int(np.abs(np.diff(ends, axis=0)).max()) + 2)
        )
        voxels = np.unique((centres.astype(int)[:, None] + brush).reshape(-1, mask.ndim), axis=0)
        voxels = voxels[((voxels >= 0) & (voxels < mask.data.shape)).all(axis=1)]
        mask.data_setitem(tuple(voxels.T), 0 if mask.mode == "erase" else mask.selected_label)

    def _values(self, layer: Layer, data: Sliceable) -> tuple[Array, Array]:
        """Return the nearest voxel's value at each pixel, and whether the pixel is in the layer."""
        world: list[Array] = [np.asarray(at) for at in self.point]
        world[self.axes[1]], world[self.axes[2]] = self.rows[:, None], self.columns[None]
        places = np.stack(np.broadcast_arrays(*world), axis=-1)[..., -layer.ndim :]
        matrix, shape = (
            np.linalg.inv(units.matrix_to_view(self.viewer, layer)),
            np.array(layers.grid_shape(layer)),
        )
        voxels = np.rint(places @ matrix[:-1, :-1].T + matrix[:-1, -1]).astype(int)
        inside = ((voxels >= 0) & (voxels < shape)).all(axis=-1)
        voxels = np.clip(voxels, 0, shape - 1)
        low, high = voxels.min(axis=(0, 1)), voxels.max(axis=(0, 1)) + 1
        slab = np.asarray(data[tuple(map(slice, low.tolist(), high.tolist()))])
        return slab[tuple(np.moveaxis(voxels - low, -1, 0))], inside


def _colours(layer: Layer, values: Array) -> Array:
    """Map values to RGBA from 0 to 1, with the layer's colour map and contrast."""
    if isinstance(layer, Labels):
        if layer.contour:
            level = ndimage.grey_erosion(values, size=3) == ndimage.grey_dilation(values, size=3)
            values = np.where(level, 0, values)
        return np.asarray(layer.colormap.map(values))
    low, high = layer.contrast_limits
    fractions = np.clip((np.nan_to_num(values.astype(float), nan=low) - low) / (high - low), 0, 1)
    fractions **= layer.gamma
    if layer.rgb:
        return np.dstack([fractions[..., :3], np.ones(fractions.shape[:2])])
    table = layer.colormap.map(np.linspace(0, 1, 256))
    return np.asarray(table[np.rint(255 * fractions).astype(int)])
