"""Many scans in one command: pairing, resuming, the summary, the report, and soft masks."""

import base64
import re
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pandas
import pytest
from distributed import LocalCluster
from scipy import ndimage

import napari_ftnn as ft
from napari_ftnn._cli import main
from tests.browser import needs_browser, seen_in_browser
from tests.files import save_nifti
from tests.helpers import ball, phantom

AFFINE = np.diag([2.0, 2, 2, 1])
SUBJECTS = ("sub-01", "sub-02", "sub-03")
INPUTS = " ".join(f"study/{subject}/ses-a/T1.nii.gz" for subject in SUBJECTS)
QUICK = "--method biharmonic"


def save(path, array):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    save_nifti(path, array, AFFINE, (1, 0))


@pytest.fixture
def holes(command, small):
    """Three subjects on one grid, with their files named alike, each with a hole of its own."""
    made = {}
    for index, subject in enumerate(SUBJECTS):
        made[subject] = ball(small.shape, (4, 8 + 5 * index, 9 + 6 * index), 2)
        save(f"study/{subject}/ses-a/T1.nii.gz", np.where(made[subject], 250, small))
        save(f"study/{subject}/ses-a/T1_lesion.nii.gz", made[subject])
        save(f"masks/{subject}/{subject}_ses-a_run-{index}_mask.nii.gz", made[subject])
    return made


def changed(subject):
    before, after = (ft.read(f"{x}/{subject}/ses-a/T1.nii.gz").data for x in ("study", "out"))
    return before != after


def summary():
    return pandas.read_csv("out/summary.csv", keep_default_na=False)


@pytest.mark.parametrize(
    "masks",
    [
        "--mask {folder}/{name}_lesion.nii.gz",
        "--mask masks/{subject}/*{session}*",
        " ".join(f"--mask study/{subject}/ses-a/T1_lesion.nii.gz" for subject in SUBJECTS),
    ],
    ids=["folder", "entities", "in order"],
)
def test_each_scan_gets_its_own_mask(command, holes, masks):
    command(f"complete {INPUTS} {masks} {QUICK} -o out")
    for subject, hole in holes.items():
        np.testing.assert_array_equal(changed(subject), hole)
    table = summary()
    assert table["input"].tolist() == INPUTS.split()
    assert all(subject in mask for subject, mask in zip(SUBJECTS, table["mask"], strict=True))
    assert (
        table[["holes", "millilitres", "outcome"]].to_numpy().tolist() == [[1, 0.264, "done"]] * 3
    )


@pytest.mark.usefixtures("holes")
@pytest.mark.parametrize(
    ("masks", "cause"),
    [
        ("--mask a --mask b", "given 2 times, for 3 inputs"),
        ("--mask {folder}/*.nii.gz", "2 files match"),
        ("--mask masks/{subject}/*run-0*", r"sub-02.* has no mask.*\n.*sub-03.* has no mask"),
        ("--mask masks/{subjet}/*", "Did you mean 'subject'"),
        ("--mask masks/{subject}/* --guide {folder}/T2.nii.gz", "has no guide"),
        ("--mask masks/{subject}/* --tissue {folder}/T1.nii.gz", "--fill tissue"),
    ],
)
def test_a_wrong_pairing_stops_everything_before_the_first_run(command, masks, cause):
    assert re.search(cause, command(f"complete {INPUTS} {masks} -o out", 1))
    assert not Path("out").exists()


@pytest.mark.usefixtures("holes")
def test_a_dry_run_prints_the_pairs(capsys):
    assert main(f"complete {INPUTS} --mask masks/{{subject}}/* --dry-run -o out".split()) == 0
    assert re.search(
        r"sub-02/ses-a/T1.*mask masks/sub-02/.* -> out/sub-02/", capsys.readouterr().out
    )
    assert not Path("out").exists()


