"""The buttons that save, load and copy a widget's settings."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QApplication, QWidget

from napari_ftnn.docks.dock import Dock
from napari_ftnn.parts import controls
from napari_ftnn.tasks.recipes import Recipe

_PATTERN = "Settings (*.json)"


class RecipeDock(Dock):
    """A widget whose controls amount to a `Recipe`."""

    tasks: tuple[str, ...]

    def recipe(self) -> Recipe:
        """What the controls say."""
        raise NotImplementedError

    def set_recipe(self, recipe: Recipe) -> None:
        raise NotImplementedError

    def save_settings(self, path: Path | None) -> None:
        if path is not None:
            self.recipe().save(path)
            self.say(f"Saved {path.name}.")

    def load_settings(self, path: Path | None) -> None:
        if path is not None:
            self.set_recipe(Recipe.load(path, self.tasks))
            self.say(f"Loaded {path.name}.")

    def recipe_buttons(self, python: Callable[[], str]) -> QWidget:
        """Save, Load and Copy as Python, which copies what `python` returns."""

        def copy() -> None:
            QApplication.clipboard().setText(python())
            self.say("Copied. Paste it into napari's console or a script.")

        self.save_button = self.button(
            "Save settings…",
            "Save these settings as a file, which the command line takes too.",
            lambda: self.save_settings(self.ask_path("Save settings", _PATTERN, "settings.json")),
        )
        self.load_button = self.button(
            "Load…",
            "Set the controls from a settings file.",
            lambda: self.load_settings(self.ask_path("Load settings", _PATTERN)),
        )
        self.copy_button = self.button(
            "Copy as Python", "Copy the call that repeats the last run.", copy
        )
        return controls.row(self.save_button, self.load_button, self.copy_button)
