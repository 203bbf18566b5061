import numpy as np
import pandas
import pytest

import napari_ftnn as ft
from tests.helpers import colourised, psnr_in
from tests.widgets.driving import TIMEOUT, names, press, run_copied_python


@pytest.mark.parametrize("rgb", [False, True])
def test_surveillance_and_the_sensitivity_slider(viewer, dock, qtbot, street, rgb):
    clip = street[:16, 20:90, 40:140]
    clip = colourised(clip) if rgb else clip
    viewer.add_image(clip, name="clip", rgb=rgb)
    widget = dock("Separate (RPCA)")
    press(qtbot, widget)
    roles = ["background", "foreground", "residual", "foreground mask"]
    assert names(viewer)[1:] == [f"clip {role}" for role in roles]
    _, background, foreground, _, mask = viewer.layers
    np.testing.assert_allclose(background.data[:] + foreground.data[:], clip, atol=1e-3)
    before = np.sum(mask.data[:])
    widget.sensitivity.value = 0.9
    assert not widget.runner.busy
    assert np.sum(mask.data[:]) > before > 0
    np.testing.assert_array_equal(run_copied_python(widget, viewer)["result"].mask, mask.data)


@pytest.mark.parametrize("method", ["ftnn+", "ftnn"])
def test_a_noisy_colour_picture_preselects_its_preset(viewer, dock, qtbot, brain, method):
    picture = colourised(brain[8])
    viewer.add_image(picture, name="photo")
    damage, widget = dock("Mask / corrupt"), dock("Separate (RPCA)")
    damage.kind.value = "salt_pepper"
    press(qtbot, damage, damage.apply_button)
    widget.method.value = method
    press(qtbot, widget)
    recovered = viewer.layers["photo recovered"]
    assert recovered.rgb
    assert psnr_in(recovered.data, picture) > 25
    assert (
        f"{ft.metrics.psnr(recovered.data, picture, axis=2):.2f} dB" in widget.solver.scores.text()
    )
    if method == "ftnn":
        assert recovered.metadata["ftnn_settings"]["settings"]["lam"] == pytest.approx(
            3 / (72 * 3) ** 0.5
        )


def test_stop_and_errors(viewer, dock, qtbot, street):
    viewer.add_image(street[:10], name="clip")
    widget = dock("Separate (RPCA)")
    viewer.layers.events.inserted.connect(lambda _: widget.stop_button.click())
    assert "Stopped" in press(qtbot, widget)
    expected = ft.subtract_background(street[:10]).mask
    np.testing.assert_array_equal(viewer.layers["clip foreground mask"].data, expected)
    viewer.layers.clear()
    viewer.add_image(street[0])
    assert "grey 2D image" in press(qtbot, widget)


@pytest.fixture
def passing(viewer, street):
    """Two things cross a clip of 10 frames a second, one after the other."""
    clip = np.repeat(np.median(street, axis=0)[None, :80, :120], 60, axis=0).astype(np.uint8)
    for t in (*range(10, 20), *range(40, 50)):
        clip[t, 10 + t : 28 + t, 8 * (t % 10) : 8 * (t % 10) + 14] = 255
    return viewer.add_image(clip, name="clip", metadata={"frame_rate": 10})


def test_the_timeline_the_tracks_and_the_exports(viewer, dock, qtbot, passing, tmp_path, dialog):
    widget = dock("Separate (RPCA)")
    press(qtbot, widget)
    tools, frames = widget.tools, []
    tools.timeline.plot.clicked_at.emit(0.22)
    for button in (*[tools.events.next_button] * 2, tools.events.previous_button):
        frames.append(viewer.dims.point[0])
        button.click()
    first, second = (event.peak_frame for event in tools.events.events)
    assert (*frames, viewer.dims.point[0]) == (2, first, second, first)
    for frame in range(3):
        tools.mask.paint((frame, 60, 100), 1)
    for kind in ("objects.csv", "outlines.mkv", "background.mkv"):
        tools.export.value = kind.split(".")[0]
        dialog.append(tmp_path / kind)
        assert "Saved" in press(qtbot, widget, widget.saver.button)
    table = pandas.read_csv(tmp_path / "objects.csv")
    assert table.groupby("track")["time"].min().tolist() == [0, 1, 4]
    np.testing.assert_allclose(viewer.layers["clip tracks"].data[:, 1], table["frame"])
    outlines, background = (
        ft.read(tmp_path / f"{kind}.mkv") for kind in ("outlines", "background")
    )
    assert (outlines.frame_rate, np.ptp(outlines.data[0], axis=-1).max()) == (10, 227)
    assert np.abs(background.data[15] - passing.data[0].astype(int)).max() < 6


