"""The paper's experiments. Each run is saved as it ends, so repeating the command resumes."""

import re
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import napari_ftnn as ft
from benchmarks import pictures, published
from benchmarks.cases import Folder, arguments, damage, heading, row
from napari_ftnn._lowrank.rank_profile import TRUNCATIONS, rank_profiles
from napari_ftnn._utils.atomic import atomic_path
from napari_ftnn.metrics._scores import score_image

COMPLETION = ["lrmc", "halrtc", "tmac", "tnn", "pstnn", "dctnn", "ftnn", "ftnn+"]
RPCA = ["mrpca", "snn", "tnn", "dctnn", "ftnn", "ftnn+"]
Run = dict[str, np.ndarray]


class Bench:
    """The data, and the runs that are done."""

    def __init__(self, folder: Folder, results: Path) -> None:
        self.folder, self.results = folder, results
        results.mkdir(parents=True, exist_ok=True)

    def run(self, name: str, data: np.ndarray, compute: Callable[[], dict[str, Any]]) -> Run:
        """The saved run of this name on this data, made now if there is none."""
        slug = re.sub(r"[^\w+.]+", "-", name).strip("-")
        path = self.results / f"{slug}-{zlib.crc32(data.tobytes()):08x}.npz"
        if not path.exists():
            arrays = compute()
            with atomic_path(path) as scratch:
                np.savez(scratch, **arrays)
        with np.load(path) as saved:
            return dict(saved)

    def completed(self, truth: np.ndarray, rate: int, **options: Any) -> Run:
        def compute() -> dict[str, Any]:
            result = ft.complete(truth, damage(truth.shape, f"{rate}%"), **options)
            changes = [record.change for record in result.history]
            return scored(result.recovered, truth) | {
                "changes": changes,
                "picture": middle(result.recovered),
            }

        return self.run(f"complete {rate} {options}", truth, compute)


def scored(result: np.ndarray, truth: np.ndarray, axis: int = 0) -> dict[str, Any]:
    return {"scores": list(score_image(result, truth, axis=axis, data_range=1).overall.values())}


