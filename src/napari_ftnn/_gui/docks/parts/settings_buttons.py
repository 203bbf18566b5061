"""The buttons that save, load and copy a widget's settings."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QApplication

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.dialogs import ask_path
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._run_config import RunConfig

_PATTERN = "Settings (*.json)"


class SettingsButtons:
    """The Save settings, Load and Copy as Python buttons.

    `current` returns the controls' configuration, `take` sets the controls from one, and `python`
    returns the code that repeats the last run. A loaded file must be for one of `tasks`.
    """

    def __init__(
        self,
        context: Context,
        tasks: tuple[str, ...],
        current: Callable[[], RunConfig],
        take: Callable[[RunConfig], None],
        python: Callable[[], str],
    ) -> None:
        self._status, self._tasks, owner = context.status, tasks, context.owner
        self.current, self._take, self._python = current, take, python
        self.save_button = context.button(
            "Save settings…",
            "Save these settings as a file, which the command line takes too.",
            lambda: self.save(ask_path(owner, "Save settings", _PATTERN, "settings.json")),
        )
        self.load_button = context.button(
            "Load…",
            "Set the controls from a settings file.",
            lambda: self.load(ask_path(owner, "Load settings", _PATTERN)),
        )
        self.copy_button = context.button(
            "Copy as Python", "Copy the call that repeats the last run.", self._copy
        )
        self.native = controls.row(self.save_button, self.load_button, self.copy_button)

    def save(self, path: Path | None) -> None:
        if path is not None:
            self.current().save(path)
            self._status.show_message(f"Saved {path.name}.")

    def load(self, path: Path | None) -> None:
        if path is not None:
            self._take(RunConfig.load(path, self._tasks))
            self._status.show_message(f"Loaded {path.name}.")

    def _copy(self) -> None:
        QApplication.clipboard().setText(self._python())
        self._status.show_message("Copied. Paste it into napari's console or a script.")
