"""The `napari-ftnn` command. Only `demo` needs Qt or a display."""

import logging
import sys
import warnings
from collections.abc import Sequence

from napari_ftnn._errors import InputWarning
from napari_ftnn.cli.arguments import parser
from napari_ftnn.cli.batch import complain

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
        with warnings.catch_warnings():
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
