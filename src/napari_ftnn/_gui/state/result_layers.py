"""The layers of one run: creating, styling and updating them, and undoing a failed run."""

import copy
import itertools
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_ftnn._gui.state import layer_order, layers, ownership
from napari_ftnn._gui.state.layers import LINKS_KEY, SETTINGS_KEY
from napari_ftnn._io.volume import REMARK_KEY, fill_remark
from napari_ftnn._utils.arrays import MappedArray
from napari_ftnn._utils.types import Sliceable

_SAMPLE_SLICES = 5
_runs = itertools.count()


@dataclass(frozen=True)
class Output:
    """A result array, and how to show it as a layer."""

    role: str
    data: Sliceable
    limits: tuple[float, float] | None = None  # of a measure, which gets a colour bar
    visible: bool = True
    labels: bool = False
    inpainted: bool = False  # a file that is saved from it says so in its header
    remark: str = ""  # what else such a header should say

    @classmethod
    def measure(
        cls, role: str, data: Sliceable, *, signed: bool = True, visible: bool = False
    ) -> "Output":
        """Return an output of differences or errors, with contrast limits from a sample."""
        picks = np.unique(np.linspace(0, data.shape[0] - 1, _SAMPLE_SLICES).astype(int))
        sample = data if isinstance(data, np.ndarray) else np.array([data[i] for i in picks])
        sizes = np.abs(sample.reshape(-1)[:: 1 + 2 * (sample.size >> 22)])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        limit = float(np.quantile(sizes, 0.995)) if sizes.size else 1.0
        return cls(role, data, (-limit if signed else 0.0, limit), visible)


def difference(result: Sliceable, other: Sliceable, *, lazy: bool = False) -> Sliceable:
    """Return `result - other`, with NaN in `other` as zero. It is lazy if `result` is."""
    dtype = np.promote_types(result.dtype, np.float32)
    mapped = MappedArray(
        lambda a, b: a.astype(dtype) - np.nan_to_num(b, posinf=0, neginf=0), dtype, result, other
    )
    return np.asarray(mapped) if isinstance(result, np.ndarray) and not lazy else mapped


