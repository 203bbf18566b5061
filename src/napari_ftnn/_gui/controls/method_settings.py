"""The settings under Advanced: the method's options, the axes, memory and threads."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from napari_ftnn._engine.resources import THREADS
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.controls import controls
from napari_ftnn._utils.options import Option

_AXES = {
    "axis": Option(
        int, "Slice axis", "The axis that runs through slices or time, from 0.", low=-32, high=32
    ),
    "channel_axis": Option(
        int, "Channel axis", "The axis of the channels, if the layer is not RGB.", low=-32, high=32
    ),
}


class MethodSettings:
    """One form for each method, and the settings that all methods have.

    `bind(control, key, carried)` links a control to the case. A carried value passes to the next
    case.
    """

    def __init__(self, bind: Callable[[Any, str, bool], object]) -> None:
        self._bind = bind
        self.shared = controls.OptionsForm(_AXES | {"threads": THREADS})
        self.memory = controls.line_edit(
            "Memory budget",
            "The most memory to use, such as 4 GB. Larger jobs are solved in tiles.",
            "half of what is free",
        )
        self.store = controls.line_edit(
            "Stream to Zarr",
            "A new folder, such as result.zarr, for results too large for memory. "
            "Running again with the same folder resumes.",
            "keep in memory",
        )
        self.shared.extend([self.memory, self.store])
        for name, control in (*self.shared.controls.items(), ("out", self.store)):
            bind(control, name, name == "threads")
        bind(self.memory, "max_memory", True)
        self.native = controls.column(self.shared)
        self._forms: dict[tuple[str, str], controls.OptionsForm] = {}

    def select(self, task: Task[Any], method: str, elsewhere: Collection[str]) -> None:
        """Show a method's options, except those that have a control `elsewhere`."""
        if (key := (task.name, method)) not in self._forms:
            declared = task.methods[method].options.declared()
            form = controls.OptionsForm({n: o for n, o in declared.items() if n not in elsewhere})
            for name, control in form.controls.items():
                self._bind(control, f"{task.name} {method} {name}", True)
            self.native.layout().insertWidget(0, form.native)
            self._forms[key] = form
        self.form = self._forms[key]
        for form in self._forms.values():
            form.visible = form is self.form

    def values(self) -> dict[str, Any]:
        """Return the method's validated options, and any axis that the user has set."""
        axes = {name: v for name, v in self.shared.values(_AXES).items() if v is not None}
        return self.form.values() | axes

    def set_values(self, settings: Mapping[str, Any]) -> None:
        """Set the method's options and the axes, resetting those not in `settings`."""
        self.form.set_values(settings)
        for name in _AXES:
            self.shared.set_value(name, settings.get(name))

    def resources(self) -> dict[str, Any]:
        """Return the arguments `max_memory`, `out` and `threads`."""
        texts = {"max_memory": self.memory.value, "out": self.store.value}
        given = {name: text.strip() or None for name, text in texts.items()}
        return given | self.shared.values(["threads"])
