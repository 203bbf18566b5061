"""Compiling and loading the Numba kernels before a dock's first run.

Compiling holds the GIL for seconds, which would freeze the window. So another process,
`python -m napari_ftnn._warm_up`, compiles them into Numba's cache on disk.
"""

import atexit
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

import napari_ftnn
from napari_ftnn._utils.errors import collected_warnings
from napari_ftnn.tensor._patches import take_and_clear

_POLL_SECONDS = 0.05
_lock = threading.Lock()
_compiler: list[subprocess.Popen[bytes]] = []  # at most one
_loaded = threading.Event()


def _stamp() -> Path:
    """Return the path of a file in the kernels' cache that exists once they are compiled."""
    kernel: Any = take_and_clear
    newest = max(file.stat().st_mtime_ns for file in Path(__file__).parent.rglob("*.py"))
    version = f"{newest}-{numba.__version__}-{sys.implementation.cache_tag}"
    return Path(kernel.stats.cache_path or "", f"compiled-{version}")


def start_compiling() -> bool:
    """Start the other process if it is needed, and say whether it is at work."""
    with _lock:
        if (
            not (_compiler or _loaded.is_set())
            and (stamp := _stamp()).parent.name
            and not stamp.exists()
        ):
            with suppress(OSError):  # then the first run compiles for itself
                quiet = subprocess.DEVNULL
                command = [sys.executable, "-m", __name__]
                _compiler.append(subprocess.Popen(command, stdout=quiet, stderr=quiet))
                atexit.register(_compiler[0].kill)
    return is_compiling()


def is_compiling() -> bool:
    """Return whether the other process is still running."""
    return any(process.poll() is None for process in _compiler)


def wait_for_compiler(check: Callable[[], None]) -> None:
    """Wait for the other process to end, calling `check`, which may raise to stop waiting."""
    while is_compiling():
        check()
        with suppress(subprocess.TimeoutExpired):
            _compiler[0].wait(_POLL_SECONDS)


def load(stop: Any = None) -> None:
    """Load the kernels into this process, by running each task that has any on a tiny stack."""
    if _loaded.is_set():
        return
    _loaded.set()
    ramp = np.indices((8, 24, 32)).sum(axis=0) % 13.0
    hole = np.zeros(ramp.shape, bool)
    hole[:, 7:18, 10:21] = True
    options: dict[str, Any] = {"threads": 1, "stop": stop}
    with suppress(InterruptedError), collected_warnings():
        napari_ftnn.complete(ramp * ~hole, hole, fill="natural", **options)
        napari_ftnn.restore(ramp, sigma=1.0, find_damage=False, **options)


if __name__ == "__main__":
    load()
    for old in _stamp().parent.glob("compiled-*"):
        old.unlink()
    _stamp().touch()
