"""The table of layers and their scores."""

import math
from typing import Any

from napari.layers import Layer
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from napari_ftnn._gui.controls.controls import with_tip
from napari_ftnn._gui.controls.plots import COLOURS
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.state import layers
from napari_ftnn._io.table import Cell
from napari_ftnn.metrics._scores import IMAGE_METRICS, MASK_METRICS, Scores

CSV_HEADINGS = {"precision": "Precision", "f_measure": "F-measure", "seconds": "Seconds"}
HEADINGS = {
    "psnr": "PSNR",
    "ssim": "SSIM",
    "fsim": "FSIM",
    "precision": "Prec.",
    "recall": "Recall",
    "f_measure": "F",
    "seconds": "Secs",
}
_ID = Qt.ItemDataRole.UserRole


class _Number(QTableWidgetItem):
    """A cell that sorts by its value."""

    def __init__(self, value: float | None, digits: int) -> None:
        super().__init__("" if value is None else f"{value:.{digits}f}")
        self.setData(_ID, -math.inf if value is None else value)
        self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def __lt__(self, other: Any) -> bool:
        return bool(self.data(_ID) < other.data(_ID))


def plain_table(tip: str, height: int) -> QTableWidget:
    """Return a read-only table, `height` pixels high."""
    table = with_tip(QTableWidget(), tip)
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setTextElideMode(Qt.TextElideMode.ElideLeft)
    table.setWordWrap(False)
    table.setStyleSheet(
        "QTableWidget, QHeaderView { font-size: 11px; } QHeaderView::section { padding: 1px; }"
    )
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(20)
    table.setFixedHeight(height)
    return table


def set_headings(table: QTableWidget, headings: list[str], width: int) -> None:
    """Set the table's columns, `width` pixels each. The first takes the spare width."""
    table.setColumnCount(len(headings))
    table.setHorizontalHeaderLabels(headings)
    header = table.horizontalHeader()
    header.setMinimumSectionSize(30)
    header.setDefaultSectionSize(width)
    header.setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
    header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)


class ScoreTable(QWidget):
    """A sortable table with one row for each layer that can be compared with the reference."""

    ticks_changed = Signal()

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self.reference: Layer | None = None
        self.scores: dict[str | None, Scores] = {}
        self._ticks: dict[str | None, bool] = {}
        self.view = plain_table("Tick the layers to compare. Click a heading to sort.", 150)
        self.view.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.DescendingOrder)
        self.view.itemChanged.connect(self._on_item_changed)
        QVBoxLayout(self).addWidget(self.view)
        self.layout().setContentsMargins(0, 0, 0, 0)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*(MASK_METRICS if layers.is_labels(self.reference) else IMAGE_METRICS), "seconds")

    def candidates(self) -> list[Layer]:
        """Return the layers of the reference's type and shape that can be ranked together."""
        if self.reference is None:
            return []
        shape, labels = layers.full_data(self.reference).shape, layers.is_labels(self.reference)
        return [
            layer
            for layer in self._context.viewer.layers
            if layer is not self.reference
            and (layers.is_labels(layer) if labels else layers.is_image(layer))
            and layers.full_data(layer).shape == shape
            and not layers.link(layer, "measure")
            and layers.link(layer, "role") != "wipe"
            and self._is_comparable(layer)
        ]

    def _is_comparable(self, layer: Layer) -> bool:
        """Return False for a result of another case, or of a different damage."""
        case = self._context.case
        if layers.link(layer, "role") is None:
            return True
        same_damage = layers.link(layer, "damage") == layers.link(case.image, "damage")
        return layer in case.layers and same_damage

    def _is_ticked_at_first(self, layer: Layer) -> bool:
        """Return False for guides and for other cases' files, which may be unrelated."""
        own = layer in self._context.case.layers
        unused = not any(x is layer for x in self._context.case.guides)
        return unused and (own or not layers.is_from_file(layer))

    def ticked(self) -> list[Layer]:
        """Return the layers whose rows are ticked."""
        ticks = {x: self._ticks.get(layers.layer_id(x)) for x in self.candidates()}
        return [
            x
            for x, tick in ticks.items()
            if (self._is_ticked_at_first(x) if tick is None else tick)
        ]

    def highlighted(self) -> list[Layer]:
        """Return the layers of the selected rows."""
        ids = {item.data(_ID) for item in self.view.selectedItems() if item.column() == 0}
        return [layer for layer in self.candidates() if layers.layer_id(layer) in ids]

    def colour(self, layer: Layer) -> int:
        """Return the index of the layer's plot colour. The reference has index 0."""
        return [self.reference, *self.candidates()].index(layer)

    def rebuild(self) -> None:
        """Fill the table again from the viewer's layers and the known scores."""
        view = self.view
        view.blockSignals(True)
        view.setSortingEnabled(False)
        view.setRowCount(0)
        set_headings(view, ["Layer", *(HEADINGS[name] for name in self.columns)], 44)
        ticked = self.ticked()
        for row, layer in enumerate(self.candidates()):
            view.insertRow(row)
            name = QTableWidgetItem(layer.name)
            name.setData(_ID, layers.layer_id(layer))
            name.setForeground(QColor(COLOURS[self.colour(layer) % len(COLOURS)]))
            name.setCheckState(
                Qt.CheckState.Checked if layer in ticked else Qt.CheckState.Unchecked
            )
            view.setItem(row, 0, with_tip(name, layer.name))
            for column, (key, value) in enumerate(self._values(layer).items(), 1):
                view.setItem(row, column, _Number(value, {"psnr": 2, "seconds": 1}.get(key, 3)))
        view.setSortingEnabled(True)
        view.blockSignals(False)

    def rows(self) -> list[list[Cell]]:
        """Return the rows that have scores, in the order shown."""
        by_id = {layers.layer_id(layer): layer for layer in self.candidates()}
        ids = (self.view.item(row, 0).data(_ID) for row in range(self.view.rowCount()))
        return [[by_id[i].name, *self._values(by_id[i]).values()] for i in ids if i in self.scores]

    def _values(self, layer: Layer) -> dict[str, float | None]:
        known = self.scores.get(layers.layer_id(layer), Scores({})).overall
        return {name: known.get(name) for name in self.columns} | {
            "seconds": layers.link(layer, "seconds")
        }

    def _on_item_changed(self, item: QTableWidgetItem) -> None:
        self._ticks[item.data(_ID)] = item.checkState() == Qt.CheckState.Checked
        self.ticks_changed.emit()
