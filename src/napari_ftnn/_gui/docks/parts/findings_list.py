"""The Restore dock's list of findings. A click goes to one, and unticking it rejects it."""

from functools import partial

from napari.layers import Labels
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.state import layers, navigation
from napari_ftnn._gui.state.findings import Findings
from napari_ftnn._gui.state.restoration import DAMAGE, Restoration

_HEIGHT = 96
_OPACITY = 0.2  # of the damage layer, under which the repair of a whole slice must still show
_MOST_LISTED = 2000  # more would only slow the window; the damage layer shows them all
_TIP = "The damage that was found. Click one to go to it. Untick it to keep the original there."
_EDITED = "The damage layer is now the mask. Press Run to repair only what it marks."


class FindingsList:
    """Shows the case's findings. An edit of the damage layer makes it the next run's mask."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._shown: Findings | None = None
        self._watched: Labels | None = None
        self.native = self.lines = controls.with_tip(QListWidget(), _TIP)
        self.lines.setFixedHeight(_HEIGHT)
        self.lines.setStyleSheet("QListWidget::item { margin: 0; padding: 0; border: 0; }")
        self.lines.currentRowChanged.connect(self._go_to)
        self.lines.itemClicked.connect(lambda item: self._go_to(self.lines.row(item)))
        self.lines.itemChanged.connect(
            lambda item: context.status.attempt(partial(self._on_ticked, item))
        )
        context.refreshed.connect(self._refresh)
        context.closed.connect(partial(self._watch, None))

    @property
    def layer(self) -> Labels | None:
        """Return the newest damage layer of the case's image, or None."""
        return self._context.case.results(Restoration.group, holding=DAMAGE).get(DAMAGE)

    def _refresh(self) -> None:
        self._watch(self.layer)
        findings = None if self.layer is None else self._context.case.findings
        self.lines.setVisible(findings is not None and bool(findings.rows))
        if findings is self._shown:
            return
        self._shown = findings
        self.lines.blockSignals(True)
        self.lines.clear()
        if findings is not None:
            for index in range(min(len(findings.rows), _MOST_LISTED)):
                item = QListWidgetItem(findings.label(index), self.lines)
                is_rejected = index in findings.rejected
                item.setCheckState(
                    Qt.CheckState.Unchecked if is_rejected else Qt.CheckState.Checked
                )
        self.lines.blockSignals(False)

    def _watch(self, layer: Labels | None) -> None:
        if layer is self._watched:
            return
        if self._watched is not None:
            self._watched.events.paint.disconnect(self._on_edited)
        self._watched = layer
        if layer is not None:
            layer.opacity = min(layer.opacity, _OPACITY)
            layer.events.paint.connect(self._on_edited)

    def _go_to(self, row: int) -> None:
        image = self._context.case.image
        if self._shown is not None and image is not None and row >= 0:
            navigation.go_to(self._context.viewer, image, self._shown.voxel(row))

    def _on_ticked(self, item: QListWidgetItem) -> None:
        if (findings := self._shown) is None:
            return
        index, layer = self.lines.row(item), layers.require(self.layer, "a damage")
        if item.checkState() == Qt.CheckState.Unchecked:
            findings.reject(index, layer)
        elif index in findings.rejected:
            findings.accept(index, layer)

    def _on_edited(self) -> None:
        case = self._context.case
        if case.known_damage is not self._watched or case.find_damage:
            case.update({"known_damage": self._watched, "find_damage": False})
        if not self._context.runner.busy:
            self._context.status.show_message(_EDITED)
