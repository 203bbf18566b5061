"""The demo command, which runs a sample through the real docks."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

from napari_ftnn._samples import LESION_CENTRE
from napari_ftnn.metrics._scores import score_image

_PLUGIN = "napari-ftnn"
_WINDOW = (1360, 820)
_TICK_MILLISECONDS = 50

# A script yields a condition whenever it must wait for the widgets.
Script = Iterator[Callable[[], bool]]


def play(job: str, screenshot: Path | None) -> int:
    """Run the demo called `job`, and return an exit status.

    With `screenshot`, save the window there and close it. Otherwise leave it open.
    """
    viewer = napari.Viewer(title="napari-ftnn demo")
    if screenshot is not None:
        viewer.window.resize(*_WINDOW)
    failures: list[Exception] = []
    script, loop = _SCRIPTS[job](viewer), QEventLoop()
    conditions = [_pause(0.3)]

    def advance() -> None:
        try:
            if conditions[-1]():
                timer.stop()  # a step may process events, and must not be entered again
                conditions.append(next(script))
                timer.start()
        except Exception as error:
            timer.stop()
            failures.extend([] if isinstance(error, StopIteration) else [error])
            loop.quit()

    timer = QTimer(interval=_TICK_MILLISECONDS)
    timer.timeout.connect(advance)
    timer.start()
    if screenshot is None:
        napari.run()
        return int(bool(failures))
    loop.exec()
    try:
        if failures:
            raise failures[0]
        viewer.screenshot(str(screenshot), canvas_only=False, flash=False)
        print(f"Saved {screenshot}")
    finally:
        viewer.close()
    return 0


def _pause(seconds: float) -> Callable[[], bool]:
    """Return a condition that becomes true after `seconds`."""
    end = time.monotonic() + seconds
    return lambda: time.monotonic() > end


def _open(viewer: Any, name: str) -> Any:
    return viewer.window.add_plugin_dock_widget(_PLUGIN, name)[1]


def _press(widget: Any, button: Any) -> Script:
    """Click a button and wait for its job, raising a ValueError if there is no result."""
    button.click()
    yield lambda: not widget.runner.busy
    if widget.solver.result is None:
        raise ValueError(widget.status.text())


def _run_and_lay_out(widget: Any) -> Script:
    yield from _press(widget, widget.run_button)
    widget.solver.view_button.click()
    yield _pause(0.7)


def _complete(viewer: Any) -> Script:
    (truth,) = viewer.open_sample(_PLUGIN, "brain")
    damage, complete = _open(viewer, "Mask / corrupt"), _open(viewer, "Complete")
    damage.apply_button.click()
    yield lambda: not damage.runner.busy
    yield _pause(0.7)
    yield from _run_and_lay_out(complete)
    for moment, layer in (
        ("before", complete.image.value),
        ("after", complete.solver.result),
    ):
        psnr = score_image(layer.data, truth.data, ("psnr",)).overall["psnr"]
        print(f"PSNR {moment}: {psnr:.2f} dB", flush=True)


def _lesion(viewer: Any) -> Script:
    (scan,) = viewer.open_sample(_PLUGIN, "lesion")
    complete = _open(viewer, "Complete")
    viewer.dims.set_current_step(0, LESION_CENTRE[0])
    complete.masking.take_spot(scan.data_to_world(LESION_CENTRE))
    yield lambda: not complete.masking.runner.busy
    yield _pause(0.7)
    complete.masking.grow.value = 2
    complete.uncertainty.value = True
    yield from _run_and_lay_out(complete)
    print(complete.status.text(), flush=True)


def _restore(viewer: Any) -> Script:
    viewer.open_sample(_PLUGIN, "noisy")
    restore = _open(viewer, "Restore")
    yield from _press(restore, restore.run_button)
    print(restore.status.text(), flush=True)
    restore.findings.lines.setCurrentRow(restore.findings.lines.count() - 1)
    restore.solver.view_button.click()
    yield _pause(0.7)


def _background(viewer: Any) -> Script:
    viewer.open_sample(_PLUGIN, "street")
    separate = _open(viewer, "Separate (RPCA)")
    yield from _press(separate, separate.run_button)
    yield from _press(separate, separate.tools.follow_button)
    separate.tools.mask.contour = 1
    viewer.dims.set_current_step(0, 30)
    yield _pause(0.7)
    moving = np.mean(separate.tools.mask.data[:])
    print(f"Moving objects cover {moving:.1%} of the clip.", flush=True)


_SCRIPTS = {
    "complete": _complete,
    "lesion": _lesion,
    "restore": _restore,
    "background": _background,
}
