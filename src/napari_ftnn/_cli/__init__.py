"""The `napari-ftnn` command. Only `demo` needs Qt or a display."""

import argparse
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from napari_ftnn._batch.runner import print_error
from napari_ftnn._cli import demo, score, tasks
from napari_ftnn._tasks import TASKS
from napari_ftnn._utils.errors import InputWarning
from napari_ftnn._version import VERSION

_INTERRUPTED = 130  # the exit status that shells give after Ctrl-C
_DEBUG_HELP = "log each step, and give the traceback and the versions with any error"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):  # a legacy console cannot show λ, or every file name
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    for library in ("nibabel.global", "tifffile"):  # they log what our one line reports
        logging.getLogger(library).setLevel(logging.CRITICAL)
    arguments = _parser().parse_args(argv)
    with _logging_to_stderr(arguments.debug), _sigterm_as_interrupt(), warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
        try:
            return int(arguments.handler(arguments))
        except KeyboardInterrupt:
            print("napari-ftnn: interrupted.", file=sys.stderr)
            return _INTERRUPTED
        except Exception as error:
            print_error(error)
            return 1


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, and whose flags cannot be abbreviated.

    A later flag must not make a script's abbreviation ambiguous.
    """

    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**settings, formatter_class=formatter, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"napari-ftnn: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    root = _Parser(prog="napari-ftnn", description="Repair and separate 3D image stacks.")
    root.add_argument("--version", action="version", version=VERSION)
    root.add_argument("--debug", action="store_true", help=_DEBUG_HELP)
    commands = root.add_subparsers(title="commands", metavar="COMMAND", required=True)
    overview = ["examples:"]

    def add(name: str, summary: str, examples: Sequence[str], **defaults: Any) -> _Parser:
        lines = [f"  napari-ftnn {name} {example}".rstrip() for example in examples]
        overview.append(lines[0])
        epilog = "\n".join(["examples:", *lines])
        parser = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", epilog=epilog
        )
        parser.add_argument(
            "--debug", action="store_true", default=argparse.SUPPRESS, help=_DEBUG_HELP
        )
        parser.set_defaults(**defaults)
        return parser

    for task in TASKS.values():
        parser = add(task.command, task.summary, task.examples, handler=tasks.run, task=task)
        tasks.add_flags(parser, task)
    for name, module in (("score", score), ("demo", demo)):
        module.add_flags(add(name, module.SUMMARY, module.EXAMPLES, handler=module.run))
    root.epilog = "\n".join(overview)
    return root


@contextmanager
def _logging_to_stderr(enabled: bool) -> Iterator[None]:
    """Show the package's debug log within the block, if `enabled`."""
    logger, handler = logging.getLogger("napari_ftnn"), logging.StreamHandler()
    level = logger.level
    if enabled:
        handler.setFormatter(logging.Formatter("%(relativeCreated)6d ms %(name)s: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Make a scheduler's SIGTERM unwind as Ctrl-C does, which removes the temporary files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)
