"""Dialogs that ask for a file, for the file patterns of a study, or for confirmation."""

from collections.abc import Callable, Mapping
from pathlib import Path

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QMessageBox, QVBoxLayout, QWidget

from napari_ftnn._gui.controls import controls
from napari_ftnn._utils.errors import error_message

_DIALOG_WIDTH = 560


def ask_path(parent: QWidget, caption: str, pattern: str, suggestion: object = None) -> Path | None:
    """Ask for a file to save (given a `suggestion`) or to open. Return None if cancelled."""
    if suggestion is None:
        name, _ = QFileDialog.getOpenFileName(parent, caption, "", pattern)
    else:
        name, _ = QFileDialog.getSaveFileName(parent, caption, str(suggestion), pattern)
    return Path(name) if name else None


def may_discard(parent: QWidget, text: str) -> bool:
    """Ask whether unsaved work may be discarded, and return the answer."""
    buttons = QMessageBox.StandardButton
    offered = buttons.Discard | buttons.Cancel
    answer = QMessageBox.question(parent, "Unsaved work", text, offered, buttons.Cancel)
    return answer in (buttons.Discard, buttons.Yes)


class PatternDialog(QDialog):
    """A dialog with one file pattern for each kind of input in a study.

    Open calls `take` with the patterns. If that raises, the dialog shows the error and stays open.
    """

    def __init__(
        self,
        parent: QWidget,
        introduction: str,
        examples: Mapping[str, str],
        take: Callable[[dict[str, str]], None],
        *,
        clips: bool = False,
    ) -> None:
        super().__init__(parent, windowTitle="Open a study", minimumWidth=_DIALOG_WIDTH)
        self._take, self.error_label = take, controls.note()
        self.examples, labels = examples, {"images": "Clips"} if clips else {}
        self.lines = {
            name: controls.line_edit(labels.get(name, name.capitalize()), introduction, example)
            for name, example in examples.items()
        }
        self._form = controls.Form(*self.lines.values())
        folder = controls.button("Choose a folder…", "A folder of clips.", self._choose_folder)
        kinds = QDialogButtonBox.StandardButton
        buttons = controls.with_tip(QDialogButtonBox(kinds.Open | kinds.Cancel), introduction)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        folder.setAutoDefault(False)
        last = controls.row(folder, buttons) if clips else buttons
        whole = controls.column(controls.note(introduction), self._form, self.error_label, last)
        QVBoxLayout(self).addWidget(whole)

    def _choose_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "A folder of clips"):
            next(iter(self.lines.values())).value = folder

    def accept(self) -> None:
        try:
            self._take({name: line.value.strip() for name, line in self.lines.items()})
        except (ValueError, OSError) as error:
            self.error_label.setText(error_message(error))
        else:
            self.error_label.setText("")
            super().accept()
