"""The controls that the widgets are built from. Each needs a tooltip."""

import html
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from magicgui import widgets as magic
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from napari_ftnn._options import Option

_LARGEST_INT = 2**31 - 1


def with_tip(widget: Any, tip: str) -> Any:
    """Give a widget a tooltip, as rich text so that it wraps."""
    widget.setToolTip(f"<p>{html.escape(tip, quote=False)}</p>")
    return widget


def button(text: str, tip: str, action: Callable[[], object]) -> QPushButton:
    widget = with_tip(QPushButton(text), tip)
    widget.clicked.connect(lambda *_: action())
    return widget


def checkbox(text: str, tip: str, checked: bool = False) -> QCheckBox:
    widget = with_tip(QCheckBox(text), tip)
    widget.setChecked(checked)
    return widget


def note(text: str = "") -> QLabel:
    """Text that wraps. It is plain, as it may hold layer names."""
    label = QLabel(text, wordWrap=True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def row(*widgets: QWidget) -> QWidget:
    return _box(QHBoxLayout, widgets)


def column(*widgets: QWidget) -> QWidget:
    return _box(QVBoxLayout, widgets)


def _box(kind: Any, widgets: Iterable[QWidget]) -> QWidget:
    box = QWidget()
    layout = kind(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return box


class Form(QWidget):
    """Labelled rows."""

    def __init__(self, rows: Mapping[str, QWidget] | None = None) -> None:
        super().__init__()
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setVerticalSpacing(4)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for label, widget in (rows or {}).items():
            self.add(label, widget)

    def add(self, label: str, widget: QWidget) -> None:
        self._rows.addRow(label, widget)
        self._rows.labelForField(widget).setToolTip(widget.toolTip())

    def show_row(self, widget: QWidget, visible: bool) -> None:
        widget.setVisible(visible)
        self._rows.labelForField(widget).setVisible(visible)


class Choice(QComboBox):
    """A drop-down list of values with labels."""

    def __init__(self, tip: str, labels: Mapping[Any, str] | None = None) -> None:
        super().__init__()
        with_tip(self, tip)
        # Long layer names must not widen the dock.
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(10)
        self.values: list[Any] = []
        self.set_choices(labels or {})

    def set_choices(self, labels: Mapping[Any, str]) -> None:
        """Replace the list, keeping the value if it is still there."""
        before = self.value
        self.blockSignals(True)
        self.clear()
        self.values = list(labels)
        self.addItems(list(labels.values()))
        self.value = before
        self.blockSignals(False)
        if self.value is not before:
            self.currentIndexChanged.emit(self.currentIndex())

    @property
    def value(self) -> Any:
        return self.values[self.currentIndex()] if self.count() else None

    @value.setter
    def value(self, value: Any) -> None:
        if value in self.values:
            self.setCurrentIndex(self.values.index(value))


class LayerChoice(Choice):
    """The viewer's layers of one kind, kept up to date."""

    def __init__(
        self, viewer: Viewer, accepts: Callable[[Layer], bool], tip: str, none: str | None = None
    ) -> None:
        super().__init__(tip)
        self._viewer, self.accepts, self._none = viewer, accepts, none
        for event in ("inserted", "removed", "renamed"):
            getattr(viewer.layers.events, event).connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        labels = {} if self._none is None else {None: self._none}
        self.set_choices(labels | {x: x.name for x in self._viewer.layers if self.accepts(x)})


class OptionsForm(Form):
    """A control for each declared option."""

    changed = Signal()

    def __init__(self, options: Mapping[str, Option]) -> None:
        super().__init__()
        self.options = dict(options)
        self.controls = {name: _control(option) for name, option in options.items()}
        for name, control in self.controls.items():
            self.add(options[name].label, with_tip(control.native, options[name].help))
            control.changed.connect(self._emit_changed)

    def _emit_changed(self) -> None:
        self.changed.emit()

    def values(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """The checked values, or a ValueError that names the control."""
        values = {}
        for name in self.options if names is None else names:
            option, value = self.options[name], self.controls[name].value
            if isinstance(self.controls[name], magic.LineEdit):
                value = _number(value, option)
            values[name] = option.checked(option.label, value)
        return values

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Set the named controls, and reset the others."""
        for name, option in self.options.items():
            self.set_value(name, values.get(name, option.default))

    def set_value(self, name: str, value: Any) -> None:
        control = self.controls[name]
        control.value = _text(value) if isinstance(control, magic.LineEdit) else value

    def show_only(self, names: Iterable[str]) -> None:
        shown = set(names)
        for name, control in self.controls.items():
            self.show_row(control.native, name in shown)


def _control(option: Option) -> Any:
    if option.kind is str:
        choices = [(choice.replace("_", " and "), choice) for choice in option.choices]
        return magic.ComboBox(choices=choices, value=option.default)
    if option.kind is bool:
        return magic.CheckBox(value=option.default)
    if option.kind is int and option.default is not None:
        low, high = max(option.low, -_LARGEST_INT), min(option.high, _LARGEST_INT)
        control = magic.SpinBox(value=option.default, min=int(low), max=int(high))
        control.native.setMinimumWidth(60)
        return control
    # Text holds any number exactly, and may be left empty.
    control = magic.LineEdit(value=_text(option.default))
    control.native.setPlaceholderText(
        "automatic" if option.default is None else _text(option.default)
    )
    return control


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _number(text: str, option: Option) -> Any:
    """The number in `text`, or the text itself for the option's check to reject."""
    try:
        return option.kind(text) if text.strip() else option.default
    except ValueError:
        return text
