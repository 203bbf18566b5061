"""What people do with a foreground mask: its timeline, its objects, and exports."""

import copy
from pathlib import Path
from typing import Any

from napari.layers import Layer

from napari_ftnn._mailbox import Mailbox
from napari_ftnn._words import counted
from napari_ftnn.docks.context import Context
from napari_ftnn.docks.saver import Saver
from napari_ftnn.io.table import write_table
from napari_ftnn.parts import controls
from napari_ftnn.parts.timeline import Timeline
from napari_ftnn.scene import layers, saving, tracks, watching
from napari_ftnn.scene.separation import Separation
from napari_ftnn.tasks.overlay import Outlined

_EXPORTS = {
    "mask": "the foreground mask",
    "background": "the clean background",
    "outlines": "the footage with outlines",
    "objects": "the objects, as CSV",
}


class ClipTools:
    def __init__(self, context: Context, saver: Saver) -> None:
        self._context, self._saver, self._status = context, saver, context.status
        self.export = controls.Choice("", "What to save.", _EXPORTS)
        context.bind(self.export, "separate export", carried=True)
        self.timeline = Timeline(context.viewer, self._go)
        self.follow_button = context.button(
            "Follow objects",
            "Show each object's path, box and number, from the mask as it is now.",
            self.follow,
            idle_only=True,
        )
        self.native = controls.column(self.timeline, self.follow_button)
        context.listen(context.viewer.dims.events.point, self._on_frame_changed)
        context.refreshed.connect(self._refresh)

    @property
    def _plan(self) -> Separation:
        return Separation(self._context.case)

    @property
    def mask(self) -> Layer | None:
        return self._plan.mask

    def _refresh(self) -> None:
        mask = self.mask
        self.native.setVisible(mask is not None and mask.ndim == 3)
        if mask is None:
            return
        if not self._plan.apply_sensitivity():
            self._status.say(
                f"“{mask.name}” was renamed, and so is kept as it is. Press Run for another."
            )
        self.timeline.show(mask.data.activity, layers.volume(mask).times)
        self._on_frame_changed()

    def _on_frame_changed(self) -> None:
        if not self.native.isHidden() and (mask := self.mask) is not None:
            self.timeline.point_at(watching.current_frame(self._context.viewer, mask))

    def _go(self, frame: int) -> None:
        if (mask := self.mask) is not None:
            watching.go_to_frame(self._context.viewer, mask, frame)

    def follow(self, path: Path | None = None) -> None:
        clip, mask = self._plan.image, layers.require(self.mask, "a foreground mask")
        frames, times = copy.deepcopy(mask.data).read_through(), layers.volume(mask).times

        def work(mailbox: Mailbox) -> None:
            table = watching.objects(frames, times, mailbox, self._status.show_share)
            if path is not None:
                write_table(path, table)
            mailbox.post(self._show_objects, clip, mask, table, path)

        self._status.say("Following the objects…")
        self._context.runner.start(work)

    def _show_objects(self, clip: Layer, mask: Layer, table: Any, path: Path | None) -> None:
        tracks.show_tracks(self._context.viewer, clip, mask, table)
        saved = "" if path is None else f" Saved {path}."
        self._status.say(f"Followed {counted(table['track'].nunique(), 'object')}.{saved}")

    def save(self, mask: Layer) -> None:
        saver, plan, kind = self._saver, self._plan, self.export.value
        volume = saving.volume_to_save(mask)
        if kind == "objects":
            path = saver.ask_target(saving.proposed_path(volume, kind, ".csv"), "CSV (*.csv)")
            if path is not None:
                self.follow(path)
        elif kind == "outlines":
            footage = layers.volume(plan.image)
            outlined = Outlined(footage.data, volume.data, footage.display_limits())
            shown = volume.holding(outlined, limits=None, inverted=False)
            saver.save_volume(shown, kind, work=plan.work)
        elif kind == "mask":
            saver.save_layer(mask, work=plan.work)
        elif kind in plan.results():
            saver.save_layer(plan.results()[kind])
        else:
            raise ValueError("The background layer is gone. Press Run to make it again.")
