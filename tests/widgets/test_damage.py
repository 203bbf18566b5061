import numpy as np
import pytest

from tests.helpers import colourised
from tests.widgets.driving import names, press, run_copied_python


@pytest.mark.parametrize("rgb", [False, True])
def test_every_kind_updates_one_pair_of_layers_and_can_be_repeated(viewer, dock, qtbot, small, rgb):
    data = colourised(small) if rgb else small
    viewer.add_image(data, name="scan", rgb=rgb)
    widget = dock("Mask / corrupt")
    for kind in set(widget.kind.choices) - {"region"}:
        widget.kind.value = kind
        press(qtbot, widget, widget.apply_button)
        assert names(viewer) == ["scan", "scan damaged", "scan mask"]
        damaged, mask = viewer.layers[1].data, viewer.layers[2].data
        changed = (damaged != data).reshape(*small.shape, -1).any(axis=-1)
        assert changed.any()
        assert kind in ("gaussian", "rician", "poisson") or np.array_equal(changed, mask)
        assert viewer.layers[1].metadata["ftnn_settings"]["settings"]["kind"] == kind
        np.testing.assert_array_equal(run_copied_python(widget, viewer)["damaged"], damaged)
    assert viewer.layers["scan mask"].editable


def test_a_painted_region_is_carried_through_all_slices(viewer, dock, qtbot, small):
    viewer.add_image(small, name="scan", scale=(3, 0.5, 0.5))
    widget = dock("Mask / corrupt")
    widget.paint_button.click()
    assert "region is empty" in press(qtbot, widget, widget.apply_button)
    region = viewer.layers.selection.active
    assert region.mode == "paint"
    region.paint((2, 12, 14), 1)
    press(qtbot, widget, widget.apply_button)
    np.testing.assert_array_equal(viewer.layers["scan mask"].data, region.data)
    widget.form.set_value("through_slices", True)
    press(qtbot, widget, widget.apply_button)
    assert (viewer.layers["scan mask"].data == region.data[2]).all()


def test_a_drawn_region(viewer, dock, qtbot, small):
    viewer.add_image(small, name="scan", scale=(3, 2, 2), translate=(1, 5, 5))
    widget = dock("Mask / corrupt")
    widget.draw_button.click()
    viewer.layers.selection.active.add_polygons([[(3, 4, 6), (3, 4, 16), (3, 12, 16), (3, 12, 6)]])
    press(qtbot, widget, widget.apply_button)
    lost = np.isnan(viewer.layers["scan damaged"].data)
    assert lost[3, 5:12, 7:16].all()
    assert lost.sum() == lost[3, 4:13, 6:17].sum()


def test_settings_round_trip_and_bad_ones_are_named(viewer, dock, qtbot, small, tmp_path):
    viewer.add_image(small)
    widget = dock("Mask / corrupt")
    widget.kind.value = "blocks"
    widget.form.set_values({"sampling_rate": 0.123456, "size": 3, "seed": 9})
    before = widget.config()
    widget.configs.save(tmp_path / "s.json")
    widget.kind.value = "gaussian"
    widget.configs.load(tmp_path / "s.json")
    assert widget.config() == before
    widget.form.set_value("sampling_rate", "10%")
    assert "Sampling rate must be a number from 0 to 1" in press(qtbot, widget, widget.apply_button)


def test_a_trimmed_clip_lies_over_its_source(viewer, dock, street):
    source = viewer.add_image(colourised(street), name="clip", scale=(2, 3, 3), translate=(0, 9, 9))
    widget = dock("Trim clip")
    widget.form.set_values({"first": 5, "last": 14, "grey": True, "downscale": 2})
    widget.apply_button.click()
    trimmed = viewer.layers["clip trimmed"]
    assert trimmed.data.shape == (10, 72, 96)
    np.testing.assert_allclose(
        trimmed.data_to_world((1, 1, 1)), source.data_to_world((6, 2.5, 2.5))
    )
    luma = source.data[6, 2:4, 2:4] @ (0.299, 0.587, 0.114)
    assert trimmed.data[1, 1, 1].compute() == pytest.approx(luma.mean(), abs=0.51)
