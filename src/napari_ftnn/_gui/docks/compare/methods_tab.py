"""The Methods tab: which methods, framelets and levels to run in turn."""

import itertools
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QGridLayout, QPushButton, QVBoxLayout, QWidget

from napari_ftnn._engine.task import Task
from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.state import layers, masks
from napari_ftnn._run_config import RunConfig
from napari_ftnn._tasks import COMPLETE, IMPULSE, RPCA
from napari_ftnn.tensor._framelets import FRAMELET, LEVELS

# For each job that can be compared, the task that runs each of its methods.
_JOBS: dict[str, dict[str, Task[Any]]] = {
    COMPLETE.name: dict.fromkeys(COMPLETE.methods, COMPLETE),
    RPCA.name: dict.fromkeys(IMPULSE.methods, IMPULSE) | dict.fromkeys(RPCA.methods, RPCA),
}


def _check_boxes(tasks: dict[str, Task[Any]]) -> dict[str, tuple[str, str]]:
    """Return each method's label, without any remark in brackets, and its tooltip."""
    methods = {name: task.methods[name] for name, task in tasks.items()}
    return {name: (m.label.split(" (")[0], m.summary) for name, m in methods.items()}


class CheckBoxGrid(QWidget):
    """A grid of check boxes. `entries` maps each key to a label and a tooltip."""

    def __init__(
        self, entries: dict[Any, tuple[str, str]], columns: int, ticked: list[Any]
    ) -> None:
        super().__init__()
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        self.boxes: dict[Any, CheckBox] = {}
        for index, (key, (label, tip)) in enumerate(entries.items()):
            self.boxes[key] = controls.checkbox(label, tip, key in ticked)
            grid.addWidget(self.boxes[key].native, *divmod(index, columns))

    def ticked(self) -> list[Any]:
        return [key for key, box in self.boxes.items() if box.value]


class MethodsTab(QWidget):
    """The controls that choose which methods to compare on a damaged image."""

    def __init__(self, context: Context, run_button: QPushButton) -> None:
        super().__init__()
        self.image = context.layer_choice(
            "image", "Damaged", "The image that each method repairs.", layers.is_image
        )
        self.task = controls.Choice(
            "Job",
            "Fill in missing voxels, or remove impulse noise.",
            {COMPLETE.name: "complete", RPCA.name: "remove impulses (RPCA)"},
        )
        context.bind(self.task, "compared_job")
        self.mask = context.layer_choice(
            "mask", "Mask", "Where voxels are missing.", masks.is_region, "NaNs only"
        )
        self.methods = {
            job: CheckBoxGrid(_check_boxes(tasks), 3, ["ftnn+", "ftnn"])
            for job, tasks in _JOBS.items()
        }
        self.framelets = CheckBoxGrid(
            {name: (name, FRAMELET.help) for name in FRAMELET.choices}, 3, [FRAMELET.default]
        )
        self.levels = CheckBoxGrid(
            {n: (str(n), LEVELS.help) for n in range(1, int(LEVELS.high) + 1)}, 5, [LEVELS.default]
        )
        self._form = controls.Form(self.image, self.task, self.mask)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 4, 0, 0)
        sweep = controls.note("F-TNN runs once for each framelet and number of levels:")
        for widget in (
            self._form.native,
            *self.methods.values(),
            sweep,
            self.framelets,
            self.levels,
            run_button,
        ):
            layout.addWidget(widget)
        layout.addStretch()
        context.refreshed.connect(self._show_methods)

    def _show_methods(self) -> None:
        self.mask.visible = self.task.value == COMPLETE.name
        for task, ticks in self.methods.items():
            ticks.setVisible(task == self.task.value)

    def configs(self, shared: dict[str, Any]) -> dict[str, RunConfig]:
        """Return the configuration of each ticked run, keyed by the name of its layer."""
        configs = {}
        sweep = list(itertools.product(self.framelets.ticked(), self.levels.ticked()))
        for method in self.methods[self.task.value].ticked():
            task = _JOBS[self.task.value][method]
            named = {"method": method} if len(task.methods) > 1 else {}
            if "framelet" not in task.methods[method].options.declared():
                configs[method] = RunConfig(task.name, shared | named)
            elif not sweep:
                raise ValueError("Tick at least one framelet and one level for F-TNN.")
            else:
                for framelet, levels in sweep:
                    own = named | {"framelet": framelet, "levels": levels}
                    configs[f"{method} {framelet} {levels}"] = RunConfig(task.name, shared | own)
        if not configs:
            raise ValueError("Tick at least one method.")
        return configs
