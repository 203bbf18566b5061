"""Conversion between volumes and napari's layer data tuples, without importing napari.

napari slices and paints only along the world's axes, so a layer is shown without its rotation and
shear. Its metadata keeps the matrix from the displayed to the true position.
"""

import dataclasses
from typing import Any

import numpy as np

from napari_ftnn._io.dtypes import percentile_window
from napari_ftnn._io.geometry import Geometry, length_unit
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_numpy_or_dask, as_sliceable
from napari_ftnn._utils.types import Array

LayerData = tuple[Any, dict[str, Any], str]

GEOMETRY_KEY = "ftnn_geometry"
TIMES_KEY = "ftnn_times"
MASK_BLENDING = "translucent_no_depth"  # or in 3D the image would hide it
_LABELS = {"Q": "index", "P": "position", "C": "channel"}


def layer_data(volume: Volume) -> LayerData:
    """Convert a volume to napari's (data, attributes, layer type)."""
    volume = volume.upright()
    geometry = volume.geometry
    shown, count = geometry.levelled(volume.shape), len(geometry.axes)
    attributes: dict[str, Any] = {"name": volume.name, "metadata": dict(volume.metadata)}
    if volume.lossy:
        attributes["metadata"]["lossy"] = True
    attributes["metadata"] |= timing(volume)
    to_world = geometry.matrix @ np.linalg.inv(shown)
    attributes["metadata"][GEOMETRY_KEY] = dataclasses.replace(
        geometry, matrix=to_world, times=None
    ).record()
    if not geometry.is_bare:
        attributes |= {
            "scale": geometry.spacing,
            "affine": shown @ np.diag([*(1 / np.array(geometry.spacing)), 1]),
            "axis_labels": tuple(_LABELS.get(a, a.lower()) for a in geometry.axes),
            "units": tuple(
                geometry.unit if geometry.unit and a in "ZYX" else "pixel" for a in geometry.axes
            ),
        }
    data = volume.data
    if volume.labels and len(data.shape) == count:
        if isinstance(data, np.ndarray):  # the brush needs an array of its own
            data = np.array(data, np.uint8 if data.dtype == bool else None, order="C")
        data = as_numpy_or_dask(data).astype(np.uint8) if data.dtype == bool else data
        return data, attributes | {"blending": MASK_BLENDING}, "labels"
    if geometry.frame == "patient" and not volume.rgb and not volume.labels:
        attributes["contrast_limits"] = percentile_window(data)
    if volume.inverted:
        attributes["colormap"] = "gray_r"
    return data, attributes | {"rgb": volume.rgb}, "image"


def timing(volume: Volume) -> dict[str, Any]:
    """Return the layer metadata for the volume's frame rate and frame times, where known."""
    known = {"frame_rate": volume.frame_rate, TIMES_KEY: volume.times}
    return {key: value for key, value in known.items() if value is not None}


def layer_volume(data: Any, attributes: dict[str, Any]) -> Volume:
    """Convert any layer's data and attributes to a volume, at the layer's current position."""
    data = as_sliceable(data[0] if attributes.get("multiscale") else data)
    count = len(data.shape) - bool(attributes.get("rgb"))
    metadata = dict(attributes.get("metadata") or {})
    shown, record = _data_to_world(attributes, count), metadata.get(GEOMETRY_KEY)
    if not record or len(record["axes"]) != count:
        unplaced = np.allclose(shown, np.diag([*np.abs(np.diag(shown))[:-1], 1]))
        axes = "TYX" if metadata.get("frame_rate") and count == 3 else Geometry.plain(count).axes
        record = Geometry(axes, np.eye(count + 1), None if unplaced else "stage").record()
    known, rate = Geometry.from_record(record), metadata.get("frame_rate")
    moved = known.frame is None and not np.allclose(shown[:-1, -1], 0)
    geometry = Geometry(
        known.axes,
        known.matrix @ shown,
        "stage" if moved else known.frame,
        length_unit((attributes.get("units") or [known.unit])[-1]),
        1 / rate if rate else None,
        known.stored,
        metadata.get(TIMES_KEY),
    )
    limits, colours = attributes.get("contrast_limits"), attributes.get("colormap")
    return Volume(
        data,
        geometry,
        attributes.get("name", ""),
        labels=data.dtype == bool or "contour" in attributes or "features" in attributes,
        lossy=bool(metadata.get("lossy")),
        inverted=(colours.get("name") if isinstance(colours, dict) else colours) == "gray_r",
        limits=None if limits is None or data.dtype == np.uint8 else tuple(limits),
        metadata=metadata,
    )


def _data_to_world(attributes: dict[str, Any], count: int) -> Array:
    """Return the matrix from indices to world coordinates, composed as napari does."""
    shear, sheared = np.asarray(attributes.get("shear", ())), np.eye(count)
    if shear.ndim == 2:
        sheared = shear
    elif shear.size:
        sheared[np.triu_indices(count, 1)] = shear
    own = np.eye(count + 1)
    rotation = np.asarray(attributes.get("rotate", np.eye(count)))
    own[:-1, :-1] = rotation @ sheared * np.asarray(attributes.get("scale", 1.0))
    own[:-1, -1] = attributes.get("translate", 0)
    return np.asarray(attributes.get("affine", np.eye(count + 1))) @ own
