"""A program for this release, over its whole public surface. It passes there; never edit it."""

import dataclasses
import pickle
import threading
from pathlib import Path

import dask.array
import nibabel
import numpy as np

import napari_ftnn as ft
from tests.releases import surface

STACK, CLIP = surface.stack(), surface.clip()
MISSING = ft.degrade.missing_mask(
    STACK.shape, "random", sampling_rate=0.6, size=None, axis=0, seed=0
)
COMPLETIONS = {
    "ftnn+": {"effort": "fast", "seed": 1},
    "ftnn": {"framelet": "linear", "levels": 2, "band_weights": False, "beta": 1.0, "tol": 1e-3},
    **{name: {"max_iter": 5} for name in ("tnn", "dctnn", "halrtc", "lrmc", "tctv")},
    "pstnn": {"spare_above": 0.01, "max_iter": 5},
    "tmac": {"rank_share": 0.2, "max_iter": 5, "seed": 1},
    "biharmonic": {"depth_weight": 1.0},
}
READING = "--overwrite --name --axis --channel-axis --first --last --every --grey --downscale"
WRITING = f"{READING} -o --output --format --source-type --settings --save-settings -q --quiet"
SOLVING = f"{WRITING} --results --max-memory --threads --scheduler"
NUCLEAR = (
    "--mask --missing-value --method --framelet --levels --band-weights --beta --tol --max-iter"
)


def completion():
    for method, options in COMPLETIONS.items():
        result = ft.complete(STACK, MISSING, method=method, **options)
        assert isinstance(result, ft.CompletionResult)
        assert type(result.recovered) is np.ndarray
        assert result.recovered.dtype == np.float32
        assert np.array_equal(result.recovered[~MISSING], STACK[~MISSING])
    steps = []
    result = ft.complete(
        STACK, MISSING, axis=0, channel_axis=None, spacing=(2, 1, 1), threads=1,
        max_memory="1 GB", stop=threading.Event(), client=None,
        progress=lambda step: steps.append((step, step.preview().shape)),
    )  # fmt: skip
    (step, shape), record = steps[-1], result.history[0]
    assert isinstance(step, ft.Progress)
    assert (step.tile, step.tiles, step.fraction, shape) == (0, 1, 1, STACK.shape)
    assert isinstance(record, ft.Iteration)
    assert (record.iteration, record.tile, record.change >= 0) == (1, 0, True)
    assert (result.converged, result.stopped, result.estimated_psnr > 20) == (True, False, True)
    assert np.array_equal(
        ft.complete(STACK, MISSING, **result.settings).recovered, result.recovered
    )
    stored = ft.complete(
        dask.array.from_array(STACK), MISSING, out="a.zarr", tile_shape=(8, 24, 28)
    )
    assert ft.metrics.psnr(stored.recovered[:], STACK) > 25


def separation():
    for method in ("ftnn", "tnn", "dctnn", "snn", "mrpca"):
        result = ft.rpca(STACK, None, method=method, lam=0.05, max_iter=5)
        assert isinstance(result, ft.RpcaResult)
        assert np.allclose(result.low_rank + result.sparse, STACK, atol=1e-3)
    noisy = ft.degrade.add_noise(STACK, "salt_pepper", amount=0.05, seed=0)
    result = ft.remove_impulse_noise(noisy, noise="salt_pepper")
    assert isinstance(result, ft.ImpulseResult)
    assert np.allclose(result.recovered + result.sparse, noisy, atol=1e-3)


def results_own_their_arrays():
    calls = {
        ft.complete: ["recovered"],
        ft.rpca: ["low_rank", "sparse"],
        ft.remove_impulse_noise: ["recovered", "sparse"],
        ft.subtract_background: ["background", "foreground", "mask", "score"],
    }
    for call, names in calls.items():
        for wrap in (np.asarray, np.ma.masked_invalid, dask.array.from_array):
            buffer = CLIP[:6].astype(np.float32)
            expected, result = call(buffer.copy()), call(wrap(buffer))
            buffer[:] = 0
            fields = dataclasses.asdict(result)
            copies = [
                dataclasses.replace(result, converged=True),
                pickle.loads(pickle.dumps(result)),
            ]
            copies.append(type(result)(**fields))
            for name in names:
                assert type(getattr(result, name)) is np.ndarray
                for other in (result, *copies):
                    assert np.array_equal(getattr(other, name), getattr(expected, name)), name


