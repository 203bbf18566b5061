"""Getting the kernels ready before the first run.

Compiling holds Python's lock for seconds on end, so another process does it, into the disk's
cache. `python -m napari_ftnn.tasks.warm_up` is that process.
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
from napari_ftnn.tensor._patches import take_and_clear

_POLL_SECONDS = 0.05
_lock = threading.Lock()
_compiler: list[subprocess.Popen[bytes]] = []  # at most one
_loaded = threading.Event()


def _stamp() -> Path:
    """A file in the kernels' cache that exists once this code has been compiled."""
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
    return any(process.poll() is None for process in _compiler)


def wait_for_compiler(check: Callable[[], None]) -> None:
    while is_compiling():
        check()
        with suppress(subprocess.TimeoutExpired):
            _compiler[0].wait(_POLL_SECONDS)


def load(stop: Any = None) -> None:
    """Run each default once, on next to nothing."""
    if _loaded.is_set():
        return
    _loaded.set()
    ramp = np.indices((8, 24, 32)).sum(axis=0) % 13.0
    hole = np.zeros(ramp.shape, bool)
    hole[:, 7:18, 10:21] = True
    options: dict[str, Any] = {"threads": 1, "stop": stop}
    with suppress(InterruptedError):
        napari_ftnn.complete(ramp * ~hole, hole, fill="natural", **options)


if __name__ == "__main__":
    load()
    for old in _stamp().parent.glob("compiled-*"):
        old.unlink()
    _stamp().touch()