def middle(stack: np.ndarray) -> np.ndarray:
    return stack[len(stack) // 2]


def rows(label: str, runs: list[list[Run]], paper: list[float]) -> None:
    """Our three metrics, averaged over each method's runs, and the paper's PSNR."""
    psnr, ssim, fsim = np.transpose(
        [np.mean([run["scores"] for run in own], axis=0) for own in runs]
    )
    row(f"**{label}** PSNR", *psnr)
    row("published", *(f"*{value:.2f}*" for value in paper), *[""] * (len(runs) - len(paper)))
    row("SSIM", *(f"{value:.3f}" for value in ssim))
    row("FSIM", *(f"{value:.3f}" for value in fsim))


def completion(bench: Bench) -> None:
    strips = {}
    for kind, names, stand_in in (
        ("MRI", "colin27", "brain"),
        ("MSI", "cloth", None),
        ("video", "carphone", "street"),
    ):
        for name in bench.folder.present(names, stand_in):
            truth = bench.folder.load(name)
            heading(f"{kind}: {name}", *COMPLETION)
            for rate, paper in published.COMPLETION[kind].items():
                levels = {"ftnn": {"levels": 2 if kind == "MSI" else 4}}
                runs = [
                    bench.completed(truth, rate, method=m, **levels.get(m, {})) for m in COMPLETION
                ]
                rows(f"{rate}%", [[run] for run in runs], paper)
                if rate == 10:
                    strips[name] = {
                        m: run["picture"] for m, run in zip(COMPLETION, runs, strict=True)
                    } | {"truth": middle(truth)}
    pictures.strips(bench.results / "completion.jpg", strips)


def separated(data: np.ndarray, method: str) -> Any:
    if data.shape[-1] != 3:
        return (
            ft.subtract_background(data).background
            if method == "ftnn+"
            else ft.rpca(data, method=method).low_rank
        )
    if method == "ftnn+":
        return ft.remove_impulse_noise(data, channel_axis=-1).recovered
    return ft.rpca(data, method=method, channel_axis=-1).low_rank


def colour(bench: Bench) -> None:
    def compute(truth: np.ndarray, percent: int, method: str) -> dict[str, Any]:
        return scored(
            separated(ft.degrade.add_noise(truth, amount=percent / 100), method), truth, axis=2
        )

    truths = [bench.folder.load(name) for name in bench.folder.present("airplane baboon")]
    heading("salt and pepper", *RPCA)
    for percent, paper in published.COLOUR.items() if truths else ():
        runs = [
            [bench.run(f"colour {percent} {m}", t, partial(compute, t, percent, m)) for t in truths]
            for m in RPCA
        ]
        rows(f"{percent}%", runs, paper)


def background(bench: Bench) -> None:
    def compute(name: str, clip: np.ndarray, method: str) -> dict[str, Any]:
        foreground = clip - separated(clip, method)
        best = max(
            bench.folder.f_measure(name, np.abs(foreground) > t) for t in np.arange(0.02, 0.2, 0.02)
        )
        return {"f_measure": best, "picture": middle(foreground) + 0.5}

    labels = {m: "subtract_background" if m == "ftnn+" else m for m in RPCA}
    heading("F-measure of the thresholded foreground", *labels.values())
    strips = {}
    for name in bench.folder.present("highway rushhour"):
        clip = bench.folder.load(name)
        runs = {
            m: bench.run(f"background {m}", clip, partial(compute, name, clip, m)) for m in RPCA
        }
        row(name, *(float(run["f_measure"]) for run in runs.values()))
        strips[name] = {"frame": middle(clip)} | {labels[m]: runs[m]["picture"] for m in runs}
    pictures.strips(bench.results / "background.jpg", strips)


def mri_crop(bench: Bench, shape: tuple[int, ...]) -> np.ndarray:
    truth = bench.folder.load(bench.folder.present("colin27 brainweb", "brain")[0])
    starts = np.maximum(np.subtract(truth.shape, shape) // 2, 0)
    return truth[tuple(map(slice, starts, starts + shape))]


def framelets(bench: Bench) -> None:
    truth = mri_crop(bench, (60, 128, 128))
    heading("levels", *"12345")
    for framelet, paper in published.FRAMELETS.items():
        runs = [
            [bench.completed(truth, 10, method="ftnn", framelet=framelet, levels=n)]
            for n in range(1, 6)
        ]
        rows(framelet, runs, paper)


def convergence(bench: Bench) -> None:
    truth, options = mri_crop(bench, (24, 64, 64)), {"method": "ftnn", "tol": 0, "max_iter": 60}
    curves = {
        f"{rate}% sampled": {
            f"β = {beta}": bench.completed(truth, rate, beta=beta, **options)["changes"]
            for beta in (0.1, 1, 10)
        }
        for rate in (10, 20, 30)
    }
    pictures.curves(bench.results / "convergence.png", curves)


def ranks(bench: Bench) -> None:
    def compute(data: np.ndarray) -> dict[str, Any]:
        return {name: profile.mean_ranks for name, profile in rank_profiles(data).items()}

    heading(
        "mean truncated multi-rank",
        "ε",
        "Fourier",
        "framelet",
        "published Fourier",
        "published framelet",
    )
    for kind, names in (("MRI", "colin27"), ("video", "carphone"), ("MSI", "cloth")):
        for name in bench.folder.present(names, "brain" if kind == "MRI" else None):
            data = bench.folder.load(name)
            run = bench.run("ranks", data, partial(compute, data))
            for at, epsilon in enumerate(TRUNCATIONS):
                ours = (f"{run[transform][at]:.1f}" for transform in ("fourier", "framelet"))
                row(
                    name,
                    str(epsilon),
                    *ours,
                    *(f"*{value}*" for value in published.RANKS[kind][at]),
                )


SECTIONS = {f.__name__: f for f in (completion, colour, background, framelets, convergence, ranks)}

if __name__ == "__main__":
    parsed = arguments(__doc__, list(SECTIONS))
    for section in parsed.sections:
        SECTIONS[section](Bench(Folder(parsed.data), parsed.results))
