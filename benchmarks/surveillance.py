"""Background subtraction on whole clips: sections of `speed.py` and `accuracy.py`."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import cv2
import numpy as np
import psutil

import napari_ftnn as ft
from benchmarks import footage
from benchmarks.cases import Folder, heading, row, timed
from napari_ftnn.solvers.background.options import TUNING

FULL_HD = (1920, 1080)


def mog2(frames: np.ndarray) -> np.ndarray:
    """OpenCV's MOG2, less its shadows, with a 5 × 5 median and closing."""
    model, square = cv2.createBackgroundSubtractorMOG2(), np.ones((5, 5), np.uint8)
    masks = np.empty(frames.shape[:3], bool)
    for frame, mask in zip(frames, masks, strict=True):
        moving = cv2.medianBlur((model.apply(frame) == 255).view(np.uint8), 5)
        mask[...] = cv2.morphologyEx(moving, cv2.MORPH_CLOSE, square)
    return masks


def mask_of(frames: np.ndarray) -> np.ndarray:
    return ft.subtract_background(frames, channel_axis=-1).mask


def opencv(folder: Folder) -> None:
    heading("frames", "ours (frames a second)", "MOG2", "our speed over MOG2's")
    for size, count in (((320, 240), 300), ((320, 240), 1700), (FULL_HD, 300)):
        frames = footage.clip(folder, size, count)
        ours, theirs = (count / timed(f, frames, repeats=3)[1] for f in (mask_of, mog2))
        row(f"{count} of {size[0]} × {size[1]}", round(ours), round(theirs), ours / theirs)


def _command(*arguments: object) -> tuple[float, int]:
    """The seconds and the peak resident bytes of a command, in a process of its own."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "napari_ftnn", *map(str, arguments)])
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, peak


def files(folder: Folder) -> None:
    heading("frames", "seconds", "peak (MB)", "at 10×: seconds", "peak", "time ratio", "peak ratio")
    for size, count in (((360, 288), 1500), (FULL_HD, 300)):
        with tempfile.TemporaryDirectory() as scratch:
            short = footage.encode(Path(scratch, "a.mp4"), footage.clip(folder, size, count))
            (quick, little), (slow, much) = (
                _command("background", path, "-q", "--results", "mask", "-o", f"{path}.mkv")
                for path in (short, footage.looped(short, 10))
            )
        label = f"{count} of {size[0]} × {size[1]}"
        row(label, quick, little // 10**6, slow, much // 10**6, slow / quick, much / little)


def watching(folder: Folder) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        short = footage.encode(Path(scratch, "a.mp4"), footage.clip(folder, FULL_HD, 600))
        ten_minutes = footage.looped(short, 30)
        subprocess.check_call([sys.executable, "-m", "benchmarks.watching", ten_minutes])


def clips(folder: Folder) -> None:
    """Each part of the model is left out in turn."""
    variants = {
        "**subtract_background**": {},
        "no F-TNN term": {"low_rank": False},
        "no outline test": {"outline_margin": np.inf},
        "no steadying": {"camera": False},
        "shadows not discounted": {"shadow_share": 1.0},
        "no outline price": {"outline_price": 1e-6},
    }
    heading("F-measure", "MOG2", *variants)
    table = []
    for path in folder.files("clips/*.npz"):
        frames, name = np.asarray(ft.read(path.with_suffix(".mp4")).data), f"clips/{path.stem}"
        scores = [folder.f_measure(name, mog2(frames))]
        for changes in variants.values():
            with mock.patch.dict(vars(TUNING), changes), warnings.catch_warnings(action="ignore"):
                scores.append(folder.f_measure(name, mask_of(frames)))
        table.append(scores)
        row(path.stem, *(f"{score:.3f}" for score in scores))
    if table:
        row("mean", *(f"{score:.3f}" for score in np.mean(table, axis=0)))
