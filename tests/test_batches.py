"""Batches that are resumed, repeated and added to, and what goes with a BIDS study's results."""

import json
import os
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_ftnn as ft
from napari_ftnn._cli import main
from tests.files import save_nifti

DATA = Path(__file__).parent / "data"
QUICK = "--method biharmonic -q"
NAMES = ("mon/a", "tue/a", "tue/b")


def scan(level):
    data = np.indices((4, 8, 8)).sum(axis=0) + np.float32(level)
    data[2, 4, 4] = np.nan
    return data.astype(np.float32)


def save(path, level=0):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if str(path).endswith(".npy"):
        np.save(path, scan(level))
    else:
        ft.write(path, scan(level))


def summary(folder="out"):
    return pandas.read_csv(f"{folder}/summary.csv", keep_default_na=False)


def results(folder):
    """Each input's result and figures, by the summary, which must account for every file."""
    table = summary(folder)
    assert not table.outcome.str.startswith("failed").any()
    assert set(map(Path, table.output)) == set(Path(folder).rglob("*.npy"))
    assert not list(Path(folder).rglob(".ftnn-*"))
    report = Path(folder, "report.html").read_text()
    assert all(name in report for name in table.input)
    return {r.input: (np.load(r.output).tolist(), r.holes, r.voxels) for r in table.itertuples()}


class Failing:
    """Makes one of the next renames of a file fail, as a full disk or Ctrl-C would."""

    def __init__(self, monkeypatch):
        self.after, self.error, self._replace = None, None, os.replace
        monkeypatch.setattr(os, "replace", self)

    def __call__(self, *paths):
        if self.after is not None:
            self.after -= 1
            if self.after < 0:
                self.after = None
                raise self.error
        return self._replace(*paths)


CALLS = st.tuples(
    st.lists(st.sampled_from(NAMES), min_size=1, unique=True),
    st.sampled_from(["", "--skip-existing", "--overwrite", "--overwrite --tol 0.5"]),
    st.sampled_from([None, KeyboardInterrupt(), OSError(28, "No space left on device")]),
    st.integers(0, 8),
    st.sampled_from([None, *NAMES]),
)


@settings(max_examples=30)
@given(st.lists(CALLS, min_size=1, max_size=4))
def test_any_history_ends_as_one_clean_run_does(tmp_path, calls):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tempfile.mkdtemp(dir=tmp_path))
        failing = Failing(patch)
        for level, name in enumerate(NAMES):
            save(f"{name}.npy", 100 * level)
        for count, (names, flags, error, after, rescanned) in enumerate(calls, 1):
            if rescanned:
                save(f"{rescanned}.npy", 1000 * count)
            failing.after, failing.error = None if error is None else after, error
            main(f"complete {' '.join(n + '.npy' for n in names)} {QUICK} {flags} -o out".split())
        failing.after = None
        line = f"complete {' '.join(name + '.npy' for name in NAMES)} {QUICK} --report"
        assert main(f"{line} --skip-existing --overwrite -o out".split()) == 0
        assert main(f"{line} -o clean".split()) == 0
        assert results("out") == results("clean")


def test_another_input_of_the_same_name_is_not_taken_for_done(command):
    save("mon/a.npy", 100), save("tue/a.npy", 200)
    for day in ("mon", "tue"):
        command(f"complete {day}/a.npy {QUICK} --skip-existing -o out")
    assert [np.load(path).min() for path in summary().output] == [100, 200]


def test_other_settings_or_a_changed_input_are_refused_without_overwrite(command):
    save("a.npy")
    command(f"complete a.npy {QUICK} -o out")
    line = f"complete a.npy {QUICK} --skip-existing -o out"
    assert "other settings (tol)" in command(f"{line} --tol 0.5", 1)
    save("a.npy", 7)
    assert "has changed since" in command(line, 1)
    assert np.load("out/a.npy").min() == 0


def test_outputs_that_no_longer_apply_are_removed(command):
    save("a.npy")
    command(f"complete a.npy {QUICK} --uncertainty -o out")
    command(f"complete a.npy {QUICK} --overwrite -o out")
    assert [path.name for path in Path("out").glob("*.npy")] == ["a.npy"]


