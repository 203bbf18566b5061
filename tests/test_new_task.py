"""One declaration gives a new task its function, its command, its tiles and its settings files."""

import dataclasses
import gzip
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import napari_ftnn as ft
from napari_ftnn._engine.driver import TileDriver
from napari_ftnn._engine.method import Cost, Method, Step
from napari_ftnn._engine.result import Result
from napari_ftnn._engine.task import Output, Task
from napari_ftnn._tasks import TASKS
from napari_ftnn._utils.options import Options, option


@dataclasses.dataclass(frozen=True, kw_only=True)
class LiftOptions(Options):
    by: float = option(float, 1.0, "By", "How much to add.", in_data_units=True)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class LiftResult(Result):
    lifted: np.ndarray


def lift(problem, options):
    yield Step(problem.stack + options.by, 0.0, 1.0, converged=True)


LIFT = Task(
    name="lift",
    command="lift",
    summary="add a constant",
    examples=["a.npy --by 3 -o b.npy"],
    methods={"add": Method("Add", "Adds it.", LiftOptions, lift, lambda *_: Cost(2, 1))},
    outputs=[Output("lifted", "estimate")],
    result=LiftResult,
    driver=TileDriver(),
)


def test_a_registered_task_is_a_whole_command(command, monkeypatch, brain):
    monkeypatch.setitem(TASKS, LIFT.name, LIFT)
    np.save("a.npy", brain)
    command("lift a.npy --by 30 --save-settings -o out")
    command("lift a.npy --settings out/a_settings.json -o again.zarr")
    tiled = LIFT.run(brain, by=30, tile_shape=(16, 40, 40)).lifted
    for lifted in (np.load("out/a.npy"), ft.read("again.zarr").data, tiled):
        np.testing.assert_allclose(lifted, brain + 30.0, rtol=1e-5)


def test_a_warning_points_at_the_callers_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ft.InputWarning)
        ft.restore(np.ones((4, 8, 8)))
    assert [(one.category, one.filename) for one in caught] == [(ft.InputWarning, __file__)]


def test_debug_gives_the_traceback_and_the_versions(command):
    Path("bad.npy").write_bytes(b"no array")
    assert "Traceback" not in command("complete bad.npy -o out.npy", 1)
    said = command("complete bad.npy -o out.npy --debug", 1)
    assert "Traceback" in said
    assert ft.__version__ in said


@pytest.mark.filterwarnings("ignore::napari_ftnn.InputWarning")
@pytest.mark.parametrize("call", [ft.complete, ft.rpca, ft.restore, ft.remove_impulse_noise])
def test_a_result_can_be_pickled(call, small):
    result = call(small)
    name = "low_rank" if call is ft.rpca else "recovered"
    assert name in dir(result)
    np.testing.assert_array_equal(
        getattr(pickle.loads(pickle.dumps(result)), name), getattr(result, name)
    )


def test_results_that_a_release_pickled_still_load():
    saved = gzip.decompress((Path(__file__).parent / "data/results-dad1ff8.pickle.gz").read_bytes())
    results = pickle.loads(saved)
    assert isinstance(results["complete"], ft.CompletionResult)
    assert results["complete"].estimated_psnr == pytest.approx(60.07, abs=0.01)
    assert results["rpca"].low_rank.shape == results["rpca"].sparse.shape
    assert all(isinstance(step, ft.Iteration) for step in results["rpca"].history)
