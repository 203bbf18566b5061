"""Showing layers side by side or one at a time, and restoring the view afterwards."""

import weakref
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

from napari.components import ViewerModel
from napari.experimental import link_layers, unlink_layers
from napari.layers import Layer

from napari_ftnn._gui.state import layers, napari_internals, units
from napari_ftnn._gui.state.mask_outline import outline_segments
from napari_ftnn._utils.types import Mask

_LINKED = ("contrast_limits", "gamma")
_NAME_POINTS = 8
_SCORE_FORMATS = {"psnr": "PSNR {:.2f} dB", "ssim": "SSIM {:.3f}", "f_measure": "F {:.3f}"}


def scores_text(scores: Mapping[str, float]) -> str:
    """Format scores as one line, such as "PSNR 31.20 dB"."""
    shown = (form.format(scores[name]) for name, form in _SCORE_FORMATS.items() if name in scores)
    return "   ".join(shown)


def describe_scores(scores: Mapping[str, float]) -> str:
    """Format a run's scores, and say which voxels each covers."""
    lines = [f"Whole image: {scores_text(scores)}"] if scores else []
    if "filled_psnr" in scores:
        lines.append(f"Filled voxels: {scores_text({'psnr': scores['filled_psnr']})}")
    return "\n".join(lines)


class TemporaryChanges:
    """Attribute changes that can be undone. It holds only weak references."""

    def __init__(self) -> None:
        self._values: list[tuple[weakref.ref[Any], str, Any]] = []

    def set(self, owner: Any, **values: Any) -> None:
        """Set attributes of `owner`, remembering their first values."""
        if isinstance(owner, Layer) and not values.get("visible", True):
            self.remember(owner, ["mode"])  # napari puts a hidden layer's tool away
        self.remember(owner, values)
        for name, value in values.items():
            setattr(owner, name, value)

    def remember(self, owner: Any, names: Iterable[str]) -> None:
        """Record the current values of attributes that are not yet recorded."""
        known = {name for other, name, _ in self._values if other() is owner}
        self._values += [
            (weakref.ref(owner), n, getattr(owner, n)) for n in names if n not in known
        ]

    def restore(self) -> None:
        """Set every recorded attribute back to its first value."""
        values, self._values = self._values, []
        # A tool can be activated only on a visible layer, so modes are restored last.
        for reference, name, value in sorted(values, key=lambda entry: entry[1] == "mode"):
            if (owner := reference()) is not None and getattr(owner, name) != value:
                setattr(owner, name, value)


class ComparisonView:
    """The changes that comparing has made to a viewer. All its docks use the same one."""

    _all: ClassVar[weakref.WeakKeyDictionary[ViewerModel, "ComparisonView"]] = (
        weakref.WeakKeyDictionary()
    )

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = weakref.proxy(viewer)
        self._changes = TemporaryChanges()
        self._linked: weakref.WeakSet[Layer] = weakref.WeakSet()
        self._camera: dict[str, Any] = {}
        self._scored: weakref.WeakSet[Layer] = weakref.WeakSet()
        self._outlined: weakref.WeakSet[Layer] = weakref.WeakSet()
        self.holder: object = None  # whoever last changed the view, until it is restored

    @classmethod
    def of(cls, viewer: ViewerModel) -> "ComparisonView":
        """Return the viewer's comparison view, creating it on first use."""
        return cls._all.setdefault(viewer, cls(viewer))

    def side_by_side(self, shown: Sequence[Layer], holder: object) -> None:
        """Show each layer in a named grid cell. `holder` identifies the caller."""
        if not shown:
            raise ValueError("There are no layers to lay out yet. Run first.")
        self.show_only(shown, holder)
        self._changes.set(
            self._viewer.canvas.grid, stride=1, shape=(-1, -1), spacing=4, enabled=True
        )
        self.reset_camera()

    def show_scores(self, scored: Mapping[Layer, Mapping[str, float]]) -> None:
        """Caption each layer's cell with its scores."""
        for layer, scores in scored.items():
            if scores:
                napari_internals.show_caption(layer, scores_text(scores), _NAME_POINTS)
                self._scored.add(layer)

    def show_outline(self, flags: Mask) -> None:
        """Draw a mask's outline over each visible image that has its grid."""
        for layer in self._viewer.layers:
            if layer.visible and layers.is_image(layer) and layers.grid_shape(layer) == flags.shape:
                napari_internals.show_outline(layer, partial(outline_segments, self._viewer, flags))
                self._outlined.add(layer)

    def show_only(self, shown: Sequence[Layer], holder: object) -> None:
        """Hide every other layer, name these on the canvas, and link their contrast."""
        if self.holder is None:
            camera = self._viewer.scene.camera
            self._camera = {name: getattr(camera, name) for name in ("center", "zoom", "angles")}
        self.holder = holder
        self._unlink()
        self._changes.set(self._viewer.canvas.grid, enabled=False)
        for layer in self._viewer.layers:
            self._changes.set(layer, visible=layer in shown)
            self._changes.set(layer.name_overlay, visible=layer in shown, font_size=_NAME_POINTS)
        alike = [x for x in shown if layers.is_image(x) and not layers.link(x, "measure")]
        # The user's own links are left alone.
        alike = [layer for layer in alike if napari_internals.may_link(layer)]
        if len(alike) > 1:
            for layer in alike:
                self._changes.set(layer, **{name: getattr(alike[0], name) for name in _LINKED})
            link_layers(alike, _LINKED)
            self._linked.update(alike)

    def restore(self) -> None:
        """Restore the layers' visibility and contrast, the grid and the camera."""
        if self.holder is not None:
            self.holder = None
            self._unlink()
            self._changes.restore()
            self.reset_camera()

    def reset_camera(self) -> None:
        """Fit the grid to the view, or restore the camera. Resizing cells moves it."""
        if self.holder is None:
            for name, value in self._camera.items():
                setattr(self._viewer.scene.camera, name, value)
        elif self._viewer.layers and self._viewer.canvas.grid.enabled:
            units.fit_to_view(self._viewer, [x for x in self._viewer.layers if x.visible])

    def _unlink(self) -> None:
        if len(self._linked) > 1:
            unlink_layers(list(self._linked), _LINKED)
        self._linked.clear()
        while self._scored:
            napari_internals.hide_caption(self._scored.pop())
        while self._outlined:
            napari_internals.show_outline(self._outlined.pop(), None)