class RunLayers:
    """The result layers of one run.

    It copies what it needs of the source at the start, so the source may change or be removed.
    Unless `keep` is set, it reuses the layers of an earlier run with the same source, group and
    `session`.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        source: Layer,
        group: str,
        *,
        keep: bool = False,
        session: str | None = None,
        inputs: Iterable[Layer | None] = (),
        links: dict[str, Any] | None = None,
    ) -> None:
        self._viewer, self._source = viewer, weakref.ref(source)
        self._name = layers.name_for_results(source, viewer.layers)
        if layers.link(source, "role") == "damaged" and group != "damage":
            self._name = self._name.removesuffix(" damaged")  # names must fit a cell of the grid
        self._geometry = layers.geometry(source)
        self._style = {name: getattr(source, name) for name in layers.STYLE}
        self._metadata = layers.inherited_metadata(source)
        self._identity = {"group": group, "source": layers.layer_id(source), "session": session}
        # Results can be ranked together only if they are of the same damage.
        damage = next(_runs) if group == "damage" else layers.link(source, "damage")
        self._links = self._identity | {"damage": damage} | (links or {})
        self._keep, self._run = keep, next(_runs)
        self._inputs = {layers.layer_id(layer) for layer in inputs}
        self._replaced: dict[str, tuple[Sliceable, dict[str, Any], Any]] = {}
        self.shown: weakref.WeakValueDictionary[str, Layer] = weakref.WeakValueDictionary()
        self._roles: set[str] = set()
        self._covering: set[str] = set()  # the roles that hide the source
        self._without_bar: weakref.WeakSet[Layer] = weakref.WeakSet()

    @property
    def present(self) -> list[Layer]:
        """Return this run's layers that are still in the viewer."""
        return [layer for layer in self.shown.values() if layer in self._viewer.layers]

    @property
    def unwanted(self) -> bool:
        """Return whether the user has deleted all its layers or, before any, its source."""
        return not self.present if self._roles else self._source() not in self._viewer.layers

    def show(self, output: Output, record: dict[str, Any] | None, **links: Any) -> Layer | None:
        """Add or update the layer for an output. Return None if the user has deleted it.

        `record` is the run's settings. It goes into the layer's metadata, as do `links`.
        """
        role, data = output.role, output.data
        if self.unwanted or (role in self._roles and self.shown.get(role) not in self.present):
            return None
        if data.dtype == bool:
            plain = isinstance(data, np.ndarray)
            data = data.view(np.uint8) if plain else MappedArray(np.asarray, np.uint8, data)
        measure = {"role": role, "measure": output.limits is not None}
        metadata = self._metadata | {LINKS_KEY: self._links | measure | links}
        if output.remark:
            metadata[REMARK_KEY] = output.remark
        if record is not None:
            metadata[SETTINGS_KEY] = copy.deepcopy(record)
            if output.inpainted:
                metadata |= fill_remark(record["settings"])
        layer = self._to_update(role, data)
        if layer is None:
            layer = self._new_layer(output, data, metadata)
        else:
            if role not in self._roles:
                self._reuse(layer, output)
            layer.metadata = metadata
            if layer.data is data:
                layer.refresh(extent=False)
            else:
                layer.data = data
        ownership.claim(layer, self._run)
        self.shown[role] = layer
        self._roles.add(role)
        if output.visible and layers.is_image(layer):
            self._covering.add(role)
        return layer

    def _to_update(self, role: str, data: Sliceable) -> Layer | None:
        """Return the existing layer to reuse for `role`, or None."""
        if (layer := self.shown.get(role)) is not None:
            # A result that is still forming is finished, whatever it is called by now.
            forming = layers.link(layer, "status") == "unfinished"
            usable = ownership.holds_our_data(layer) if forming else ownership.is_ours(layer)
            return layer if usable else None
        earlier = (x for x in self._earlier() if layers.link(x, "role") == role)
        return next((x for x in earlier if len(x.data.shape) == len(data.shape)), None)

    def _earlier(self) -> list[Layer]:
        """Return the reusable layers of earlier runs, topmost first."""
        return [
            layer
            for layer in ([] if self._keep else reversed(self._viewer.layers))
            if all(layers.link(layer, key) == value for key, value in self._identity.items())
            and layers.layer_id(layer) not in self._inputs
            and ownership.is_ours(layer)
        ]

    def _reuse(self, layer: Layer, output: Output) -> None:
        """Take over an earlier run's layer, keeping its style and remembering its old data."""
        self._replaced[output.role] = layer.data, layer.metadata.copy(), ownership.run_of(layer)
        wanted = self._geometry | {"visible": output.visible}
        if output.limits is not None:
            wanted |= {"contrast_limits": output.limits}
        for name, value in wanted.items():
            current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
            if not np.array_equal(current, value):  # each redraws
                setattr(layer, name, value)

    def _new_layer(self, output: Output, data: Sliceable, metadata: dict[str, Any]) -> Layer:
        """Create the layer for an output, and insert it above its source."""
        named = {"name": f"{self._name} {output.role}", "metadata": metadata, "multiscale": False}
        named |= self._geometry | {"visible": output.visible}
        stack, source = self._viewer.layers, self._source()
        if output.labels or output.data.dtype == bool:
            return self._insert(Labels(data, **named | layers.mask_style()), len(stack))
        rgb = len(data.shape) > len(self._geometry["scale"])
        layer = Image(data, rgb=rgb, **named | self._image_style(output))
        if output.limits is not None and not rgb:
            self._without_bar.add(layer)
        # Just over its source and that one's other results: under masks and other channels.
        family = [
            index
            for index, other in enumerate(stack)
            if other is source
            or (layers.is_image(other) and layers.link(other, "source") == self._links["source"])
        ]
        self._insert(layer, max(family, default=len(stack) - 1) + 1)
        adds_up = layer.blending == "additive" and output.limits is None
        if layer.visible and adds_up and source in stack:
            _SourceHider(stack, layer, source)
        return layer

    def _image_style(self, output: Output) -> dict[str, Any]:
        if output.limits is not None:
            colours = "coolwarm" if output.limits[0] < 0 else "magma"
            over = {"blending": "additive"} if output.role == "uncertainty" else {}
            return {"colormap": colours, "contrast_limits": output.limits} | over
        if output.role == "damaged" and self._style["blending"] != "additive":
            return self._style | {"blending": "opaque"}  # the source must not show through NaNs
        return self._style

    def _insert(self, layer: Layer, index: int) -> Layer:
        """Insert a layer into the viewer, without interrupting a user who is painting."""
        selection = self._viewer.layers.selection
        active = selection.active
        mode = "pan_zoom" if active is None else active.mode
        self._viewer.layers.insert(index, layer)
        # A user who is painting keeps the brush, and napari's controls stay on what shows.
        if active is not None and (mode != "pan_zoom" or not layer.visible):
            selection.active = active
            active.mode = mode
        return layer

    def note(self, **links: Any) -> None:
        """Update the links in the metadata of this run's layers."""
        for layer in self.present:
            layer.metadata[LINKS_KEY].update(links)

    def bring_to_top(
        self, outlined: Sequence[Layer | None] = (), among: Sequence[Layer] | None = None
    ) -> None:
        """Move this run's layers above the others, with the source under a lone mask."""
        shown = sorted(self.present, key=layers.is_labels)
        source, covers = self._source(), any(role in self._covering for role in self.shown)
        if shown:
            wanted = shown if covers else [source, *shown]
            layer_order.bring_to_top(self._viewer, wanted, outlined, among)

    @property
    def replaces_a_result(self) -> bool:
        return bool(self._replaced)

    def undo(self) -> None:
        """Remove unfinished previews, and restore the results that they replaced."""
        for role, layer in list(self.shown.items()):
            if layers.link(layer, "status") != "unfinished" or not ownership.holds_our_data(layer):
                continue
            del self.shown[role]
            self._roles.discard(role)
            if role in self._replaced:
                layer.data, layer.metadata, run = self._replaced.pop(role)
                ownership.claim(layer, run)
            elif layer in self._viewer.layers and not ownership.is_renamed(layer):
                self._viewer.layers.remove(layer)
        self._keep = True

    def commit(self) -> None:
        """Release the replaced results, and hide earlier layers that this run did not update."""
        self._replaced.clear()
        while self._without_bar:  # only now: with the layer's own cost, it would be a long stall
            self._without_bar.pop().colorbar.visible = True
        for layer in self._earlier() if self._roles else ():
            if layers.link(layer, "role") not in self._roles:
                layer.visible = False


class _SourceHider:
    """Hides an additive channel while its result is in the viewer, since the two would add."""

    _all: ClassVar[weakref.WeakKeyDictionary[Layer, "_SourceHider"]] = weakref.WeakKeyDictionary()

    def __init__(self, stack: Any, result: Layer, source: Layer) -> None:
        self._result, self._source = weakref.ref(result), weakref.ref(source)
        if source.visible:
            source.visible = False
            self._all[result] = self
            stack.events.removed.connect(self._on_removed)

    def _on_removed(self, event: Any) -> None:
        if event.value is self._result() and (source := self._source()) is not None:
            source.visible = True
            self._all.pop(event.value, None)
