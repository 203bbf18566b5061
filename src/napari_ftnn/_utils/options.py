"""Declared settings. Validation, widget controls, flags and settings files all read them."""

import copy
import dataclasses
import difflib
import math
import numbers
from collections.abc import Mapping
from typing import Any, Self


@dataclasses.dataclass(frozen=True)
class Option:
    """The type, label, help text and allowed values of one setting."""

    kind: type
    label: str
    help: str
    default: Any = None
    choices: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    aliases: tuple[tuple[str, str], ...] = ()  # other words for choices: (alias, choice)
    # A difference of intensities, such as a noise level. The user gives it in the data's units,
    # and a solver receives it scaled as its stack is.
    in_data_units: bool = False

    def field(self) -> Any:
        """Return this option as a field of an `Options` dataclass."""
        return dataclasses.field(default=self.default, metadata={"option": self})

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` as a plain Python value, or raise a ValueError that says what fits."""
        if value is None and self.default is None:
            return None
        if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
            value = value.item()
        if isinstance(value, str):
            value = dict(self.aliases).get(value, value)
        if not self._allows(value):
            raise ValueError(f"{name} must be {self._describe()}, not {value!r}.")
        return self.kind(value)

    def parsed(self, text: str) -> Any:
        """Parse and check a number that was typed. Blank text gives the default."""
        try:
            value = float(text) if text.strip() else self.default
        except ValueError:
            value = text
        return self.checked(self.label, value)

    def _allows(self, value: Any) -> bool:
        if self.kind is str:
            return isinstance(value, str) and value in self.choices
        if self.kind is bool or isinstance(value, bool):
            return self.kind is bool and isinstance(value, bool)
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            return False
        return self.low <= float(value) <= self.high and (self.kind is float or value % 1 == 0)

    def _describe(self) -> str:
        if self.kind is str:
            return "one of " + ", ".join(map(repr, self.choices))
        if self.kind is bool:
            return "True or False"
        noun = "a whole number" if self.kind is int else "a number"
        if self.high == math.inf:
            return f"{noun} of at least {self.low:g}"
        return f"{noun} from {self.low:g} to {self.high:g}"


def option(kind: type, default: Any, label: str, help: str, **limits: Any) -> Any:
    """Declare a field of an `Options` dataclass. A default of None means "automatic"."""
    return Option(kind, label, help, default, **limits).field()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Base of a group of settings. An instance has always been validated."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))

    def scaled(self, factor: float) -> Self:
        """Return a copy in which each option in the data's units is multiplied by `factor`."""
        result = copy.copy(self)
        for name, declared in self.declared().items():
            if declared.in_data_units and (value := getattr(self, name)) is not None:
                object.__setattr__(result, name, value * factor)
        return result

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """Return the declaration of each setting, by name."""
        return {field.name: field.metadata["option"] for field in dataclasses.fields(cls)}

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any], owner: str) -> Self:
        """Build the settings from user input. An error for an unknown key names `owner`."""
        known = list(cls.declared())
        for name in values:
            if name not in known:
                raise ValueError(unknown_name_message(f"{owner} has no setting", name, known))
        return cls(**values)


def unknown_name_message(complaint: str, name: object, known: list[str]) -> str:
    """Return an error message that rejects `name` and suggests the known names."""
    close = difflib.get_close_matches(str(name), known, n=1, cutoff=0.75)
    cure = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."
    return f"{complaint} {name!r}. {cure}"
