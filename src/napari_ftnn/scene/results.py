"""The layers of one run: made, styled, updated in place, and put back if the run fails."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import ensure_colormap
from napari.viewer import Viewer

from napari_ftnn._arrays import Mapped
from napari_ftnn._types import Sliceable
from napari_ftnn.scene import layers
from napari_ftnn.scene.layers import LINKS_KEY, SETTINGS_KEY

_DIVERGING = "coolwarm"
_SAMPLE_SLICES = 5


@dataclass(frozen=True)
class Output:
    """An array that is to become a layer."""

    role: str
    data: Sliceable
    limit: float | None = None  # for a signed layer: shown from -limit to limit
    visible: bool = True

    @classmethod
    def signed(cls, role: str, data: Sliceable, *, visible: bool = False) -> "Output":
        """A signed layer, with limits from a sample. Hidden, it does not cover the result."""
        picks = np.unique(np.linspace(0, data.shape[0] - 1, _SAMPLE_SLICES).astype(int))
        sample = data if isinstance(data, np.ndarray) else np.array([data[i] for i in picks])
        sizes = np.abs(sample.reshape(-1)[:: 1 + 2 * (sample.size >> 22)])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return cls(role, data, float(np.quantile(sizes, 0.995)) if sizes.size else 1.0, visible)


def difference(result: Sliceable, other: Sliceable, *, lazy: bool = False) -> Sliceable:
    """`result - other`, with NaN in `other` as zero. It stays unread if `result` is."""
    dtype = np.promote_types(result.dtype, np.float32)
    mapped = Mapped(
        lambda a, b: a.astype(dtype) - np.nan_to_num(b, posinf=0, neginf=0), dtype, result, other
    )
    return np.asarray(mapped) if isinstance(result, np.ndarray) and not lazy else mapped


class RunLayers:
    """Captures what it needs of the source at the start, so the source may change or go."""

    def __init__(
        self,
        viewer: Viewer,
        source: Layer,
        group: str,
        *,
        keep: bool = False,
        inputs: Iterable[Layer | None] = (),
        links: dict[str, Any] | None = None,
    ) -> None:
        self._viewer, self._name = viewer, source.name
        if layers.link(source, "role") == "damaged" and group != "damage":
            self._name = self._name.removesuffix(" damaged")  # names must fit a cell of the grid
        self._geometry, self._rgb = layers.geometry(source), source.rgb
        self._style = {
            "colormap": source.colormap,
            "gamma": source.gamma,
            "contrast_limits": tuple(source.contrast_limits),
        }
        self._metadata = {
            k: v for k, v in source.metadata.items() if k not in (LINKS_KEY, SETTINGS_KEY)
        }
        self._links = {"group": group, "source": layers.layer_id(source), **(links or {})}
        protected = [source, *inputs]
        self._reusable = {
            layers.link(layer, "role"): layer
            for layer in ([] if keep else viewer.layers)
            if all(layers.link(layer, key) == self._links[key] for key in ("group", "source"))
            and layer not in protected
        }
        self._replaced: dict[str, tuple[Sliceable, dict[str, Any]]] = {}
        self.shown: dict[str, Layer] = {}

    @property
    def present(self) -> list[Layer]:
        """This run's layers that are still in the viewer."""
        return [layer for layer in self.shown.values() if layer in self._viewer.layers]

    def preview(self, role: str, data: Sliceable) -> None:
        """Show the result so far, unless the user has deleted its layer."""
        layer = self.shown.get(role)
        if layer is None:
            self.show(Output(role, data), None, status="unfinished")
        elif layer in self._viewer.layers:
            _set_data(layer, data)

    def show(self, output: Output, record: dict[str, Any] | None, **links: Any) -> Layer:
        """Add or update the layer for a role."""
        role, data = output.role, output.data
        signed, labels = output.limit is not None, data.dtype == bool
        if labels:
            data = (
                data.view(np.uint8)
                if isinstance(data, np.ndarray)
                else Mapped(np.asarray, np.uint8, data)
            )
        metadata = self._metadata | {
            LINKS_KEY: self._links | {"role": role, "signed": signed} | links
        }
        if record is not None:
            metadata[SETTINGS_KEY] = copy.deepcopy(record)
        style = {} if labels else self._style
        if output.limit is not None:
            style = {
                "colormap": ensure_colormap(_DIVERGING),
                "contrast_limits": (-output.limit, output.limit),
            }

        layer = self.shown.get(role) or self._reusable.get(role)
        if (
            layer is not None
            and layer in self._viewer.layers
            and len(layer.data.shape) == len(data.shape)
        ):
            if role not in self.shown:
                self._replaced[role] = layer.data, layer.metadata.copy()
                for name, value in (self._geometry | style | {"visible": output.visible}).items():
                    current = (
                        layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
                    )
                    if not (current is value or np.array_equal(current, value)):  # each redraws
                        setattr(layer, name, value)
            _set_data(layer, data)
            layer.metadata = metadata
        else:
            kind, extra = (Labels, layers.mask_style()) if labels else (Image, {"rgb": self._rgb})
            layer = kind(
                data,
                name=f"{self._name} {role}",
                metadata=metadata,
                multiscale=False,
                **self._geometry | style | extra,
            )
            # Missing voxels must show as black, not as the layer below.
            layer.blending = "translucent" if labels else "opaque"
            layer.visible = output.visible
            self._add(layer)
        self.shown[role] = layer
        return layer

    def _add(self, layer: Layer) -> None:
        # A user who is painting keeps the brush.
        active = self._viewer.layers.selection.active
        mode = "pan_zoom" if active is None else active.mode
        self._viewer.add_layer(layer)
        if mode != "pan_zoom":
            self._viewer.layers.selection.active = active
            active.mode = mode

    def undo(self) -> None:
        """After a failure: take the preview away, and put back the result that it replaced."""
        for role, layer in list(self.shown.items()):
            if layers.link(layer, "status") != "unfinished":
                continue
            del self.shown[role]
            if role in self._replaced:
                layer.data, layer.metadata = self._replaced[role]
            elif layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def commit(self) -> None:
        """Let go of the results that were replaced, and hide those with no match in this run."""
        self._replaced.clear()
        for role, layer in self._reusable.items():
            if role not in self.shown:
                layer.visible = False
        self._reusable = {}


def _set_data(layer: Layer, data: Sliceable) -> None:
    if layer.data is data:
        layer.refresh(extent=False)
    else:
        layer.data = data
