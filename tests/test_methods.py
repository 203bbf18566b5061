"""Every method solves its model: against plain algorithms, exact answers and other libraries."""

import threading

import numpy as np
import pyrpca
import pytest
import tensorly.decomposition
from skimage.restoration import inpaint_biharmonic

import napari_ftnn as ft
from benchmarks import plain
from tests.helpers import ball, colourised, psnr_in, scattered, tucker

COMPLETION = [
    "ftnn+",
    "ftnn",
    "tnn",
    "dctnn",
    "pstnn",
    "halrtc",
    "tmac",
    "lrmc",
    "tctv",
    "biharmonic",
]
RPCA = ["ftnn", "tnn", "dctnn", "snn", "mrpca"]
TIGHT = {"tol": 1e-6, "max_iter": 1500}


def unit(data, observed=...):
    low, high = float(data[observed].min()), float(data[observed].max())
    return np.clip((data - low) / (high - low), 0, 1)


@pytest.mark.parametrize(
    ("framelet", "levels", "weighted", "depth"),
    [
        ("cubic", 4, True, 6),
        ("cubic", 4, True, 9),
        ("linear", 2, False, 8),
        ("haar", 5, True, 5),
        ("cubic", 1, True, 2),
    ],
)
def test_completion_reaches_the_objective_of_algorithm_1(brain, framelet, levels, weighted, depth):
    crop = brain[4 : 4 + depth, 16:44, 20:52]
    missing = scattered(crop.shape, 0.7)
    data = unit(crop, ~missing)
    w, weights = plain.framelet(depth, framelet, levels)
    weights = weights if weighted else np.ones_like(weights)
    best = plain.ftnn(plain.algorithm_1(data, missing, w, weights, 3, 1e-4, 300)[0], w, weights)
    options = {"method": "ftnn", "framelet": framelet, "levels": levels, "band_weights": weighted}
    for stopping, slack in (({}, 5e-3), ({"tol": 1e-5, "max_iter": 500}, 2e-4)):
        result = ft.complete(data, missing, **options, **stopping)
        assert result.converged
        assert plain.ftnn(result.recovered, w, weights) == pytest.approx(best, rel=slack)


@pytest.mark.parametrize(("framelet", "levels"), [("cubic", 4), ("linear", 1), ("haar", 2)])
def test_rpca_reaches_the_objective_of_algorithm_2(street, framelet, levels):
    data, lam = unit(street[:8, 40:68, 60:92]), 0.06
    w, weights = plain.framelet(8, framelet, levels)

    def objective(low_rank):
        return plain.ftnn(low_rank, w, weights) + lam * np.abs(data - low_rank).sum()

    best = objective(plain.algorithm_2(data, w, weights, lam, 5, 1e-5, 400)[0])
    for stopping, slack in (({}, 1e-2), ({"tol": 1e-5, "max_iter": 500}, 3e-4)):
        result = ft.rpca(data, framelet=framelet, levels=levels, lam=lam, **stopping)
        assert objective(result.low_rank) == pytest.approx(best, rel=slack)
        np.testing.assert_allclose(result.low_rank + result.sparse, data, atol=1e-12)


@pytest.mark.parametrize(
    "method", ["ftnn", "tnn", "dctnn", "pstnn", "halrtc", "tmac", "lrmc", "tctv"]
)
def test_completion_recovers_a_low_rank_tensor(method):
    truth = tucker((60, 24, 28) if method == "lrmc" else (12, 32, 36))
    missing = scattered(truth.shape, 0.3)
    recovered = ft.complete(truth, missing, method=method, **TIGHT).recovered
    assert psnr_in(recovered, truth, missing, 1) > 55


@pytest.mark.parametrize("method", ["biharmonic", "ftnn+"])
def test_interpolating_methods_recover_a_ramp(method):
    z, y, x = np.indices((16, 24, 24))
    truth, hole = (z + 2 * y - x) / 84, ball(z.shape, (8, 12, 12), 4)
    assert psnr_in(ft.complete(truth, hole, method=method).recovered, truth, hole, 1) > 60


@pytest.mark.parametrize(
    ("method", "lam"),
    [("ftnn", 0.1), ("tnn", None), ("dctnn", 0.2), ("snn", 0.04), ("mrpca", None)],
)
def test_rpca_recovers_a_low_rank_tensor_from_outliers_and_gaps(method, lam):
    truth = tucker((60, 24, 28) if method == "mrpca" else (12, 32, 36))
    hit, missing = scattered(truth.shape, 0.03, 1), scattered(truth.shape, 0.05, 2)
    data = np.where(hit, scattered(truth.shape, 0.5, 3), truth)
    result = ft.rpca(data, missing, method=method, lam=lam, **TIGHT)
    assert psnr_in(result.low_rank, truth, peak=1) > 50
    assert not result.sparse[missing].any()


