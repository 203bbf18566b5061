"""Take the screenshots in docs/images, by using the widgets.

python scripts/with_screen.py python scripts/screenshots.py
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from qtpy.QtWidgets import QApplication

from napari_ftnn._gui.docks.demo import play

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def wait(done: Callable[[], bool] = lambda: True) -> None:
    """Let napari work for half a second, and until `done`."""
    end = time.monotonic() + 0.5
    while time.monotonic() < end or not done():
        QApplication.processEvents()
        time.sleep(0.01)


def press(widget: Any, button: Any) -> None:
    button.click()
    wait(lambda: not widget.runner.busy)


def dock(viewer: napari.Viewer, name: str) -> Any:
    return viewer.window.add_plugin_dock_widget("napari-ftnn", name)[1]


def live(viewer: napari.Viewer) -> None:
    widget = dock(viewer, "Complete")
    widget.live.switch.value = True
    wait()
    for step in range(0, 40, 2):
        viewer.layers.selection.active.paint((11, 50 + step, 52 + step // 2), 1)
    wait(lambda: widget.live.idle)


def compare(viewer: napari.Viewer) -> None:
    damage = dock(viewer, "Mask / corrupt")
    press(damage, damage.apply_button)
    viewer.window.remove_dock_widget(damage)
    widget = dock(viewer, "Compare")
    for method in ("tnn", "biharmonic"):
        widget.bench.methods["complete"].boxes[method].value = True
    press(widget, widget.run_button)
    press(widget, widget.score_button)
    press(widget, widget.viewing.grid_button)
    viewer.cursor.position = (11, 80, 60)


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    for job in ("lesion", "complete", "restore", "background"):
        play(job, IMAGES / f"{job}.png")
    for scene in (live, compare):
        viewer = napari.Viewer()
        viewer.window.resize(1360, 820)
        viewer.open_sample("napari-ftnn", "brain")
        scene(viewer)
        wait()
        viewer.screenshot(str(IMAGES / f"{scene.__name__}.png"), canvas_only=False, flash=False)
        viewer.close()


if __name__ == "__main__":
    main()
