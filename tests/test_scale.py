"""Tiles, lazy inputs, Zarr results and clusters."""

import threading
import tracemalloc

import dask.array
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster

import napari_ftnn as ft
from napari_ftnn import _samples
from tests.helpers import ball, psnr_in, scattered, traffic

TILES = {"tile_shape": (20, 40, 44)}


@pytest.fixture(scope="module")
def missing(brain):
    return scattered(brain.shape, 0.7)


@pytest.fixture(scope="module")
def tiled(brain, missing):
    return ft.complete(brain, missing, **TILES)


class Watched:
    """An array that notes the size of each read."""

    def __init__(self, data):
        self.data, self.shape, self.dtype, self.reads = data, data.shape, data.dtype, []

    def __getitem__(self, key):
        self.reads.append(self.data[key].size)
        return self.data[key]


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_tiles_match_the_whole_solve_with_no_seam(brain, missing, tiled):
    whole = ft.complete(brain, missing).recovered
    assert tiled.history[-1].tile == 3
    assert psnr_in(tiled.recovered, brain) == pytest.approx(psnr_in(whole, brain), abs=0.2)
    np.testing.assert_array_equal(tiled.recovered[~missing], brain[~missing])
    for across in ((0, 1), (0, 2)):
        ours, theirs = (np.mean((a - brain) ** 2, axis=across) for a in (tiled.recovered, whole))
        assert (ours / theirs).max() < 1.25


def test_a_lazy_input_is_read_in_parts_within_the_budget(tmp_path, tiled):
    volume, budget = _samples.load("brain"), 12_000_000
    data = Watched(np.where(scattered(volume.shape), np.float32("nan"), volume))
    ft.complete(volume[:4, :9, :9], out=tmp_path / "imports.zarr")
    result, peak = peak_bytes(lambda: ft.complete(data, max_memory=budget, out=tmp_path / "r.zarr"))
    assert peak < budget
    assert max(data.reads) < volume.size / 3
    assert psnr_in(zarr.open(tmp_path / "r.zarr")["recovered"][:], volume) > 45
    assert "tile_shape" in result.settings


@pytest.mark.parametrize("kind", ["dask", "zarr", "memmap"])
def test_lazy_arrays_give_the_same_result(tmp_path, brain, missing, tiled, kind):
    np.save(tmp_path / "a.npy", brain)
    data = {
        "dask": lambda: dask.array.from_array(brain, 20),
        "zarr": lambda: zarr.array(brain, chunks=(5, 30, 30)),
        "memmap": lambda: np.load(tmp_path / "a.npy", mmap_mode="r"),
    }[kind]()
    np.testing.assert_array_equal(
        ft.complete(data, missing, **tiled.settings).recovered, tiled.recovered
    )


def test_only_the_surroundings_of_a_hole_are_solved():
    volume = np.tile(_samples.load("brain"), (1, 2, 2))
    holes = ball(volume.shape, (12, 80, 70), 4) | ball(volume.shape, (12, 260, 220), 4)
    data = Watched(volume)
    result = ft.complete(data, holes)
    assert result.history[-1].tile == 1
    assert max(data.reads[-2:]) < volume.size / 20
    assert psnr_in(result.recovered, volume, holes) > 28


def test_a_small_budget_makes_a_clip_be_analysed_smaller(street):
    clip = traffic(np.median(street, axis=0))[1]
    whole, reduced = (ft.subtract_background(clip, max_memory=m) for m in ("1 GB", "25 MB"))
    assert (whole.settings["reduction"], reduced.settings["reduction"]) == (1, 2)
    assert ft.metrics.f_measure(reduced.mask, whole.mask) > 0.9


@pytest.mark.parametrize(
    ("shape", "budget", "advice"),
    [
        ((5000, 5000, 5000), "1 GB", r"results take 500 GB.*Zarr"),
        ((40, 99, 99), 1000, "Raise max_memory to"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_unread(shape, budget, advice):
    data = Watched(np.broadcast_to(np.uint8(1), shape))
    with pytest.raises(ValueError, match=advice):
        ft.complete(data, max_memory=budget)
    assert not data.reads


@pytest.mark.parametrize("how", ["stop", "crash", "crash while writing"])
def test_an_interrupted_job_resumes_from_its_finished_tiles(
    tmp_path, monkeypatch, brain, missing, tiled, how
):
    out, stop = tmp_path / "résultat.zarr", threading.Event()
    write = zarr.Array.__setitem__

    def write_and_crash(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    def interrupt(step):
        if step.tile == 1 and how == "crash while writing":
            monkeypatch.setattr(zarr.Array, "__setitem__", write_and_crash)
        elif step.tile == 2 and how == "crash":
            raise KeyboardInterrupt
        elif step.tile == 2:
            stop.set()

    if how == "stop":
        assert ft.complete(brain, missing, out=out, progress=interrupt, stop=stop, **TILES).stopped
    else:
        with pytest.raises(KeyboardInterrupt):
            ft.complete(brain, missing, out=out, progress=interrupt, **TILES)
    monkeypatch.undo()
    resumed = ft.complete(brain, missing, out=out)
    assert {record.tile for record in resumed.history} == {2, 3}
    np.testing.assert_array_equal(resumed.recovered[:], tiled.recovered)
    finished = ft.complete(brain, missing, out=out)
    assert (finished.history, finished.estimated_psnr) == ((), tiled.estimated_psnr)


def test_a_folder_with_anything_else_is_left_alone(tmp_path, small):
    missing, out = scattered(small.shape), tmp_path / "r.zarr"
    before = ft.complete(small, missing, out=out).recovered[:]
    with pytest.raises(ValueError, match="other data"):
        ft.complete(small, ~missing, out=out)
    with pytest.raises(ValueError, match="other settings"):
        ft.complete(small, missing, out=out, seed=1)
    with pytest.raises(ValueError, match="not a napari-ftnn result"):
        ft.complete(small, missing, out=tmp_path)
    np.testing.assert_array_equal(zarr.open(out)["recovered"][:], before)


def test_every_background_result_streams(tmp_path, street):
    clip = street[:12, :60, :70]
    stored, held = (ft.subtract_background(clip, out=out) for out in (tmp_path / "r.zarr", None))
    for name in ("background", "foreground", "mask", "score"):
        np.testing.assert_array_equal(getattr(stored, name)[:], getattr(held, name))


def test_a_cluster_survives_the_death_of_a_worker(brain, missing, street):
    tiles = {"tile_shape": (20, 28, 28)}
    expected = ft.complete(brain, missing, **tiles).recovered
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        victim, killed = next(iter(cluster.workers.values())).process.process, []

        def kill_midway(step):
            if step.tile == 3 and not killed:
                killed.append(psutil.Process(victim.pid))
                killed[0].kill()

        result = ft.complete(brain, missing, client=client, progress=kill_midway, **tiles)
        killed[0].wait(10)
        np.testing.assert_array_equal(result.recovered, expected)
        by_address = ft.complete(brain, missing, client=cluster.scheduler_address, **tiles)
        np.testing.assert_array_equal(by_address.recovered, expected)

        clip, other = np.concatenate([street[:, :80, :100]] * 6), [*cluster.workers.values()][1]

        def kill_in_the_clip(step):
            if step.iteration == 3:
                psutil.Process(other.process.process.pid).kill()

        watched = ft.subtract_background(clip, client=client, progress=kill_in_the_clip)
        np.testing.assert_array_equal(watched.score, ft.subtract_background(clip).score)
