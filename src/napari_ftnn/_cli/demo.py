"""The command demo: find a screen, real or virtual, and play a job in napari."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

_SCREEN = "-screen 0 1440x900x24"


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
