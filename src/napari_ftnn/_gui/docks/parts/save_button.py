"""The Save result button, which asks for a file name and writes in a worker."""

from collections.abc import Callable
from pathlib import Path

from napari.layers import Layer

from napari_ftnn._gui.controls.dialogs import ask_path
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, saving
from napari_ftnn._io.volume import Volume


class Saver:
    """The button and its helpers. It calls `save`, which chooses what to pass to them."""

    def __init__(self, context: Context, save: Callable[[], None]) -> None:
        self._context = context
        self.button = context.button(
            "Save result…",
            "Save it beside its source, in the same format and with the same geometry.",
            save,
            idle_only=True,
        )

    def save_layer(
        self, layer: Layer | None, *, work: str | None = None, source_type: bool = False
    ) -> None:
        """Ask for a file name, and save a finished result layer. See `save_volume`."""
        volume, role = saving.volume_to_save(layer), layers.link(layer, "role") or "copy"
        self.save_volume(volume, role, work=work, source_type=source_type)

    def ask_target(self, proposed: Path, file_types: str = saving.FILE_TYPES) -> Path | None:
        """Ask for a file name that is not an input's. Return None if cancelled."""
        path = ask_path(self._context.owner, "Save result", file_types, proposed)
        return path and saving.checked_target(path, proposed, self._context.viewer.layers)

    def save_volume(
        self, volume: Volume, role: str, *, work: str | None = None, source_type: bool = False
    ) -> None:
        """Ask for a file name, and write `volume` in a worker.

        `role` goes into the proposed name. Once written, `work` no longer counts as unsaved in the
        case.
        """
        case, status = self._context.case, self._context.status
        if (path := self.ask_target(saving.proposed_path(volume, role))) is None:
            return

        def write(mailbox: Mailbox) -> None:
            saving.save(path, volume, mailbox, status.show_progress, source_type=source_type)
            mailbox.post(case.unsaved.discard, work)
            mailbox.post(status.show_message, f"Saved {path}.")

        status.show_message(f"Saving {path.name}…")
        self._context.runner.start(write)
