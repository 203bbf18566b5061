"""Speed and memory, as ratios measured in one run. Run nothing else meanwhile."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pyrpca
import zarr
from skimage.restoration import inpaint_biharmonic
from threadpoolctl import threadpool_limits

import napari_ftnn as ft
from benchmarks import plain
from benchmarks.cases import Folder, arguments, damage, heading, psnr, row, timed
from benchmarks.fills import live, natural
from benchmarks.lesions import checks, pairing, study, tissue
from benchmarks.restoring import restoring
from benchmarks.surveillance import events, files, first_run, many_tracks, opencv, watching
from napari_ftnn import _warm_up
from napari_ftnn._engine.budget import matrix_product_rate
from napari_ftnn._inpaint.ftnn_plus import EFFORTS
from napari_ftnn.tensor._framelets import band_periods


def first_mri(folder: Folder) -> tuple[np.ndarray, np.ndarray]:
    truth = folder.load(folder.present("brainweb colin27", "brain")[0])
    return truth, damage(truth.shape, "10%")


def best_blas_threads(tensor: np.ndarray) -> int:
    """The baselines get whichever number of BLAS threads suits their SVDs."""

    def seconds(threads: int) -> float:
        with threadpool_limits(threads):
            return timed(plain.svt_slices, tensor, np.ones(len(tensor)), repeats=3)[1]

    return min({1, os.cpu_count() or 1}, key=seconds)


def completion(folder: Folder) -> None:
    heading("10% sampled", "solver", "iterations", "seconds", "speed-up", "PSNR", "objective")
    for name in folder.present("brainweb colin27", "brain")[:1]:
        truth = folder.load(name)
        missing, (w, weights) = damage(truth.shape, "10%"), plain.framelet(len(truth))
        with threadpool_limits(best_blas_threads(truth)):
            (baseline, count), slow = timed(plain.algorithm_1, truth, missing, w, weights)
        objective = plain.ftnn(baseline, w, weights)
        row(name, "plain Algorithm 1", count, slow, "1×", psnr(baseline, truth), "1")
        for method in ("ftnn", "ftnn+"):
            result, seconds = timed(ft.complete, truth, missing, method=method, repeats=3)
            ratio = (
                f"{plain.ftnn(result.recovered, w, weights) / objective:.4f}"
                if method == "ftnn"
                else ""
            )
            row(
                name,
                method,
                len(result.history),
                seconds,
                f"{slow / seconds:.0f}×",
                psnr(result.recovered, truth),
                ratio,
            )


def rpca(folder: Folder) -> None:
    heading("RPCA", "solver", "iterations", "seconds", "speed-up", "objective")
    for name in folder.present("highway", "street"):
        clip = folder.load(name)
        clip = (clip - clip.min()) / np.ptp(clip)  # as the package scales it
        w, weights = plain.framelet(len(clip))
        result, seconds = timed(ft.rpca, clip)
        lam = result.settings["lam"]
        with threadpool_limits(best_blas_threads(clip)):
            (baseline, count), slow = timed(plain.algorithm_2, clip, w, weights, lam)
        ours, theirs = (
            plain.ftnn(x, w, weights) + lam * np.abs(clip - x).sum()
            for x in (result.low_rank, baseline)
        )
        row(name, "plain Algorithm 2", count, slow, "1×", "1")
        row(
            name,
            "ftnn",
            len(result.history),
            seconds,
            f"{slow / seconds:.0f}×",
            f"{ours / theirs:.4f}",
        )


def peers(folder: Folder) -> None:
    heading("job", "seconds", "peer", "its seconds", "ratio")
    clip = folder.load(folder.present("highway", "street")[0])
    matrix = clip.reshape(len(clip), -1).T
    ours = timed(ft.subtract_background, clip, repeats=5)[1]
    theirs = timed(pyrpca.rpca_pcp_ialm, matrix, len(matrix) ** -0.5, verbose=False, repeats=5)[1]
    row("subtract_background", ours, "pyrpca", theirs, ours / theirs)
    truth = first_mri(folder)[0]
    holes = damage(truth.shape, "balls")
    for label, padding in (("six balls", 0), ("the same balls in 9× the volume", 1)):
        widths = [(0, 0), *((padding * n,) * 2 for n in truth.shape[1:])]
        volume, missing = np.pad(truth, widths, "reflect"), np.pad(holes, widths)
        ours, theirs = (
            timed(f, volume, missing, repeats=5)[1] for f in (ft.complete, inpaint_biharmonic)
        )
        row(f"complete, {label}", ours, "inpaint_biharmonic", theirs, ours / theirs)


def threads(folder: Folder) -> None:
    heading("method", "1 thread (s)", "2 threads (s)", "ratio", "share of the matrix-product rate")
    truth, missing = first_mri(folder)
    short, long = sorted(truth.shape[1:])
    for method in ("ftnn", "ftnn+"):
        (_, one), (result, two) = (
            timed(ft.complete, truth, missing, method=method, threads=n, repeats=3) for n in (1, 2)
        )
        if method == "ftnn":  # Gram matrix, eigenvectors (4n³), filter, and its product
            slices = len(truth) * sum(1 / period for period in band_periods("cubic", 4, 4))
            flops = len(result.history) * slices * (3 * short**2 * long + 5 * short**3)
        else:  # a 27 × 27 product a voxel for each step, each gradient and each set of moments
            effort = EFFORTS["fast"]
            flops = (
                (effort.rounds + effort.final_rounds) * (effort.steps + 2) * 2 * 27**2 * truth.size
            )
        rate = 2 * matrix_product_rate()
        row(method, one, two, one / two, f"{flops / two / rate:.0%} of {rate / 1e9:.0f} GFLOP/s")


def traced(*args: Any, **kwargs: Any) -> tuple[Any, float, int]:
    """`complete`'s result, seconds and peak bytes. Numba's arrays are traced like NumPy's."""
    tracemalloc.start()
    result, seconds = timed(ft.complete, *args, **kwargs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, peak


def memory(folder: Folder) -> None:
    heading("settings", "peak, in float32 copies of the volume")
    truth, missing = first_mri(folder)
    for options in ({"method": "ftnn", "max_iter": 3}, {"method": "ftnn+"}, {"effort": "best"}):
        row(options, traced(truth, missing, **options)[2] / (4 * truth.size))


def scale(folder: Folder) -> None:
    budget = 100e6
    heading("voxels", "tiles", "seconds", "peak (MB) for a budget of 100 MB")
    truth = first_mri(folder)[0].astype(np.float32)
    for repeats in ((1, 1, 1), (1, 2, 5)):
        with tempfile.TemporaryDirectory() as scratch:
            volume = np.tile(truth, repeats)
            volume[damage(volume.shape, "10%")] = np.nan
            source = zarr.create_array(Path(scratch, "in.zarr"), data=volume, chunks=(16, 128, 128))
            result, seconds, peak = traced(source, max_memory=budget, out=Path(scratch, "out.zarr"))
            row(f"{volume.size / 1e6:.1f} M", result.history[-1].tile + 1, seconds, peak / 1e6)


def window(folder: Folder) -> None:
    heading(
        "kernels",
        "open the dock + get ready (s)",
        "first preview (s)",
        "longest stall before Run (ms)",
        "longest stall in the run (ms)",
        "whole run (s)",
        "Stop (s)",
    )
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch, "volume.npy"), first_mri(folder)[0].astype(np.float32))
        command = [sys.executable, "-m", "benchmarks.window", Path(scratch, "volume.npy")]
        for label in ("not yet compiled", "cached on disk"):
            subprocess.check_call([*command, label], env=os.environ | {"NUMBA_CACHE_DIR": scratch})


SECTIONS = {
    f.__name__: f
    for f in (
        *(
            natural,
            tissue,
            checks,
            study,
            pairing,
            live,
            opencv,
            events,
            files,
            watching,
            first_run,
            many_tracks,
        ),
        *(restoring, peers, threads, memory, scale, window, completion, rpca),
    )
}


def main() -> None:
    parsed = arguments(__doc__, list(SECTIONS))
    warm = ft.degrade.add_noise(Folder(None).load("brain")[:8, :40, :40])
    for method in ("ftnn", "ftnn+"):
        ft.complete(warm, damage(warm.shape, "50%"), method=method)
    _warm_up.load()
    for name in parsed.sections:
        SECTIONS[name](Folder(parsed.data))


if __name__ == "__main__":
    main()