def test_a_study_goes_on_after_a_failure_and_resumes(command, holes):
    broken = Path("study/sub-02/ses-a/T1.nii.gz")
    whole = broken.read_bytes()
    broken.write_bytes(whole[:300])
    line = f"complete {INPUTS} --mask masks/{{subject}}/* {QUICK} --skip-existing --report -o out"
    command(line, 1)
    assert [text.split(":")[0] for text in summary()["outcome"]] == ["done", "failed", "done"]
    written = Path("out/sub-01/ses-a/T1.nii.gz").stat().st_mtime_ns
    broken.write_bytes(whole)
    command(line)
    assert Path("out/sub-01/ses-a/T1.nii.gz").stat().st_mtime_ns == written
    np.testing.assert_array_equal(changed("sub-02"), holes["sub-02"])
    assert [text.split(":")[0] for text in summary()["outcome"]] == ["skipped", "done", "skipped"]
    assert summary()["holes"].tolist() == [1, 1, 1]
    assert Path("out/report.html").read_text().count("Hole 1 of 1") == 3


@pytest.mark.usefixtures("holes")
def test_another_programs_summary_is_left_alone(command):
    Path("out").mkdir()
    Path("out/summary.csv").write_text("mine\n")
    assert "No summary" in command(f"complete {INPUTS} --mask masks/{{subject}}/* {QUICK} -o out")
    assert Path("out/summary.csv").read_text() == "mine\n"


def test_subjects_are_spread_over_a_cluster(command, holes, small):
    save("masks/sub-02/sub-02_ses-a_run-1_mask.nii.gz", np.ones_like(small))
    line = f"complete {INPUTS} --mask masks/{{subject}}/* {QUICK} -o out"
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        said = command(f"{line} --scheduler {cluster.scheduler_address}", 1)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 3
    assert re.search("sub-02.*Nothing is observed", said)
    np.testing.assert_array_equal(changed("sub-03"), holes["sub-03"])


@pytest.mark.usefixtures("holes")
def test_each_result_is_scored_against_its_own_reference(capsys):
    assert main(f"score {INPUTS} --reference study/{{subject}}/*/{{name}}.nii.gz".split()) == 0
    assert capsys.readouterr().out.count("psnr inf") == 3


_PROBE = """<script>onload = () => document.title = JSON.stringify({
    widths: [...new Set([...document.images].map(image => image.naturalWidth))],
    captions: [...document.querySelectorAll("figcaption")].map(caption => caption.textContent),
    text: document.body.innerText,
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    inputs: [...document.querySelectorAll("tbody td:first-child")].map(cell => cell.textContent),
    sides: [...document.querySelectorAll("figure b")].map(mark => mark.textContent).join(""),
    emphases: document.querySelectorAll("em").length})</script>"""


