"""A program for what this release added to the public surface. It passes there; never edit it."""

from pathlib import Path

import nibabel
import numpy as np
import pandas

import napari_ftnn as ft
from tests.releases import surface

STACK, CLIP = surface.stack(), surface.clip()
HOLE = np.zeros(STACK.shape, bool)
HOLE[3:5, 9:14, 10:15] = True
AFFINE = np.diag([1.0, 1, 2, 1])


def _save_scan():
    for name, data in (("scan", STACK), ("hole", HOLE * np.uint8(3)), ("guide", 255 - STACK)):
        nibabel.save(nibabel.Nifti1Image(data.T, AFFINE), f"{name}.nii.gz")


def filling():
    options = {"fill": "natural", "grow": 1, "uncertainty": True, "guide": [255 - STACK]}
    result = ft.complete(STACK, HOLE, **options)
    assert ft.metrics.psnr(result.recovered, STACK, mask=HOLE) > 20
    assert np.count_nonzero(result.uncertainty) > HOLE.sum()
    assert (result.settings["fill"], result.settings["grow"]) == ("natural", 1)
    assert "guide" not in result.settings
    plain = ft.complete(STACK, HOLE, guide=255 - STACK)
    assert plain.uncertainty is None
    assert np.array_equal(
        plain.recovered, ft.complete(STACK, HOLE, fill="smooth", guide=255 - STACK).recovered
    )


def files():
    _save_scan()
    scan = ft.read("scan.nii.gz", None)
    assert isinstance(scan, ft.Volume)
    assert (scan.name, scan.spacing, scan.axis) == ("scan", (2, 1, 1), 0)
    assert (scan.channel_axis, scan.frame_rate) == (None, None)
    assert np.allclose(scan.affine, AFFINE)
    hole = ft.read("hole.nii.gz", like=scan, match="auto")
    ft.write("filled.nrrd", ft.complete(scan.data, hole.data), like=scan)
    assert np.array_equal(ft.read("filled.nrrd").data[~HOLE], STACK[~HOLE])
    ft.write("mask.mp4", CLIP > 100)
    mask = ft.read("mask.mp4")
    assert np.array_equal(mask.data, CLIP > 100)
    assert mask.frame_rate == 25


def surveillance():
    region = np.indices(CLIP.shape[1:])[1] < 50
    for empty in (None, np.full(CLIP.shape[1:], 40)):
        options = {"region": region, "empty": empty, "shadows": "include", "reduction": 1}
        result = ft.subtract_background(CLIP, **options)
        assert ft.metrics.f_measure(result.mask, (CLIP > 100) & region) > 0.9
    assert np.allclose(result.activity, result.mask.mean(axis=(1, 2)))
    table = result.objects()
    assert " ".join(table.columns) == "track frame y x top left bottom right area"
    assert table["track"].nunique() == 1
    stored = ft.subtract_background(CLIP, out="a.zarr")
    assert np.array_equal(stored.mask[:], ft.subtract_background(CLIP, out="a.zarr").mask[:])


def commands():
    surface.assert_flags("complete", "--match --mask-name --labels --guide --fill --grow")
    surface.assert_flags("complete", "--uncertainty --no-uncertainty")
    surface.assert_flags("background", "--region --empty --objects --shadows --reduction")
    for name in ("rpca", "background", "denoise", "degrade", "score"):
        surface.assert_flags(name, "--match --mask-name")
    _save_scan()
    surface.command(
        "complete scan.nii.gz --mask hole.nii.gz --labels 3 --guide guide.nii.gz --fill natural "
        "--grow 1 --uncertainty -o filled.nii.gz"
    )
    assert Path("filled_uncertainty.nii.gz").exists()
    surface.command("complete scan.nii.gz guide.nii.gz --mask hole.nii.gz -o both")
    assert Path("both/guide.nii.gz").exists()
    ft.write("clip.mkv", CLIP)
    surface.command("background clip.mkv --results outlines,mask --objects -o seen.mp4")
    table = pandas.read_csv("seen_objects.csv")
    assert np.allclose(table["time"], table["frame"] / 25)


def plugin():
    surface.assert_contributes("sample_lesion write_volume open", [], "lesion")


PARTS = [filling, files, surveillance, commands, plugin]
