import json
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr

import napari_ftnn as ft
from tests.helpers import ball

SIZES = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 1500, "axes": "ZYX"}
SIZES |= {"PhysicalSizeZUnit": "nm"}


@pytest.mark.parametrize("compression", ["lzw", "zstd", "packbits", "jpeg2000"])
def test_compressed_tiff(tmp_path, small, compression):
    tifffile.imwrite(tmp_path / "a.tif", small, compression=compression)
    np.testing.assert_array_equal(ft.read(tmp_path / "a.tif").data, small)


def test_a_hyperstack_keeps_its_axes_and_calibration(command, small):
    stack = np.stack([np.stack([small, small // 2], 1)] * 2)
    info = {"axes": "TZCYX", "spacing": 1.5, "unit": "micron", "finterval": 4, "xorigin": -10}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(5, 5), metadata=info)
    source = ft.read("a.tif")
    assert (source.axis, source.channel_axis, source.spacing) == (1, 2, (1, 1.5, 0.2, 0.2))
    np.save("mask.npy", hole := ball(small.shape, (4, 9, 9), 2))
    command("complete a.tif --mask mask.npy -o b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].axes, file.pages.first.resolution) == ("TZCYX", (5, 5))
        assert (info | {"unit": "um"}).items() - {("axes", "TZCYX")} <= file.imagej_metadata.items()
        np.testing.assert_array_equal((file.asarray() != stack).any(axis=(0, 2)), hole)


def test_ome_positions_are_kept(command, small):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for x in (100, 900):
            plane = {"PositionX": [x] * 8, "PositionXUnit": ["µm"] * 8}
            file.write(small + (x > 100), metadata=SIZES | {"Plane": plane})
    source = ft.read("a.ome.tif")
    np.testing.assert_array_equal(source.data, [small, small + 1])
    assert (source.axis, source.spacing) == (1, (1, 1.5, 0.2, 0.2))
    command("complete a.ome.tif -o b.tif")
    with tifffile.TiffFile("b.tif") as file:
        images = [image["Pixels"] for image in tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]]
    assert [(i["Plane"][0]["PositionX"], i["PhysicalSizeZ"]) for i in images] == [
        (100, 1.5),
        (900, 1.5),
    ]


def add_image(group, data, scale, **attributes):
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    axes = [{"name": "c", "type": "channel"}] * (data.ndim - 3) + axes
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    group.attrs.update(multiscales=[{"version": "0.4", "axes": axes, "datasets": [level]}])
    group.attrs.update(attributes)
    group["0"] = data


def test_an_ome_zarr_collection_is_filled_inside_its_own_coarser_labels(command, small):
    root = zarr.create_group("a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    add_image(root.create_group("0"), stack := np.stack([small] * 2), [1, 1.5, 0.2, 0.2])
    cells = np.zeros((8, 10, 11), np.uint8)
    cells[3, 4, 5] = 7
    add_image(root.create_group("0/labels/cells"), cells, [1.5, 0.6, 0.6], **{"image-label": {}})
    assert "resampled" in command("complete a.zarr --mask a.zarr -o b.ome.zarr")
    result = zarr.open("b.ome.zarr")
    [pyramid] = result.attrs["ome"]["multiscales"]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 1.5, 0.2, 0.2]
    changed = np.argwhere(result["0"][:] != stack)
    assert (*changed.min(0), *changed.max(0)) == (0, 3, 11, 14, 1, 3, 13, 16)


@pytest.mark.parametrize(
    "names",
    [
        ["t0.0", "t0.25", "t0.5", "t0.75", "t1"],
        ["z-2", "z-1", "z0", "z1", "z2"],
        ["f-8", "f-9", "f-10", "f-11", "f-12"],
        ["1.8", "1.9", "1.10", "1.11", "2.1", "1.1"],
        ["2024-12-31 23.59", "2025-01-01 00.00", "2025-01-01 00.01"],
        ["a", "b", "c"],
    ],
)
@pytest.mark.filterwarnings("ignore:Frames")
def test_frames_however_they_are_numbered(tmp_path, small, names):
    names = names[-1:] + names[:-1] if "1.10" in names else names
    for name, frame in zip(names, small, strict=False):
        iio.imwrite(tmp_path / f"{name}.png", frame)
    np.testing.assert_array_equal(ft.read(tmp_path).data, small[: len(names)])


def test_absent_frames_are_named(tmp_path, small):
    for index in (0, 1, 2, 5, 6):
        iio.imwrite(tmp_path / f"f{index:03}.png", small[index])
    with pytest.warns(UserWarning, match="Frames 3 and 4 are absent"):
        ft.read(tmp_path)


def test_slices_and_channels_in_names_become_axes(tmp_path, small):
    for z, c in np.ndindex(3, 2):
        tifffile.imwrite(tmp_path / f"cell_z{z}_c{c + 1}.tif", small[z] + c)
    volume = ft.read(tmp_path)
    np.testing.assert_array_equal(volume.data, np.stack([small[:3], small[:3] + 1], 1))
    assert (volume.axis, volume.channel_axis) == (0, 1)
    Path(tmp_path, "cell_z1_c2.tif").unlink()
    with pytest.raises(ValueError, match="z 1, c 2 is absent"):
        ft.read(tmp_path)


def test_micro_manager_gives_its_pixel_size_and_interval(tmp_path, small):
    calibration = {"axes": "TZYX", "unit": "um", "spacing": 2.0}
    tifffile.imwrite(
        path := tmp_path / "a.tif",
        np.stack([small] * 3),
        imagej=True,
        resolution=(20_000, 20_000),
        resolutionunit="CENTIMETER",
        metadata=calibration | {"Info": json.dumps({"Interval_ms": 250})},
    )
    volume = ft.read(path)
    assert volume.spacing == pytest.approx((1, 2, 0.5, 0.5))
    assert volume.times.tolist() == [0, 0.25, 0.5]


def test_a_folder_that_holds_one_ome_set(tmp_path, small):
    names = ["cells_a.ome.tif", "cells_b.ome.tif"]
    places = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="8">'
        f'<UUID FileName="{name}">urn:uuid:{t}</UUID></TiffData>'
        for t, name in enumerate(names)
    )
    for t, name in enumerate(names):
        description = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{t}"><Image ID="Image:0">'
            '<Pixels ID="Pixels:0" DimensionOrder="XYZTC" Type="uint8" SizeX="32" SizeY="28" '
            f'SizeZ="8" SizeT="2" SizeC="1">{places}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / name, small // (t + 1), description=description, metadata=None)
    np.testing.assert_array_equal(ft.read(tmp_path).data, [small, small // 2])
    (tmp_path / names[1]).unlink()
    with pytest.warns(UserWarning, match="are absent"):
        ft.read(tmp_path / names[0])