def test_it_resumes_from_another_working_folder(command, monkeypatch):
    save("study/a.npy")
    command(f"complete study/a.npy {QUICK} -o out")
    monkeypatch.chdir("study")
    command(f"complete a.npy {QUICK} --skip-existing -o ../out")
    assert summary("../out").outcome.tolist() == ["skipped: done earlier"]


def test_a_locked_table_and_an_odd_name_do_not_stop_the_rest(command, monkeypatch):
    odd = os.fsdecode(b"M\xfcller.npy")
    save(odd), save("z.npy")
    replace = os.replace

    def locked(source, target):
        if Path(target).name == "summary.csv":
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", locked)
        assert "close it" in command(f"complete {odd} z.npy {QUICK} -o out", 1)
    command(f"complete *.npy {QUICK} --skip-existing -o out")
    assert summary().outcome.tolist() == ["skipped: done earlier"] * 2


@pytest.mark.parametrize("name", ["study-dad1ff8.zip", "study-manifest-1.zip"])
def test_a_saved_output_folder_is_taken_up(command, name):
    zipfile.ZipFile(DATA / name).extractall()
    before = Path("out/a.npy").read_bytes()
    save("c.npy")
    command(f"complete a.npy c.npy {QUICK} --skip-existing --report -o out")
    assert summary().input.tolist() == ["a.npy", "b.npy", "c.npy"]
    assert summary().outcome.tolist() == ["skipped: done earlier", "done", "done"]
    assert Path("out/a.npy").read_bytes() == before
    assert "b.npy" in Path("out/report.html").read_text()


@pytest.mark.parametrize("output", ["out", "filled.nii.gz"])
def test_a_scan_keeps_its_sidecars(command, output):
    save_nifti("dwi.nii.gz", np.arange(2 * 4 * 8 * 8).reshape(2, 4, 8, 8) % 7)
    texts = {".bval": "0 1000\n", ".bvec": "0 1\n0 0\n0 0\n", ".json": '{"EchoTime": 0.09}'}
    for suffix, text in texts.items():
        Path("dwi" + suffix).write_text(text)
    command(f"complete dwi.nii.gz --missing-value 3 {QUICK} -o {output}")
    stem = "out/dwi" if output == "out" else "filled"
    assert {suffix: Path(stem + suffix).read_text() for suffix in texts} == texts


def test_a_bids_study_gives_a_derivative(command):
    for name in ("sub-01/ses-a/anat/sub-01_ses-a_T1w", "sub-x+y/anat/sub-x+y_desc-brain_T1w"):
        save(f"study/{name}.nii.gz")
    Path("study/dataset_description.json").write_text('{"Name": "A study"}')
    Path("study/T1w.json").write_text('{"EchoTime": 0.003, "FlipAngle": 8}')
    Path("study/sub-01/ses-a/anat/sub-01_ses-a_T1w.json").write_text('{"FlipAngle": 9}')
    line = f"complete study/sub-*/*/anat/*.nii.gz study/sub-*/anat/*.nii.gz {QUICK} -o out"
    command(line)
    stems = [
        "out/sub-01/ses-a/anat/sub-01_ses-a_desc-complete_T1w",
        "out/sub-x+y/anat/sub-x+y_desc-brainComplete_T1w",
    ]
    assert summary().output.tolist() == [stem + ".nii.gz" for stem in stems]
    fields = json.loads(Path(stems[0] + ".json").read_text())
    assert fields == {"SkullStripped": False, "EchoTime": 0.003, "FlipAngle": 9}
    described = json.loads(Path("out/dataset_description.json").read_text())
    assert described["DatasetType"] == "derivative"
    assert described["GeneratedBy"] == [{"Name": "napari-ftnn", "Version": ft.__version__}]
    assert Path("out/sub-01_ses-a_T1w.nii.gz").samefile(stems[0] + ".nii.gz")
    command(f"{line} --skip-existing")
    assert set(summary().outcome) == {"skipped: done earlier"}
    shutil.rmtree("out/sub-01")
    command(f"{line} --skip-existing")
    assert Path(stems[0] + ".json").exists()
