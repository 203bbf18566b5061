"""Background subtraction on whole clips: sections of `speed.py` and `accuracy.py`."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from unittest import mock

import av
import cv2
import numpy as np
import psutil

import napari_ftnn as ft
from benchmarks import conditions, footage
from benchmarks.cases import Folder, f_measure, heading, row, timed
from napari_ftnn._background import fitting, statistics
from napari_ftnn._background.camera.path import Shot
from napari_ftnn._background.images import nan_median
from napari_ftnn._background.model import (
    flow,
    ghosts,
    initial,
    light,
    lighting_segments,
    local_light,
    mask,
    shadows,
    surveillance,
)
from napari_ftnn._background.run import ClipRun
from napari_ftnn._tasks import BACKGROUND
from napari_ftnn._utils.threads import open_workers

FULL_HD = (1920, 1080)
# A third of the clips, which were not looked at while the model was built.
HELD_OUT = {"badminton", "board", "cars4", "cavignal", "ocean", "people1", "shadows", "skiing"}
_ABLATED_CLIPS = (
    *("highway", "fall", "office", "candela", "cavignal", "corridor", "shadows", "clouds"),
    *("freeway", "foliage", "cars1"),
)
_ABLATED_CONDITIONS = ("dusk", "night", "infrared", "headlights", "snow")
_LONGEST = 300  # frames that a condition is laid on


def mog2(frames: np.ndarray) -> np.ndarray:
    """OpenCV's MOG2, less its shadows, with a 5 × 5 median and closing."""
    model, square = cv2.createBackgroundSubtractorMOG2(), np.ones((5, 5), np.uint8)
    masks = np.empty(frames.shape[:3], bool)
    for frame, own in zip(frames, masks, strict=True):
        moving = cv2.medianBlur((model.apply(frame) == 255).view(np.uint8), 5)
        own[...] = cv2.morphologyEx(moving, cv2.MORPH_CLOSE, square)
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
            path = footage.looped(short, 10)
            count, decoding = timed(_decode, path)
            flags = ("-q", "--results", "none", "--events", "-o", Path(scratch, str(start)))
            seconds, peak = _command("background", path, *flags)
            row(label, count, decoding, seconds, seconds / decoding, peak // 10**6)


def first_run(folder: Folder) -> None:
    """A short clip in a new process, first with no compiled kernel in any cache."""
    heading("100 frames of 360 × 288", "first run (s)", "second (s)", "ratio")
    with tempfile.TemporaryDirectory() as scratch:
        path = footage.encode(Path(scratch, "a.mp4"), footage.clip(folder, (360, 288), 100))
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(Path(scratch, "cache"))):
            first, second = (
                _command("background", path, "-q", "--results", "mask", "-o", f"{path}{n}.mkv")[0]
                for n in range(2)
            )
    row("to its mask", first, second, first / second)


