"""The Rank tab: singular values and truncated multi-rank under each transform."""

import numpy as np
from napari.viewer import Viewer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QPushButton, QTableWidgetItem, QVBoxLayout, QWidget

from napari_ftnn._gui.controls.plots import COLOURS, Plot
from napari_ftnn._gui.docks.compare.table import plain_table, set_headings
from napari_ftnn._lowrank.rank_profile import DECADES, TRANSFORMS, TRUNCATIONS, RankProfile


class RankTab(QWidget):
    """A table and a histogram of the reference's singular values, as in the paper."""

    def __init__(self, viewer: Viewer, measure_button: QPushButton) -> None:
        super().__init__()
        self.table = plain_table(
            "How many singular values exceed ε in a transformed slice, for data in [0, 1]. "
            "Lower suits low-rank methods better.",
            112,
        )
        set_headings(self.table, ["Mean rank", *(f"ε = {e}" for e in TRUNCATIONS)], 70)
        self.plot = Plot(
            viewer,
            "The fraction of the singular values in each decade.",
            "log₁₀ of the singular value",
            "fraction",
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        for widget in (self.table, self.plot, measure_button):
            layout.addWidget(widget)
        layout.addStretch()

    def show_profiles(self, profiles: dict[str, RankProfile]) -> None:
        """Fill the table and the histogram from each transform's profile."""
        self.table.setRowCount(len(profiles))
        for row, (transform, profile) in enumerate(profiles.items()):
            name = QTableWidgetItem(TRANSFORMS[transform])
            name.setForeground(QColor(COLOURS[row]))
            self.table.setItem(row, 0, name)
            for column, rank in enumerate(profile.mean_ranks, 1):
                self.table.setItem(row, column, QTableWidgetItem(f"{rank:.1f}"))
        centres = np.append(DECADES, DECADES[-1] + 1) - 0.5
        self.plot.draw({row: (centres, p.fractions) for row, p in enumerate(profiles.values())})
