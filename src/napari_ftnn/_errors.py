"""Any failure as one sentence, for the widgets and the command line."""


def sentence(error: BaseException) -> str:
    """What went wrong, on one line."""
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Set a lower memory budget, or crop the data."
    text = " ".join(str(error).split())
    return text if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {text}"
