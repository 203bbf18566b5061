"""The `napari-ftnn` command. Only `demo` needs Qt or a display."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from napari_ftnn._batch.inputs import complain
from napari_ftnn._cli.arguments import parser
from napari_ftnn._utils.errors import InputWarning

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):  # a legacy console cannot show λ, or every file name
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    for library in ("nibabel.global", "tifffile"):  # they log what our one line reports
        logging.getLogger(library).setLevel(logging.CRITICAL)
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), _terminating_as_interrupt():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {message}", file=sys.stderr
            )
            return int(arguments.handler(arguments))
    except KeyboardInterrupt:
        print("napari-ftnn: interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        complain(error)
        return 1


@contextmanager
def _terminating_as_interrupt() -> Iterator[None]:
    """A scheduler's SIGTERM unwinds as Ctrl-C does, which removes the temporary files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)
