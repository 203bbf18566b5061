"""What the parts of a dock have in common: the viewer, the current case, the status and runners."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from napari.layers import Layer
from napari.viewer import Viewer
from psygnal import Signal, SignalInstance
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QPushButton, QWidget

from napari_ftnn._engine.task import Task
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.runner import Runner
from napari_ftnn._gui.controls.status import Status
from napari_ftnn._gui.docks.gl_context import keep_current
from napari_ftnn._gui.state.anatomical_view import AnatomicalView
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.cases import Cases
from napari_ftnn._gui.state.side_by_side import ComparisonView

_SETTLE_MILLISECONDS = 60


class Context:
    """The link between a dock's parts and the viewer.

    Parts subscribe to events through `listen`, so that closing the dock disconnects them all.
    """

    refreshed = Signal()  # the controls now show the case, which has changed
    leaving = Signal()  # the case is about to go off the screen, or the dock to close
    closed = Signal()

    def __init__(self, viewer: Viewer, owner: QWidget) -> None:
        # napari hands plugins a proxy, through which no layer is identical to itself.
        self.viewer: Viewer = getattr(viewer, "__wrapped__", viewer)
        self.owner, self.view, self.cases = (
            owner,
            ComparisonView.of(self.viewer),
            Cases.of(self.viewer),
        )
        self.anatomy = AnatomicalView.of(self.viewer)
        # The task that Run would start, if the dock has that button.
        self.task: Callable[[], Task[Any] | None] = lambda: None
        keep_current(self.viewer)
        self.runner = Runner(owner)
        self.status = Status(self.runner)
        self._runners = [self.runner]
        self._idle_only: list[QWidget] = []
        self._bindings: list[Callable[[], None]] = []
        self._subscriptions: list[tuple[Any, Callable[..., None]]] = []
        self._question = ""
        self._camera_timer = self.timer(_SETTLE_MILLISECONDS, self.view.reset_camera)
        self.stop_button = self.button("Stop", "Stop and keep the result so far.", self.runner.stop)
        self.stop_button.setEnabled(False)
        self.runner.busy_changed.connect(self._on_busy)
        self.cases.docks += 1
        self.listen(self.cases.changed, self.refresh)
        self.listen(self.cases.leaving, self._on_leaving)
        self.listen(self.cases.entered, self._on_entered)

    @property
    def case(self) -> Case:
        return self.cases.current

    def button(
        self, text: str, tip: str, action: Callable[[], object], *, idle_only: bool = False
    ) -> QPushButton:
        """Return a button that shows its errors in the status. `idle_only` disables it in a job."""
        made = controls.button(text, tip, partial(self.status.attempt, action))
        if idle_only:
            self._idle_only.append(made)
        return made

    def side_runner(self) -> Runner:
        """Return a new runner, for small jobs that run beside the main one."""
        self._runners.append(runner := Runner(self.owner))
        self.status.report_on(runner)
        return runner

    def timer(self, milliseconds: int, action: Callable[[], object]) -> QTimer:
        """Return a single-shot timer that calls `action`. It is not started."""
        return QTimer(self.owner, singleShot=True, interval=milliseconds, timeout=action)

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect `callback` to an event, after napari's own handlers, while the dock is open."""
        self._subscriptions.append((emitter, callback))
        _connect(emitter, callback)

    def bind(self, control: Any, key: str, carried: bool = False) -> Any:
        """Link a control both ways to the case's value for `key`, and return the control.

        A `carried` value passes on to the next case.
        """
        default = control.value

        def show() -> None:
            known = hasattr(self.case, key)
            value = getattr(self.case, key) if known else self.case.chosen.get(key, default)
            if control.value != value:
                with control.changed.blocked():
                    control.value = value

        self._bindings.append(show)
        show()
        control.changed.connect(lambda value: self.case.choose(key, value, carried=carried))
        return control

    def layer_choice(
        self, key: str, label: str, tip: str, accepts: Callable[[Layer], bool], none: str = "none"
    ) -> controls.Choice:
        """Return a list of the layers that `accepts` allows, linked to the case's `key`.

        The case's own layers come first. The others are listed with the name of their case.
        """

        def listing(_: object) -> list[tuple[str, Layer]]:
            owners = {x: self.cases.case_of(x) for x in self.viewer.layers if accepts(x)}
            own = [(x.name, x) for x, case in owners.items() if case is self.case]
            others = {x: case for x, case in owners.items() if case is not self.case}
            return own + [(f"{x.name} (of {c.name if c else '?'})", x) for x, c in others.items()]

        def show() -> None:
            with control.changed.blocked():
                control.reset_choices()
                value = getattr(self.case, key)
                control.value = value if value in control.choices else None

        def choose(layer: Layer | None) -> None:
            if key in ("image", "undamaged_image", "whole_clip"):  # an image selects its case
                self.cases.enter(self.cases.case_of(layer) or self.case)
            self.case.choose(key, layer)

        control = controls.Choice(label, tip, listing, nullable=True)
        control.null_string = none
        self._bindings.append(show)
        show()
        control.changed.connect(choose)
        return control

    def refresh(self) -> None:
        """Update all linked controls from the current case, and emit `refreshed`."""
        for show in self._bindings:
            show()
        self.anatomy.follow(self.case.image)
        before, self._question = self._question, self.cases.question
        if self._question != before and not self.runner.busy:
            self.status.show_message(self._question)
        self.refreshed.emit()

    def side_by_side(self, shown: list[Layer], scores: Mapping[Layer, Mapping[str, float]]) -> None:
        """Show layers in a grid, each captioned with its scores."""
        self.view.side_by_side(shown, id(self))
        self.view.show_scores(scores)
        self._camera_timer.start()

    def restore_view(self) -> None:
        """Undo a side-by-side or flicker view, if there is one."""
        if self.view.holder is not None:
            self.view.restore()
            self._camera_timer.start()

    def close(self) -> None:
        """Abandon all jobs, disconnect from the viewer, and restore the view."""
        self.leaving.emit()
        self.closed.emit()
        self.cases.docks -= 1
        for runner in self._runners:
            runner.abandon()
        for emitter, callback in self._subscriptions:
            emitter.disconnect(callback)
        if self.view.holder == id(self):
            self.view.restore()

    def reopen(self) -> None:
        """Reconnect to the viewer after `close`."""
        self.cases.docks += 1
        for emitter, callback in self._subscriptions:
            _connect(emitter, callback)
        self.refresh()

    def _on_leaving(self) -> None:
        self.leaving.emit()

    def _on_entered(self) -> None:
        if not self.runner.busy:
            self.status.clear_warnings()
            self.status.show_message("")
            self._question = ""

    def _on_busy(self, busy: bool) -> None:
        for button in self._idle_only:
            button.setEnabled(not busy)
        self.stop_button.setEnabled(busy)


def _connect(emitter: Any, callback: Callable[..., None]) -> None:
    if isinstance(emitter, SignalInstance):
        emitter.connect(callback)
    else:
        emitter.connect(callback, position="last")
