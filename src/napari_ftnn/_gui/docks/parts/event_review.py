"""Reviewing a clip's events: their list, and buttons to play, keep, reject and save each."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_ftnn._background.events import Event, as_table
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.event_list import EventList
from napari_ftnn._gui.controls.player import Player
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.save_button import Saver
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, navigation, saving
from napari_ftnn._gui.state.decisions import KEPT, REJECTED, UNREVIEWED, Decisions
from napari_ftnn._imaging.masks import runs_of
from napari_ftnn._io.excerpts import frame_times, with_margin, write_excerpt
from napari_ftnn._io.video.recording_time import format_time_of_day, time_of_day
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Array

REVIEW = "the review of the events"  # as unsaved work
_VIDEOS = (".mp4", ".mov", ".mkv")


class EventReview:
    """The list of events, and the buttons that act on the highlighted one."""

    def __init__(self, context: Context, saver: Saver) -> None:
        self._context, self._saver = context, saver
        self.list = EventList(self._go_to_event)
        self.player = Player(context.owner, self._go, self._on_played)
        self._playing: Event | None = None
        button, again = context.button, "Press again to take that back."
        self.play_button = button("Play", "Play this event, with a moment either side.", self.play)
        self.keep_button = button(
            "Keep", f"Mark this event as kept. {again}", partial(self.decide, KEPT)
        )
        self.reject_button = button(
            "Reject", f"Mark this event as a false alarm. {again}", partial(self.decide, REJECTED)
        )
        self.save_button = button(
            "Save clip…", "Save this event as a video, with its sound.", self.save, idle_only=True
        )
        self.buttons = controls.row(
            self.play_button, self.keep_button, self.reject_button, self.save_button
        )
        context.leaving.connect(self.stop)

    @property
    def _clip(self) -> Layer:
        return layers.require(self._context.case.image)

    @property
    def decisions(self) -> Decisions:
        """Return the decisions on the current clip. They outlast a new run."""
        case, count = self._context.case, layers.grid_shape(self._clip)[0]
        known = case.decisions.get(key := layers.layer_id(self._clip))
        if known is None or len(known) != count:
            known = case.decisions[key] = Decisions(count)
        return known

    def show(self, events: Sequence[Event] | None, *, all_judged: bool) -> list[str]:
        """List `events`, which is None while they are not known. Return any notes on them."""
        if self._playing not in (events or ()):
            self.stop()
        if not events:
            none = "No events." if all_judged else "No events in the frames that could be judged."
            self.list.show((), ["The events are not known yet." if events is None else none], ())
            return []
        clip, decisions, lines = layers.volume(self._clip), self.decisions, []
        decided, times = list(map(decisions.of, events)), clip.times
        for number, (event, decision) in enumerate(zip(events, decided, strict=True), 1):
            moment = time_of_day(clip, event.first)
            line = f"{number}.  {event.described(times)}"
            line += "" if moment is None else f", at {moment:%H:%M:%S}"
            lines.append(line if decision == UNREVIEWED else f"{line}, {decision}")
        self.list.show(events, lines, [decision == REJECTED for decision in decided])
        notes = [
            f"Event {number} now holds more than was rejected: review it again."
            for number, event in enumerate(events, 1)
            if decisions.has_outgrown_rejection(event)
        ]
        if (start := time_of_day(clip, 0)) is not None:
            notes.append(f"By its file, the clip starts at {format_time_of_day(start)}.")
        return notes

    def point_at(self, frame: int) -> None:
        """Highlight the event at `frame`, or the one that plays. Moving the slider stops that."""
        if frame != self.player.frame:
            self.stop()
        self.list.point_at(frame if self._playing is None else self._playing.peak_frame)
        event = self.list.current
        decision = None if event is None else self.decisions.of(event)
        self.keep_button.setText("Undo keep" if decision == KEPT else "Keep")
        self.reject_button.setText("Undo reject" if decision == REJECTED else "Reject")

    def _chosen(self) -> Event:
        if (event := self.list.current) is None:
            has_events = bool(self.list.events)
            raise ValueError("Choose an event in the list." if has_events else "There is no event.")
        return event

    def _go(self, frame: int) -> None:
        navigation.go_to_frame(self._context.viewer, self._clip, frame)

    def _go_to_event(self, frame: int) -> None:
        self.stop()
        self._go(frame)
        self.point_at(frame)

    def play(self) -> None:
        """Play the highlighted event. If it is playing, stop, and stay within it."""
        event, frame = self._chosen(), self.player.frame
        if self.player.is_playing:
            self._go_to_event(frame if event.first <= frame <= event.last else event.peak_frame)
            return
        clip, self._playing = layers.volume(self._clip), event
        self.play_button.setText("Pause")
        self.player.play(with_margin(clip, event.first, event.last), frame_times(clip))

    def _on_played(self) -> None:
        if self._playing is not None:
            self._go_to_event(self._playing.peak_frame)

    def stop(self) -> None:
        """Stop any playing, at the current frame."""
        self.player.stop()
        self._playing = None
        self.play_button.setText("Play")

    def decide(self, decision: str) -> None:
        """Keep or reject the highlighted event, or take that back if it is so already."""
        event, decisions, case = self._chosen(), self.decisions, self._context.case
        is_repeat = decisions.of(event) == decision
        decisions.decide(event, UNREVIEWED if is_repeat else decision, self.list.events)
        case.unsaved.add(REVIEW)
        case.changed.emit()

    def save(self) -> None:
        """Ask for a file name, and write the highlighted event as a video in a worker."""
        event, status = self._chosen(), self._context.status
        clip, first, last = self._untrimmed(event)
        role = f"event_{self.list.events.index(event) + 1:03}"
        file_types = f"Videos ({' '.join(f'*{suffix}' for suffix in _VIDEOS)})"
        known = layers.source_path(self._clip)
        path = self._saver.ask_target(saving.proposed_path(clip, role, ".mp4"), file_types)
        if path is None:
            return
        if path.suffix.lower() not in _VIDEOS:
            raise ValueError(f"A clip is saved as {', '.join(_VIDEOS)}, not as {path.name}.")

        def write(mailbox: Mailbox) -> None:
            def report(fraction: float) -> None:
                mailbox.check()
                mailbox.post_progress(status.show_progress, fraction)

            write_excerpt(path, clip, Path(known) if known else None, first, last, report)
            mailbox.post(status.show_message, f"Saved {path}.")

        status.show_message(f"Saving {path.name}…")
        self._context.runner.start(write)

    def _untrimmed(self, event: Event) -> tuple[Volume, int, int]:
        """Return the clip as it was before any trimming, and the event's first and last frame."""
        clip = layers.volume(self._clip)
        source = layers.made_from(self._context.case.layers, self._clip, ("trimmed",))
        whole = layers.volume(layers.require(source))
        if clip.times is None or whole.times is None:
            return clip, event.first, event.last
        first, last = np.searchsorted(whole.times, clip.times[[event.first, event.last]])
        return whole, int(first), int(min(last, whole.shape[0] - 1))


def reviewed_table(events: list[Event], clip: Volume, decisions: Decisions, unjudged: Array) -> Any:
    """Return a DataFrame of the events and of the stretches of `unjudged` frames.

    Each row has any time of day, and the decision on it.
    """
    verdicts = list(map(decisions.of, events))
    stretches = [Event(run[0], run[-1], 0, 0.0, run[0]) for run in runs_of(unjudged)]
    events = [*events, *stretches]
    table = as_table(events, clip.times)
    if time_of_day(clip, 0) is not None:
        moments = (time_of_day(clip, event.first) for event in events)
        table["time_of_day"] = [moment and moment.isoformat() for moment in moments]
    table["review"] = verdicts + ["unjudged"] * len(stretches)
    return table
