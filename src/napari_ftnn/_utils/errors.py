"""Failures and warnings, as the widgets and the command line show them."""

import warnings
from collections.abc import Callable
from contextvars import ContextVar


def error_message(error: BaseException) -> str:
    """What went wrong, on one line."""
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Set a lower memory budget, or crop the data."
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {text}"


class InputWarning(UserWarning):
    """Something about the input that the user should know, though the work goes on."""


# Whoever also wants to hear of this context's warnings, such as a dock's status line.
warning_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


def warn(message: str) -> None:
    """Warn the user of something in their input."""
    if (hear := warning_listener.get()) is not None:
        hear(message)
    warnings.warn(message, InputWarning, stacklevel=2)