@needs_browser
def test_the_report_in_a_browser(command, holes, small, tmp_path):
    save("study/sub-09/<em>&.nii.gz", small)
    save("masks/sub-09/empty.nii.gz", 0 * small)
    inputs = f"{INPUTS} study/sub-09/<em>&.nii.gz"
    command(f"complete {inputs} --mask masks/{{subject}}/* {QUICK} --report -o out")
    page = Path("out/report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    seen = seen_in_browser(Path("out/report.html"), _PROBE, tmp_path)
    assert seen["inputs"] == ["study/sub-09/<em>&.nii.gz", *INPUTS.split()]
    assert (seen["widths"], seen["emphases"], seen["overflow"]) == ([200], 0, 0)
    assert seen["sides"].endswith("RLRLRLRLAPAP")
    assert {"axial 4 of 0–7", "sagittal 21 of 0–31, after"} <= set(seen["captions"])
    assert seen["text"].count("The whole scan and its mask") == 4
    for said in ("4 inputs: 1 doubtful, 3 fine", "Settings: method=biharmonic", ft.__version__):
        assert said in seen["text"]


def test_a_flipped_mask_comes_first_in_the_report_with_its_checks(command):
    _, scan, lesion, _ = phantom()
    for subject, mask in (("right", lesion), ("wrong", lesion[..., ::-1])):
        save(f"{subject}/T1.nii", 1000 * scan)
        save(f"{subject}/mask.nii", mask)
    command(
        "complete right/T1.nii wrong/T1.nii --mask {folder}/mask.nii --fill auto --report -o out"
    )
    right, wrong = summary().to_dict("records")
    assert (right["fill"], right["warnings"], wrong["expected_psnr"]) == ("tissue", "", "")
    assert float(right["contrast_left"]) < 0.2
    assert "flipped" in wrong["warnings"]
    page = Path("out/report.html").read_text()
    assert page.index("wrong/T1") < page.index("done, but doubtful") < page.index("right/T1")
    assert "The tissue fill was chosen because" in page


@pytest.mark.parametrize("flipped", [False, True])
def test_the_report_shows_the_patients_right_on_the_left(command, small, flipped):
    hole, affine = ball(small.shape, (4, 14, 26), 2), AFFINE * [-1 if flipped else 1, 1, 1, 1]
    save_nifti("a.nii", small, affine, (1, 0))
    save_nifti("mask.nii", hole, affine, (1, 0))
    command(f"complete a.nii --mask mask.nii {QUICK} --report -o b.nii")
    first = re.search('base64,([^"]*)', Path("b_report.html").read_text())[1]
    axial = iio.imread(base64.b64decode(first))
    outline = np.nonzero(axial[..., 0] != axial[..., 2])[1].mean()
    assert (outline < 100) != flipped


@pytest.mark.parametrize(("scale", "kind"), [(1, "f4"), (255, "u1"), (100, "i2")])
def test_a_map_of_probabilities_needs_a_threshold(command, small, scale, kind):
    soft = ndimage.gaussian_filter(ball(small.shape, (4, 14, 16), 4) * 1.0, 1) * scale
    np.save("a.npy", small + np.float32(0.25))
    np.save("p.npy", soft := soft.astype(kind))
    line = f"complete a.npy --mask p.npy {QUICK} -o b.npy"
    assert f"--threshold {scale / 2:g}" in command(line, 1)
    command(f"{line} --threshold {scale / 2}")
    np.testing.assert_array_equal(np.load("b.npy") != np.load("a.npy"), soft > scale / 2)
    if kind != "f4":
        with pytest.warns(UserWarning, match="probabilities"):
            ft.complete(small, soft, method="biharmonic")


@pytest.mark.parametrize("parcels", [20, 250])
def test_an_atlas_is_no_map_of_probabilities(command, brain, parcels):
    seeds = np.zeros(brain.shape, np.uint8)
    places = np.sort(np.random.default_rng(0).choice(seeds.size, parcels, replace=False))
    seeds.put(places, np.arange(1, parcels + 1))
    nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1]
    np.save("a.npy", brain)
    np.save("atlas.npy", seeds[*nearest] * ((brain > 60) & (brain < 95)))
    assert not command(f"complete a.npy --mask atlas.npy {QUICK} -o b.npy")


def test_the_tissue_fill_with_a_soft_tissue_mask_settings_and_header(command):
    truth, scan, lesion, tissues = phantom()
    for name, array in {
        "a": scan,
        "m": lesion,
        "t": ndimage.gaussian_filter(1.0 * (tissues == 2), 1),
    }.items():
        np.save(name, array)
    line = "complete a.npy --mask m.npy --tissue t.npy --threshold 0.9"
    command(f"{line} --fill tissue --grow 2 --save-settings -o b.nii")
    command(f"{line} --settings b_settings.json -o c.nii")
    np.testing.assert_array_equal(ft.read("b.nii").data, ft.read("c.nii").data)
    assert np.abs(ft.read("b.nii").data - truth)[lesion].mean() < 0.04
    assert b"invented tissue" in Path("b.nii").read_bytes()[:348]
