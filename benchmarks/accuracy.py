"""The accuracy of the defaults, what each part of a model is worth, and what tiles cost."""

import dataclasses
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest import mock

import numpy as np
from scipy import ndimage

import napari_ftnn as ft
from benchmarks.cases import Folder, arguments, damage, heading, psnr, row
from benchmarks.fills import holes, series, tissues
from benchmarks.lesions import doubts, lesions
from benchmarks.restoring import faults, noises
from benchmarks.surveillance import clips, stages
from napari_ftnn._inpaint import anisotropy, ftnn_plus
from napari_ftnn._restore import impulse

Variants = dict[str, AbstractContextManager[Any]]


def completion_cases(folder: Folder, names: str, patterns: str) -> Iterator[tuple[str, Any, Any]]:
    for name in folder.present(names, "brain"):
        truth = folder.load(name)
        for pattern in patterns.split():
            yield f"{name}, {pattern}", truth, damage(truth.shape, pattern)


def completion(folder: Folder) -> None:
    heading("case", "biharmonic", "t-CTV", "ftnn+ fast", "ftnn+ best", "estimate − truth (fast)")
    for label, truth, missing in (
        *completion_cases(folder, "brainweb colin27 carphone hall cloth", "10%"),
        *completion_cases(folder, "brainweb", "30% balls columns slices"),
    ):
        settings = ({"method": "biharmonic"}, {"method": "tctv"}, {}, {"effort": "best"})
        results = [ft.complete(truth, missing, **options) for options in settings]
        row(
            label,
            *(psnr(r.recovered, truth, missing) for r in results),
            f"{estimate_error(results[2], truth, missing):+.1f}",
        )


def estimate_error(result: ft.CompletionResult, truth: np.ndarray, missing: np.ndarray) -> float:
    return result.estimated_psnr - ft.metrics.psnr(result.recovered, truth, mask=missing)


def estimate(folder: Folder) -> None:
    heading("holes, 5 seeds", "estimate − truth: mean", "root mean square", "worst")
    for name in folder.present("brainweb hall", "brain"):
        truth = folder.load(name)
        for pattern in ("balls", "columns"):
            masks = (damage(truth.shape, pattern, seed) for seed in range(5))
            errors = np.array([estimate_error(ft.complete(truth, m), truth, m) for m in masks])
            row(
                f"{name}, {pattern}",
                *(
                    f"{e:.1f}"
                    for e in (errors.mean(), np.sqrt(np.mean(errors**2)), max(errors, key=abs))
                ),
            )


def completion_parts(folder: Folder) -> None:
    def effort(**changes: Any) -> AbstractContextManager[Any]:
        changed = dataclasses.replace(ftnn_plus.EFFORTS["fast"], **changes)
        return mock.patch.dict(ftnn_plus.EFFORTS, fast=changed)

    variants: Variants = {
        "bands along the slice axis only": effort(patch=(3, 1, 1)),
        "bands within slices only": effort(patch=(1, 3, 3)),
        "not local: blocks of 32 × 64 × 64": effort(block=(32, 64, 64)),
        "no pooling between blocks": effort(pooling=0.0),
        "ε fixed at its first value": effort(floors=(0.4, 0.4)),
        "axes weighted alike": mock.patch.object(
            anisotropy, "_candidates", return_value=[np.ones(3)]
        ),
        "no momentum": effort(momentum=0.0),
        "held-back voxels never returned": effort(final_rounds=0),
    }
    cases = [
        *completion_cases(folder, "brainweb hall cloth", "10%"),
        *completion_cases(folder, "brainweb", "balls"),
    ]
    heading("change in dB", *(label for label, *_ in cases))

    def scores() -> np.ndarray:
        return np.array([psnr(ft.complete(t, m).recovered, t, m) for _, t, m in cases])

    whole = scores()
    for label, variant in variants.items():
        with variant:
            row(label, *(f"{change:+.2f}" for change in scores() - whole))


def tiles(folder: Folder) -> None:
    heading("case", "method", "tiles", "change in dB")
    for label, truth, missing in completion_cases(folder, "brainweb hall", "10%"):
        for method in ("ftnn+", "ftnn"):
            whole = psnr(ft.complete(truth, missing, method=method).recovered, truth)
            budget = 8 * truth.size + 36 * truth.size  # the result, and about a third of the need
            tiled = ft.complete(truth, missing, method=method, max_memory=budget)
            row(
                label,
                method,
                tiled.history[-1].tile + 1,
                f"{psnr(tiled.recovered, truth) - whole:+.2f}",
            )


def impulses(folder: Folder) -> None:
    cases = {}
    for name in folder.present("airplane baboon"):
        truth = folder.load(name)
        for noise in ("salt_pepper", "impulse"):
            cases[f"{name}, {noise}"] = truth, ft.degrade.add_noise(truth, noise)
        cases[f"{name}, clean"] = truth, truth
    heading("PSNR", *cases)

    def switching_median(truth: np.ndarray, noisy: np.ndarray) -> float:
        median = ndimage.median_filter(noisy, (3, 3, 1))
        cleaned = (
            np.where(np.abs(noisy - median) > t, median, noisy) for t in (0.1, 0.15, 0.2, 0.3)
        )
        return max(ft.metrics.psnr(result, truth, axis=2) for result in cleaned)

    row(
        "switching median, at its best threshold",
        *(switching_median(*case) for case in cases.values()),
    )
    variants: Variants = {
        "**remove_impulse_noise**": nullcontext(),
        "first detection only": mock.patch.object(impulse, "_FLOORS", impulse._FLOORS[-1:]),
        "channels modelled apart": mock.patch.object(impulse, "_PATCH", (1, 3, 3)),
        "rates assumed (5%, 5%, 10%)": mock.patch.object(
            impulse, "_rates", return_value=impulse._Rates(0.05, 0.05, 0.1)
        ),
    }
    for label, variant in variants.items():
        with variant:
            results = ((t, ft.remove_impulse_noise(n, channel_axis=-1)) for t, n in cases.values())
            row(label, *(ft.metrics.psnr(r.recovered, t, axis=2) for t, r in results))


SECTIONS = {
    f.__name__: f
    for f in (
        *(lesions, doubts, holes, tissues, series, clips, stages),
        *(completion, estimate, completion_parts, tiles, impulses, noises, faults),
    )
}

if __name__ == "__main__":
    parsed = arguments(__doc__, list(SECTIONS))
    for section in parsed.sections:
        SECTIONS[section](Folder(parsed.data))