@pytest.mark.parametrize("side", [80, 430])
@pytest.mark.parametrize(("method", "limit"), [("biharmonic", 1e-4), ("ftnn+", 2e-3)])
def test_a_wide_hole_in_a_ramp_converges(side, method, limit):
    _, y, x = np.indices((2, side + 82, side + 82))
    ramp, hole = (y + 2 * x) / (3 * side + 246), np.zeros(y.shape, bool)
    hole[:, 41:-41, 41:-41] = True
    result = ft.complete(ramp, hole, method=method)
    assert result.converged
    assert np.abs(result.recovered - ramp)[hole].mean() < limit
    assert not ft.complete(ramp, hole, method="biharmonic", max_iter=1).converged


def test_mrpca_matches_pyrpca(street):
    data = unit(street[:16, 40:80, 60:100])
    theirs = pyrpca.rpca_pcp_ialm(data.reshape(16, -1).T, 1 / 40, rho=1.05, verbose=False)[0]
    ours = ft.rpca(data, method="mrpca", **TIGHT).low_rank
    assert psnr_in(ours, theirs.T.reshape(data.shape), peak=1) > 55


def test_snn_and_halrtc_match_tensorly(small):
    # TensorLy sums the three norms, where these take their mean.
    data, slowly = unit(small), {"learning_rate": 1.03, "n_iter_max": 600, "verbose": 0, "tol": 0}
    theirs = tensorly.decomposition.robust_pca(data, reg_E=3 * 0.04, **slowly)[0]
    assert psnr_in(ft.rpca(data, method="snn", lam=0.04, **TIGHT).low_rank, theirs, peak=1) > 50
    missing = scattered(data.shape) & (data > 0) & (data < 1)
    theirs = tensorly.decomposition.robust_pca(data * ~missing, ~missing, reg_E=50, **slowly)[0]
    ours = ft.complete(data, missing, method="halrtc", **TIGHT).recovered
    assert psnr_in(ours, theirs, missing, 1) > 50


def test_biharmonic_matches_scikit_image(brain):
    hole = ball(brain.shape, (8, 30, 30), 5)
    ours = ft.complete(brain, hole, method="biharmonic", depth_weight=1).recovered
    assert psnr_in(ours, inpaint_biharmonic(brain.astype(float), hole), hole) > 55


@pytest.mark.parametrize("method", ["ftnn", "tnn", "dctnn", "snn"])
def test_default_lam_cleans_a_colour_picture(brain, method):
    picture = colourised(brain[8])
    noisy = ft.degrade.add_noise(picture)
    cleaned = ft.rpca(noisy, method=method, channel_axis=-1).low_rank
    assert psnr_in(cleaned, picture) > psnr_in(noisy, picture) + 8


@pytest.mark.parametrize(
    ("function", "method"), [*((ft.complete, m) for m in COMPLETION), *((ft.rpca, m) for m in RPCA)]
)
def test_every_method_reports_stops_and_repeats(small, function, method):
    missing, seen, stop = scattered(small.shape), [], threading.Event()
    name = "recovered" if function is ft.complete else "low_rank"
    first = function(small, missing, method=method, progress=seen.append, threads=2)
    assert first.converged
    assert (
        [p.iteration for p in seen]
        == [h.iteration for h in first.history]
        == [*range(1, len(seen) + 1)]
    )
    assert sorted(p.fraction for p in seen) == [p.fraction for p in seen]
    assert seen[-1].fraction == 1
    again = function(small, missing, threads=1, **first.settings)
    np.testing.assert_array_equal(getattr(again, name), getattr(first, name))

    stopped = function(small, missing, method=method, progress=lambda _: stop.set(), stop=stop)
    assert (stopped.stopped, stopped.converged, len(stopped.history)) == (True, False, 1)
    assert getattr(stopped, name)[missing].mean() == pytest.approx(small.mean(), rel=0.2)


def test_the_iteration_limit_is_reported(small):
    result = ft.complete(small, scattered(small.shape), method="ftnn", max_iter=2)
    assert (result.converged, result.stopped, len(result.history)) == (False, False, 2)