def many_tracks(folder: Folder) -> None:
    """`events()` on masks in which a new object sets off every few frames."""

    def seconds(tracks: int) -> float:
        masks = np.zeros((4 * tracks, 48, 64), bool)
        for number in range(tracks - 3):
            for step in range(10):
                top = 12 * (number % 4)
                masks[4 * number + step, top : top + 7, 5 * step : 5 * step + 7] = True
        arrays = dict.fromkeys(("background", "foreground", "mask", "score"), masks)
        ended = {"history": (), "converged": True, "stopped": False}
        result = ft.BackgroundResult(settings={"axis": 0, "channel_axis": None}, **arrays, **ended)
        return timed(result.events, repeats=2)[1]

    heading("events()", "1,000 tracks (s)", "10,000 tracks (s)", "ratio")
    few, many = seconds(1000), seconds(10_000)
    row("of a mask in memory", few, many, many / few)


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
    names: Iterable[str] = tuple(conditions.ALL),
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Of a corridor in which people walk and stop."""
    frames, labels = (array[:_LONGEST] for array in clips["corridor"])
    return {name: conditions.under(name, frames, labels) for name in names}


def clips(folder: Folder) -> None:
    if not (plain := _labelled(folder)):
        return
    for title, cases in (("clip", plain), ("corridor under", _under_conditions(plain))):
        heading(title, "MOG2", "**subtract_background**")
        for name, (frames, labels) in cases.items():
            label = f"{name} (held out)" if name in HELD_OUT else name
            row(label, *(f"{f_measure(f(frames), labels):.3f}" for f in (mog2, mask_of)))


@contextlib.contextmanager
def _ftnn_cells() -> Iterator[None]:
    """Find the light's patterns by F-TNN's robust PCA of the cells, from the same Gaussian fill."""
    gaussian_fill = light.fill_hidden_cells

    def fill(cells: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        start = gaussian_fill(cells, hidden)
        return (
            ft.rpca(start, method="ftnn", levels=2, max_iter=30, threads=1).low_rank
            if np.ptp(start)
            else start
        )

    with mock.patch.object(light, "fill_hidden_cells", fill):
        yield


def _nowhere(image: np.ndarray) -> np.ndarray:
    return np.zeros(image.shape, bool)


def _median(images: np.ndarray, excluded: np.ndarray, workers: object) -> tuple:
    median, sigma = _MODE(images, excluded, workers)
    found = nan_median(np.where(excluded[:, None], np.nan, images))
    return np.where(np.isnan(found), median, found), sigma


_MODE = initial.temporal_mode
_patch = mock.patch.object
# For each stage, the best simple thing that can stand in for it.
_VARIANTS = {
    "nothing": contextlib.nullcontext,
    "camera motion: a fixed camera that may shake": lambda: _patch(
        fitting.Fitter, "_shots", lambda self, piece, *_: [Shot(piece)]
    ),
    "lighting segments: one model": lambda: _patch(lighting_segments, "find_changes", lambda _: []),
    "the mode: a median": lambda: _patch(initial, "temporal_mode", _median),
    "optical flow: all values count": lambda: _patch(
        flow, "find_moving", lambda measures: _nowhere(measures[:, 0])
    ),
    "the fill under traffic": lambda: _patch(
        initial, "fill_under_traffic", lambda background, sigma, *_: _nowhere(sigma)
    ),
    "ghost removal": lambda: _patch(
        ghosts, "remove_ghosts", lambda background, sigma, *_: _nowhere(sigma)
    ),
    "the illumination basis: exposure and local gain": lambda: _patch(light, "_MAX_RANK", 0),
    "the local gain: exposure and basis": lambda: _patch(
        local_light, "may_be_relit", lambda _: False
    ),
    "the blur of noisy frames": lambda: _patch(fitting, "_NOISY", np.inf),
    "shadows": lambda: mock.patch.multiple(surveillance, _SHADOW_SHARE=1, _GREY_SHADOW_SHARE=1),
    "the sun's shadows: soft ones only": lambda: _patch(shadows, "darkest_cast_gain", lambda _: 0),
    "the halo": lambda: _patch(surveillance, "_HALO", 0),
    "hysteresis and holes: smoothing alone": lambda: mock.patch.multiple(
        mask, _CORE_AREA=-1, _SMALL_HOLE_AREA=0, _MAX_HOLE=0
    ),
    "clutter removal": lambda: _patch(mask, "_MANY_SPECKS", np.inf),
    "reduction by the objects' size: full size": lambda: _patch(
        statistics, "further_reduction", lambda _: 1
    ),
    "added: F-TNN's robust PCA of the light": _ftnn_cells,
}


def _sampled_f_measure(frames: np.ndarray, labels: np.ndarray) -> float:
    """Fit the whole clip, but score only about 25 of its labelled frames."""
    labelled = np.flatnonzero(np.isin(labels[:, ::8, ::8], (0, 255)).any(axis=(1, 2)))
    chosen = labelled[:: 1 + len(labelled) // 25]
    run = ClipRun(BACKGROUND, frames, {"channel_axis": -1, "threads": 1})
    with warnings.catch_warnings(action="ignore"), open_workers(1) as workers:
        list(run.steps(workers, score=False))
        return f_measure(run.lazy("mask", ahead=False)[chosen], labels[chosen])


def stages(folder: Folder) -> None:
    """Each stage of the model is replaced in turn."""
    if not (plain := _labelled(folder)):
        return
    plain = {name: plain[name] for name in _ABLATED_CLIPS}
    groups, first = (plain, _under_conditions(plain, _ABLATED_CONDITIONS)), None
    heading("left out: what stands in", "clips", "conditions", "largest loss")
    find_shots, known = fitting.Fitter._shots, {}

    def shots(fitter: fitting.Fitter, piece: range, *arguments: object) -> list[Shot]:
        """Follow each camera only once, since no other stage changes its path."""
        key = id(fitter.clip._source.data), fitter.reduction.factor
        if key not in known:
            known[key] = find_shots(fitter, piece, *arguments)
        return known[key]

    for label, variant in _VARIANTS.items():
        with _patch(fitting.Fitter, "_shots", shots), variant():
            scores = [{name: _sampled_f_measure(*case) for name, case in g.items()} for g in groups]
        every = scores[0] | scores[1]
        first = first or every
        worst = min(every, key=lambda name, now=every, was=first: now[name] - was[name])
        loss = "" if every is first else f"{worst}, {first[worst] - every[worst]:.2f}"
        row(label, *(f"{np.mean(list(own.values())):.3f}" for own in scores), loss)