def test_a_drawn_region_and_a_picture_of_the_empty_scene(viewer, dock, qtbot, passing):
    widget = dock("Separate (RPCA)")
    widget.empty.value = viewer.add_image(passing.data[0].copy())
    widget.draw_button.click()
    widget.region.value.add_rectangles([[(45, 0), (80, 120)]])
    assert "Done" in press(qtbot, widget)
    mask = np.asarray(viewer.layers["clip foreground mask"].data)
    assert np.flatnonzero(mask.any(axis=(1, 2))).tolist() == [18, 19, *range(40, 50)]
    np.testing.assert_array_equal(run_copied_python(widget, viewer)["result"].mask, mask)


def test_the_events_are_listed_and_follow_the_controls(
    viewer, dock, qtbot, passing, tmp_path, dialog
):
    widget = dock("Separate (RPCA)")
    assert press(qtbot, widget) == "Done. Found objects in 20 of 60 frames."
    assert viewer.layers.selection.active is widget.tools.mask
    tools = widget.tools

    def listed():
        return [tools.events.lines.item(row).text() for row in range(tools.events.lines.count())]

    assert listed() == ["1.  0:01.0 to 0:01.9, 1 object", "2.  0:04.0 to 0:04.9, 1 object"]
    tools.events.lines.setCurrentRow(1)
    assert viewer.dims.point[0] == tools.events.events[1].peak_frame
    tools.limits["gap"].value = "30"
    assert listed() == ["1.  0:01.0 to 0:04.9, 2 objects"]
    tools.export.value = "events"
    dialog.append(tmp_path / "events.csv")
    press(qtbot, widget, widget.saver.button)
    assert pandas.read_csv(tmp_path / "events.csv")["end"].tolist() == [4.9]


def test_the_timeline_follows_sensitivity(viewer, dock, qtbot, street):
    viewer.add_image(street[:, :80, :100], name="clip")
    widget = dock("Separate (RPCA)")
    press(qtbot, widget)
    tools = widget.tools
    curve = tools.timeline.plot.getPlotItem().listDataItems()[-1]
    before = curve.yData.sum()
    widget.sensitivity.value = 1.0
    assert curve.yData.sum() > before
    assert curve.yData.sum() == pytest.approx(100 * tools.mask.data[:].mean(axis=(1, 2)).sum())
    qtbot.waitUntil(lambda: "not known" not in tools.events.lines.item(0).text(), timeout=TIMEOUT)


def test_the_default_method_is_named_for_what_runs(viewer, dock, qtbot, street, tmp_path):
    viewer.add_image(street[:10, :60, :80], name="clip")
    widget = dock("Separate (RPCA)")
    assert widget.method.native.currentText() == "Background model"
    widget.preset.value = "remove_impulse_noise"
    assert "ftnn+" in widget.method.native.currentText()
    widget.method.value = "tnn"
    earlier = tmp_path / "settings.json"
    earlier.write_text(
        '{"format_version": 1, "version": "0.1.0", "task": "subtract_background",'
        ' "settings": {"method": "ftnn+", "sensitivity": 0.7}}'
    )
    widget.solver.configs.load(earlier)
    assert widget.method.native.currentText() == "Background model"
    assert "Done" in press(qtbot, widget)
    assert widget.tools.mask.metadata["ftnn_settings"]["settings"]["sensitivity"] == 0.7
