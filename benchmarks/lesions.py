"""Lesions against the ventricles, beside the classic filler: sections of the two benchmarks."""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_multiotsu

import napari_ftnn as ft
from benchmarks.cases import Folder, heading, row, timed
from benchmarks.fills import decibels, likeness, scan
from napari_ftnn._cli import main
from napari_ftnn._inpaint.driver import FillDriver

GROW = 2
FILLS = ("smooth", "natural", "tissue")
SOUND_SCANS, PATIENTS = ("chris_t1", "utah_t1", "ms07_t1"), ("ms07", "ms19")


def classes_of(t1: np.ndarray, sound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """0 for fluid, 1 for grey and 2 for white matter, and the middle of the head."""
    calm, centre = ndimage.gaussian_filter(t1, 0.6), ndimage.center_of_mass(t1 > 0.2)
    middle = np.linalg.norm(np.indices(t1.shape).T - centre, axis=-1).T < 45
    return np.digitize(calm, threshold_multiotsu(calm[middle & sound & (t1 > 0)])), middle


def planted(folder: Folder) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """White matter near the largest pool of fluid, darkened by 30%, fading over 2 voxels."""
    for name in (name for name in SOUND_SCANS if folder.files(f"scans/{name}.npz")):
        truth = scan(folder, name)
        classes, middle = classes_of(truth, truth > 0)
        pools, _ = ndimage.label(ndimage.binary_erosion((classes == 0) & middle & (truth > 0)))
        ventricle = pools == np.bincount(pools[pools > 0]).argmax()
        patches = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), 4) > 0
        near = ndimage.distance_transform_edt(~ventricle) < 8
        lesion = ndimage.binary_opening((classes == 2) & near & patches)
        harm = np.clip(1 - ndimage.distance_transform_edt(~lesion) / 2.5, 0, 1) * (classes == 2)
        yield name, truth, np.float32(truth * (1 - 0.3 * harm)), lesion


def classic(data: np.ndarray, lesion: np.ndarray, white: np.ndarray) -> np.ndarray:
    """After Battaglini et al., 2012: the mean of white matter near by, with noise of its spread."""
    apart = ndimage.distance_transform_edt(~lesion)
    donors = white & (apart > GROW) & (apart <= 12)
    total, share = (ndimage.gaussian_filter(x, 5) for x in (data * donors, donors * 1.0))
    grain = np.std((data - ndimage.gaussian_filter(data, 0.7))[ndimage.binary_erosion(donors)])
    noise = np.random.default_rng(0).normal(0, grain, data.shape)
    return np.where(lesion, total / np.maximum(share, 1e-12) + noise, data)


def _filled(data: np.ndarray, lesion: np.ndarray, fill: str) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return ft.complete(data, lesion, fill=fill, grow=GROW).recovered


def lesions(folder: Folder) -> None:
    heading("PSNR in the lesion and its rim", "ml", "unfilled", *FILLS, "classic", "tissue: grain")
    for name, truth, data, lesion in planted(folder):
        zone = ndimage.distance_transform_edt(~lesion) <= GROW
        fills = [_filled(data, lesion, fill) for fill in FILLS]
        rival = classic(data, lesion, classes_of(data, ~zone)[0] == 2)
        scores = (decibels((x - truth)[zone]) for x in (data, *fills, rival))
        size = lesion.sum() * folder.read(f"scans/{name}", "spacing").prod() / 1000
        row(name, f"{size:.0f}", *scores, likeness(fills[-1], truth, lesion)[0])
    heading("lesion like white matter, fluid kept (%)", "unfilled", *FILLS, "classic")
    for name in (name for name in PATIENTS if folder.files(f"scans/{name}_t1.npz")):
        lesion = folder.read(f"scans/{name}_flair-own-lesions", "missing")
        apart = ndimage.distance_transform_edt(~lesion)
        classes = classes_of(scan(folder, f"{name}_t1"), apart > 3)[0]
        for contrast in ("t1", "flair"):
            data = scan(folder, f"{name}_{contrast}")
            sound = data[ndimage.binary_erosion(classes == 2) & (apart > 3) & (apart < 12)]
            low, middle, high = np.percentile(sound, (1, 50, 99))
            fluid = (data < middle / 2) & (data > 0) & ~lesion & (apart <= GROW)
            fills = [data, *(_filled(data, lesion, fill) for fill in FILLS)]
            cells = (
                f"{100 * np.mean(np.abs(2 * x[lesion] - low - high) <= high - low):.0f}, "
                f"{100 * np.mean(x[fluid] < middle / 2):.0f}"
                for x in (*fills, classic(data, lesion, classes == 2))
            )
            row(f"{name}_{contrast}", *cells)


