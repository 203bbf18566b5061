"""How Separate feels on a long file, in a fresh process. `surveillance.py` runs it."""

import itertools
import sys
import time
from collections.abc import Callable

import av
import napari
import numpy as np

from benchmarks.cases import heading, row, timed
from benchmarks.window import pause, wait

_JUMPS = 12


def decode(path: str, count: int) -> None:
    with av.open(path) as file:
        file.streams.video[0].codec_context.thread_type = "AUTO"
        for frame in itertools.islice(file.decode(video=0), count):
            frame.to_ndarray(format="rgb24")


def main(path: str) -> None:
    viewer = napari.Viewer()
    (clip,) = viewer.open(path, plugin="napari-ftnn")
    widget = viewer.window.add_plugin_dock_widget("napari-ftnn", "Separate (RPCA)")[1]
    wait(lambda: not widget.solver.preparer.busy)
    frames = np.random.default_rng(0).integers(len(clip.data), size=_JUMPS)

    def shown(change: Callable[[int], None]) -> float:
        """The median time from a change until the canvas is drawn."""
        seconds = []
        for frame in frames.tolist():
            pause(0.1)
            start = time.perf_counter()
            change(frame)
            viewer.screenshot(flash=False)
            seconds.append(time.perf_counter() - start)
        return float(np.median(seconds))

    def jump(frame: int) -> None:
        viewer.dims.set_current_step(0, frame)

    def slide(frame: int) -> None:
        widget.sensitivity.value = 0.3 + 0.4 * frame / len(clip.data)

    decoding, source = timed(decode, path, 1000)[1], shown(jump)
    heading("10 minutes of 1080p", "seconds", "against", "its seconds", "ratio")
    widget.run_button.click()
    first = wait(lambda: widget.tools.mask is not None)[0]
    row("Run to the first mask", first, "decoding 1,000 frames", decoding, first / decoding)
    stall = wait(lambda: "background" in widget.solver.run_layers.shown)
    row("every scene fitted", first + stall[0], "the longest stall meanwhile", stall[1], "")
    for moment in ("while the clip is worked through", "at rest"):
        for label, change in (("a jump", jump), ("a move of Sensitivity", slide)):
            seconds = shown(change)
            row(f"{label}, {moment}", seconds, "a jump in the source", source, seconds / source)
        widget.stop_button.click()
        wait(lambda: not widget.runner.busy)
    viewer.close()


if __name__ == "__main__":
    main(sys.argv[1])
