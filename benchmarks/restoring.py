"""`restore` against scikit-image's non-local means: accuracy, speed and memory."""

import tracemalloc
import warnings

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import napari_ftnn as ft
from benchmarks.cases import Folder, heading, row, timed

HEAD_VOXELS = 2_500_000
SIGMA = 0.05  # of the peak


def non_local_means(noisy: np.ndarray, sigma: float, strength: float = 0.6) -> np.ndarray:
    return denoise_nl_means(noisy, 3, 3, strength * sigma, sigma=sigma, preserve_range=True)


def psnr_in(result: np.ndarray, truth: np.ndarray, where: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean(np.square(result - truth)[where])))


def restoring(folder: Folder) -> None:
    """Time and memory on a whole head, with nothing told."""
    heading("voxels", "restore (s)", "non-local means (s)", "ratio", "peak (float32 copies)")
    truth = folder.load(folder.present("colin27", "brain")[0]).astype(np.float32)
    slices = -(-HEAD_VOXELS // truth[0].size)
    truth = np.pad(truth, [(0, max(slices - len(truth), 0)), (0, 0), (0, 0)], "reflect")[:slices]
    noisy = ft.degrade.add_noise(truth, "rician", amount=SIGMA)
    ours = timed(ft.restore, noisy, repeats=3)[1]
    theirs = timed(non_local_means, noisy, SIGMA, repeats=3)[1]
    tracemalloc.start()
    ft.restore(noisy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row(f"{noisy.size / 1e6:.1f} M", ours, theirs, ours / theirs, peak / noisy.nbytes)


def noises(folder: Folder) -> None:
    """PSNR in the subject. The peer is told the level, and gets the best of three strengths."""
    heading("data", "noise", "noisy", "non-local means", "restore", "it called it")
    for name in folder.present("brainweb colin27 cloth carphone", "brain"):
        truth = folder.load(name)
        middle = [
            slice(max(n // 2 - h, 0), n // 2 + h)
            for n, h in zip(truth.shape, (12, 48), strict=False)
        ]
        truth = truth[tuple(middle)][..., :96]
        shared = ndimage.gaussian_filter(
            np.random.default_rng(0).normal(size=truth.shape), (0, 0.6, 0.6)
        )
        cases = {
            "Gaussian": ft.degrade.add_noise(truth, "gaussian", amount=SIGMA),
            "Rician": ft.degrade.add_noise(truth, "rician", amount=SIGMA),
            "Poisson": ft.degrade.add_noise(truth, "poisson", amount=2 * SIGMA),
            "shared by neighbours": truth + SIGMA * shared / shared.std(),
        }
        for kind, noisy in cases.items():
            inside, sigma = truth > 0.05, float(np.std(noisy - truth))
            peer = max(
                psnr_in(non_local_means(noisy, sigma, h), truth, inside) for h in (0.4, 0.7, 1)
            )
            result = ft.restore(noisy)
            ours = psnr_in(result.recovered, truth, inside)
            row(name, kind, psnr_in(noisy, truth, inside), peer, ours, result.summary.split(" ")[0])


def faults(folder: Folder) -> None:
    """PSNR in the damage, against `complete` with the true mask."""
    heading("data", "fault", "told", "restore", "found", "of the rest changed")
    warnings.filterwarnings("ignore", category=ft.InputWarning)
    for name in folder.present("colin27 carphone", "brain"):
        truth = folder.load(name)
        truth = truth[len(truth) // 2 - 12 :][:24]
        for fault in ft.degrade.DAMAGE.choices:
            given = ft.degrade.add_damage(truth, fault, amount=0.003 if "hot" in fault else 0.1)
            harmed, result = ~np.isclose(given, truth), ft.restore(given, noise="none")
            if fault in ("blank_slices", "dimmed_slices", "spikes"):
                harmed = np.broadcast_to(harmed.any(axis=(1, 2), keepdims=True), truth.shape)
            told = psnr_in(ft.complete(given, harmed).recovered, truth, harmed)
            found, changed = (
                result.damage[harmed].mean(),
                (result.recovered != given)[~harmed].mean(),
            )
            ours = psnr_in(result.recovered, truth, harmed)
            row(name, fault, told, ours, f"{found:.1%}", f"{changed:.3%}")
