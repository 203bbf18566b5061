"""Tools for a clip's foreground mask: its timeline, events, object tracks and exports."""

import copy
from collections.abc import Callable
from functools import partial
from pathlib import Path

from napari.layers import Layer
from qtpy.QtWidgets import QLabel

from napari_ftnn._background import flicker, messages
from napari_ftnn._background.events import Event, EventOptions, find_events
from napari_ftnn._background.overlay import Outlined
from napari_ftnn._background.result import describe_choices, objects_table
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.runner import Runner
from napari_ftnn._gui.controls.timeline import Timeline
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.event_review import REVIEW, EventReview, reviewed_table
from napari_ftnn._gui.docks.parts.save_button import Saver
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, navigation, saving, tracks
from napari_ftnn._gui.state.background_subtraction import BackgroundSubtraction
from napari_ftnn._gui.state.decisions import REJECTED
from napari_ftnn._imaging.masks import runs_of
from napari_ftnn._io.table import write_table
from napari_ftnn._utils.formatting import format_count

_EXPORTS = {
    "mask": "the mask",
    "background": "the background",
    "outlines": "outlined footage",
    "objects": "objects, as CSV",
    "events": "events, as CSV",
}
_PAUSE_MILLISECONDS = 400  # after the last change to the mask, before its events are found again


