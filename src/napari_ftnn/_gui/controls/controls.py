"""Basic controls and layouts, built on magicgui and Qt. Every control has a tooltip."""

import html
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from napari_ftnn._utils.options import Option

_LARGEST_INT = 2**31 - 1


def with_tip(widget: Any, tip: str) -> Any:
    """Give a widget a tooltip, as rich text so that it wraps, and return the widget."""
    getattr(widget, "native", widget).setToolTip(f"<p>{html.escape(tip, quote=False)}</p>")
    return widget


def button(text: str, tip: str, action: Callable[[], object]) -> QPushButton:
    widget = with_tip(QPushButton(text), tip)
    widget.clicked.connect(lambda *_: action())
    return widget


def checkbox(text: str, tip: str, value: bool = False) -> CheckBox:
    return with_tip(CheckBox(text=text, value=value), tip)


def line_edit(label: str, tip: str, placeholder: str, value: str = "") -> LineEdit:
    """Return a one-line text box that shows `placeholder` while it is empty."""
    control = with_tip(LineEdit(label=label, value=value), tip)
    control.native.setPlaceholderText(placeholder)
    return control


def note(text: str = "") -> QLabel:
    """Return a label that wraps.

    Its text is never read as markup, since it may hold layer names.
    """
    label = QLabel(text, wordWrap=True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def heading(text: str) -> QLabel:
    """Return the title label for a group of controls."""
    label = QLabel(text)
    label.setStyleSheet("font-weight: bold; border-bottom: 1px solid #6A7380; padding-top: 2px;")
    return label


def row(*widgets: Any) -> QWidget:
    """Return a widget that lays out `widgets` from left to right."""
    return _box(QHBoxLayout, widgets)


def labelled(label: str, *controls: Any) -> Container:
    """Return `controls` side by side under one label, as a row of a form."""
    box = Container(widgets=controls, layout="horizontal", labels=False, label=label)
    box.margins = (0, 0, 0, 0)
    return box


def column(*widgets: Any) -> QWidget:
    """Return a widget that lays out `widgets` from top to bottom."""
    return _box(QVBoxLayout, widgets)


def _box(kind: Any, widgets: Iterable[Any]) -> QWidget:
    box = QWidget()
    layout = kind(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(getattr(widget, "native", widget))
    return box


class Form(Container):
    """A compact column of labelled controls."""

    def __init__(self, *controls: Any) -> None:
        super().__init__(widgets=controls)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        # magicgui evens out the labels before napari's larger font applies.
        self.native.setStyleSheet("QLabel { min-width: 72px; }")


class Choice(ComboBox):
    """A drop-down list. `labels` maps values to their text, or is a magicgui choices function."""

    def __init__(self, label: str, tip: str, labels: Any, **options: Any) -> None:
        choices = labels if callable(labels) else [(text, value) for value, text in labels.items()]
        super().__init__(label=label, choices=choices, **options)
        with_tip(self, tip)
        # Long layer names must not widen the dock.
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(10)


class OptionsForm(Form):
    """A form with one control for each declared option."""

    def __init__(self, declared: Mapping[str, Option]) -> None:
        controls = {name: with_tip(control_for(o), o.help) for name, o in declared.items()}
        super().__init__(*controls.values())
        self.declared, self.controls = dict(declared), controls

    def values(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """Return the validated values, or raise a ValueError that names the control."""
        wanted = self.declared if names is None else names
        return {name: checked(self.controls[name], self.declared[name]) for name in wanted}

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Set the named controls, and reset the others to their defaults."""
        for name, option in self.declared.items():
            self.set_value(name, values.get(name, option.default))

    def set_value(self, name: str, value: Any) -> None:
        control = self.controls[name]
        control.value = _text(value) if isinstance(control, LineEdit) else value

    def show_only(self, names: Iterable[str]) -> None:
        """Show the named controls, and hide the others."""
        shown = set(names)
        for name, control in self.controls.items():
            control.visible = name in shown


def control_for(option: Option) -> Any:
    """Return the control that suits an option's type, set to its default."""
    if option.kind is str:
        labels = {choice: choice.replace("_", " and ") for choice in option.choices}
        return Choice(option.label, option.help, labels, value=option.default)
    if option.kind is bool:
        return checkbox(option.label, option.help, option.default)
    if option.kind is int and option.default is not None:
        low, high = max(option.low, -_LARGEST_INT), min(option.high, _LARGEST_INT)
        control = SpinBox(label=option.label, value=option.default, min=int(low), max=int(high))
        control.native.setMinimumWidth(60)
        return control
    # Text holds any number exactly, and may be left empty.
    default = _text(option.default)
    return line_edit(option.label, option.help, default or "automatic", default)


def checked(control: Any, option: Option) -> Any:
    """Return a control's validated value, or raise a ValueError that names it."""
    if isinstance(control, LineEdit):
        return option.parsed(control.value)
    return option.checked(option.label, control.value)


def _text(value: Any) -> str:
    return "" if value is None else str(value)
