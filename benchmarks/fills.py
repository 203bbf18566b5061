"""Holes in real scans, and series: sections of `speed.py` and `accuracy.py`."""

from collections.abc import Iterator
from unittest import mock

import numpy as np
from scipy import ndimage, stats
from skimage.filters import threshold_multiotsu
from skimage.restoration import inpaint_biharmonic

import napari_ftnn as ft
from benchmarks.cases import Folder, heading, row, timed
from napari_ftnn import _samples
from napari_ftnn._engine.layout import Layout
from napari_ftnn._inpaint import temporal_median
from napari_ftnn._inpaint.incremental import Refill

FILLS = ("smooth", "natural")


def scan(folder: Folder, name: str) -> np.ndarray:
    """Scaled so that the brightest thousandth is over 1."""
    data = folder.read(f"scans/{name}", "data").astype(np.float32)
    return data / np.percentile(data, 99.9).astype(np.float32)


def hole_cases(folder: Folder) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    paths = folder.files("scans/*-small.npz") + folder.files("scans/*-large.npz")
    for path in paths:
        name, size = path.stem.rsplit("-", 1)
        yield f"{name}, {size}", scan(folder, name), folder.read(f"scans/{path.stem}", "missing")
    if not paths:
        brain = _samples.load("brain") / np.float32(255)
        distance = np.linalg.norm(np.indices(brain.shape).T - _samples.LESION_CENTRE, axis=-1).T
        yield "brain, small", brain, distance <= 3
        yield "brain, large", brain, distance <= 11


def decibels(errors: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean(np.square(errors))))


def likeness(fill: np.ndarray, truth: np.ndarray, hole: np.ndarray) -> list[float]:
    """The spread of the Laplacian, and the mean gradient at 1.5 voxels, over the truth's."""
    inner = ndimage.binary_erosion(hole)
    grain = [ndimage.laplace(x)[inner].std() for x in (fill, truth)]
    structure = [ndimage.gaussian_gradient_magnitude(x, 1.5)[inner].mean() for x in (fill, truth)]
    return [float(ours / theirs) for ours, theirs in (grain, structure)]


def holes(folder: Folder) -> None:
    measures = [f"{fill}: {name}" for fill in FILLS for name in ("PSNR", "grain", "structure")]
    heading("hole", *measures, "error map: dB too hopeful", "rank correlation")
    for label, truth, hole in hole_cases(folder):
        smooth = ft.complete(truth * ~hole, hole, uncertainty=True)
        natural = ft.complete(truth * ~hole, hole, fill="natural")
        cells = []
        for fill in (smooth.recovered, natural.recovered):
            cells += [decibels((fill - truth)[hole]), *likeness(fill, truth, hole)]
        errors, expected = np.abs(smooth.recovered - truth)[hole], smooth.uncertainty[hole]
        hope = f"{decibels(expected) - decibels(errors):+.1f}"
        row(label, *cells, hope, float(stats.spearmanr(expected, errors)[0]))


def tissues(folder: Folder) -> None:
    """Three classes by Otsu's thresholds, set on the true brain within 10 voxels of the hole."""
    heading(
        "hole",
        "truth: fluid, grey, white (%)",
        *(f"{f}: {m}" for f in FILLS for m in ("the same", "misplaced volume (%)")),
    )
    for label, truth, hole in hole_cases(folder):
        if "t1" in label or "brain" in label:
            near = truth[ndimage.distance_transform_edt(~hole) <= 10]
            levels = threshold_multiotsu(near[near > 0], 3)
            fills = [truth, *(ft.complete(truth * ~hole, hole, fill=f).recovered for f in FILLS)]
            true, *others = (
                100 * np.bincount(np.digitize(x[hole], levels), minlength=3) / hole.sum()
                for x in fills
            )
            listed = "{:.1f}, {:.1f}, {:.1f}".format
            cells = [(listed(*share), f"{np.abs(share - true).sum() / 2:.1f}") for share in others]
            row(label, listed(*true), *cells[0], *cells[1])


def series(folder: Folder) -> None:
    heading("case", "one by one (dB)", "together (dB)")
    for path in folder.files("scans/dwi.npz") + folder.files("scans/fmri.npz"):
        truth = scan(folder, path.stem)
        lost = np.random.default_rng(0).random(truth.shape[:2]) < 0.04
        _together(f"{path.stem}, 4% of the slices lost", truth, lost[..., None, None], 0, axis=1)
    for name, frames in (("corridor", 30), ("candela", 90)):
        for path in folder.files(f"clips/{name}.mp4"):
            truth = np.asarray(ft.read(path).data[100 : 100 + frames, 60:204, 80:240]) / np.float32(
                255
            )
            lost, label = (
                np.random.default_rng(0).random(truth.shape) >= 0.1,
                "its own 10% a channel",
            )
            if name == "candela":
                lost[...], label = False, "44 × 40 pixels hidden for 30 frames"
                lost[30:60, 90:134, 110:150] = True
            _together(f"{name}, {label}", truth, lost, -1, channel_axis=-1)
    if folder.files("scans/cstar_t2-large.npz"):
        truth, hole = scan(folder, "cstar_t2"), folder.read("scans/cstar_t2-large", "missing")
        guides = [scan(folder, f"cstar_{contrast}") for contrast in ("t1", "flair")]
        fills = (ft.complete(truth * ~hole, hole, guide=g).recovered for g in (None, guides))
        row(
            "cstar_t2, large, guided by T1 and FLAIR", *(decibels((x - truth)[hole]) for x in fills)
        )


def _together(label: str, truth: np.ndarray, lost: np.ndarray, along: int, **axes: int) -> None:
    lost = np.broadcast_to(lost, truth.shape)
    members = zip(*(np.moveaxis(x, along, 0) for x in (truth * ~lost, lost)), strict=True)
    with mock.patch.object(temporal_median, "may_help", return_value=False):
        apart = np.stack([ft.complete(*member).recovered for member in members], along)
    together = ft.complete(truth * ~lost, lost, **axes).recovered
    row(label, *(decibels((fill - truth)[lost]) for fill in (apart, together)))


def natural(folder: Folder) -> None:
    heading("hole", "smooth (s)", "natural (s)", "ratio")
    for label, truth, hole in hole_cases(folder):
        smooth, real = (timed(ft.complete, truth, hole, fill=f, repeats=5)[1] for f in FILLS)
        row(label, smooth, real, real / smooth)


def live(folder: Folder) -> None:
    """What Live's worker does for one stroke, 8 voxels wide and 30 long."""
    heading("stroke", "fill", "Live (ms)", "inpaint_biharmonic (ms)", "ratio")
    _, truth, _ = next(hole_cases(folder))
    layout, path = Layout.of(truth.shape, 0, None), np.zeros(truth.shape, bool)
    z, y, x = np.array(truth.shape) // 2
    path[z, y - 15 : y + 15, x + 20] = True
    ball = ndimage.distance_transform_edt(~path) <= 4
    for label, stroke in (
        ("in one slice", ball & path.any(axis=(1, 2))[:, None, None]),
        ("3D brush", ball),
    ):
        theirs = timed(inpaint_biharmonic, truth, stroke, repeats=7)[1]
        for fill in FILLS:

            def complete(
                data: np.ndarray, gaps: np.ndarray, _: object, fill: str = fill
            ) -> np.ndarray:
                return ft.complete(data, gaps, fill=fill).recovered

            patch = Refill(truth, layout).patch
            ours = timed(patch, stroke, complete, natural=fill == "natural", repeats=7)[1]
            row(label, fill, round(1000 * ours), round(1000 * theirs), ours / theirs)