class ClipTools:
    """The timeline, event list and tracking button, shown while there is a foreground mask."""

    def __init__(self, context: Context, saver: Saver) -> None:
        self._context, self._saver, self._status = context, saver, context.status
        self.export = controls.Choice("", "What to save.", _EXPORTS)
        context.bind(self.export, "separate export", carried=True)
        self.timeline, self.review = Timeline(context.viewer, self._go), EventReview(context, saver)
        self.events = self.review.list
        self.limits = {
            name: context.bind(
                controls.line_edit("", option.help, option.label), name, carried=True
            )
            for name, option in EventOptions.declared().items()
        }
        self.follow_button = context.button(
            "Follow objects",
            "Show each object's path, box and number, from the mask as it is now.",
            self.follow,
            idle_only=True,
        )
        self.notes = QLabel(wordWrap=True)
        self.native = controls.column(
            self.timeline,
            self.events,
            self.review.buttons,
            controls.row(self.events.previous_button, self.events.next_button, self.follow_button),
            self.notes,
            controls.row(*self.limits.values()),
        )
        self.native.hide()  # until there is a mask
        self.runner = context.side_runner()
        self._timer = context.timer(_PAUSE_MILLISECONDS, self._track_again)
        self._found: tuple[object, list[Event]] = (None, [])  # with what they were found from
        self._set_aside: list[flicker.Place] = []
        context.listen(context.viewer.dims.events.point, self._on_frame_changed)
        context.refreshed.connect(self._refresh)
        context.leaving.connect(self._release)
        context.runner.busy_changed.connect(self._refresh)

    @property
    def _plan(self) -> BackgroundSubtraction:
        return BackgroundSubtraction(self._context.case)

    @property
    def mask(self) -> Layer | None:
        return self._plan.mask

    def _refresh(self) -> None:
        """Apply the sensitivity to the mask, and update the timeline and the event list."""
        mask = self.mask
        self.native.setVisible(mask is not None and mask.ndim == 3)
        if mask is None:
            self.review.stop()
            return
        if not self._plan.apply_sensitivity():
            self._status.show_message(
                f"“{mask.name}” was renamed, and so is kept as it is. Press Run for another."
            )
        if mask.ndim != 3:
            return
        review, times = mask.data.review, layers.volume(mask).times
        try:
            events = self._events(mask) if review.tracked == mask.data.state else None
        except ValueError as error:
            self._status.show_error(str(error))
            events = None
        if review.tracked != mask.data.state:
            self.runner.stop()
        self._timer.start()
        bands = {"events": [], "rejected": [], "unjudged": runs_of(review.unjudged)}
        decisions = self.review.decisions
        for event in events or ():
            band = "rejected" if decisions.of(event) == REJECTED else "events"
            bands[band].append(range(event.first, event.last + 1))
        self.timeline.show(review.activity.at(mask.data.threshold), times, **bands)
        notes = self.review.show(events, all_judged=not review.unjudged.any())
        notes += [describe_choices(review.settings)] if review.tracked else []
        if review.unjudged.any():
            notes.append(f"{messages.describe_unjudged(review.unjudged, times)}.")
        if events is not None and self._set_aside:
            notes.append(flicker.describe(self._set_aside))
        self.notes.setText(" ".join(notes))
        self._on_frame_changed()

    def _events(self, mask: Layer) -> list[Event]:
        """Return the events for the current tracks and limits, computing them on a change."""
        declared, found = EventOptions.declared(), mask.data.review.tracks
        typed = {name: declared[name].parsed(line.value) for name, line in self.limits.items()}
        if self._found[0] != (found, typed):
            times = layers.volume(mask).times
            kept, self._set_aside = flicker.set_aside(found, times)
            events = find_events(kept, times, EventOptions(**typed))
            self._found = (found, typed), events
        return self._found[1]

    def _track_again(self) -> None:
        """Update the tracks in the background, if the mask has changed since."""
        mask = self.mask
        if mask is None or self._context.runner.busy or layers.link(mask, "status") == "stopped":
            return
        if self.runner.busy:
            self._timer.start()
        elif mask.data.review.tracked != mask.data.state:
            self._track(mask, self.runner, self._refresh)

    def _release(self) -> None:
        self._timer.stop()
        self.runner.abandon()

    def _track(self, mask: Layer, runner: Runner, then: Callable[[], object]) -> None:
        """Update the tracks in `runner` if they are out of date, and then call `then`."""
        frames, review = copy.deepcopy(mask.data).prefetching(), mask.data.review

        def work(mailbox: Mailbox) -> None:
            def report(fraction: float) -> None:
                mailbox.check()
                if runner is not self.runner:
                    mailbox.post_progress(self._status.show_progress, fraction)

            if review.tracked != frames.state:
                review.track(frames, report)
                review.tracked = frames.state
            mailbox.post(then)

        runner.start(work)

    def _on_frame_changed(self) -> None:
        if not self.native.isHidden() and (mask := self.mask) is not None:
            frame = navigation.current_frame(self._context.viewer, mask)
            self.timeline.point_at(frame)
            self.review.point_at(frame)

    def _go(self, frame: int) -> None:
        if (mask := self.mask) is not None:
            navigation.go_to_frame(self._context.viewer, mask, frame)

    def follow(self, path: Path | None = None, kind: str = "objects") -> None:
        """Show the tracks. Given a `path`, also save the "objects" or "events" table there."""
        clip, mask = self._plan.image, layers.require(self.mask, "a foreground mask")
        times, case, decisions = (
            layers.volume(mask).times,
            self._context.case,
            self.review.decisions,
        )

        def show() -> None:
            review = mask.data.review
            kept, _ = flicker.set_aside(review.tracks, times)
            table = objects_table(kept, times, review.settings)
            tracks.show_tracks(self._context.viewer, clip, mask, table)
            if path is not None and kind == "objects":
                write_table(path, table)
            elif path is not None:
                events = self._events(mask)
                write_table(
                    path, reviewed_table(events, layers.volume(clip), decisions, review.unjudged)
                )
                case.unsaved.discard(REVIEW)
            saved = "" if path is None else f" Saved {path}."
            if review.unjudged.any():
                saved += f" {messages.describe_unjudged(review.unjudged, times)}."
            self._status.show_message(
                f"Followed {format_count(table['track'].nunique(), 'object')}.{saved}"
            )

        self._status.show_message("Following the objects…")
        self._release()
        self._track(mask, self._context.runner, partial(self._status.attempt, show))

    def save(self, mask: Layer) -> None:
        """Ask for a file name, and save the export that is selected."""
        saver, plan, kind = self._saver, self._plan, self.export.value
        volume = saving.volume_to_save(mask)
        if kind in ("objects", "events"):
            path = saver.ask_target(saving.proposed_path(volume, kind, ".csv"), "CSV (*.csv)")
            if path is not None:
                self.follow(path, kind)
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
