"""What joins a panel to a viewer: its events, choices of layers, its view, and Save result."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from napari_ftnn._mailbox import Mailbox
from napari_ftnn.io.volume import Volume
from napari_ftnn.parts.controls import Choice
from napari_ftnn.parts.panel import Panel
from napari_ftnn.scene import layers, saving
from napari_ftnn.scene.view import View

_SETTLE_MILLISECONDS = 60


class LayerChoice(Choice):
    """The viewer's layers of one kind, kept up to date. If its layer goes, it holds none."""

    def __init__(
        self,
        dock: "Dock",
        label: str,
        tip: str,
        accepts: Callable[[Layer], bool],
        none: str = "none",
    ) -> None:
        self.accepts, self.null_string, self._layers = accepts, none, dock.viewer.layers
        super().__init__(label, tip, self._listing, nullable=True)
        for event in ("inserted", "removed", "renamed"):
            dock.listen(getattr(self._layers.events, event), self.refresh)

    def _listing(self, _: object) -> list[tuple[str, Layer]]:
        return [(layer.name, layer) for layer in self._layers if self.accepts(layer)]

    def refresh(self) -> None:
        before, picked = self.value, self.picked
        with self.changed.blocked():
            self.reset_choices()
            self.value = before if before in self.choices else None
        if self.value is not before:
            self.picked, self._suggesting = False, True
            self.changed.emit(None)
            self._suggesting = False
        else:
            self.picked = picked


class Dock(Panel):
    """Base of the dock widgets."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari hands plugins a proxy, through which no layer is identical to itself.
        self.viewer: Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.view = View.of(self.viewer)
        self._subscriptions: list[tuple[Any, Callable[..., None]]] = []
        self._settling = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._settling.timeout.connect(self.view.aim)
        self.save_result_button = self.button(
            "Save result…",
            "Save it beside its source, in the same format and with the same geometry.",
            self.save_result,
            idle_only=True,
        )

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Hear of a viewer's event, after napari's own handlers, while the dock is open."""
        self._subscriptions.append((emitter, callback))
        emitter.connect(callback, position="last")

    def on_closed(self) -> None:
        super().on_closed()
        for emitter, callback in self._subscriptions:
            emitter.disconnect(callback)
        if self.view.holder == id(self):
            self.view.restore()

    def on_reopened(self) -> None:
        for emitter, callback in self._subscriptions:
            emitter.connect(callback, position="last")
            if isinstance(choice := getattr(callback, "__self__", None), LayerChoice):
                choice.refresh()

    def image_choice(
        self, tip: str, prefers: Callable[[Layer | None], bool], label: str = "Image"
    ) -> LayerChoice:
        """A choice that follows the user to the images that it `prefers`, until they pick one."""
        self._image = LayerChoice(self, label, tip, layers.is_image)
        self._prefers, stack = prefers, self.viewer.layers
        for emitter in (stack.selection.events.active, stack.events.inserted):
            self.listen(emitter, self._follow)
        self.listen(stack.events.removed, self._find_an_image)
        self._find_an_image()
        return self._image

    def _follow(self, event: Any) -> None:
        if self._prefers(event.value):
            self._image.suggest(event.value)
        self._find_an_image()

    def _find_an_image(self) -> None:
        stack = self.viewer.layers
        if self._image.value is None:
            preferred = filter(self._prefers, [stack.selection.active, *reversed(stack)])
            self._image.suggest(next(preferred, next(filter(layers.is_image, stack), None)))

    def side_by_side(self, shown: list[Layer]) -> None:
        self.view.side_by_side(shown, id(self))
        self._settling.start()

    def restore_view(self) -> None:
        if self.view.holder is not None:
            self.view.restore()
            self._settling.start()

    def result(self) -> Layer | None:
        """The layer that Save result saves."""
        raise NotImplementedError

    def saves_source_type(self) -> bool:
        return False

    def save_result(self) -> None:
        layer = self.require_result()
        self.save_volume(saving.volume_to_save(layer), layers.link(layer, "role") or "copy")

    def require_result(self) -> Layer:
        if (layer := self.result()) is None:
            raise ValueError("There is no result for this image yet.")
        return layer

    def ask_target(self, proposed: Path, file_types: str = saving.FILE_TYPES) -> Path | None:
        path = self.ask_path("Save result", file_types, proposed)
        return path and saving.checked_target(path, proposed, self.viewer.layers)

    def save_volume(self, volume: Volume, role: str) -> None:
        if (path := self.ask_target(saving.proposed_path(volume, role))) is not None:
            self.say(f"Saving {path.name}…")
            self.runner.start(partial(self._write, path, volume, self.saves_source_type()))

    def _write(self, path: Path, volume: Volume, source_type: bool, mailbox: Mailbox) -> None:
        saving.save(path, volume, mailbox, self.show_share, source_type=source_type)
        mailbox.post(self.say, f"Saved {path}.")
