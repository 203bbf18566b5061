"""The command `demo`, which plays a sample through the widgets on a real or a virtual screen."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

SUMMARY = "open napari and run a sample through the widgets"
EXAMPLES = ["", "lesion", "background --screenshot street.png"]
_JOBS = ("complete", "lesion", "restore", "background")
_SCREEN = "-screen 0 1440x900x24"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("job", nargs="?", choices=_JOBS, default=_JOBS[0])
    parser.add_argument("--screenshot", type=Path, metavar="PNG", help="save the window, and exit")


def run(arguments: argparse.Namespace) -> int:
    """Open the demo, or with no display run it under Xvfb and save a screenshot."""
    if sys.platform.startswith("linux") and not (
        os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")
    ):
        xvfb = shutil.which("xvfb-run")
        if xvfb is None:
            raise ValueError(
                "There is no display. Install Xvfb (on Debian: apt-get install xvfb xauth)."
            )
        screenshot = arguments.screenshot or Path(f"napari-ftnn-demo-{arguments.job}.png")
        command = [sys.executable, "-m", "napari_ftnn", "demo", arguments.job]
        print("There is no display, so the demo runs under Xvfb.", flush=True)
        environment = os.environ | {"QT_QPA_PLATFORM": "xcb"}  # offscreen has no OpenGL
        return subprocess.call(
            [xvfb, "-a", "-s", _SCREEN, *command, "--screenshot", screenshot], env=environment
        )
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise ValueError("The demo needs a Qt binding. Install one: pip install PyQt6") from None
    from napari_ftnn._gui.docks.demo import play

    return play(arguments.job, arguments.screenshot)
