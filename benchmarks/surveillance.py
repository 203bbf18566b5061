"""Background subtraction on whole clips: sections of `speed.py` and `accuracy.py`."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import av
import cv2
import numpy as np
import psutil

import napari_ftnn as ft
from benchmarks import conditions, footage
from benchmarks.cases import Folder, f_measure, heading, row, timed
from napari_ftnn._background.model.options import TUNING

FULL_HD = (1920, 1080)
_LONGEST = 300  # frames that a condition is laid on


def mog2(frames: np.ndarray) -> np.ndarray:
    """OpenCV's MOG2, less its shadows, with a 5 × 5 median and closing."""
    model, square = cv2.createBackgroundSubtractorMOG2(), np.ones((5, 5), np.uint8)
    masks = np.empty(frames.shape[:3], bool)
    for frame, mask in zip(frames, masks, strict=True):
        moving = cv2.medianBlur((model.apply(frame) == 255).view(np.uint8), 5)
        mask[...] = cv2.morphologyEx(moving, cv2.MORPH_CLOSE, square)
    return masks


def mask_of(frames: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return ft.subtract_background(frames, channel_axis=-1).mask


def opencv(folder: Folder) -> None:
    heading("frames", "ours (frames a second)", "MOG2", "our speed over MOG2's")
    for size, count, camera in (
        ((360, 288), 300, "fixed"),
        ((360, 288), 1100, "fixed"),
        ((360, 288), 1100, "moving"),
        (FULL_HD, 300, "fixed"),
    ):
        if camera == "fixed":
            frames = footage.clip(folder, size, count)
        else:
            wide = footage.clip(folder, (3 * size[0] // 2, 3 * size[1] // 2), count)
            frames = conditions.under("patrol", wide, wide[..., 0])[0]
        ours, theirs = (count / timed(f, frames, repeats=3)[1] for f in (mask_of, mog2))
        label = f"{count} of {size[0]} × {size[1]}, {camera}"
        row(label, round(ours), round(theirs), ours / theirs)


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


def _decode(path: Path) -> int:
    with av.open(str(path)) as file:
        return sum(1 for _ in file.decode(video=0))


def events(folder: Folder) -> None:
    heading("1080p", "frames", "decoding (s)", "to its events (s)", "ratio", "peak (MB)")
    busy = footage.clip(folder, FULL_HD, 300)
    grain = np.random.default_rng(0).integers(0, 5, (7, *busy.shape[1:]), np.uint8)
    with tempfile.TemporaryDirectory() as scratch:
        for label, start in (("always busy", 0), ("quiet for 90%", 270)):
            scene = np.median(busy[::15], axis=0).astype(np.uint8)
            for t in range(start):
                busy[t] = cv2.add(scene, grain[t % len(grain)])
            short = footage.encode(Path(scratch, f"{start}.mp4"), busy)
            for path in (footage.looped(short, 3), footage.looped(short, 30)):
                count, decoding = timed(_decode, path)
                flags = ("-q", "--results", "none", "--events", "-o", scratch)
                seconds, peak = _command("background", path, *flags)
                row(label, count, decoding, seconds, seconds / decoding, peak // 10**6)


def watching(folder: Folder) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        short = footage.encode(Path(scratch, "a.mp4"), footage.clip(folder, FULL_HD, 600))
        ten_minutes = footage.looped(short, 30)
        subprocess.check_call([sys.executable, "-m", "benchmarks.watching", ten_minutes])


def _labelled(folder: Folder) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    paths = folder.files("clips/*.npz")
    return {
        path.stem: (np.asarray(ft.read(path.with_suffix(".mp4")).data), np.load(path)["labels"])
        for path in paths
    }


def _under_conditions(
    clips: dict[str, tuple[np.ndarray, np.ndarray]],
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Of a corridor in which people walk and stop."""
    frames, labels = (array[:_LONGEST] for array in clips["corridor"])
    return {name: conditions.under(name, frames, labels) for name in conditions.ALL}


def clips(folder: Folder) -> None:
    if not (plain := _labelled(folder)):
        return
    for title, cases in (("clip", plain), ("corridor under", _under_conditions(plain))):
        heading(title, "MOG2", "**subtract_background**")
        for name, (frames, labels) in cases.items():
            row(name, *(f"{f_measure(f(frames), labels):.3f}" for f in (mog2, mask_of)))


def stages(folder: Folder) -> None:
    """Each stage of the model is left out in turn."""
    variants = {
        "nothing": {},
        "camera motion": {"camera": False},
        "periods of light": {"periods": False},
        "optical flow": {"flow": False},
        "the outline test": {"standing": False},
        "plates of light": {"plates": 0},
        "their F-TNN term": {"low_rank": False},
        "the 5 × 5 mean": {"pooled_gain": 1.0},
        "the rim": {"halo": 0.0},
        "shadows": {"shadow_share": 1.0, "grey_shadow_share": 1.0},
        "total variation": {"outline_price": 1e-6},
        "neighbouring frames": {"persistence": False},
    }
    if not (plain := _labelled(folder)):
        return
    groups, first = (plain, _under_conditions(plain)), None
    heading("left out", "clips", "conditions", "largest loss")
    for label, changes in variants.items():
        with mock.patch.dict(vars(TUNING), changes):
            scores = [{n: f_measure(mask_of(f), x) for n, (f, x) in g.items()} for g in groups]
        every = scores[0] | scores[1]
        first = first or every
        worst = min(every, key=lambda name, now=every, was=first: now[name] - was[name])
        loss = f"{worst}, {first[worst] - every[worst]:.2f}" if changes else ""
        row(label, *(f"{np.mean(list(own.values())):.3f}" for own in scores), loss)
