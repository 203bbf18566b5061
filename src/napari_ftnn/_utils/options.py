"""Settings declared once: validation, widget controls, flags and files all read these fields."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Mapping
from typing import Any, Self


@dataclasses.dataclass(frozen=True)
class Option:
    """What one setting means, and which values it takes."""

    kind: type
    label: str
    help: str
    default: Any = None
    choices: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf

    def field(self) -> Any:
        """This option as a field of an `Options` dataclass."""
        return dataclasses.field(default=self.default, metadata={"option": self})

    def checked(self, name: str, value: Any) -> Any:
        """`value` as a plain Python value, or a ValueError that says what is allowed."""
        if value is None and self.default is None:
            return None
        if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
            value = value.item()
        if not self._allows(value):
            raise ValueError(f"{name} must be {self._describe()}, not {value!r}.")
        return self.kind(value)

    def parsed(self, text: str) -> Any:
        """The checked number that a text holds, or the default if it is blank."""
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
    """A field of an `Options` dataclass. A default of None means "chosen from the data"."""
    return Option(kind, label, help, default, **limits).field()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Base of every method's settings. An instance is always valid."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """The settings, by name."""
        return {field.name: field.metadata["option"] for field in dataclasses.fields(cls)}

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any], owner: str) -> Self:
        """Build from user input, naming any key that `owner` does not have."""
        known = list(cls.declared())
        for name in values:
            if name not in known:
                raise ValueError(unknown_name_message(f"{owner} has no setting", name, known))
        return cls(**values)


def unknown_name_message(complaint: str, name: object, known: list[str]) -> str:
    """A sentence that rejects `name`, and offers the nearest known one or else all of them."""
    close = difflib.get_close_matches(str(name), known, n=1, cutoff=0.75)
    cure = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."
    return f"{complaint} {name!r}. {cure}"
