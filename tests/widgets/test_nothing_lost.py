"""We change only layers that we made and the user has not taken over, and no choice of theirs."""

import copy

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test
from napari.layers import Image, Labels, Layer

from tests.helpers import ball, traffic
from tests.widgets.driving import TIMEOUT, add_damaged, finish, names, press

DOCKS = ("Complete", "Separate (RPCA)")
picks = st.integers(0, 99)


def duplicate(viewer, layer):
    """As napari's own command does."""
    return viewer.add_layer(Layer.create(*copy.deepcopy(layer.as_layer_data_tuple())))


def content(layer):
    return layer.name, repr(layer.data) if layer.as_layer_data_tuple()[
        2
    ] == "shapes" else np.asarray(layer.data).tobytes()


def test_any_order_of_actions(viewer, dock, qtbot, small):
    scan = small[:6, :20, :24]

    class Sitting(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.theirs, self.choices, self.docks = {}, {}, {name: dock(name) for name in DOCKS}
            self.cases, self.subjects = self.docks["Complete"].context.cases, {}
            self.next_subject()

        @rule()
        def next_subject(self):
            """All on one grid, so that only their names tell them apart."""
            name = f"patient {len(self.theirs)}{len(self.subjects)}"
            image = viewer.add_image(scan + len(self.subjects), name=name)
            mask = viewer.add_labels(ball(scan.shape, (3, 9, 9), 2) * 1, name=f"{name} mask")
            for layer in (image, mask):
                self.own(layer)
                self.subjects[layer] = image
            widget = self.docks["Complete"]
            assert widget.image.value is image
            assert widget.mask.value is mask or widget.live.switch.value
            assert {widget.reference.value, widget.guides[0].value} == {None}

        def own(self, layer):
            self.theirs[layer] = content(layer)

        def layer(self, pick, kinds=Layer):
            found = [layer for layer in viewer.layers if isinstance(layer, kinds)]
            return found[pick % len(found)] if found else None

        def settle(self):
            for widget in self.docks.values():
                finish(qtbot, widget)
            qtbot.waitUntil(lambda: self.docks["Complete"].live.idle, timeout=TIMEOUT)

        @rule(kind=st.sampled_from(["image", "labels", "shapes"]))
        def add(self, kind):
            data = {"image": scan[::-1].copy(), "labels": ball(scan.shape, (3, 9, 9), 2) * 1}
            self.own(
                getattr(viewer, f"add_{kind}")(
                    data.get(kind), **{"ndim": 3} if kind == "shapes" else {}
                )
            )

        @rule(pick=picks)
        def remove(self, pick):
            if layer := self.layer(pick):
                viewer.layers.remove(layer)
                self.theirs.pop(layer, None)

        @rule(pick=picks)
        def click(self, pick):
            viewer.layers.selection.active = self.layer(pick)

        @rule(pick=picks, how=st.sampled_from(["rename", "duplicate"]))
        def keep(self, pick, how):
            self.settle()
            layer = self.layer(pick, Image | Labels)
            if layer is not None and " | " not in layer.name:
                layer = duplicate(viewer, layer) if how == "duplicate" else layer
                layer.name = f"kept {pick}"
                self.theirs[layer] = content(layer)

        @rule(pick=picks, undo=st.booleans())
        def paint(self, pick, undo):
            if layer := self.layer(pick, Labels):
                layer.undo() if undo else layer.paint((2, pick % 20, 12), 2)
                if layer in self.theirs or not undo:
                    self.theirs[layer] = content(layer)

        @rule(pick=picks, name=st.sampled_from(["image", "reference", "mask", "missing"]))
        def choose(self, pick, name):
            choice = getattr(self.docks["Complete"], name)
            if options := [value for value in choice.choices if value is not None]:
                if (value := options[pick % len(options)]) == choice.value:
                    return
                choice.value = value
                self.subjects.pop(value, None)  # the user may lend a layer to another case
                if name == "image":
                    self.choices = {}
                self.choices[self.cases.current, name] = choice.value

        @rule(name=st.sampled_from(DOCKS), then=st.sampled_from(["wait", "stop", "go on"]))
        def run(self, name, then):
            self.docks[name].run_button.click()
            if then == "stop":
                self.docks[name].stop_button.click()
            if then != "go on":
                self.settle()

        @rule()
        def fill_and_look(self):
            self.settle()
            widget = self.docks["Complete"]
            if "Filled" in press(qtbot, widget) and not viewer.canvas.grid.enabled:
                shown = [x for x in viewer.layers if x.visible and isinstance(x, Image)]
                assert shown[-1] is widget.solver.result

        @rule()
        def live(self):
            widget = self.docks["Complete"]
            widget.live.switch.value = not widget.live.switch.value
            self.choices = {}

        @rule(name=st.sampled_from(DOCKS), wipe=st.booleans())
        def switch_view(self, name, wipe):
            widget = self.docks[name]
            (widget.solver.inspector.wipe_button if wipe else widget.solver.view_button).click()

        @rule(name=st.sampled_from(DOCKS))
        def close_and_reopen(self, name):
            viewer.window.remove_dock_widget(self.docks[name])
            finish(qtbot, self.docks[name])
            self.docks[name] = dock(name)

        @rule(on=st.booleans())
        def preview_the_margin(self, on):
            tools = self.docks["Complete"].masking
            tools.grow.value, tools.preview.value = 1, on
            qtbot.wait(200 * on)
            finish(qtbot, tools)

        @invariant()
        def what_is_theirs_stays(self):
            for layer, known in self.theirs.items():
                assert layer in viewer.layers
                assert content(layer) == known
            for (case, name), value in self.choices.items():
                if isinstance(value, str) or value in viewer.layers:
                    assert getattr(case, name) == value or case.image not in self.theirs

        @invariant()
        def cases_stay_apart(self):
            widget, case = self.docks["Complete"], self.cases.current
            assert (widget.image.value, widget.mask.value) == (case.image, case.mask)
            assert len({self.subjects[x] for x in case.layers if x in self.subjects}) <= 1
            others = {x for other in self.cases.all for x in other.layers} - set(case.layers)
            assert not any(layer.visible for layer in others)

        def teardown(self):
            for widget in self.docks.values():
                viewer.window.remove_dock_widget(widget)
            self.settle()
            named = [layer for layer in viewer.layers if layer.name_overlay.visible]
            gridded = viewer.canvas.grid.enabled
            viewer.layers.clear()
            assert not named
            assert not gridded

    run_state_machine_as_test(Sitting, settings=settings(max_examples=8, stateful_step_count=25))


def test_a_new_shapes_layer_takes_over_nothing(viewer, dock, qtbot, small):
    viewer.add_image(small, name="scan")
    mask, widget = viewer.add_labels(ball(small.shape, (4, 9, 9), 3)), dock("Complete")
    press(qtbot, widget)
    result = viewer.layers["scan recovered"].data.copy()
    shapes = viewer.add_shapes(ndim=3)
    assert widget.mask.value is mask
    widget.mask.value = shapes
    assert "nothing to fill in" in press(qtbot, widget)
    np.testing.assert_array_equal(viewer.layers["scan recovered"].data, result)


def test_a_stopped_run_goes_beside_a_finished_one(viewer, dock, qtbot, small, held):
    add_damaged(viewer, small)
    widget = dock("Complete")
    held.set()
    press(qtbot, widget)
    result = viewer.layers["scan recovered"].data.copy()
    held.clear()
    widget.run_button.click()
    qtbot.waitUntil(lambda: "Working" in widget.status.text(), timeout=TIMEOUT)
    press(qtbot, widget, widget.stop_button)
    np.testing.assert_array_equal(viewer.layers["scan recovered"].data, result)
    assert "scan recovered [1]" in names(viewer)


def test_sensitivity_keeps_corrections_and_concerns_the_chosen_clip(viewer, dock, qtbot, street):
    widget = dock("Separate (RPCA)")
    clips = [viewer.add_image(traffic(street[0, :96, :90], 12)[1], name=name) for name in "ab"]
    for clip in clips:
        widget.image.value = clip
        press(qtbot, widget)
    first, second = (viewer.layers[f"{name} foreground mask"] for name in "ab")
    first.brush_size, before = 3, np.asarray(second.data)
    first.paint((0, 5, 80), 1)
    first.paint((0, 30, 9), 0)
    widget.image.value, count = clips[0], np.sum(first.data[:])
    widget.sensitivity.value = 0.95
    assert np.sum(first.data[:]) > count
    assert (first.data[0, 5, 80], first.data[0, 30, 9]) == (1, 0)
    np.testing.assert_array_equal(second.data, before)
    first.undo()
    assert (first.data[0, 5, 80], first.data[0, 30, 9]) == (1, 1)
    widget.image.value = clips[1]
    assert widget.sensitivity.value == 0.5


def test_a_result_hides_neither_other_channels_nor_the_mask(viewer, dock, qtbot, small):
    red, green = viewer.add_image(np.stack([small] * 2), channel_axis=0, name=["red", "green"])
    red.blending, widget = "additive", dock("Complete")
    widget.image.value = red
    widget.masking.paint_button.click()
    mask = viewer.layers.selection.active
    mask.paint((4, 9, 9), 1)
    press(qtbot, widget)
    assert names(viewer) == ["red", "red recovered", "red residual", "green", "red region"]
    assert (viewer.layers[1].blending, green.visible, mask.mode) == ("additive", True, "paint")
    viewer.layers.remove("red recovered")
    assert red.visible


@pytest.mark.parametrize("scale", [0.1, 70])
def test_the_brush_is_as_many_voxels_at_any_scale(viewer, dock, small, scale):
    viewer.add_image(small, scale=(scale,) * 3)
    dock("Complete").masking.paint_button.click()
    viewer.layers[-1].paint((4, 14, 14), 1)
    assert 40 < viewer.layers[-1].data.sum() < 90


def test_a_line_masks_as_wide_as_it_is_drawn(viewer, dock, qtbot, small):
    viewer.add_image(small, name="scan", scale=(1, 2, 2))
    viewer.add_shapes([[(3, 21, 0), (3, 21, 62)]], shape_type="line", edge_width=12)
    press(qtbot, dock("Complete"))
    changed = np.argwhere(viewer.layers["scan recovered"].data != small)
    assert (*changed.min(0), *changed.max(0)) == (3, 8, 0, 3, 13, 31)


def test_side_by_side_leaves_the_live_brush_on(viewer, dock, qtbot, small):
    viewer.add_image(small)
    widget = dock("Complete")
    widget.live.switch.value = True
    qtbot.waitUntil(lambda: widget.live.idle, timeout=TIMEOUT)
    for _ in range(2):
        widget.solver.view_button.click()
        assert (widget.mask.value.visible, widget.mask.value.mode) == (True, "paint")
