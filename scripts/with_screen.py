"""Run a command, under Xvfb if this is Linux and there is no display."""

import os
import subprocess
import sys

command, environment = sys.argv[1:], dict(os.environ)
if sys.platform.startswith("linux") and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
    command = ["xvfb-run", "-a", "-s", "-screen 0 1440x900x24", *command]
    environment["QT_QPA_PLATFORM"] = "xcb"  # offscreen has no OpenGL
sys.exit(subprocess.call(command, env=environment))