def tissue(folder: Folder) -> None:
    heading("lesions", "natural (s)", "tissue (s)", "ratio")
    for name in (name for name in PATIENTS if folder.files(f"scans/{name}_t1.npz")):
        data = scan(folder, f"{name}_t1")
        lesion = folder.read(f"scans/{name}_flair-own-lesions", "missing")
        natural, ours = (timed(_filled, data, lesion, fill, repeats=3)[1] for fill in FILLS[1:])
        row(f"{name}_t1", natural, ours, ours / natural)


def checks(folder: Folder) -> None:
    """The CPU time of `complete`, and of the examination and the checks within it."""
    heading("lesions", "fill", "the fill alone (s)", "the checks (s)", "ratio")
    for name in (name for name in PATIENTS if folder.files(f"scans/{name}_t1.npz")):
        data = scan(folder, f"{name}_t1")
        lesion = folder.read(f"scans/{name}_flair-own-lesions", "missing")
        for fill in FILLS:
            whole, alone = _cpu_seconds(data, lesion, fill)
            row(f"{name}_t1", fill, alone, whole - alone, whole / alone - 1)


def _cpu_seconds(data: np.ndarray, lesion: np.ndarray, fill: str) -> tuple[float, float]:
    """Of one call with its checks, and of the part of that call which fills."""
    run, alone = FillDriver.run, []

    def timed_run(*arguments: object) -> object:
        start = time.process_time()
        result = run(*arguments)
        alone.append(time.process_time() - start)
        return result

    with mock.patch.object(FillDriver, "run", timed_run), warnings.catch_warnings(action="ignore"):
        for _ in range(2):  # the first loads the kernels
            start = time.process_time()
            ft.complete(data, lesion, fill=fill, threads=1)
    return time.process_time() - start, alone[-1]


def doubts(folder: Folder) -> None:
    """How much each patient's mask stands out, in its place and out of it. * marks a doubt."""
    moves = {
        "own": lambda mask: mask,
        "slices reversed": lambda mask: mask[::-1],
        "rows reversed": lambda mask: mask[:, ::-1],
        "columns reversed": lambda mask: mask[..., ::-1],
        "shifted by 8": lambda mask: np.roll(mask, 8, 1),
    }
    heading("scan", *moves, "contrast left: smooth", "contrast left: auto")
    for name in (name for name in PATIENTS if folder.files(f"scans/{name}_t1.npz")):
        lesion = folder.read(f"scans/{name}_flair-own-lesions", "missing")
        for contrast in ("t1", "flair"):
            data = scan(folder, f"{name}_{contrast}")
            with warnings.catch_warnings(action="ignore"):
                results = [ft.complete(data, move(lesion), fill="auto") for move in moves.values()]
                smooth = ft.complete(data, lesion)
            cells = (f"{x.checks['conspicuity']:.1f}{'*' * bool(x.doubts)}" for x in results)
            left = (f"{x.checks['contrast_left']:.0%}" for x in (smooth, results[0]))
            row(f"{name}_{contrast}", *cells, *left)


def study(folder: Folder) -> None:
    """The command's peak memory, with a report."""
    data = folder.load("brainweb" if folder.present("brainweb") else "brain")
    hole = np.linalg.norm(np.indices(data.shape).T - (12, 60, 70), axis=-1).T < 5
    heading("subjects", "peak memory (MB)", "over the first")
    peaks = []
    for count in (3, 30):
        with tempfile.TemporaryDirectory() as scratch:
            inputs = [Path(scratch, f"{number}.nii") for number in range(count)]
            for path in inputs:
                ft.write(path, np.float32(data))
            ft.write(mask := Path(scratch, "mask.nii"), hole)
            flags = ["--mask", mask, "--fill", "tissue", "--report", "-q", "-o", f"{scratch}/out"]
            command = [sys.executable, "-m", "napari_ftnn", "complete", *inputs, *flags]
            child = subprocess.Popen(command, stderr=subprocess.DEVNULL)
            peaks.append(os.wait4(child.pid, 0)[2].ru_maxrss / 1000)
            row(count, round(peaks[-1]), peaks[-1] / peaks[0])


def pairing(folder: Folder) -> None:
    """The time to pair and check a study's subjects, which should grow as their number does."""
    heading("subjects", "checking (s)", "over the first")
    times = []
    for count in (100, 1000):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            for number in range(count):
                for name in (
                    f"sub-{number}/anat/sub-{number}_T1w.nii",
                    f"masks/sub-{number}_mask.nii",
                ):
                    Path(name).parent.mkdir(parents=True, exist_ok=True)
                    Path(name).touch()
            line = "complete sub-*/anat/*.nii --mask masks/{subject}* --dry-run -o out"
            with contextlib.redirect_stdout(io.StringIO()):
                status, seconds = timed(main, line.split(), repeats=3)
        assert status == 0
        times.append(seconds)
        row(count, seconds, seconds / times[0])
