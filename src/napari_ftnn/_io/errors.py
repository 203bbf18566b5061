"""Error messages for files that cannot be read or written."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_ftnn._utils.threads import Stopped

# How the libraries report truncated or corrupt files.
_CORRUPTION_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)
_CORRUPTION_WORDS = re.compile(
    r"truncat|corrupt|damaged|could not read bytes|invalid data found|end of file", re.IGNORECASE
)


class FileError(ValueError):
    """A file that cannot be read or written. The message names it and the cause."""


@contextmanager
def file_errors(path: Path, verb: str) -> Iterator[None]:
    """Convert any exception in the block to a one-line FileError that names `path`.

    `verb` is "read" or "write". Our readers raise ValueErrors whose text starts in lower case and
    completes the sentence "Cannot read PATH: ".
    """
    try:
        yield
    except (FileError, Stopped):
        raise
    except MemoryError as error:
        raise FileError(f"Cannot {verb} {path}: there is not enough memory.") from error
    except Exception as error:  # each library has errors of its own
        cause = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
        ours = type(error) is ValueError and cause[:1].islower()
        system = isinstance(error, PermissionError | FileNotFoundError | IsADirectoryError)
        if verb == "read" and not (ours or system):
            if isinstance(error, _CORRUPTION_ERRORS) or _CORRUPTION_WORDS.search(cause):
                cause = f"it is truncated, damaged or not what its name says ({cause})"
            else:
                cause = f"its reader failed ({cause or repr(error)}). Save it in another format"
        raise FileError(f"Cannot {verb} {path}: {cause}.") from error
