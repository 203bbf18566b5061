"""Errors and warnings, in the form that the widgets and the command line show them."""

import platform
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from types import FrameType

from napari_ftnn._version import VERSION

_PACKAGE = __name__.partition(".")[0]
_REPORTED_LIBRARIES = ("napari", "numpy", "scipy", "numba", "av", "zarr", "PyQt6", "PySide6")


class InputWarning(UserWarning):
    """A fact about the input that the user should know, although the work goes on.

    Examples
    --------
    >>> import warnings
    >>> import napari_ftnn as ft
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ft.InputWarning)  # stop at any doubt
    """

    __module__ = _PACKAGE


# A function that receives each warning of this context too, such as a dock's status line.
warning_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the line which called this package."""
    if (listener := warning_listener.get()) is not None:
        listener(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and _package_of(frame) in (_PACKAGE, "contextlib", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def _package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gains the text of each `warn` call within the block."""
    messages: list[str] = []
    token = warning_listener.set(messages.append)
    try:
        yield messages
    finally:
        warning_listener.reset(token)


def error_message(error: BaseException) -> str:
    """Return one line that tells a user what went wrong."""
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Set a lower memory budget, or crop the data."
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {text}"


def diagnostics(error: BaseException) -> str:
    """Return the error's traceback and the installed versions, as text for a bug report."""
    versions = [f"napari-ftnn {VERSION}", f"Python {platform.python_version()}"]
    for library in _REPORTED_LIBRARIES:
        try:
            versions.append(f"{library} {metadata.version(library)}")
        except metadata.PackageNotFoundError:
            continue
    trace = "".join(traceback.format_exception(error))
    return f"{trace}\n{', '.join(versions)}, on {platform.platform()}"
