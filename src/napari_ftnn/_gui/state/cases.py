"""A viewer's cases: which one each new layer joins, and which one is shown."""

import weakref
from collections.abc import Sequence
from typing import Any, ClassVar

from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes
from psygnal import Signal

from napari_ftnn._gui.state import layers, units
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.layer_matching import is_auxiliary, subject_match
from napari_ftnn._gui.state.result_layers import RunLayers
from napari_ftnn._gui.state.side_by_side import ComparisonView, TemporaryChanges
from napari_ftnn._io.subject_matching import SubjectMatch, contrast_in

PAINTED_MASK, SEPARATION = "the painted mask", "the separation"


class Cases:
    """The cases of one viewer, shared by its docks. The current one may be empty."""

    changed = Signal()  # anything about the current case
    leaving = Signal()
    entered = Signal()

    _all: ClassVar[weakref.WeakKeyDictionary[ViewerModel, "Cases"]] = weakref.WeakKeyDictionary()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer, self._view = weakref.proxy(viewer), ComparisonView.of(viewer)
        self.all: list[Case] = []
        self.current = self._new_case(None)
        self.docks = 0  # how many show the cases; with none, opening a file hides nothing
        self.study: Any = None  # what Next case steps through
        self._hidden: weakref.WeakKeyDictionary[Layer, TemporaryChanges] = (
            weakref.WeakKeyDictionary()
        )
        self._places: weakref.WeakKeyDictionary[Case, Any] = weakref.WeakKeyDictionary()
        self._arriving: weakref.ref[Layer] | None = None
        self._ignore_selection = False  # while napari changes it during a removal
        self.joining: Case | None = None  # takes every new layer, while a study loads one
        for layer in viewer.layers:
            self._place(layer)
        self.current = self.case_of(viewer.layers.selection.active) or self.current
        events = viewer.layers.events
        events.inserted.connect(self._on_inserted, position="last")
        events.removing.connect(self._on_removing, position="first")
        events.removed.connect(self._on_removed, position="last")
        events.renamed.connect(self._on_changed, position="last")
        viewer.layers.selection.events.active.connect(self._on_selected, position="last")
        viewer.dims.events.range.connect(self._narrow_sliders, position="last")

    @classmethod
    def of(cls, viewer: ViewerModel) -> "Cases":
        """Return the viewer's cases, creating them on first use."""
        if viewer not in cls._all:
            cls._all[viewer] = cls(viewer)
        return cls._all[viewer]

    def case_of(self, layer: Layer | None) -> Case | None:
        return next((case for case in [self.current, *self.all] if layer in case.layers), None)

    @property
    def question(self) -> str:
        """Return a prompt about a visible layer that belongs to no case, or ""."""
        loose = [x for x in self._viewer.layers if x.visible and self.case_of(x) is None]
        if not (loose and self.current.name):
            return ""
        return (
            f"It is unclear which image “{loose[-1].name}” belongs to. Open its image, or choose "
            f"it here if it is for {self.current.name}."
        )

    def start(self) -> Case:
        """Switch to a new, empty case, and return it."""
        self.enter(self._new_case(self.current))
        return self.current

    def enter(self, case: Case) -> None:
        """Switch to `case`, restoring its layers' visibility and its view."""
        if case is not self.current:
            self.leaving.emit()
            self._view.restore()
            camera, left = self._viewer.scene.camera, self.current
            self._places[left] = self._viewer.dims.point, camera.center, camera.zoom
            self.current = case
            self.all = [other for other in self.all if other.layers or other is case]
            self.isolate()
            self.entered.emit()
            self.changed.emit()
            self.frame()

    def isolate(self) -> None:
        """Show the layers of the current case, and hide all others."""
        for layer in self._viewer.layers:
            if layer not in self.current.layers:
                self._hide(layer)
            elif layer in self._hidden:
                self._hidden.pop(layer).restore()
        self._narrow_sliders()

    def isolate_if_needed(self) -> None:
        """Isolate and frame the current case, if layers of others are visible."""
        others = (x for case in self.all for x in case.layers if x not in self.current.layers)
        if any(layer.visible for layer in others):
            self.isolate()
            self.frame()

    def frame(self) -> None:
        """Restore the case's last view, or else go to the middle of its image."""
        viewer, image = self._viewer, self.current.image
        if image is None:
            return
        dims, camera = viewer.dims, viewer.scene.camera
        point, centre, zoom = self._places.get(self.current, ((), None, None))
        if len(point) == dims.ndim:
            dims.point, camera.center, camera.zoom = point, centre, zoom
            return
        middle = units.to_view(
            viewer, image, [(size - 1) // 2 for size in layers.grid_shape(image)]
        )
        dims.set_point(range(dims.ndim - image.ndim, dims.ndim), middle)
        units.fit_to_view(viewer, [image])

    def present(self, case: Case, run: RunLayers, outlined: Sequence[Layer | None] = ()) -> None:
        """Move a run's layers to the top of their case, hiding them if it is not current."""
        run.bring_to_top(outlined, among=case.layers if case is not self.current else None)
        if case is not self.current:
            self.isolate()

    # Layers come and go.

    def _on_inserted(self, event: Any) -> None:
        layer, before = event.value, self.current
        case = self._place(layer, show=self.docks > 0)
        if case is not None and case is not before and layers.link(layer, "role"):
            self._hide(layer)  # the result of a run on a case that has been left
            self._arriving = weakref.ref(layer)
        elif case is not None and self.docks:
            self.enter(case)
        self.changed.emit()

    def _place(self, layer: Layer, *, show: bool = False) -> Case | None:
        """Add a layer to the case that it belongs to, starting one for a new subject.

        Return that case, or None if it is unclear.
        """
        if isinstance(layer, Labels):
            layer.events.paint.connect(self._on_edited)
        elif isinstance(layer, Shapes):
            layer.events.data.connect(self._on_edited)
        case = self.joining or self._case_of_source(layer) or self._best_matching_case(layer)
        if case is not None:
            case.add(layer)
        elif layers.is_input(layer) and not any(
            is_auxiliary(layer, x) for x in self._subjects(layer)
        ):
            case = self._new_case(self.current) if self.current.name else self.current
            case.add(layer)
            self._adopt_earlier_layers(layer, case)
            if case is self.current and show:
                self.isolate_if_needed()
            elif not show:
                self.current = case
        return case

    def _subjects(self, picture: Layer) -> list[Layer]:
        """Return the images of all cases that `picture` may belong with."""
        return [x for case in self.all for x in case.images if subject_match(picture, x)]

    def _case_of_source(self, layer: Layer) -> Case | None:
        """Return the case of the layer that `layer` was made from, or None."""
        sources = (layers.linked(self._viewer.layers, layer, name) for name in ("source", "image"))
        return next(filter(None, map(self.case_of, sources)), None)

    def _best_matching_case(self, layer: Layer) -> Case | None:
        """Return the one case whose subject `layer` matches best, or None."""
        ranks = {case: _match_with_case(layer, case) for case in self.all}
        best = max(ranks.values())
        nearest = [case for case, rank in ranks.items() if rank and rank == best]
        if layers.source_path(layer) is None:  # made here, while the user looked at one case
            unclaimed = not (best or layers.is_input(layer) or self.current.images)
            if self.current in nearest or unclaimed:
                return self.current
            return nearest[0] if len(nearest) == 1 and best > SubjectMatch.PLAUSIBLE else None
        if len(nearest) > 1 and best == SubjectMatch.CERTAIN and self.current in nearest:
            return self.current
        return nearest[0] if len(nearest) == 1 and best >= SubjectMatch.PLAUSIBLE else None

    def _adopt_earlier_layers(self, image: Layer, case: Case) -> None:
        """Move into `case` the masks and pictures opened before their `image`."""
        for layer in self._viewer.layers:
            holder = self.case_of(layer)
            if layer in case.layers or layers.link(layer, "role") or not is_auxiliary(layer, image):
                continue
            from_file = layers.source_path(layer) is not None
            others = [_match_with_case(layer, other) for other in self.all if other is not case]
            least = SubjectMatch.PLAUSIBLE if holder and not from_file and not any(others) else 0
            if layers.is_input(layer):
                least = SubjectMatch.NOT_EXCLUDED
            found = subject_match(layer, image)
            if found > max(least, *others, from_file) and not (holder and holder.uses(layer)):
                case.add(layer)
                if holder is not None:
                    holder.drop(layer)
                if layer in self._hidden and case is self.current:
                    self._hidden.pop(layer).restore()

    def _on_outside_layer_chosen(self, layer: Layer) -> None:
        """Add a chosen layer to the current case, dissolving its own if it was alone."""
        holder = self.case_of(layer)
        self.current.add(layer)
        if holder is not None and holder.layers == [layer]:
            self.all.remove(holder)
        self.isolate()

    def _on_removing(self) -> None:
        self._ignore_selection = True

    def _on_removed(self, event: Any) -> None:
        self._ignore_selection = False
        for case in self.all:
            case.drop(event.value)
        self.all = [case for case in self.all if case.layers or case is self.current]
        if not self.current.layers and self.current.name:
            self.leaving.emit()
            self.all.remove(self.current)
            self.current = self._new_case(self.current)
            self.entered.emit()
        self.changed.emit()

    def _on_selected(self, event: Any) -> None:
        layer, arriving, self._arriving = event.value, self._arriving, None
        case = self.case_of(layer)
        if self._ignore_selection or case is None or case is self.current:
            return
        if arriving is not None and arriving() is layer:
            own = [x for x in self._viewer.layers if x in self.current.layers]
            self._viewer.layers.selection.active = own[-1] if own else None
        elif self.docks or layer in self._hidden:
            self.enter(case)

    def _on_edited(self, event: Any) -> None:
        if (case := self.case_of(event.source)) is not None:
            is_result = layers.link(event.source, "group") == "separate"
            case.unsaved.add(SEPARATION if is_result else PAINTED_MASK)
            if is_result:  # its events change
                self.changed.emit()

    def _on_changed(self) -> None:
        self.changed.emit()

    def _new_case(self, before: Case | None) -> Case:
        case = Case(before)
        case.changed.connect(self._on_changed)
        case.outside_layer_chosen.connect(self._on_outside_layer_chosen)
        self.all.append(case)
        return case

    def _hide(self, layer: Layer) -> None:
        if layer.visible:
            self._hidden.setdefault(layer, TemporaryChanges()).set(layer, visible=False)

    def _narrow_sliders(self) -> None:
        """Limit the sliders to the current case, since napari's span hidden layers too."""
        own, dims = self.current.layers, self._viewer.dims
        if not (self._hidden and own) or any(x not in self._viewer.layers for x in own):
            return
        ranges = tuple(zip(*units.extent_in_view(self._viewer, own), strict=True))[-dims.ndim :]
        wanted = (*dims.range[: dims.ndim - len(ranges)], *ranges)
        if wanted != dims.range:
            dims.range = wanted


def _match_with_case(layer: Layer, case: Case) -> SubjectMatch:
    """Return the confidence that `layer` belongs to the subject of `case`."""
    images = [x for x in case.images if x is not layer and not layers.link(x, "role")]
    unfiled = layers.is_input(layer) and layers.source_path(layer) is None
    contrast = contrast_in(layer.name)
    repeats = contrast and any(contrast_in(x.name) == contrast for x in images)
    if unfiled and repeats and " copy" not in layer.name and not layers.has_gaps(layer):
        return SubjectMatch.NONE  # a subject has one T1
    return max((subject_match(layer, image) for image in images), default=SubjectMatch.NONE)
