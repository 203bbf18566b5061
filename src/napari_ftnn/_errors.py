"""Failures and warnings, as the widgets and the command line show them."""


def sentence(error: BaseException) -> str:
    """What went wrong, on one line."""
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Set a lower memory budget, or crop the data."
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {text}"


class InputWarning(UserWarning):
    """Something about the input that the user should know, though the work goes on."""
