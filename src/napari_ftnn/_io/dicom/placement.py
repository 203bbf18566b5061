"""Corrections to dcm2niix's output: axis directions, gantry tilt and uneven slice spacing."""

import numpy as np

from napari_ftnn._io.dicom.series import Series
from napari_ftnn._io.geometry import LPS_TO_RAS, Geometry
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import result_dtype
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.types import Array

_POSITION_TOLERANCE = 0.01  # mm
_SPACING_TOLERANCE = 0.1  # slice steps that a slice may lie from an even grid
_MAX_UPSAMPLING = 8  # limits the memory used when two slices nearly coincide


def place_in_patient(volume: Volume, series: Series, *, alone: bool) -> Volume:
    """Return `volume` with the files' row and column order and their slice positions.

    `alone` says that the series gave no other volume; only then can its positions be used.
    """
    assert series.orientation is not None
    normal = np.cross(*series.orientation)
    volume = in_file_directions(volume, series)

    first, corners = series.headers[0], series.positions()
    whole_pictures = volume.shape[-2:] == (first.Rows, first.Columns)  # not a mosaic's tiles
    if not (alone and whole_pictures and len(corners) == series.pictures):
        return volume
    corners, slices = corners[np.argsort(corners @ normal, kind="stable")], volume.shape[-3]
    if len(corners) % slices:
        raise duplicate_slices_error(series)
    if slices == 1:
        return volume
    repeats = corners.reshape(slices, -1, 3)  # in time; a scanner may follow the head a little
    corners = np.median(repeats, axis=1)
    if (
        np.diff(corners @ normal).min()
        <= np.ptp(repeats @ normal, axis=1).max() + _POSITION_TOLERANCE
    ):
        raise duplicate_slices_error(series)
    data = _evenly_spaced(volume.data, corners @ normal, series.name)
    to_ras = volume.geometry.to_ras
    step = (corners[-1] - corners[0]) / (data.shape[-3] - 1)  # not the normal, if tilted
    to_ras[:3, 2:] = LPS_TO_RAS[:3, :3] @ np.column_stack([step, corners[0]])
    geometry = volume.geometry
    return volume.replace(
        data=data, geometry=Geometry.of_patient(geometry.axes, to_ras, interval=geometry.interval)
    )


def in_file_directions(volume: Volume, series: Series) -> Volume:
    """Flip `volume` to have the files' rows and columns, and its slices along their normal."""
    assert series.orientation is not None
    wanted = np.array([*series.orientation, np.cross(*series.orientation)]) @ LPS_TO_RAS[:3, :3]
    backwards = np.einsum("ij,ji->i", wanted, volume.geometry.to_ras[:3, :3]) < 0
    volume = volume.flipped([len(volume.shape) - 1 - axis for axis in range(3) if backwards[axis]])
    return volume.with_geometry(stored=None)


def duplicate_slices_error(series: Series) -> ValueError:
    """Return the error for a series whose slice positions repeat unequally often."""
    return ValueError(
        f"series {series.name!r} has several pictures at some positions but not at all. "
        "Remove the duplicates, or add the missing files"
    )


def _evenly_spaced(data: Array, depths: Array, name: str) -> Array:
    """Return `data` with evenly spaced slices, which an affine needs, warning of any change.

    `depths` are the slices' positions along their normal, in mm. Missing slices become NaN. Slices
    that lie on no regular grid are interpolated linearly.
    """
    gaps, span = np.diff(depths), depths[-1] - depths[0]
    fractions = (depths - depths[0]) / span
    if np.abs(fractions * len(gaps) - np.arange(len(depths))).max() < _SPACING_TOLERANCE:
        return data
    count = min(round(span / gaps[gaps < 1.2 * gaps.min()].mean()), _MAX_UPSAMPLING * len(gaps)) + 1
    places = fractions * (count - 1)
    slices = np.moveaxis(data, -3, 0).astype(result_dtype(data.dtype))
    # Missing files leave few long steps; thicker slices leave a run of them.
    on_grid = np.abs(places - np.rint(places)).max() < _SPACING_TOLERANCE
    if on_grid and count <= 2 * len(depths):
        even = np.full((count, *slices.shape[1:]), np.nan, slices.dtype)
        even[np.rint(places).astype(int)] = slices
        absent = sorted(set(range(count)) - set(np.rint(places).astype(int).tolist()))
        done = f"Slices {', '.join(map(str, absent))} have no file, and are NaN, to be filled"
    else:
        at = np.interp(np.arange(count), places, np.arange(len(places)))
        below = np.minimum(at.astype(int), len(places) - 2)
        weight = (at - below).astype(slices.dtype).reshape(-1, *(1,) * (slices.ndim - 1))
        even = slices[below] * (1 - weight) + slices[below + 1] * weight
        done = f"They were interpolated to {count} slices, {span / (count - 1):.3g} mm apart"
    warn(f"Series {name!r} has unevenly spaced slices. {done}.")
    return np.moveaxis(even, 0, -3)
