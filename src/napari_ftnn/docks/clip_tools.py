"""What people do with a foreground mask: its timeline, its objects, and exports."""

import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.layers import Layer

from napari_ftnn._mailbox import Mailbox
from napari_ftnn.io.table import write_table
from napari_ftnn.parts import controls
from napari_ftnn.parts.timeline import Timeline
from napari_ftnn.scene import layers, saving, watching
from napari_ftnn.scene.corrections import CorrectedMask
from napari_ftnn.tasks.overlay import Outlined

if TYPE_CHECKING:
    from napari_ftnn.docks.solver import SolverDock

_EXPORTS = {
    "mask": "the foreground mask",
    "background": "the clean background",
    "outlines": "the footage with outlines",
    "objects": "the objects, as CSV",
}


class ClipTools:
    def __init__(self, dock: "SolverDock") -> None:
        self._dock = dock
        self.export = controls.Choice("Result", "What “Save result” saves.", _EXPORTS)
        self.timeline = Timeline(dock.viewer, self._go)
        self.follow_button = dock.button(
            "Follow objects",
            "Add a Tracks layer, from the mask as it is now.",
            self.follow,
            idle_only=True,
        )
        self.native = controls.column(self.timeline, self.follow_button)
        dock.listen(dock.viewer.dims.events.point, self._on_frame_changed)

    @property
    def mask(self) -> Layer | None:
        """The chosen clip's foreground mask."""
        layer = self._dock.latest().get(watching.MASK)
        return layer if layer is not None and isinstance(layer.data, CorrectedMask) else None

    def refresh(self) -> None:
        mask = self.mask
        self.native.setVisible(mask is not None and mask.ndim == 3)
        if mask is not None:
            self.timeline.show(mask.data.activity, layers.volume(mask).times)
            self._on_frame_changed()

    def _on_frame_changed(self) -> None:
        if not self.native.isHidden() and (mask := self.mask) is not None:
            self.timeline.point_at(watching.current_frame(self._dock.viewer, mask))

    def _go(self, frame: int) -> None:
        if (mask := self.mask) is not None:
            watching.go_to_frame(self._dock.viewer, mask, frame)

    def follow(self, path: Path | None = None) -> None:
        mask, dock = self._dock.require_result(), self._dock
        frames, times = copy.deepcopy(mask.data).read_through(), layers.volume(mask).times

        def work(mailbox: Mailbox) -> None:
            table = watching.objects(frames, times, mailbox, dock.show_share)
            if path is not None:
                write_table(path, table)
            mailbox.post(self._show_objects, mask, table, path)

        dock.say("Following the objects…")
        dock.runner.start(work)

    def _show_objects(self, mask: Layer, table: Any, path: Path | None) -> None:
        watching.show_tracks(self._dock.viewer, mask, table)
        self.refresh()
        count = table["track"].nunique()
        self._dock.say(
            f"Followed {count} object{'s' * (count != 1)}." + f" Saved {path}." * bool(path)
        )

    def save(self, mask: Layer) -> None:
        dock, kind = self._dock, self.export.value
        volume = saving.volume_to_save(mask)
        if kind == "objects":
            path = dock.ask_target(saving.proposed_path(volume, kind, ".csv"), "CSV (*.csv)")
            if path is not None:
                self.follow(path)
        elif kind == "outlines":
            footage = layers.volume(dock.image.value)
            outlined = Outlined(footage.data, volume.data, footage.display_limits())
            dock.save_volume(volume.holding(outlined, limits=None, inverted=False), kind)
        elif kind == "background" and (layer := dock.latest().get(kind)) is not None:
            dock.save_volume(saving.volume_to_save(layer), kind)
        elif kind == "background":
            raise ValueError("The background layer is gone. Press Run to make it again.")
        else:
            dock.save_volume(volume, watching.MASK)