def background():
    result = ft.subtract_background(CLIP, sensitivity=0.5, smoothing=1.0)
    assert isinstance(result, ft.BackgroundResult)
    assert ft.metrics.f_measure(result.mask, CLIP > 100) > 0.9
    assert np.array_equal(result.mask_at(0.5), result.mask)
    assert np.allclose(result.background + result.foreground, CLIP, atol=1e-3)
    assert dataclasses.replace(result, stopped=True).mask_at(0.9).sum() >= result.mask.sum()


def metrics_and_tensors():
    metrics, tensor, cube = ft.metrics, ft.tensor, STACK[:4, :5, :5] / 255
    for metric in (metrics.psnr, metrics.ssim, metrics.fsim):
        assert metric(STACK | 1, STACK, axis=0, data_range=255, mask=None, channel_axis=None) > 0.9
    assert len(metrics.per_slice("psnr", STACK | 1, STACK)) == len(STACK)
    assert metrics.precision(MISSING, MISSING) == metrics.recall(MISSING, MISSING, mask=None) == 1
    assert np.allclose(tensor.t_product(cube, tensor.identity(5, 4)), cube)
    u, s, v = tensor.t_svd(cube, transform="fourier")
    assert np.allclose(
        tensor.t_product(tensor.t_product(u, s), tensor.conjugate_transpose(v)), cube
    )
    assert tensor.tubal_rank(cube, tol=None) == max(tensor.multi_rank(cube, transform="fourier"))
    assert (
        min(tensor.tnn(cube), tensor.ftnn(cube, framelet="haar", levels=1, band_weights=False)) > 0
    )
    assert tensor.singular_values(cube, transform="dct").min() >= 0
    frame = tensor.framelet_matrix(8, "linear", 2)
    assert np.allclose(frame.T @ frame, np.eye(8), atol=1e-6)
    assert ft.__version__


def commands():
    surface.assert_flags("complete", f"{SOLVING} {NUCLEAR} --effort --seed --spare-above")
    surface.assert_flags("complete", "--rank-share --depth-weight --no-band-weights --no-grey")
    surface.assert_flags("rpca", f"{SOLVING} {NUCLEAR} --lam")
    surface.assert_flags("background", f"{SOLVING} --sensitivity --smoothing")
    surface.assert_flags("denoise", f"{SOLVING} --noise")
    surface.assert_flags("degrade", f"{WRITING} --kind --sampling-rate --size --amount --seed")
    surface.assert_flags("degrade", "--through-slices --mask")
    surface.assert_flags("score", f"{READING} -r --reference -o --mask --data-range --binary")
    surface.assert_flags("demo", "--screenshot")
    sagittal = np.diag([2.0, 2, 2, 1])[:, [1, 2, 0, 3]]
    cube, hole = STACK[:, :8, :8], MISSING[:, :8, :8]
    nibabel.save(nibabel.Nifti1Image(np.where(hole, 0, cube).T, sagittal), "cube.nii")
    np.save("hole.npy", hole.T.transpose(1, 0, 2))  # axial slices first
    np.save("clip.npy", CLIP)
    surface.command("complete cube.nii --mask hole.npy --save-settings -o filled.nii")
    assert np.array_equal(nibabel.load("filled.nii").get_fdata().T > 0, np.ones_like(hole))
    surface.command("complete cube.nii --mask hole.npy --settings filled_settings.json -o b.nii")
    assert "psnr inf" in surface.command("score b.nii -r filled.nii -o scores.csv")
    surface.command("degrade clip.npy --kind salt_pepper -o noisy.tif")
    surface.command("denoise noisy.tif -o clean.tif")
    surface.command("rpca clip.npy --max-iter 3 -o low.npy")
    surface.command("background clip.npy -o folder --format mp4")
    written = "noisy_mask.tif clean.tif low_sparse.npy folder/clip_mask.mp4 scores.csv"
    assert all(Path(name).exists() for name in written.split())


def plugin():
    ids = "damage complete separate compare trim sample_brain sample_street read write_nifti"
    surface.assert_contributes(
        f"{ids} write_nifti_as_source write_video write_matlab",
        ["Mask / corrupt", "Complete", "Separate (RPCA)", "Compare", "Trim clip"],
        "brain street",
    )
    surface.assert_imports_no_window()


PARTS = [completion, separation, results_own_their_arrays, background, metrics_and_tensors]
PARTS += [commands, plugin]
