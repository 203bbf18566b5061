"""Install what Qt, OpenGL and a virtual screen need on Debian; elsewhere, say what they need.

Arguments name further packages.
"""

import ctypes.util
import importlib.util
import os
import shutil
import subprocess
import sys

_XCB = "cursor0 icccm4 image0 keysyms1 randr0 render-util0 xinerama0 shape0"
PACKAGES = [
    *("xvfb", "xauth", "libegl1", "libgl1", "libgl1-mesa-dri", "libglx-mesa0"),
    *("libxkbcommon-x11-0", "libdbus-1-3", "libfontconfig1", "libglib2.0-0", "fonts-dejavu-core"),
    *(f"libxcb-{name}" for name in _XCB.split()),
]
LIBRARIES = ["EGL", "GL", "xkbcommon-x11", "dbus-1", "fontconfig", "xcb-cursor", "xcb-icccm"]


def missing_on_debian() -> list[str]:
    """The packages that are neither installed nor provided by one that is."""
    fields = "${db:Status-Status} ${Package} ${Provides}\n"
    listing = subprocess.check_output(["dpkg-query", "-W", "-f", fields], text=True)
    lines = (line for line in listing.splitlines() if line.startswith("installed "))
    present = {word.rstrip(",") for line in lines for word in line.split()}
    venv = [] if importlib.util.find_spec("ensurepip") else ["python3-venv"]
    return [name for name in [*PACKAGES, *sys.argv[1:]] if name not in present] + venv


def install(packages: list[str]) -> None:
    """Install with apt-get, through sudo if need be."""
    print("Installing system packages:", *packages, flush=True)
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    try:
        subprocess.call([*apt, "update"])  # one broken source need not stop the install
        subprocess.check_call([*apt, "install", "-y", "--no-install-recommends", *packages])
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"That failed. As root, run: apt-get install {' '.join(packages)}")


def main() -> None:
    """Check the machine."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-ftnn needs Python 3.11 or later. Name one: make PYTHON=python3.12")
    if not sys.platform.startswith("linux"):
        return  # Qt's wheels bring all that macOS and Windows need
    if shutil.which("apt-get") and shutil.which("dpkg-query"):
        if packages := missing_on_debian():
            install(packages)
        return
    absent = [f"lib{name}" for name in LIBRARIES if not ctypes.util.find_library(name)]
    if not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY") or shutil.which("xvfb-run")):
        absent.append("Xvfb (with xvfb-run and Mesa)")
    if absent:
        print("Install these with your package manager:", ", ".join(absent))
        print("Debian's names for all that is needed:", *PACKAGES)


if __name__ == "__main__":
    main()
