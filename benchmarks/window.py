"""How the Complete widget feels, in a fresh process. `speed.py` runs it."""

import sys
import time
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer


def wait(condition: Callable[[], Any]) -> tuple[float, float]:
    """Run the event loop until `condition` holds: the seconds, and the longest gap in it."""
    ticks, loop, timer = [time.perf_counter()], QEventLoop(), QTimer(interval=5)

    def tick() -> None:
        ticks.append(time.perf_counter())
        if condition():
            loop.quit()

    timer.timeout.connect(tick)
    timer.start()
    loop.exec()
    timer.stop()
    return ticks[-1] - ticks[0], float(np.diff(ticks).max())


def pause(seconds: float) -> None:
    end = time.perf_counter() + seconds
    wait(lambda: time.perf_counter() > end)


def main(path: str, label: str) -> None:
    viewer, volume = napari.Viewer(), np.load(path)
    volume[np.random.default_rng(0).random(volume.shape) >= 0.1] = np.nan
    viewer.add_image(volume, name="scan")
    pause(1)
    start = time.perf_counter()
    widget = viewer.window.add_plugin_dock_widget("napari-ftnn", "Complete")[1]
    opening = f"{time.perf_counter() - start:.2f}"
    ready, idle_stall = wait(lambda: not widget.solver.preparer.busy)
    from benchmarks.cases import row  # only now, as it imports the package

    opening += f" + {ready:.1f}"
    for name in (label, "loaded, second run")[: 1 + label.startswith("cached")]:
        pause(0.5)
        widget.run_button.click()
        preview, early_stall = wait(lambda: widget.solver.run_layers.shown)
        rest, stall = wait(lambda: not widget.runner.busy)
        widget.method.value = "ftnn"  # its iterations are the longest
        widget.run_button.click()
        wait(lambda: "Iteration" in widget.status.text())
        pause(0.3)
        widget.stop_button.click()
        stop = wait(lambda: not widget.runner.busy)[0]
        widget.method.value = "ftnn+"
        stalls = (round(1000 * s) for s in (idle_stall, max(early_stall, stall)))
        row(name, opening, preview, *stalls, preview + rest, stop)
        opening, idle_stall = "", 0.0
    viewer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
